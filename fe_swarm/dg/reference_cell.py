"""The matrices of a nodal DG method on the reference cell."""

import itertools
import math
from functools import cache

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.state.element import basis, nodes, slopes


class ReferenceCell:
    def __init__(self, mesh: MeshData, degree: int) -> None:
        shape, dim = mesh.cell_type, mesh.cell_dim
        self.nodes = nodes(shape, degree)
        # Exact for a uniform state on curved cells, which therefore stays uniform.
        self.quadrature_degree = max(2 * degree, degree + (dim - 1) * (mesh.order - 1))

        exact, weights = basix.make_quadrature(mesh.basix_cell, 2 * degree)
        values = basis(shape, degree, exact)
        self.measure = weights.sum()
        self.mass = values.T @ (weights[:, None] * values)
        self.inverse_mass = np.linalg.inv(self.mass)
        self.mean = weights @ values / self.measure
        self.bernstein = np.linalg.inv(_bernstein(shape, degree, self.nodes))
        """Nodal values -> Bernstein coefficients, whose least bounds a polynomial from below."""

        self.points, weights = basix.make_quadrature(mesh.basix_cell, self.quadrature_degree)
        self.values = basis(shape, degree, self.points)
        self.stiffness = (slopes(shape, degree, self.points) * weights[:, None]) @ self.inverse_mass
        """(dim, points, nodes): a flux at the points -> the rates at the nodes."""
        self.load = (self.values * weights[:, None]) @ self.inverse_mass
        """(points, nodes): the same for a source."""

        points, self.facet_weights = basix.make_quadrature(mesh.facet_cell, self.quadrature_degree)
        self.along_facet, self.facet_points = points, mesh.facet_points(points)
        on_facets = np.array([basis(shape, degree, x) for x in self.facet_points])
        self.lift = (on_facets * self.facet_weights[:, None]) @ self.inverse_mass
        """(facets, points, nodes): a flux at the facet points -> the rates at the nodes."""
        self.facet_nodes = np.array(
            [np.flatnonzero(np.abs(v).max(axis=0) > 1e-9) for v in on_facets]
        )
        self.trace = np.take_along_axis(on_facets, self.facet_nodes[:, None], axis=2)
        """(facets, points, facet nodes): the nodes on a facet decide the values on it."""
        self.normals = mesh.reference_normals
        self._mesh, self._degree = mesh, degree

    def opposite_nodes(self, codes: Array) -> Array:
        """For interior facets, the neighbour's node at each node on this side: (facets, nodes)."""
        mesh = self._mesh
        count = len(mesh.facet_vertices)
        across = mesh.neighbours.ravel()[codes]
        ours, theirs = (mesh.corners(side) for side in (codes, across))
        if mesh.merged is not None:
            ours, theirs = mesh.merged[ours], mesh.merged[theirs]
        turns = (ours[:, :, None] == theirs[:, None]).argmax(axis=2)

        table = _matching_nodes(mesh.cell_type, self._degree, tuple(map(tuple, self.facet_nodes)))
        return table[codes % count, across % count, *turns.T]


@cache
def _matching_nodes(shape: str, degree: int, facet_nodes: tuple[tuple[int, ...], ...]) -> Array:
    """For each facet, the neighbour's facet and each order of its corners, the nodes there."""
    cell, points = basix.CellType[shape], nodes(shape, degree)
    corners = basix.geometry(cell)[basix.topology(cell)[-2]]
    count, dim = corners.shape[:2]
    table = np.zeros((count, count, *[dim] * dim, len(facet_nodes[0])), dtype=np.int32)
    for f, g in itertools.product(range(count), repeat=2):
        offsets = points[list(facet_nodes[f])] - corners[f, 0]
        along = offsets @ np.linalg.pinv(corners[f, 1:] - corners[f, 0])
        for turn in itertools.permutations(range(dim)):
            image = corners[g, list(turn)]
            x = image[0] + along @ (image[1:] - image[0])
            table[f, g, *turn] = np.linalg.norm(x[:, None] - points, axis=2).argmin(axis=1)
    return table


def _bernstein(shape: str, degree: int, x: Array) -> Array:
    """The Bernstein polynomials at points: shape (points, polynomials)."""
    if shape == "quadrilateral":
        a, b = (_bernstein("interval", degree, x[:, [axis]]) for axis in (0, 1))
        return (a[:, :, None] * b[:, None]).reshape(len(x), -1)
    barycentric = np.column_stack([1 - x.sum(axis=1), x])
    columns = [
        math.factorial(degree)
        / math.prod(map(math.factorial, powers))
        * np.prod(barycentric**powers, axis=1)
        for powers in itertools.product(range(degree + 1), repeat=x.shape[1] + 1)
        if sum(powers) == degree
    ]
    return np.column_stack(columns)
