"""Finds the push −strength Σ∇φ on each agent, for φ = (1 − r/radius)².

A boundary mirrors the agents, who would otherwise be pressed against it from one side only.
"""

import math
from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import lanes
from fe_swarm.compiling.lanes import Lanes, Mask
from fe_swarm.particles.bins import Bins, Watchers
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.grid import BinGrid
from fe_swarm.particles.sight import NORMAL, Screens, overshoot
from fe_swarm.particles.swarm import GONE, Swarm
from fe_swarm.particles.tiles import (
    LEAST_TO_SEARCH,
    RIM,
    Tile,
    cone_of,
    empty_tile,
    fill_tile,
    find_runs,
    find_shadows,
    in_sight,
)
from fe_swarm.particles.vectors import (
    ZERO,
    Axes,
    Vector,
    add,
    dot,
    entry,
    inline,
    kernel,
    load,
    load_lanes,
    scale,
    store,
    subtract,
    whole,
)

_SAME_WALL = 0.7
"""The cosine of about 45°. Facets whose normals are closer make one curved wall, and one mirror."""


def repulsion(
    bins: Bins,
    mirrors: Screens,
    swarm: Swarm,
    radius: float,
    strength: float,
    at: Watchers | None = None,
) -> tuple[Array, Array]:
    """Gives a sorted swarm's pushes, in the bins' scratch space, and each one's Σφ.

    If they are taken `at` given agents, the pushes are a new array.
    """
    grid, x, dim = bins.grid, swarm.in_view.agents.x, len(bins.axes)
    at, pushes = (
        (at, np.empty((dim, at.size))) if at else (bins.watchers(swarm), bins.spare.agents.x)
    )
    crowds = np.zeros(at.size)
    search = (at, grid, bins.starts, mirrors, float(radius), x)
    task = partial(_repel, bins.axes, *search, float(strength), pushes, crowds)
    in_chunks(
        lambda first, last: task(empty_tile(at, grid, mirrors, radius), first, last),
        at.size,
        LEAST_TO_SEARCH,
    )
    return pushes, crowds


@kernel
def _repel(
    axes: Axes,
    at: Watchers,
    grid: BinGrid,
    starts: Array,
    screens: Screens,
    radius: float,
    x: Array,
    strength: float,
    pushes: Array,
    crowds: Array,
    tile: Tile,
    first: int,
    last: int,
) -> None:
    lanes.keep_loops()
    dim, ends, facets = len(axes), tile.runs, screens.facets
    while first < last:
        if at.cell[first] == GONE:  # an image is not pushed
            store(pushes, first, ZERO, dim)
            first += 1
            continue
        count = fill_tile(tile, at, radius, first, dim)
        shadows = find_shadows(tile, screens, radius, dim) if screens.longest else 0
        runs = find_runs(tile, grid, starts, facets, shadows, radius, dim)
        mirrors = _find_mirrors(tile, facets, shadows, dim)

        here, zero = load_lanes(tile.x, 0, dim), lanes.zeros()
        push, crowd, everyone = (zero, zero, zero), zero, zero <= zero
        for run in range(runs):
            clear_start, clear_stop = ends[run, RIM[0]], ends[run, RIM[1] + 1]
            for j in range(whole(ends[run, 0]), ends[run, -1]):
                offset, seen = subtract(load(x, j, dim), here), everyone
                if shadows and not clear_start <= j < clear_stop:
                    seen = in_sight(tile.cones, shadows, offset, seen, dim)
                push, crowd = _with_pair(push, crowd, offset, seen, radius)
                for m in range(mirrors):
                    n = tile.mirrors[m]
                    depth = lanes.load(tile.depths, n)
                    normal = entry(facets, tile.facets[n], NORMAL, dim)
                    image = add(offset, 2.0 * abs(depth - dot(offset, normal)), normal)
                    # Its own image would bar an agent from ever leaving.
                    reflected = seen & (depth > 0.0) & (dot(offset, offset) > 0.0)
                    push, crowd = _with_pair(push, crowd, image, reflected, radius)

        for lane in range(count):
            own = push[0][lane], push[1][lane], push[2][lane]
            store(pushes, first + lane, scale(-2 * strength / radius, own), dim)
            if at.cell[first + lane] != GONE:
                crowds[first + lane] = crowd[lane]
        first += count


@inline
def _with_pair(
    push: Vector, crowd: Lanes, offset: Vector, seen: Mask, radius: float
) -> tuple[Vector, Lanes]:
    """Adds one term to the sums. The push lacks its constant factor, −2 strength/radius."""
    distance = math.sqrt(dot(offset, offset) + 1e-200)
    gap = (seen & (distance < radius)) * (1.0 - distance * (1 / radius))
    return add(push, gap / distance, offset), crowd + gap * gap


@inline
def _find_mirrors(tile: Tile, facets: Array, shadows: int, dim: int) -> int:
    """List the shadows whose facets are mirrors, and return how many there are.

    A facet is a mirror for an agent that is straight in front of it. For others its depth is
    set to 0.
    """
    mirrors = 0
    for n in range(shadows):
        normal, depth = entry(facets, tile.facets[n], NORMAL, dim), lanes.load(tile.depths, n)
        facing = overshoot(cone_of(tile.cones, n, dim), normal, dim) > 0.0
        for m in range(mirrors):
            earlier = tile.mirrors[m]
            if dot(entry(facets, tile.facets[earlier], NORMAL, dim), normal) >= _SAME_WALL:
                facing = facing & (lanes.load(tile.depths, earlier) <= 0.0)
        lanes.store(tile.depths, n, facing * depth)
        if any(facing):
            tile.mirrors[mirrors] = n
            mirrors += 1
    return mirrors
