"""Finds the facets that a file lists: on the boundary, inside the mesh, or neither."""

import re

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import facet_numbers
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.readers.raw import Block
from fe_swarm.errors import position, warn


def with_facet_groups(
    mesh: MeshData, blocks: list[Block], points: Array, renumber: Array, cuts: int = 0
) -> MeshData:
    """The mesh with the groups of `blocks` as its `boundaries`, `inside` and `loose`.

    The blocks' nodes are rows of `points`; `renumber` gives each one's point in the mesh, or -1.
    `cuts` counts the facets that were made by halving quadrilaterals, which no file lists.
    """
    if not any(block.groups for block in blocks):
        return mesh
    # From here on, a third coordinate of a plane mesh is the height above it.
    points = points.copy()
    points[:, mesh.dim :] -= points[renumber.argmax(), mesh.dim :]
    corners, members, quadrilateral = _stack(blocks, mesh.cell_dim)
    matches = _match(mesh, renumber[corners], points[corners], ~quadrilateral)
    unmatched = np.ones(len(corners), dtype=bool)
    unmatched[matches[:, 0]] = False

    across = mesh.neighbours.ravel()
    boundaries, inside, loose = {}, {}, {}
    for name, rows in members.items():
        member = np.zeros(len(across), dtype=bool)
        member[matches[np.isin(matches[:, 0], rows), 1]] = True
        boundaries[name] = np.flatnonzero(member & (across < 0))
        if len(interior := np.flatnonzero(member & (across >= 0))):
            inside[name] = interior
        if not len(rows):
            _warn(f"the group '{name}' has no elements; check what was put in it")
        elif len(strays := rows[unmatched[rows]]):
            within = _point_within(mesh, points[corners[strays]])
            if within is not None:
                loose[name] = within
            place = points[corners[strays[0]], : mesh.dim].mean(axis=0)
            _warn(_stray_note(name, within, place, bool(quadrilateral[strays].any())))

    listed = np.count_nonzero(np.bincount(matches[:, 1]))
    if listed >= len(across) - 2 * cuts:
        _remove_filler(boundaries, inside, int(listed) - len(mesh.exterior))
    return mesh.with_boundaries(boundaries, inside=inside, loose=loose)


def _warn(message: str) -> None:
    warn(message)


def _stack(blocks: list[Block], dim: int) -> tuple[Array, dict[str, Array], Array]:
    """The corners of all elements, each group's rows among them, and which are quadrilaterals."""
    parts: dict[str, list[Array]] = {}
    start = 0
    for block in blocks:
        numbers = np.arange(start, start + len(block.nodes))
        for name, rows in block.groups.items():
            parts.setdefault(name, []).append(numbers[rows])
        start += len(block.nodes)
    corners = np.vstack([block.nodes[:, :dim] for block in blocks])
    quadrilateral = [np.full(len(block.nodes), block.shape == "quadrilateral") for block in blocks]
    members = {name: np.concatenate(rows) for name, rows in parts.items()}
    return corners, members, np.concatenate(quadrilateral)


def _match(mesh: MeshData, corners: Array, x: Array, usable: Array) -> Array:
    """Rows (element, code) for every side of a cell that an element lies on."""
    rows = np.flatnonzero(usable & (corners >= 0).all(axis=1))
    elements, codes = _by_nodes(mesh, corners[rows])
    matches = np.column_stack([rows[elements], codes])
    left = usable & np.isfinite(x).all(axis=(1, 2))
    left[matches[:, 0]] = False
    if left.any():
        elements, codes = _by_position(mesh, x[left])
        matches = np.vstack([matches, np.column_stack([np.flatnonzero(left)[elements], codes])])
    return matches


def _facets_among(mesh: MeshData, nodes: Array) -> Array:
    """The codes of the facets whose corners are all among the nodes."""
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[nodes] = True
    return np.flatnonzero(marked[mesh.cells][:, mesh.facet_vertices].all(axis=2))


def _by_nodes(mesh: MeshData, corners: Array) -> tuple[Array, Array]:
    codes = _facets_among(mesh, corners)
    numbers = facet_numbers(np.vstack([mesh.corners(codes), corners]))
    code_of_number = np.full(len(numbers), -1)
    code_of_number[numbers[: len(codes)]] = codes
    found = code_of_number[numbers[len(codes) :]]
    elements = np.flatnonzero(found >= 0)
    sides = found[elements]
    opposite = mesh.neighbours.ravel()[sides]
    shared = opposite >= 0
    return np.concatenate([elements, elements[shared]]), np.concatenate([sides, opposite[shared]])


