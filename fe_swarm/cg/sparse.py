"""Sparse matrices of this rank's cells, for products on all threads."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import CellIntegral, Cells, on_cells, on_facets
from fe_swarm.compiling.kernels import Record, bind, load_kernel
from fe_swarm.host.parallel import together

_WINDOW, _GROUP = 256, 4
"""The rows that a thread takes at once, and those whose sums are under way together."""


@cache
def library() -> ctypes.CDLL:
    text = Path(__file__).with_suffix(".c").read_text()
    return load_kernel({"WINDOW": _WINDOW, "GROUP": _GROUP}, [text])


class Pattern:
    """Which nodes of a continuous space meet in an owned cell.

    Within each window of rows, those of like length form groups, whose entries are interleaved
    and padded with zeros. A product then has several sums under way, and few branches to guess.
    """

    def __init__(self, cells: Cells, dofmap: Any) -> None:
        self.cells, self.index_map = cells, dofmap.index_map
        with together(cells.space.comm):
            library()
        self.owned = dofmap.index_map.size_local
        self.nodes = count = self.owned + dofmap.index_map.num_ghosts
        self.windows = -(-count // _WINDOW)
        nodes = dofmap.list[: len(cells.space.cells)].astype(np.int64)
        pairs = (nodes[:, :, None] * count + nodes[:, None]).ravel()
        entries, index = np.unique(
            np.append(pairs, np.arange(count) * (count + 1)), return_inverse=True
        )
        row, column = np.divmod(entries, max(count, 1))
        lengths = np.bincount(row, minlength=count)

        order = np.lexsort([-lengths, np.arange(count) // _WINDOW])
        rows = np.append(order, np.full(-count % _GROUP, -1)).reshape(-1, _GROUP)
        starts = np.append(0, np.cumsum(lengths[rows[:, 0]]))
        group, member = np.divmod(np.argsort(order), _GROUP)
        nth = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        places = ((starts[group[row]] + nth) * _GROUP + member[row]).astype(np.int32)
        columns = np.repeat(rows[:, 0], _GROUP * np.diff(starts)).astype(np.int32)
        columns[places] = column
        self.size = len(columns)
        self.places, self.diagonal = np.split(places[index], [len(pairs)])
        """Where among the values each cell's pairs of nodes are, and each node's diagonal."""
        arrays = (starts.astype(np.int32), rows.astype(np.int32), columns)
        self.record = Record(count, self.windows, *arrays)

    def firsts(self, nodes: Array) -> Array:
        """Where each window begins among some sorted nodes, and where the last one ends."""
        return np.searchsorted(nodes, _WINDOW * np.arange(self.windows + 1)).astype(np.int32)


class Matrix:
    """A bilinear form. Its cell integrals are stored once for all components."""

    def __init__(self, pattern: Pattern, form: Expr, size: int) -> None:
        self._size = size
        self._inside = CellIntegral(pattern.cells, on_cells(form), pattern.places)
        self.values, self._diagonal = np.zeros(pattern.size), np.repeat(pattern.diagonal, size)
        self._facets = on_facets(form, pattern.cells)
        self._edge = None if self._facets is None else _Edge(pattern, self._facets, size)
        edge = None if self._edge is None else self._edge.record
        self._layout = pattern.record, edge, size
        self.multiply = bind(library().multiply, self.record(self.values, np.ones(1)))
        """multiply(x, y) puts this rank's share of the product with x in y."""
        self.assemble()

    def record(self, values: Array, scale: Array) -> Record:
        """For sparse.c, a matrix with other `values` on the cells, and scaled facet integrals."""
        return Record(*self._layout, values, scale)

    def assemble(self) -> None:
        self.values[:] = 0
        self._inside.add(1.0, self.values)
        self.diagonal = self.values[self._diagonal]
        """This rank's share of it."""
        if self._edge is not None:
            self._edge.assemble(self.diagonal)

    def couplings(self) -> Array:
        """This rank's share of the entries between a node's components: (column, flat row)."""
        entries = np.zeros((self._size, len(self.diagonal)))
        if self._edge is not None:
            self._edge.couplings(entries)
        return entries


class _Edge:
    """The facet integrals, which DOLFINx assembles. They may couple the components."""

    def __init__(self, pattern: Pattern, form: Any, size: int) -> None:
        self._form, self._matrix, self._changes = form, dolfinx.fem.create_matrix(form), False
        starts, columns = self._matrix.indptr, self._matrix.indices
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        within = np.indices((size, size))
        rows, columns = (
            (size * nodes[:, None, None] + part).ravel()
            for nodes, part in zip((rows, columns), within, strict=True)
        )
        # The other columns are for what other ranks would send.
        kept = np.flatnonzero(columns < size * pattern.nodes)
        self._order = kept[np.argsort(rows[kept], kind="stable")]
        rows, columns = rows[self._order], columns[self._order]
        listed, starts = np.unique(rows, return_index=True)
        first = pattern.firsts(listed // size)
        self._values, self._diagonal = np.zeros(len(rows)), np.flatnonzero(rows == columns)
        self._rows = rows[self._diagonal]
        self._coupling = np.flatnonzero((rows // size == columns // size) & (rows != columns))
        self._coupled = rows[self._coupling], columns[self._coupling] % size
        indices = (first, listed, np.append(starts, len(rows)), columns)
        self.record = Record(*(index.astype(np.int32) for index in indices), self._values)

    def couplings(self, out: Array) -> None:
        out[self._coupled[1], self._coupled[0]] = self._values[self._coupling]

    def assemble(self, diagonal: Array) -> None:
        """Adds to the `diagonal` too."""
        matrix = dolfinx.fem.create_matrix(self._form) if self._matrix is None else self._matrix
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, self._form)
        self._values[:] = matrix.data[self._order]
        # It holds some of MPI's few communicators, so it is kept only from its second use on.
        self._matrix, self._changes = matrix if self._changes else None, True
        diagonal[self._rows] += self._values[self._diagonal]
