"""Lists the boundary facets near each bin, and finds what they hide from an agent."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.grid import BinGrid
from fe_swarm.particles.vectors import Vector, cross, dot, entry, inline, scale, subtract

type Cone = tuple[Vector, Vector, Vector]
"""The matrix that writes an offset from an agent in the rays to a facet's corners."""

NORMAL = 3
"""The place of the normal in each of `Screens.facets`."""
_OVERLAP = 1e-12
"""A ray through the edge that two facets share must not slip between them."""
_BATCH = 500_000
"""So many pairs of a bin and a facet are tested at once, in about 100 MB."""


class Screens(NamedTuple):
    grid: BinGrid
    facets: Array
    """(facets, 4, 3): three corners, of which 2D repeats one, and the outward unit normal."""
    starts: Array
    listed: Array
    """The facets within reach of bin b are listed[starts[b]:starts[b + 1]], in rising order."""
    longest: int
    """Of those lists."""


@inline
def shadow(facets: Array, facet: int, x: Vector, radius: float, dim: int) -> tuple[float, Cone]:
    """Gives the distance from x to the facet's plane, and the facet's cone.

    The distance is 0 if the facet faces away or is out of reach. x may be a tile's lanes.
    """
    a, b = subtract(entry(facets, facet, 0, dim), x), subtract(entry(facets, facet, 1, dim), x)
    c = subtract(entry(facets, facet, 2, dim), x) if dim == 3 else (x[2], x[2], x[2] + 1.0)
    across_a, across_b, across_c = cross(b, c), cross(c, a), cross(a, b)
    depth, volume = dot(a, entry(facets, facet, NORMAL, dim)), dot(a, across_a)
    casts = (depth > 0.0) & (depth < radius) & (abs(volume) > 0.0)
    inverse = casts * (1.0 / volume)
    cone = scale(inverse, across_a), scale(inverse, across_b), scale(inverse, across_c)
    return casts * depth, cone


@inline
def overshoot(cone: Cone, offset: Vector, dim: int) -> float:
    """Gives an offset's length over its length up to the facet, or 0 if its ray misses the facet.

    So the offset is hidden if this exceeds 1.
    """
    a, b = dot(cone[0], offset), dot(cone[1], offset)
    meets = (a >= -_OVERLAP) & (b >= -_OVERLAP)
    if dim == 2:
        return meets * (a + b)
    c = dot(cone[2], offset)
    return (meets & (c >= -_OVERLAP)) * (a + b + c)


def screens(codes: Array, bins: Bins, radius: float, hiding_only: bool) -> Screens:
    """Of the given facets. `hiding_only` leaves out those that have nothing behind them."""
    mesh, codes = bins.laid_out(codes)
    dim, normals = mesh.dim, mesh.facet_quadrature(0, codes)[1][:, 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    corners = mesh.points[mesh.corners(codes)[:, [0, 1, dim - 1]]]
    shifts = np.vstack([np.zeros(3), bins.shifts])[:, :dim]
    if hiding_only and len(codes):
        from scipy.spatial import ConvexHull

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
    facets = np.ascontiguousarray(facets)
    near, listed = _near_bins(bins.coarse, facets, radius)
    order = np.argsort(near, kind="stable")
    starts = np.searchsorted(near[order], np.arange(bins.coarse.bins + 1)).astype(np.int32)
    listed = listed[order].astype(np.int32)
    return Screens(bins.coarse, facets, starts, listed, int(np.diff(starts).max()))


def _near_bins(grid: BinGrid, facets: Array, radius: float) -> Array:
    """Pairs bins with the facets whose inner side they are near, in two rows."""
    corners, normals, top = facets[:, :NORMAL], facets[:, NORMAL], np.array(grid.shape) - 1
    first, last = (
        ((end - grid.low) * grid.inverse).clip(0, top).astype(int)
        for end in (corners.min(axis=1) - radius, corners.max(axis=1) + radius)
    )
    shapes, slack = last - first + 1, np.abs(normals) @ grid.width / 2
    sizes = shapes.prod(axis=1)
    ends, pairs = np.cumsum(sizes), [np.zeros((2, 0), dtype=int)]
    for start in range(0, sizes.sum(), _BATCH):
        tries = np.arange(start, min(start + _BATCH, ends[-1]))
        facet = np.searchsorted(ends, tries, "right")
        rows, i = np.divmod(tries - (ends - sizes)[facet], shapes[facet, 0])
        k, j = np.divmod(rows, shapes[facet, 1])
        index = first[facet] + np.column_stack([i, j, k])
        centres = grid.low + (index + 0.5) * grid.width
        depth = np.einsum("ni,ni->n", corners[facet, 0] - centres, normals[facet])
        near = (depth >= -slack[facet]) & (depth <= radius + slack[facet])
        numbers = np.ravel_multi_index(tuple(index[near].T), grid.shape, order="F")
        pairs.append(np.array([numbers, facet[near]]))
    return np.hstack(pairs)