def _by_position(mesh: MeshData, x: Array) -> tuple[Array, Array]:
    """Match by position, for elements that have their own copies of the nodes.

    `x` is (elements, corners, coordinates).
    """
    from scipy.spatial import KDTree

    size = np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).min(axis=1)
    reach = 1e-3 * size  # enough for coordinates that were written with few digits
    points = np.pad(mesh.points, [(0, 0), (0, x.shape[2] - mesh.dim)])
    distance = KDTree(x.reshape(-1, x.shape[2])).query(points, distance_upper_bound=reach.max())[0]
    codes = _facets_among(mesh, np.flatnonzero(np.isfinite(distance)))
    facets = points[mesh.corners(codes)]
    near = KDTree(facets.mean(axis=1)).query_ball_point(x.mean(axis=1), reach)
    elements = np.repeat(np.arange(len(x)), [len(found) for found in near])
    tried = np.concatenate(near).astype(np.int64)

    gaps = np.linalg.norm(x[elements, :, None] - facets[tried, None], axis=3)
    misfit = gaps.min(axis=2).max(axis=1)
    best = np.full(len(x), np.inf)
    np.minimum.at(best, elements, misfit)
    # The two sides of a slit fit equally well; the far side of a very thin cell does not.
    fits = misfit <= np.minimum(reach, best + 1e-6 * size)[elements]
    return elements[fits], codes[tried[fits]]


def _point_within(mesh: MeshData, x: Array) -> tuple[float, ...] | None:
    """A point that the elements with the corners `x` have in common with the mesh."""
    lattice = basix.create_lattice(mesh.facet_cell, 12, basix.LatticeType.equispaced, False)
    samples = (x[:, :1] + lattice @ (x[:, 1:] - x[:, :1])).reshape(-1, x.shape[2])
    in_plane = (np.abs(samples[:, mesh.dim :]) <= 1e-6 * mesh.diameter).all(axis=1)
    samples = samples[in_plane, : mesh.dim]
    for start in range(0, len(samples), 20_000):  # one point is enough, so stop early
        part = samples[start : start + 20_000]
        within = part[locate(mesh, part)[0] >= 0]
        if len(within):
            return tuple(within[0].tolist())
    return None


def _stray_note(
    name: str, within: tuple[float, ...] | None, place: Array, quadrilateral: bool
) -> str:
    if quadrilateral:
        return (
            f"the group '{name}' has quadrilateral faces, which are not faces of tetrahedra and "
            "are left out; mesh that surface with triangles"
        )
    if within is None:
        return (
            f"the group '{name}' has facets that lie off the mesh, as at {position(place)}, and "
            "they are left out; mesh and save the region that they bound (in Gmsh, add it to a "
            "Physical Surface or Volume), or take them out of the group"
        )
    return (
        f"the group '{name}' runs through the mesh at {position(within)} without following the "
        "facets of its cells, so it cannot take a condition; make the mesh follow it (in Gmsh, "
        "embed it with Curve In Surface or Surface In Volume, or use BooleanFragments)"
    )


def _remove_filler(boundaries: dict[str, Array], inside: dict[str, Array], sides: int) -> None:
    """A list of all facets needs a tag for the ordinary interior ones. That tag is no line.

    `sides` counts the sides of all interior facets.
    """
    numbered = [name for name in inside if re.fullmatch(r"-?\d+", name)]
    if not numbered:
        return
    filler = max(numbered, key=lambda name: (len(inside[name]), name == "0"))
    untagged = sides - np.count_nonzero(np.bincount(np.concatenate(list(inside.values()))))
    if untagged >= len(inside[filler]):  # the filler is a value that stands for no tag
        return
    del inside[filler]
    if not len(boundaries[filler]):
        del boundaries[filler]
    if filler not in ("0", "-1"):  # these are filler by custom; another might have been meant
        _warn(
            f"every facet of the mesh has a tag, and most interior ones have {filler}, so {filler} "
            "is taken for filler inside the mesh; if it marks a wall, list only the marked facets"
        )
