"""Joins the sides of a mesh that are translates of each other."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position, require_choice


def axes(names: Sequence[str], dim: int) -> list[int]:
    """The indices of axes named as in ["x", "y"]."""
    if not isinstance(names, str | list | tuple):
        raise InputError(f'periodic must list axes, as in ["x", "y"], not {names!r}')
    for name in names:
        require_choice("a periodic axis", str(name).lower(), "xyz"[:dim])
    return sorted({"xyz".index(name.lower()) for name in names})


def join_axes(mesh: MeshData, names: Sequence[str]) -> MeshData:
    """Join the two ends of the mesh along each named axis."""
    chosen = axes(names, mesh.dim)
    if not chosen:
        return mesh
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    joined = join(mesh, np.diag(high - low)[chosen])
    for axis in chosen:
        corners = mesh.points[mesh.corners(joined.exterior), axis]
        for end in (low[axis], high[axis]):
            stray = np.abs(corners - end).max(axis=1) < 1e-7 * mesh.diameter
            if stray.any():
                raise InputError(
                    f"the mesh is not periodic in {'xyz'[axis]}: the boundary at "
                    f"{position(mesh.centres(joined.exterior[stray])[0])} has no matching facet "
                    "on the other side. Mesh both sides alike (in Gmsh, with Periodic Curve)"
                )
    return joined


def join(mesh: MeshData, periods: Array, among: Array | None = None) -> MeshData:
    """Join the boundary facets that each translation maps onto each other.

    If the facets that must be joined are known, `among` holds their codes.
    """
    from scipy.spatial import KDTree

    codes = np.setdiff1d(mesh.exterior, mesh.barriers) if among is None else among
    centres = mesh.centres(codes)
    size = np.linalg.norm(mesh.points[mesh.corners(codes)[:, 0]] - centres, axis=1)
    reach = (1e-4 if among is None else 0.5) * size
    tree, seams = KDTree(centres), []
    for period in periods:
        distance, partner = tree.query(centres + period)
        near = np.flatnonzero(distance < reach)
        if not len(near):
            raise InputError(
                f"the mesh is not periodic: no boundary facet has a match at a distance of "
                f"{position(period)}. Mesh both sides alike (in Gmsh, with Periodic Curve)"
            )
        seams.append((codes[near], codes[partner[near]], period))
    joined = replace(glue(mesh, seams), periods=independent([*mesh.periods, *periods]))
    if len(joined.periods) < len(mesh.periods) + len(periods):
        joined = _on_lattice(joined)
    outer, across = joined.exterior, joined.neighbours.ravel()
    inner = np.flatnonzero(across >= 0)
    # With too few cells across, different facets end up with the same vertices.
    if (
        len(outer) != len(mesh.exterior) - 2 * sum(len(here) for here, _, _ in seams)
        or (across[across[inner]] != inner).any()
        or not np.diff(np.sort(joined.vertices)).all()
    ):
        raise InputError(
            "a periodic mesh needs at least three cells across each periodic direction; "
            "use a smaller h or a wider domain"
        )
    return joined.with_boundaries({k: np.intersect1d(v, outer) for k, v in mesh.boundaries.items()})


def glue(mesh: MeshData, seams: Iterable[tuple[Array, Array, Array]]) -> MeshData:
    """Merge the nodes of seams. Each is some facets, their partners, and the shift to those."""
    points, everything = mesh.points.copy(), np.arange(len(mesh.points))
    pairs = [[everything, everything if mesh.merged is None else mesh.merged]]
    for facets, partners, shift in seams:
        here, there = mesh.facet_nodes(facets), mesh.facet_nodes(partners)
        gaps = np.linalg.norm(points[here][:, :, None] + shift - points[there][:, None], axis=3)
        there = np.take_along_axis(there, gaps.argmin(axis=2), axis=1)
        points[there] = points[here] + shift  # exactly, or the seam would leak mass
        pairs.append([here.ravel(), there.ravel()])
    links = np.concatenate(pairs, axis=1)
    labels = components(len(points), links[0], links[1])
    return replace(mesh, points=points, merged=np.unique(labels, return_index=True)[1][labels])


def _on_lattice(mesh: MeshData) -> MeshData:
    """Where three seams meet, each moves the corners of the others. This suits all three."""
    assert mesh.merged is not None
    periods, first = np.array(mesh.periods), mesh.points[mesh.merged]
    steps = np.rint((mesh.points - first) @ np.linalg.pinv(periods))
    return replace(mesh, points=first + steps @ periods)


def seams_of(mesh: MeshData) -> list[tuple[Array, Array, Array]]:
    """A periodic mesh's seams as `glue` takes them."""
    facets = mesh.seams
    partners, periods = mesh.neighbours.ravel()[facets], np.array(mesh.periods)
    steps = np.rint((mesh.centres(partners) - mesh.centres(facets)) @ np.linalg.pinv(periods))
    forwards = sorted({step for step in map(tuple, steps) if step > (0,) * len(periods)})
    rows = [(steps == step).all(axis=1) for step in forwards]
    return [
        (facets[r], partners[r], step @ periods) for r, step in zip(rows, forwards, strict=True)
    ]


def independent(periods: ArrayLike) -> tuple[tuple[float, ...], ...]:
    """The periods without those that combine earlier ones, as the third of a hexagon does."""
    kept: list[tuple[float, ...]] = []
    for period in np.asarray(periods):
        rows = np.array([*kept, period])
        directions = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        if np.linalg.matrix_rank(directions, tol=1e-6) > len(kept):
            kept.append(tuple(period.tolist()))
    return tuple(kept)
