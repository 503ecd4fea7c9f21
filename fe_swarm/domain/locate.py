"""Finds the cell that holds a point."""

from typing import Any
from weakref import WeakKeyDictionary

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData, cofactors, determinant

_SPHERES: WeakKeyDictionary[MeshData, tuple[Array, Array, Any]] = WeakKeyDictionary()


def locate(mesh: MeshData, x: Array, tolerance: float | None = None) -> tuple[Array, Array]:
    """The cell of each point (-1 outside the mesh), and the point's reference coordinates.

    `tolerance` is how far outside a cell, as a share of its size, still counts as inside. Curved
    cells only approximate their boundary, so by default they are given more.
    """
    from scipy.spatial import KDTree

    if tolerance is None:
        tolerance = 1e-8 if mesh.order == 1 else 2e-3
    search = _Search(mesh, x)
    if mesh not in _SPHERES:
        centres, radii = _spheres(mesh)
        _SPHERES[mesh] = centres, radii, KDTree(centres)
    centres, radii, tree = _SPHERES[mesh]
    finite = np.isfinite(x).all(axis=1)
    for rank in range(1, min(4, len(centres)) + 1):  # nearly always one of the nearest
        left = np.flatnonzero(finite & (search.excess > 1e-12))
        search.attempt(left, tree.query(x[left], k=[rank])[1][:, 0])
    sizes = np.ceil(np.log2(radii))
    for size in np.unique(sizes):  # then every cell that could hold it, one size at a time
        left = np.flatnonzero(finite & (search.excess > 1e-12))
        if len(left):
            group = np.flatnonzero(sizes == size)
            pairs: Any = KDTree(x[left]).sparse_distance_matrix(
                KDTree(centres[group]), radii[group].max(), output_type="ndarray"
            )
            pairs = pairs[pairs["v"] <= radii[group[pairs["j"]]]]
            search.attempt(left[pairs["i"]], group[pairs["j"]])
    return np.where(search.excess <= tolerance, search.cells, -1), search.reference


def _spheres(mesh: MeshData) -> tuple[Array, Array]:
    nodes = mesh.points[mesh.cells]
    centres = nodes.mean(axis=1)
    radii = np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    return centres, radii * (1.001 if mesh.order == 1 else 1.2)


class _Search:
    """The best cell so far for each point."""

    def __init__(self, mesh: MeshData, x: Array) -> None:
        self.mesh, self.x = mesh, x
        self.cells = np.full(len(x), -1)
        self.excess = np.full(len(x), np.inf)
        self.reference = np.zeros(x.shape)

    def attempt(self, points: Array, cells: Array) -> None:
        for start in range(0, len(points), 200_000):
            rows, tried = points[start : start + 200_000], cells[start : start + 200_000]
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
    reach = reference.max(axis=1) if mesh.cell_type == "quadrilateral" else reference.sum(axis=1)
    excess = np.maximum(-reference.min(axis=1), reach - 1)
    excess[active] = np.inf
    inside = np.clip(reference, 0, 1)
    if mesh.cell_type != "quadrilateral":
        inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
    return inside, excess
