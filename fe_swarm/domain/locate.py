"""Finds the cell that holds a point."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData, cofactors, determinant
from fe_swarm.errors import InputError, position

_BATCH = 200_000
"""Points are located this many at a time, to bound the memory."""


def locate(mesh: MeshData, x: Array, tolerance: float | None = None) -> tuple[Array, Array]:
    """The cell of each point (-1 outside the mesh), and the point's reference coordinates.

    `tolerance` is how far outside a cell, as a share of its size, still counts as inside. Curved
    cells only approximate their boundary, so by default they are given more.
    """
    if tolerance is None:
        tolerance = 1e-8 if mesh.order == 1 else 2e-3
    search, spheres = _Search(mesh, x), _spheres(mesh)
    finite = np.isfinite(x).all(axis=1)
    for rank in range(1, min(4, len(mesh.cells)) + 1):  # nearly always one of the nearest
        left = np.flatnonzero(finite & (search.excess > 1e-12))
        search.attempt(left, spheres.tree.query(x[left], k=[rank])[1][:, 0])
    left = np.flatnonzero(finite & (search.excess > 1e-12))
    for rows, cells in spheres.around(x[left]):  # then every cell that could hold it
        search.attempt(left[rows], cells)
    return np.where(search.excess <= tolerance, search.cells, -1), search.reference


def locate_from_other_mesh(mesh: MeshData, x: Array, subject: str) -> tuple[Array, Array]:
    """Locate points (dim, n) of another mesh of the arena, all of which `subject` must cover."""
    # Two meshes of a curved boundary differ by a sliver.
    cells, reference = locate(mesh, x.T, tolerance=0.2)
    if (cells < 0).any():
        raise InputError(f"{subject} does not cover {position(x[:, cells.argmin()])}")
    return cells, reference


def holders(mesh: MeshData, x: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Every cell that holds a point: the point's row, the cell, and the reference coordinates."""
    found = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), x[:0])]
    for rows, cells in _spheres(mesh).around(x):
        reference, excess = pull_back(mesh, cells, x[rows])
        inside = excess <= tolerance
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

    def around(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """The pairs of a point's row and a cell whose sphere holds it, a batch at a time."""
        from scipy.spatial import KDTree

        for first in range(0, len(x), _BATCH // 10):
            points = KDTree(x[first : first + _BATCH // 10])
            for group, tree in self._by_size:
                reach = self.radii[group].max()
                pairs: Any = points.sparse_distance_matrix(tree, reach, output_type="ndarray")
                pairs = pairs[pairs["v"] <= self.radii[group[pairs["j"]]]]
                for start in range(0, len(pairs), _BATCH):
                    part = pairs[start : start + _BATCH]
                    yield first + part["i"], group[part["j"]]


_SPHERES: WeakKeyDictionary[MeshData, _Spheres] = WeakKeyDictionary()


def _spheres(mesh: MeshData) -> _Spheres:
    if mesh not in _SPHERES:
        _SPHERES[mesh] = _Spheres(mesh)
    return _SPHERES[mesh]


class _Search:
    """The best cell so far for each point."""

    def __init__(self, mesh: MeshData, x: Array) -> None:
        self.mesh, self.x = mesh, x
        self.cells = np.full(len(x), -1)
        self.excess = np.full(len(x), np.inf)
        self.reference = np.zeros(x.shape)

    def attempt(self, points: Array, cells: Array) -> None:
        for start in range(0, len(points), _BATCH):
            rows, tried = points[start : start + _BATCH], cells[start : start + _BATCH]
            reference, excess = pull_back(self.mesh, tried, self.x[rows])
            np.minimum.at(self.excess, rows, excess)
            best = excess == self.excess[rows]
            self.cells[rows[best]], self.reference[rows[best]] = tried[best], reference[best]


def pull_back(mesh: MeshData, cells: Array, x: Array) -> tuple[Array, Array]:
    """Reference coordinates, moved into the cell, and how far outside it they were."""
    nodes = mesh.points[mesh.cells[cells]]
    target, nodes = x - nodes[:, 0], nodes - nodes[:, :1]
    reference = np.tile(basix.geometry(mesh.basix_cell).mean(axis=0), (len(x), 1))
    active = np.arange(len(x))
    for _ in range(20):  # Newton's method
        table = mesh.element.tabulate(1, reference[active])[..., 0].transpose(1, 0, 2)
        image = table @ nodes[active]
        jacobian = image[:, 1:].transpose(0, 2, 1)
        size = np.maximum(np.abs(determinant(jacobian)), 1e-300)[:, None]
        step = np.einsum("nij,ni->nj", cofactors(jacobian), target[active] - image[:, 0]) / size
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
