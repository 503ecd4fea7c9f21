"""A nodal DG space on the cells that this rank owns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.reference_cell import ReferenceCell
from fe_swarm.domain import tangents
from fe_swarm.domain.meshdata import cofactors
from fe_swarm.domain.partition import Partition
from fe_swarm.domain.tangents import Places
from fe_swarm.errors import position, warn
from fe_swarm.state.element import basis, element

_FEW = 6
"""Components, up to which the zeros in a block matrix cost less than they save."""


class Space:
    """Fields are arrays of shape (cells, nodes, components).

    On a surface, a vector has two components, in the frames of `domain/tangents.py`.
    """

    def __init__(self, partition: Partition, degree: int) -> None:
        self.partition, self.degree, self.comm = partition, degree, partition.comm
        self.mesh, self.cells = partition.data, partition.owned
        self.reference = ReferenceCell(self.mesh, degree)
        mesh = self.mesh

        self.measures = np.zeros(len(self.cells))
        curved = np.zeros(len(self.cells), dtype=bool)
        self.widths = np.zeros(len(self.cells))
        for part in self.batches():
            cells = self.cells[part]
            self.measures[part] = mesh.quadrature(0, cells)[1].sum(axis=1)
            self.widths[part] = mesh.widths(cells)
            if mesh.distortion:
                jacobians = mesh.jacobians(mesh.element.points, cells)
                scale = np.abs(jacobians).max(axis=(1, 2, 3))
                curved[part] = np.ptp(jacobians, axis=1).max(axis=(1, 2)) > 1e-11 * scale
        self.curved = np.flatnonzero(curved)
        """The cells whose Jacobian is not constant."""
        self.narrowest = self.comm.allreduce(self.widths.min(initial=np.inf), MPI.MIN)

        points, weights = mesh.quadrature(2 * degree, self.cells[self.curved])
        values = basis(mesh.cell_type, degree, points)
        self.curved_inverse_mass = np.linalg.inv((values.T * weights[:, None]) @ values)
        self.curved_mean = weights @ values / weights.sum(axis=1, keepdims=True)

    def warn_of_slivers(self, saving: float = 1.0) -> None:
        """Warn if a few thin cells make a run ten times as long, after the `saving` of tiers."""
        total = len(self.mesh.cells)
        few = min(max(10, total // 100), total // 2)
        rows = np.argsort(self.widths)[: few + 1]
        parts = self.comm.gather((self.widths[rows], self.cells[rows]))
        if parts is None:
            return
        widths, cells = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort([cells, widths])
        gain = widths[order[few]] / self.narrowest
        if gain > 10 * saving:
            count = np.sum(widths < widths[order[few]] / 10)
            which = "1 thin cell sets" if count == 1 else f"{count} thin cells set"
            worst = position(self.mesh.centre(cells[order[0]]))
            warn(
                f"{which} the time step, {gain:.3g} times shorter than most need; the worst "
                f"sliver is the cell at {worst}. Remesh there"
            )

    def batches(self, size: int = 20_000) -> list[slice]:
        return [slice(start, start + size) for start in range(0, len(self.cells), size)]

    def zeros(self, components: int) -> Array:
        return np.zeros((len(self.cells), len(self.reference.nodes), components))

    def means(self, values: Array) -> Array:
        """The mean over each cell: shape (cells, components)."""
        cells, nodes, size = values.shape
        if size <= _FEW:  # one large product is several times as fast as a small one for each cell
            weights = np.multiply.outer(self.reference.mean, np.eye(size))
            means = values.reshape(cells, nodes * size) @ weights.reshape(nodes * size, size)
        else:
            means = self.reference.mean @ values
        means[self.curved] = np.einsum("cn,cnk->ck", self.curved_mean, values[self.curved])
        return means

    def mean_of(self, scalar: Array) -> Array:
        """The same for one component, and several times as fast."""
        means = np.einsum("cn,n->c", scalar, self.reference.mean)
        means[self.curved] = np.einsum("cn,cn->c", scalar[self.curved], self.curved_mean)
        return means

    def total(self, per_cell: Array) -> float:
        """The integral over the whole mesh of cell means."""
        return self.comm.allreduce(float(np.einsum("c,c", self.measures, per_cell)))

    def solve_mass(self, moments: Array) -> Array:
        """The field that has the given integrals against the basis."""
        values = self.reference.inverse_mass @ moments
        values *= (self.reference.measure / self.measures)[:, None, None]
        values[self.curved] = self.curved_inverse_mass @ moments[self.curved]
        return values

    def project(self, function: Callable[[Places], Array], components: int) -> Array:
        """The L2 projection of a function that gives values of shape (cells, n, components).

        Unlike interpolation, it is right for data that jump along the facets.
        """
        moments = self.zeros(components)
        for part in self.batches(max(1, 60_000 // components)):
            points, weights = self.mesh.quadrature(2 * self.degree + 2, self.cells[part])
            values = (
                function(tangents.places(self.mesh, points, self.cells[part])) * weights[..., None]
            )
            moments[part] = basis(self.mesh.cell_type, self.degree, points).T @ values
        return self.solve_mass(moments)

    def coordinates(self) -> Array:
        """The places of the nodes: shape (cells, nodes, dim)."""
        return self.mesh.map(self.reference.nodes, self.cells)

    @cached_property
    def _frames(self) -> Array:
        return tangents.frames(self.mesh, self.reference.nodes, self.cells)

    def in_frames(self, vectors: Array) -> Array:
        """Vectors of space at the nodes, as the scheme holds them."""
        if not self.mesh.is_surface:
            return vectors
        return np.einsum("cnia,cni->cna", self._frames, vectors)

    def in_space(self, values: Array, vectors: Sequence[int] = (0,)) -> Array:
        """A field with its `vectors`, which start at these components, in the axes of space."""
        for first in reversed(vectors if self.mesh.is_surface else ()):
            before, vector, after = np.split(values, [first, first + 2], axis=2)
            vector = np.einsum("cnia,cna->cni", self._frames, vector)
            values = np.concatenate([before, vector, after], axis=2)
        return values

    def cell_matrices(self, rows: Array) -> tuple[Array, Array]:
        """The given cells' inverse mass matrices, and the weights of their means."""
        reference = self.reference
        inverse_mass = (
            reference.inverse_mass * (reference.measure / self.measures[rows])[:, None, None]
        )
        means = np.tile(reference.mean, (len(rows), 1))
        curved = np.isin(rows, self.curved)
        index = np.searchsorted(self.curved, rows[curved])
        inverse_mass[curved], means[curved] = (
            self.curved_inverse_mass[index],
            self.curved_mean[index],
        )
        return inverse_mass, means

    def beside(self) -> Array:
        """The local cell beyond each facet, or -1: shape (cells, facets)."""
        count, beyond = len(self.mesh.facet_vertices), self.mesh.neighbours[self.cells]
        return np.where(beyond < 0, -1, self.partition.local(beyond // count))

    def across(self) -> tuple[Array, Array]:
        """The cell `beside` each facet, and its node at each of the facet's nodes.

        The shapes are (cells, facets) and (cells, facets, facet nodes).
        """
        count, beside = len(self.mesh.facet_vertices), self.beside()
        nodes = np.tile(self.reference.facet_nodes.astype(np.int32), (len(self.cells), 1, 1))
        for facet in range(count):
            rows = np.flatnonzero(beside[:, facet] >= 0)
            nodes[rows, facet] = self.reference.opposite_nodes(self.cells[rows] * count + facet)
        return beside, nodes

    def geometry(self, rows: Array, curved: bool) -> Array:
        """What a kernel needs of the given cells: shape (cells, numbers).

        Straight cells have J⁻ᵀ. Curved ones have |det J| J⁻ᵀ at each volume point, then at each
        facet point, then the matrix that corrects the reference inverse mass, the weights of the
        cell mean, and the inverse of the width. On a surface, the turn across each facet follows.
        A curved cell has one for each facet point, and then the connection at each volume point.
        """
        mesh, reference, cells = self.mesh, self.reference, self.cells[rows]
        if not curved:
            parts = [tangents.slopes_to_gradients(mesh, mesh.middle, cells)]
        else:
            points = np.vstack([reference.points, *reference.facet_points])
            inverse_mass, means = self.cell_matrices(rows)
            parts = [
                cofactors(tangents.jacobians_in_frames(mesh, points, cells)),
                inverse_mass @ reference.mass,
                means,
                1 / self.widths[rows],
            ]
        if mesh.is_surface:
            along = reference.along_facet[: None if curved else 1]
            parts.append(tangents.as_pairs(tangents.unfoldings(mesh, along, cells)))
            parts += [tangents.connection(mesh, reference.points, cells)] if curved else []
        return np.hstack([part.reshape(len(rows), int(np.prod(part.shape[1:]))) for part in parts])

    def function(self, components: int) -> Any:
        """A DOLFINx function of this space; `view` gives its values."""
        nodal = element(self.mesh.cell_type, self.degree, (components,))
        return dolfinx.fem.Function(self.partition.space(nodal))

    def holding(self, values: Array) -> Any:
        """A DOLFINx function with these values on the owned cells."""
        function = self.function(values.shape[2])
        self.view(function)[: len(values)] = values
        function.x.scatter_forward()
        return function

    def facet_test(self) -> Expr:
        """A test function with one unknown for each facet of each cell, for boundary integrals."""
        normals = self.reference.normals
        constants = element(self.mesh.cell_type, 0, (len(normals),))
        test = ufl.TestFunction(self.partition.space(constants))
        here = ufl.classes.ReferenceNormal(self.partition.mesh)
        units = [ufl.as_vector((n / np.linalg.norm(n)).tolist()) for n in normals]
        return sum(
            ufl.conditional(ufl.dot(here, n) > 0.99, t, 0) for n, t in zip(units, test, strict=True)
        )

    @staticmethod
    def view(function: Any) -> Array:
        """A DG function's values in place, ghost cells last: shape (cells, nodes, components)."""
        dofmap = function.function_space.dofmap
        assert np.array_equal(dofmap.list.ravel(), np.arange(dofmap.list.size))
        return function.x.array.reshape(*dofmap.list.shape, dofmap.bs)

    def collect(self, parts: Iterable[Mapping[str, Array]], name: str, components: int) -> Array:
        """This rank's rows of a field that other ranks stored, each with its `cells`."""
        values = self.zeros(components)
        for part in parts:
            rows = self.partition.local(part["cells"])
            mine = (rows >= 0) & (rows < len(self.cells))
            if mine.any():
                values[rows[mine]] = part[name][mine]
        return values
