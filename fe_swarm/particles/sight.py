"""The boundary facets near each bin, and what they hide from an agent."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins, Grid, bin_along
from fe_swarm.particles.vectors import Vector, add, cross, dot, inline, scale


class Screens(NamedTuple):
    facets: Array
    """(facets, 4, 3): three corners, of which 2D repeats one, and the outward unit normal."""
    starts: Array
    listed: Array
    """The facets within reach of bin b are listed[starts[b]:starts[b + 1]]."""


def screens(arena: Arena, bins: Bins, radius: float, hiding_only: bool) -> Screens:
    """`hiding_only` leaves out the facets that have nothing behind them."""
    from scipy.spatial import ConvexHull

    mesh, codes = arena.mesh, arena.mesh.exterior
    dim, normals = mesh.dim, arena.outward(codes)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    corners = mesh.points[mesh.corners(codes)[:, [0, 1, dim - 1]]]
    shifts = np.vstack([np.zeros(3), bins.shifts])[:, :dim]
    if hiding_only and len(codes):
        hull = mesh.points[ConvexHull(mesh.points - mesh.points[0]).vertices]
        farthest = np.concatenate(
            [(n @ hull.T).max(axis=1) for n in np.array_split(normals, len(codes) // 1000 + 1)]
        )
        depth = (
            farthest + (normals @ shifts.T).max(axis=1) - np.sum(normals * corners[:, 0], axis=1)
        )
        corners, normals = corners[depth > 1e-9 * radius], normals[depth > 1e-9 * radius]
    facets: Array = np.zeros((len(shifts), len(corners), 4, 3))
    facets[:, :, :3, :dim], facets[:, :, 3, :dim] = corners + shifts[:, None, None], normals
    facets = facets.reshape(-1, 4, 3)
    low, high = mesh.points.min(axis=0) - radius, mesh.points.max(axis=0) + radius
    facets = facets[
        ((facets[:, :3, :dim].max(axis=1) >= low) & (facets[:, :3, :dim].min(axis=1) <= high)).all(
            axis=1
        )
    ]
    pairs = _near_bins(bins.grid, facets, radius)
    order = np.argsort(pairs[:, 0], kind="stable")
    starts = np.searchsorted(pairs[order, 0], np.arange(len(bins.starts))).astype(np.int32)
    return Screens(facets, starts, pairs[order, 1].astype(np.int32))


@cached()
def _near_bins(grid: Grid, facets: Array, radius: float) -> Array:
    """Rows (bin, facet)."""
    pairs, span = [], np.zeros((3, 2), dtype=np.int64)
    size = np.array([1 / value if value else 0.0 for value in grid.inverse])
    for f in range(len(facets)):
        for axis in range(3):
            span[axis, 0] = bin_along(grid, axis, facets[f, :3, axis].min() - radius)
            span[axis, 1] = bin_along(grid, axis, facets[f, :3, axis].max() + radius) + 1
        normal = corner(facets, f, 3)
        slack = 0.5 * np.sum(size * np.abs(facets[f, 3]))
        for k in range(span[2, 0], span[2, 1]):
            for j in range(span[1, 0], span[1, 1]):
                for i in range(span[0, 0], span[0, 1]):
                    centre = add(
                        grid.low,
                        1.0,
                        ((i + 0.5) * size[0], (j + 0.5) * size[1], (k + 0.5) * size[2]),
                    )
                    if (
                        -slack
                        <= dot(add(corner(facets, f, 0), -1.0, centre), normal)
                        <= radius + slack
                    ):
                        pairs.append(((k * grid.shape[1] + j) * grid.shape[0] + i, f))
    rows = np.zeros((len(pairs), 2), dtype=np.int64)
    for n, pair in enumerate(pairs):
        rows[n, 0], rows[n, 1] = pair
    return rows


@inline
def corner(facets: Array, f: int, k: int) -> Vector:
    return facets[f, k, 0], facets[f, k, 1], facets[f, k, 2]


@inline
def shadow(
    facets: Array, f: int, x: Vector, radius: float, dim: int, cones: Array, row: int
) -> float:
    """The distance from x to the facet's plane, or 0 if it faces away or is out of reach.

    Otherwise `cones[row]` gets the matrix that writes an offset in the rays to its corners.
    """
    a = add(corner(facets, f, 0), -1.0, x)
    depth = dot(a, corner(facets, f, 3))
    if not 0 < depth < radius:
        return 0.0
    b = add(corner(facets, f, 1), -1.0, x)
    c = add(corner(facets, f, 2), -1.0, x) if dim == 3 else (0.0, 0.0, 1.0)
    volume = dot(a, cross(b, c))
    if volume == 0:
        return 0.0
    for k, dual in enumerate((cross(b, c), cross(c, a), cross(a, b))):
        cones[row, k, 0], cones[row, k, 1], cones[row, k, 2] = scale(1 / volume, dual)
    return depth


@inline
def shares(cones: Array, row: int, offset: Vector) -> Vector:
    return (
        dot(corner(cones, row, 0), offset),
        dot(corner(cones, row, 1), offset),
        dot(corner(cones, row, 2), offset),
    )


@inline
def hidden(cones: Array, count: int, offset: Vector) -> bool:
    """Whether the offset lies within the rays to some facet's corners, and beyond the facet."""
    for row in range(count):
        a, b, c = shares(cones, row, offset)
        if a + b + c > 1 and min(a, b, c) >= -1e-12:
            return True
    return False
