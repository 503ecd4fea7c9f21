"""Gives all the cells of a surface the same side up."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position


def oriented(mesh: MeshData) -> MeshData:
    """A closed piece faces outwards, and any other the way that most of its area does."""
    count, size = len(mesh.facet_vertices), len(mesh.cells)
    codes = np.flatnonzero(mesh.neighbours.ravel() >= 0)
    beyond = mesh.neighbours.ravel()[codes]
    # Cells that agree run along their shared edge in opposite senses.
    clash = _starts(mesh, codes) == _starts(mesh, beyond)
    # Each cell has two sides. Link each to the side of each neighbour that continues it.
    ours, theirs = codes // count, beyond // count
    fronts, backs = components(
        2 * size,
        np.concatenate([ours, ours + size]),
        np.concatenate([theirs + size * clash, theirs + size * ~clash]),
    ).reshape(2, size)
    if (fronts == backs).any():
        where = mesh.centres(codes[clash & (fronts == backs)[ours]])[0]
        raise InputError(
            "the surface has only one side, like a Möbius strip, so left and right have no meaning "
            f"on it; cut it open, as at {position(where)}"
        )
    piece, signs = np.minimum(fronts, backs), np.where(fronts < backs, 1, -1)
    offsets = mesh.map(mesh.middle)[:, 0] - mesh.points.mean(axis=0)
    jacobians = mesh.jacobians(mesh.middle)[:, 0]
    areas = np.cross(jacobians[..., 0], jacobians[..., 1])
    is_open = np.isin(piece, piece[mesh.exterior // count])
    volumes = np.sum(offsets * areas, axis=1)
    votes = np.bincount(piece, signs * np.where(is_open, np.linalg.norm(areas, axis=1), volumes))
    return flipped(mesh, (signs < 0) != (votes[piece] < 0))


def flipped(mesh: MeshData, chosen: Array) -> MeshData:
    """The mesh with the chosen cells turned over, by swapping their two reference axes."""
    nodes, count = mesh.element.points, len(mesh.facet_vertices)
    swap = np.linalg.norm(nodes[:, None, ::-1] - nodes, axis=2).argmin(axis=1)
    ends = np.sort(swap[mesh.facet_vertices], axis=1)
    facets = (ends[:, None] == mesh.facet_vertices).all(axis=2).argmax(axis=1)

    def moved(codes: Array) -> Array:
        cells, sides = np.divmod(codes, count)
        return np.sort(cells * count + np.where(chosen[cells], facets[sides], sides))

    cells = np.where(chosen[:, None], mesh.cells[:, swap], mesh.cells)
    return replace(mesh.with_facets_mapped(moved), cells=cells)


def _starts(mesh: MeshData, codes: Array) -> Array:
    """The vertex at which each edge starts, on the way round its cell."""
    edges = np.diff(mesh.facet_points(np.eye(2, 1, -1)), axis=1)[:, 0]
    is_backwards = np.sum(edges[:, ::-1] * [1, -1] * mesh.reference_normals, axis=1) < 0
    ends = mesh.corners(codes)
    return np.where(is_backwards[codes % len(edges)], ends[:, 1], ends[:, 0])
