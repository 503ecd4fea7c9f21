"""Joins the sides of a mesh that are translates of each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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


def join(mesh: MeshData, periods: Array) -> MeshData:
    """Join the boundary facets that each translation maps onto each other."""
    from scipy.spatial import KDTree

    codes = mesh.exterior
    cells, facets = np.divmod(codes, len(mesh.facet_vertices))
    on_facet = np.array(mesh.element.entity_closure_dofs[mesh.dim - 1])
    nodes = mesh.cells[cells[:, None], on_facet[facets]]
    centres, points = mesh.centres(codes), mesh.points.copy()
    reach = 1e-4 * np.linalg.norm(points[nodes[:, 0]] - centres, axis=1)
    tree, pairs, left = KDTree(centres), [], len(codes)
    for period in periods:
        distance, partner = tree.query(centres + period)
        near = np.flatnonzero(distance < reach)
        if not len(near):
            raise InputError(
                f"the mesh is not periodic: no boundary facet has a match at a distance of "
                f"{position(period)}. Mesh both sides alike (in Gmsh, with Periodic Curve)"
            )
        here, there = nodes[near], nodes[partner[near]]
        gaps = np.linalg.norm(points[here][:, :, None] + period - points[there][:, None], axis=3)
        there = np.take_along_axis(there, gaps.argmin(axis=2), axis=1)
        points[there] = points[here] + period  # exactly, or the seam would leak mass
        left -= 2 * len(near)
        pairs.append([here.ravel(), there.ravel()])
    links = np.concatenate(pairs, axis=1)
    labels = components(len(points), links[0], links[1])
    merged = np.unique(labels, return_index=True)[1][labels]
    joined = replace(
        mesh, points=points, merged=merged, periods=tuple(map(tuple, periods.tolist()))
    )
    outer, across = joined.exterior, joined.neighbours.ravel()
    inner = np.flatnonzero(across >= 0)
    # With too few cells across, different facets end up with the same vertices.
    if (
        len(outer) != left
        or (across[across[inner]] != inner).any()
        or not np.diff(np.sort(joined.vertices)).all()
    ):
        raise InputError(
            "a periodic mesh needs at least three cells across each periodic direction; "
            "use a smaller h or a wider domain"
        )
    return joined.with_boundaries({k: np.intersect1d(v, outer) for k, v in mesh.boundaries.items()})
