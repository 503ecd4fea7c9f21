"""Joins the pieces of a mesh that was written in parallel."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.raw import RawMesh


def join_pieces(pieces: list[RawMesh], ids: Array | None = None) -> RawMesh:
    """`ids` numbers the points of all pieces, the same for copies of one point.

    Without them, points of different pieces are one where they coincide.
    """
    sizes = [len(piece.points) for piece in pieces]
    whole = RawMesh(np.vstack([piece.points for piece in pieces]), [])
    if ids is None or not _consistent(whole.points, ids):
        ids = _across_pieces(whole.points, np.repeat(np.arange(len(pieces)), sizes))
    for piece, start in zip(pieces, np.cumsum([0, *sizes]), strict=False):
        whole.blocks += [replace(block, nodes=block.nodes + start) for block in piece.blocks]
        whole.tag_names |= piece.tag_names
        for name, nodes in piece.node_sets.items():
            whole.node_sets[name] = np.append(whole.node_sets.get(name, nodes[:0]), nodes + start)
    merge_points(whole, ids)
    return whole


def merge_points(raw: RawMesh, ids: Array) -> None:
    """Make one point of those that have the same id."""
    _, first, index = np.unique(ids, return_index=True, return_inverse=True)
    raw.points = raw.points[first]
    raw.node_sets = {name: index[nodes] for name, nodes in raw.node_sets.items()}
    for block in raw.blocks:
        block.nodes = index[block.nodes]


def places(points: Array) -> Array:
    """For each point, the first of those that coincide with it."""
    from scipy.spatial import KDTree

    pairs = KDTree(points).query_pairs(_tolerance(points), output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first


def _tolerance(points: Array) -> float:
    return float(1e-10 * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max())


def _consistent(points: Array, ids: Array) -> bool:
    """False where each piece numbers its points for itself."""
    _, first, index = np.unique(ids, return_index=True, return_inverse=True)
    return bool(np.abs(points - points[first[index]]).max() <= _tolerance(points))


def _across_pieces(points: Array, owners: Array) -> Array:
    """Points that coincide within one piece are the sides of a slit, and stay apart."""
    place = places(points)
    held, counts = np.unique(np.column_stack([place, owners]), axis=0, return_counts=True)
    on_slit = np.isin(place, held[counts > 1, 0])
    return np.where(on_slit, np.arange(len(points)), place)
