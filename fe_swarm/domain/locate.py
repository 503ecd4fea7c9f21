"""Finds the cell that holds a point."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.meshdata import MeshData, cofactors, determinant
from fe_swarm.errors import InputError, position

_BATCH = 200_000
"""Points are located this many at a time, to bound the memory."""
ON_FACET = 1e-8
"""A point within this share of a cell's size from a facet lies on it.

Meshers place nodes on a line to about 1e-12 of the arena's.
"""
_NEAR = 0.02
"""A point belongs to a surface within this share of its size, or within a third of an edge.

Two meshes of one surface lie that far apart, and so do the agents that were tracked on it.
"""


def locate(mesh: MeshData, x: Array, tolerance: float | None = None) -> tuple[Array, Array]:
    """The cell of each point (-1 outside the mesh), and the point's reference coordinates.

    `tolerance` is how far outside a cell, as a share of its size, still counts as inside. Curved
    cells only approximate their boundary, so by default they are given more. On a surface it is
    the nearest point that is found, if that is `_NEAR`.
    """
    if mesh.is_surface:
        return _near_surface(mesh, x, tolerance)
    if tolerance is None:
        tolerance = 1e-8 if mesh.order == 1 else 2e-3
    search, spheres = _Search(mesh, x, pull_back), _spheres(mesh)
    finite = np.isfinite(x).all(axis=1)
    for rank in range(1, min(4, len(mesh.cells)) + 1):  # nearly always one of the nearest
        left = np.flatnonzero(finite & (search.excess > 1e-12))
        search.attempt(left, spheres.tree.query(x[left], k=[rank])[1][:, 0])
    left = np.flatnonzero(finite & (search.excess > 1e-12))
    for rows, cells in spheres.around(x[left]):  # then every cell that could hold it
        search.attempt(left[rows], cells)
    return np.where(search.excess <= tolerance, search.cells, -1), search.reference


def nearest(mesh: MeshData, x: Array) -> tuple[Array, Array, Array]:
    """The nearest point of a surface: its cell, its reference coordinates and its distance."""
    search, spheres = _Search(mesh, x, _closest), _spheres(mesh)
    left = np.flatnonzero(np.isfinite(x).all(axis=1))
    for rank in range(1, min(3, len(mesh.cells)) + 1):
        search.attempt(left, spheres.tree.query(x[left], k=[rank])[1][:, 0])
        is_on = search.excess[left] <= 1e-12 * mesh.diameter
        is_over = search.excess[left] < 0.01 * spheres.radii[search.cells[left]]
        left = left[~(is_on | (is_over & ~on_facets(mesh, search.reference[left]).any(axis=1)))]
    # A nearer point can only lie in a cell whose sphere is nearer.
    reaches = np.ceil(np.log2(search.excess[left] / spheres.radii.min() + 0.25) * 4)
    for reach in np.unique(reaches):
        rows = left[reaches == reach]
        bounds = search.excess[rows]
        for found, cells in spheres.around(x[rows], bounds):
            search.attempt(rows[found], cells)
    return search.cells, search.reference, search.excess


def reach_of(surface: MeshData) -> float:
    """Any point that is this near a surface belongs to it."""
    return _NEAR * surface.diameter


def _near_surface(mesh: MeshData, x: Array, tolerance: float | None) -> tuple[Array, Array]:
    # Far points are the dearest to search for, and are not wanted.
    margin = max(reach_of(mesh), _spheres(mesh).radii.max()) + _spheres(mesh).radii.max()
    gaps = _spheres(mesh).tree.query(np.nan_to_num(x), distance_upper_bound=margin)[0]
    cells, reference, distance = nearest(mesh, np.where(gaps[:, None] <= margin, x, np.nan))
    sizes = _spheres(mesh).radii[cells]
    off = x - mesh.map(reference[:, None], cells)[:, 0]
    height = np.abs(np.sum(off * tangents.normals(mesh, reference[:, None], cells)[:, 0], axis=1))
    is_near = distance <= np.maximum(sizes / 2, reach_of(mesh))
    is_beyond = on_boundary(mesh, cells, reference).any(axis=1)
    is_beyond &= distance**2 - height**2 > (max(tolerance or 0, 0.03) * 2 * sizes) ** 2
    return np.where(is_near & ~is_beyond, cells, -1), reference


def on_facets(mesh: MeshData, reference: Array) -> Array:
    """Whether each point lies on each facet: shape (points, facets)."""
    origins = basix.geometry(mesh.basix_cell)[mesh.facet_vertices[:, 0]]
    heights = np.sum(origins * mesh.reference_normals, axis=1)
    return heights - reference @ mesh.reference_normals.T <= ON_FACET


def on_boundary(mesh: MeshData, cells: Array, reference: Array) -> Array:
    """The same for the facets of the boundary alone, and of barriers."""
    return (mesh.neighbours[cells] < 0) & on_facets(mesh, reference) & (cells[:, None] >= 0)


def locate_from_other_mesh(mesh: MeshData, x: Array, subject: str) -> tuple[Array, Array]:
    """Locate points (dim, n) of another mesh of the arena, all of which `subject` must cover."""
    # Two meshes of a curved boundary differ by a sliver.
    cells, reference = locate(mesh, x.T, tolerance=0.2)
    if (cells < 0).any():
        raise InputError(f"{subject} does not cover {position(x[:, cells.argmin()])}")
    return cells, reference


def holders(mesh: MeshData, x: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Every cell that holds a point: the point's row, the cell, and the reference coordinates."""
    found = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), x[:0, : mesh.cell_dim])]
    for rows, cells in _spheres(mesh).around(x):
        reference, excess = pull_back(mesh, cells, x[rows])
        inside = excess <= tolerance
        if mesh.is_surface:
            gaps = np.linalg.norm(mesh.map(reference[:, None], cells)[:, 0] - x[rows], axis=1)
            inside &= gaps <= 100 * tolerance * _spheres(mesh).radii[cells]
        found.append((rows[inside], cells[inside], reference[inside]))
    rows, cells, reference = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort([cells, rows])
    return rows[order], cells[order], reference[order]


