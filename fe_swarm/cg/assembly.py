"""Assembles forms: their cell integrals by generated kernels, and the rest by DOLFINx.

Results are this rank's contributions, to its ghost nodes too. They are not summed over the ranks.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import basix
import dolfinx
import numpy as np
import scipy.sparse
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.integrand import components, factors
from fe_swarm.compiling.compiler import compile_form, target
from fe_swarm.compiling.kernels import Record, aligned, bind, load_kernel, table
from fe_swarm.compiling.pointwise import Program
from fe_swarm.compiling.rowwise import rowwise
from fe_swarm.dg.space import Space
from fe_swarm.host.parallel import together

_CHUNK = 256
"""Cells that a thread takes at once."""


class Cells:
    """The owned cells as cells.c wants them. `nodes` are those of the continuous space."""

    def __init__(self, space: Space, nodes: Array) -> None:
        self.space, mesh, count, lanes = space, space.mesh, len(space.cells), target().lanes
        rows = np.arange(-(-count // lanes) * lanes).clip(max=count - 1).reshape(-1, lanes)
        points = mesh.points[mesh.cells[space.cells]]
        corners = aligned(len(rows), *points.shape[1:], lanes)
        corners[:] = np.moveaxis((points - points[:, :1])[rows], 1, -1)
        curved = np.isin(rows, space.curved).any(axis=1).astype(np.uint8)
        colours = _colours(nodes[:count])
        starts = np.append(0, np.cumsum(np.bincount(colours))).astype(np.int32)
        chunks = np.argsort(colours, kind="stable").astype(np.int32)
        self.fields = (count, _CHUNK, len(starts) - 1, starts, chunks, corners, curved)


def _colours(nodes: Array) -> Array:
    """For each chunk of cells, the first colour that none of the chunks which touch it has."""
    if not len(nodes):
        return np.zeros(0, dtype=int)
    chunks = np.repeat(np.arange(len(nodes)) // _CHUNK, nodes.shape[1])
    has = scipy.sparse.csr_array((np.ones(nodes.size), (chunks, nodes.ravel())))
    touching = (has @ has.T).tocsr()
    colours = np.full(touching.shape[0], -1)
    for chunk, others in enumerate(np.split(touching.indices, touching.indptr[1:-1])):
        colours[chunk] = min(set(range(len(others))) - set(colours[others].tolist()))
    return colours


class CellIntegral:
    """`places` says where a cell's entries go: its nodes, or for a matrix each pair of them.

    `basis` is a matrix that takes the test functions to others.
    """

    def __init__(self, cells: Cells, form: Expr, places: Array, basis: Array | None = None) -> None:
        mesh, fields, (test, *trial) = cells.space.mesh, form.coefficients(), form.arguments()
        (degree,) = {integral.metadata()["quadrature_degree"] for integral in form.integrals()}
        points, weights = basix.make_quadrature(mesh.basix_cell, degree)

        def jets(element: Any) -> Array:
            return element.tabulate(1, points)[..., 0].transpose(1, 0, 2)

        tests, *bases = (
            jets(f.ufl_function_space().element.basix_element) for f in (test, *fields)
        )
        program, jet = factors(form, mesh.dim), 1 + mesh.dim
        ends = jet * np.cumsum([0, *map(components, fields)])
        listed = [
            f"X({i}, {bases[i].shape[2]}, {components(field)}, {ends[i]})"
            for i, field in enumerate(fields)
        ]
        sizes = {
            "DIM": mesh.dim,
            "CELL_DIM": mesh.cell_dim,
            "RANK": 1 + len(trial),
            "POINTS": len(points),
            "CORNERS": mesh.cells.shape[1],
            "CURVES": mesh.distortion > 0,
            "NODES": tests.shape[2],
            "COMPONENTS": components(test),
            "JETS": ends[-1],
        }
        tables = {
            "WEIGHTS": weights,
            "SHAPE": jets(mesh.element),
            "TEST": tests if basis is None else tests @ basis,
            "USED": 1 - np.reshape(program.zeros, (-1, jet)).astype(int),
            **{f"BASIS{i}": values for i, values in enumerate(bases)},
        }
        parts = [table(name, values) for name, values in tables.items()]
        parts += [" ".join(["#define FIELDS(X)", *listed]), program.c("integrand")]
        with together(cells.space.comm):
            library = load_kernel(sizes, [*parts, Path(__file__).with_name("cells.c").read_text()])
        arrays = [a for f in fields for a in (f.x.array, f.function_space.dofmap.list)]
        self.add = bind(library.add, Record(*cells.fields, places, *arrays))
        """add(scale, out)."""


def on_cells(form: Expr) -> Expr:
    """A form's cell integrals, or None."""
    return ufl.Form(list(found)) if (found := form.integrals_by_type("cell")) else None


def on_facets(form: Expr, cells: Cells) -> Any:
    """Its other integrals, compiled, or None."""
    found = [integral for integral in form.integrals() if integral.integral_type() != "cell"]
    return compile_form(ufl.Form(found), cells.space.comm) if found else None


class Vector:
    """A linear form."""

    def __init__(self, cells: Cells, form: Expr) -> None:
        nodes, inside = form.arguments()[0].ufl_function_space().dofmap.list, on_cells(form)
        self._cells = None if inside is None else CellIntegral(cells, inside, nodes)
        self._facets = on_facets(form, cells)

    def add(self, scale: float, out: Array) -> None:
        if self._cells is not None:
            self._cells.add(float(scale), out)
        if self._facets is not None:
            values = np.zeros(out.size)
            dolfinx.fem.assemble_vector(values, self._facets)
            out += scale * values.reshape(out.shape)


class Projection:
    """The DG field whose integrals against the basis are a linear form of cell integrals."""

    def __init__(self, cells: Cells, form: Expr) -> None:
        space = self._space = cells.space
        reference, (test,) = space.reference, form.arguments()
        shrink = Space(space.partition, 0).function(1)
        scales = space.measures / reference.measure
        Space.view(shrink)[: len(scales), 0, 0] = 1 / scales
        nodes = test.ufl_function_space().dofmap.list
        form = ufl.Form([i.reconstruct(shrink[0] * i.integrand()) for i in form.integrals()])
        self._integral = CellIntegral(cells, form, nodes, reference.inverse_mass)
        self._bent = space.curved_inverse_mass @ reference.mass * scales[space.curved, None, None]
        self._components = components(test)

    def __call__(self) -> Array:
        values, curved = self._space.zeros(self._components), self._space.curved
        self._integral.add(1.0, values)
        if len(curved) == len(values) > 0:  # as on a curved surface, where NumPy would be slow
            return _products(*values.shape[1:])(self._bent, values).reshape(values.shape)
        values[curved] = self._bent @ values[curved]
        return values


@cache
def _products(rows: int, columns: int) -> Callable[..., Array]:
    """It multiplies a stack of square matrices by a stack of matrices of this shape."""

    def product(a: Expr, b: Expr) -> Expr:
        terms = [
            [a[i * rows + k] * b[k * columns + j] for k in range(rows)]
            for i, j in np.ndindex(rows, columns)
        ]
        return ufl.as_vector([sum(parts) for parts in terms])

    return rowwise({"product": (Program(product, [(rows * rows,), (rows * columns,)]), (1, 1))})[0]
