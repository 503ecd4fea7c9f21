"""The cells around a point, so that a value on a facet is the mean of both sides."""

import itertools
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.locate import ON_FACET, holders, locate, nearest, on_boundary, on_facets
from fe_swarm.domain.meshdata import MeshData, cofactors


class Surroundings(NamedTuple):
    """One entry for each pair of a point and a cell that touches it; cell -1 outside the mesh."""

    points: Array
    cells: Array
    reference: Array
    weights: Array
    """The cell's share of a small ball around the point."""

    def mean(self, values: Array) -> Array:
        """For each point, of values that are given for each entry."""
        total = np.zeros((self.points.max(initial=-1) + 1, *values.shape[1:]))
        np.add.at(total, self.points, (self.weights * values.T).T)
        return total


def surroundings(mesh: MeshData, x: Array) -> Surroundings:
    """On a surface, they are those of its nearest points."""
    if mesh.is_surface:
        cells, reference, _ = nearest(mesh, x)
        x = mesh.map(reference[:, None], cells)[:, 0]
    else:
        cells, reference = locate(mesh, x)
    edge = np.flatnonzero((cells >= 0) & on_facets(mesh, reference).any(axis=1))
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(mesh.periods))))
    shifts = steps @ np.reshape(mesh.periods, (-1, mesh.dim))
    images = (x[edge, None] + shifts).reshape(-1, mesh.dim)
    rows, more_cells, more_reference = holders(mesh, images, ON_FACET)
    shared = edge[rows // len(shifts)]
    angles = _angles(mesh, more_cells, more_reference)
    alone = np.setdiff1d(np.arange(len(x)), shared)
    return Surroundings(
        np.concatenate([alone, shared]),
        np.concatenate([cells[alone], more_cells]),
        np.vstack([reference[alone], more_reference]),
        np.concatenate([np.ones(len(alone)), angles / np.bincount(shared, angles)[shared]]),
    )


def boundary_facets(mesh: MeshData, x: Array) -> Array:
    """For each point, the code of a facet of the boundary or of a barrier that it is on, or -1."""
    cells, reference = locate(mesh, x)
    lying = on_boundary(mesh, cells, reference)
    return np.where(lying.any(axis=1), cells * lying.shape[1] + lying.argmax(axis=1), -1)


def _angles(mesh: MeshData, cells: Array, reference: Array) -> Array:
    """The share of all directions that lead from each point into its cell.

    Behind k ≤ 3 planes it is (1 + 2/π Σ arcsin nᵢ·nⱼ)/2ᵏ, summed over their pairs.
    """
    if not len(cells):
        return np.zeros(0)
    jacobians = mesh.jacobians(reference[:, None], cells)[:, 0]
    normals = cofactors(jacobians) @ mesh.reference_normals.T
    active = on_facets(mesh, reference)
    normals *= active[:, None] / np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = np.triu(normals.transpose(0, 2, 1) @ normals, 1).clip(-1, 1)
    share = (1 + 2 / np.pi * np.arcsin(cosines).sum(axis=(1, 2))) / 2 ** active.sum(axis=1)
    return share.clip(min=1e-12)