class _Spheres:
    """A sphere around each cell."""

    def __init__(self, mesh: MeshData) -> None:
        from scipy.spatial import KDTree

        nodes = mesh.points[mesh.cells]
        self.centres = nodes.mean(axis=1)
        self.radii = np.linalg.norm(nodes - self.centres[:, None], axis=2).max(axis=1)
        self.radii *= 1.001 if mesh.order == 1 else 1.2
        self.tree = KDTree(self.centres)

    @cached_property
    def _by_size(self) -> list[tuple[Array, Any]]:
        from scipy.spatial import KDTree

        sizes = np.ceil(np.log2(self.radii))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        return [(group, KDTree(self.centres[group])) for group in groups]

    def around(self, x: Array, margins: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """The pairs of a point's row and a cell whose sphere holds it, a batch at a time.

        With `margins`, each point may lie that far outside the sphere.
        """
        from scipy.spatial import KDTree

        margins = np.zeros(len(x)) if margins is None else margins
        # A point far from a surface has many cells at about the same distance.
        count = max(10, int(_BATCH / 10 / (1 + margins.max(initial=0) / self.radii.mean()) ** 2))
        for first in range(0, len(x), count):
            points, extra = KDTree(x[first : first + count]), margins[first : first + count]
            for group, tree in self._by_size:
                reach = self.radii[group].max() + extra.max()
                pairs: Any = points.sparse_distance_matrix(tree, reach, output_type="ndarray")
                pairs = pairs[pairs["v"] <= self.radii[group[pairs["j"]]] + extra[pairs["i"]]]
                for start in range(0, len(pairs), _BATCH):
                    part = pairs[start : start + _BATCH]
                    yield first + part["i"], group[part["j"]]


_SPHERES: WeakKeyDictionary[MeshData, _Spheres] = WeakKeyDictionary()


def _spheres(mesh: MeshData) -> _Spheres:
    if mesh not in _SPHERES:
        _SPHERES[mesh] = _Spheres(mesh)
    return _SPHERES[mesh]


class _Search:
    """The best cell so far for each point, by the excess that `fit` gives."""

    def __init__(self, mesh: MeshData, x: Array, fit: Callable[..., tuple[Array, Array]]) -> None:
        self.mesh, self.x, self._fit = mesh, x, fit
        self.cells = np.full(len(x), -1)
        self.excess = np.full(len(x), np.inf)
        self.reference = np.zeros((len(x), mesh.cell_dim))

    def attempt(self, points: Array, cells: Array) -> None:
        for start in range(0, len(points), _BATCH):
            rows, tried = points[start : start + _BATCH], cells[start : start + _BATCH]
            reference, excess = self._fit(self.mesh, tried, self.x[rows])
            np.minimum.at(self.excess, rows, excess)
            best = excess == self.excess[rows]
            self.cells[rows[best]], self.reference[rows[best]] = tried[best], reference[best]


def pull_back(mesh: MeshData, cells: Array, x: Array) -> tuple[Array, Array]:
    """Reference coordinates, moved into the cell, and how far outside it they were."""
    nodes = mesh.points[mesh.cells[cells]]
    target, nodes = x - nodes[:, 0], nodes - nodes[:, :1]
    reference = np.tile(mesh.middle, (len(x), 1))
    active = np.arange(len(x))
    for _ in range(20):  # Newton's method
        table = mesh.element.tabulate(1 + mesh.is_surface, reference[active])[..., 0]
        image = table.transpose(1, 0, 2) @ nodes[active]
        jacobian = image[:, 1 : 1 + mesh.cell_dim].transpose(0, 2, 1)
        gap = target[active] - image[:, 0]
        if mesh.is_surface:  # the gap is to be normal to it
            normal = np.cross(jacobian[..., 0], jacobian[..., 1])
            height = np.sum(gap * normal, axis=1) / np.sum(normal * normal, axis=1)
            bends = np.einsum("njki,ni->njk", image[:, [[3, 4], [4, 5]]], height[:, None] * normal)
            gap = np.einsum("nij,ni->nj", jacobian, gap)
            jacobian = jacobian.transpose(0, 2, 1) @ jacobian - bends
        size = np.maximum(np.abs(determinant(jacobian)), 1e-300)[:, None]
        step = np.einsum("nij,ni->nj", cofactors(jacobian), gap) / size
        reference[active] = np.clip(reference[active] + step, -1, 2)
        active = active[(np.abs(step).max(axis=1) > 1e-12) & (mesh.distortion > 0)]
        if not len(active):
            break
    reach = reference.sum(axis=1) if mesh.is_simplex else reference.max(axis=1)
    excess = np.maximum(-reference.min(axis=1), reach - 1)
    excess[active] = np.inf
    inside = np.clip(reference, 0, 1)
    if mesh.is_simplex:
        inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
    return inside, excess


def _closest(mesh: MeshData, cells: Array, x: Array) -> tuple[Array, Array]:
    """The reference coordinates of the closest point in each cell, and its distance."""
    reference, excess = pull_back(mesh, cells, x)
    distance = np.linalg.norm(mesh.map(reference[:, None], cells)[:, 0] - x, axis=1)
    rows = np.flatnonzero(excess > 0)
    starts, ends = np.moveaxis(mesh.facet_points(np.eye(2, 1, -1)), 1, 0)
    shares = np.full((len(rows), len(starts), 1), 0.5)
    for _ in range(1 if mesh.order == 1 else 3):  # Gauss and Newton's method, along each edge
        points = starts + shares * (ends - starts)
        along = np.einsum("cfij,fj->cfi", mesh.jacobians(points, cells[rows]), ends - starts)
        gaps = x[rows, None] - mesh.map(points, cells[rows])
        steps = np.einsum("cfi,cfi->cf", gaps, along) / np.einsum("cfi,cfi->cf", along, along)
        shares = (shares + steps[..., None]).clip(0, 1)
    points = starts + shares * (ends - starts)
    lengths = np.linalg.norm(x[rows, None] - mesh.map(points, cells[rows]), axis=2)
    is_better = lengths.min(axis=1) < distance[rows]
    reference[rows[is_better]] = points[is_better, lengths[is_better].argmin(axis=1)]
    distance[rows[is_better]] = lengths[is_better].min(axis=1)
    return reference, distance
