"""Decides which boundary facets a set of nodes stands for.

A set claims each facet whose nodes are all in it. It may not mean them all: a wall holds both
nodes of a door one cell wide. A claim is weak when the set would hold the same nodes without it.
A weak claim yields to another group's firm one, or to the shape of the boundary.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.readers.surface import Surface
from fe_swarm.errors import position, warn

_END_FOLD = np.radians(75)  # between a chamfer's 45° and the 90° at the end of a corridor


def with_node_sets(mesh: MeshData, sets: Mapping[str, Array]) -> MeshData:
    """The mesh with one more boundary for each set. Nodes that it does not use are -1."""
    if not sets:
        return mesh
    surface = Surface(mesh)
    # A claim is a mask over the boundary facets.
    claims = {name: np.isin(surface.codes, codes) for name, codes in mesh.boundaries.items()}
    rivals, doubtful = list(claims), []
    for name, nodes in sets.items():
        member = np.zeros(len(mesh.points), dtype=bool)
        member[nodes[nodes >= 0]] = True
        has_middles = member[surface.nodes[:, mesh.cell_dim :]].any()
        claims[name] = member[surface.nodes if has_middles else surface.corners].all(axis=1)
        if claims[name].any() and not _is_region(mesh, surface, member):
            rivals.append(name)
            _report_inner_nodes(mesh, name, surface, member)
            if not has_middles:
                doubtful.append(name)

    kept = {name: claims[name].copy() for name in sets}
    for name, rival in itertools.product(doubtful, rivals):
        if name != rival and (claims[name] & claims[rival]).any():
            lost = _weak_against(surface, claims[name], claims[rival])
            if rival in doubtful:
                lost &= ~_weak_against(surface, claims[rival], claims[name])
            kept[name] &= ~lost
    for name in doubtful:
        if not kept[name].all():  # a set that nothing keeps from the whole boundary means it
            kept[name] &= ~_weak_by_shape(surface, kept[name])
        _report(mesh, name, surface.codes[claims[name] & ~kept[name]])
    found = {name: surface.codes[claim] for name, claim in kept.items()}
    return mesh.with_boundaries({**mesh.boundaries, **found})


def _is_region(mesh: MeshData, surface: Surface, member: Array) -> bool:
    """Whether the set holds an interior vertex and all around it, which no curve or sheet does."""
    surrounded = np.zeros_like(member)
    surrounded[mesh.vertices] = member[mesh.vertices]
    surrounded[surface.corners] = False
    if surrounded.any():
        partly_outside = ~member[mesh.vertices].all(axis=1)
        surrounded[mesh.vertices[partly_outside]] = False
    return bool(surrounded.any())


def _weak_against(surface: Surface, claim: Array, rival: Array) -> Array:
    """The contested pieces whose nodes all belong to uncontested facets of the claim too."""
    contested = claim & rival
    explained = np.isin(surface.corners, surface.corners[claim & ~rival]).all(axis=1)
    pieces = surface.pieces(contested)
    return contested & ~np.isin(pieces, pieces[contested & ~explained])


def _weak_by_shape(surface: Surface, claim: Array) -> Array:
    """Pieces that hang between sharp edges: the corner of a face, or the end of a corridor."""
    pieces = surface.pieces(claim)
    anchored = np.isin(pieces, pieces[claim & ~surface.on_sharp_edges])
    whole_patch = ~np.isin(surface.patches, surface.patches[~claim])

    # A node is put down to the firmest piece that has it, and among equals to the largest.
    share = np.bincount(pieces, surface.measures)[pieces] / surface.measures.sum()
    firmness = np.where(anchored, 2, whole_patch) + share.round(9) / 2
    firmest = np.zeros(surface.corners.max() + 1)
    np.maximum.at(firmest, surface.corners[claim], firmness[claim, None])
    explains_a_node = (firmest[surface.corners] <= firmness[:, None]).any(axis=1)
    needed = np.isin(pieces, pieces[claim & explains_a_node])
    return claim & ~anchored & ~needed & (~whole_patch | _is_end(surface, claim, pieces))


def _is_end(surface: Surface, claim: Array, pieces: Array) -> Array:
    """Whether the claim folds steeply back all around a facet's piece.

    At a step one fold goes the other way, and at a chamfer the folds are shallow.
    """
    rim = surface.sharp & claim[surface.pairs].all(axis=1)
    beside = pieces[surface.pairs[rim]].ravel()
    folds = np.repeat(surface.folds[rim], 2)
    excess = np.bincount(beside, folds - _END_FOLD, minlength=len(pieces))
    return (excess[pieces] > 0) & ~np.isin(pieces, beside[folds < 0])


def _report_inner_nodes(mesh: MeshData, name: str, surface: Surface, member: Array) -> None:
    """A set of walls may take in a fence, which would be lost."""
    inner = np.setdiff1d(mesh.vertices[member[mesh.vertices]], surface.corners)
    if len(inner):
        warn(
            f"the node set '{name}' has nodes inside the mesh, as at "
            f"{position(mesh.points[inner[0]])}, and a condition on it holds on the boundary only; "
            "give a wall inside the mesh as a surface, a side set or a set of line elements"
        )


def _report(mesh: MeshData, name: str, left_out: Array) -> None:
    if len(left_out):
        others = f" (and {len(left_out) - 1} more)" if len(left_out) > 1 else ""
        warn(
            f"the node set '{name}' holds all the nodes of the facet at "
            f"{position(mesh.centres(left_out)[0])}{others}, which is left out on the guess that "
            "the set only surrounds it. To be exact, give the boundary as a surface, a side set "
            "or a set of line elements"
        )
