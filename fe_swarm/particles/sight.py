"""Lists the boundary facets near each bin. sight.h finds what they hide from an agent."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.kernels import Record
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.native import Grid, routine


class Screens(NamedTuple):
    grid: Grid
    facets: Array
    """(facets, 4, 3): three corners, of which 2D repeats one, and the outward unit normal."""
    starts: Array
    listed: Array
    """The facets within reach of bin b are listed[starts[b]:starts[b + 1]]."""
    longest: int
    """Of those lists."""

    def for_c(self) -> Record:
        return Record(self.grid.words, self.facets, self.starts, self.listed, self.longest)


def screens(arena: Arena, codes: Array, bins: Bins, radius: float, hiding_only: bool) -> Screens:
    """Of the given facets. `hiding_only` leaves out those that have nothing behind them."""
    mesh = arena.mesh
    dim, normals = mesh.dim, arena.outward(codes)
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
    search = ("sight", "near_bins", dim, bins.coarse.words, facets, len(facets), float(radius))
    pairs = np.zeros((routine(*search, None)() if len(facets) else 0, 2), dtype=np.int64)
    if len(pairs):
        routine(*search, pairs)()
    order = np.argsort(pairs[:, 0], kind="stable")
    starts = np.searchsorted(pairs[order, 0], np.arange(bins.coarse.bins + 1)).astype(np.int32)
    listed = pairs[order, 1].astype(np.int32)
    return Screens(bins.coarse, facets, starts, listed, int(np.diff(starts).max()))
