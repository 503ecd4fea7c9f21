"""Finds the candidates for the neighbours of a tile: a few consecutive agents of one row of bins.

A tile's agents share one search. Each has a lane, so a candidate is compared with all at once.
"""

import math
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import lanes
from fe_swarm.compiling.lanes import WIDTH, Mask
from fe_swarm.particles.bins import Watchers
from fe_swarm.particles.chunks import LEAST
from fe_swarm.particles.grid import BinGrid, bin_along, bin_of, clip
from fe_swarm.particles.sight import NORMAL, Cone, Screens, overshoot, shadow
from fe_swarm.particles.swarm import CHUNK
from fe_swarm.particles.vectors import (
    Vector,
    dot,
    entry,
    inline,
    load,
    load_lanes,
    store,
    store_lanes,
    subtract,
    whole,
)

type Interval = tuple[float, float]

SURE, RIM, SCREENED = 2, (1, 3), (0, 4)
"""The five zones of a row of bins. Every agent of the tile sees all of the middle one. Those beside
it lie on the rim of the radius, and the outermost may also be hidden."""
_GAP = 4
"""In radii. Agents farther apart have no candidates in common, and a clump may lie between them."""
LEAST_TO_SEARCH = LEAST // 8
"""The fewest agents for a thread, since a search is the heaviest of the kernels."""
_ON_THE_FACET = 1 + 1e-12
"""Round-off must not hide an agent that stands on a wall."""


class Tile(NamedTuple):
    """A thread's scratch space, which describes one tile at a time."""

    x: Array
    """(3, lanes): the agents' positions. Spare lanes repeat the last agent."""
    runs: Array
    """For each row of bins within reach, the six columns of the swarm that bound its zones."""
    facets: Array
    """Those of the screens that cast a shadow for some agent of the tile."""
    depths: Array
    cones: Array
    """What `shadow` gives for those facets, with a column for each lane. A cone has nine rows."""
    mirrors: Array
    """The places in `facets` of those that reflect the repulsion."""
    cursors: Array
    """(2, lanes): what is left of the lists of facets that are being merged."""


def empty_tile(at: Watchers, grid: BinGrid, screens: Screens, radius: float) -> Tile:
    # A tile is one of its own rows high, and its reach may end inside a row on either side.
    spans = ((2 * radius + at.grid.width[a]) * grid.inverse[a] for a in (1, 2))
    rows = math.prod(min(int(span) + 3, n) for span, n in zip(spans, grid.shape[1:], strict=True))
    facets = WIDTH * screens.longest
    return Tile(
        np.zeros((3, WIDTH)),
        np.empty((rows, 6), dtype=np.uint32),
        np.empty(facets, dtype=np.int64),
        np.empty((facets, WIDTH)),
        np.empty((9 * facets, WIDTH)),
        np.empty(facets, dtype=np.int64),
        np.empty((2, WIDTH), dtype=np.uint64),
    )


@inline
def fill_tile(tile: Tile, at: Watchers, radius: float, first: int, dim: int) -> int:
    """Take agents from the column `first` on, and return how many.

    No tile crosses the end of a chunk, so tiles are the same on any number of threads.
    """
    grid, x = at.grid, at.x
    lead = load(x, first, dim)
    row_end = at.starts[bin_of(grid, (np.inf, lead[1], lead[2]), dim) + 1]
    most = min(min(WIDTH, CHUNK - first % CHUNK), row_end - first)
    # In a thin swarm, a full tile spans up to a row's height for each agent.
    farthest, count = lead[0] + max(_GAP * radius, WIDTH * grid.width[1]), 1
    while count < most and x[0, first + count] <= farthest:
        count += 1
    for lane in range(WIDTH):
        store(tile.x, lane, load(x, first + min(lane, count - 1), dim), dim)
    return count


@inline
def find_shadows(tile: Tile, screens: Screens, radius: float, dim: int) -> int:
    """Describe the facets that cast a shadow for some agent, and return how many there are.

    The lists of the agents' bins are merged, so each facet comes once, and in rising order.
    """
    cursors, listed, lists, previous = tile.cursors, screens.listed, 0, -1
    for lane in range(WIDTH):
        home = bin_of(screens.grid, load(tile.x, lane, dim), dim)
        first, last = screens.starts[np.uint64(home)], screens.starts[np.uint64(home + 1)]
        if first < last and home != previous:
            cursors[0, lists], cursors[1, lists] = first, last
            lists, previous = lists + 1, home
    here, facet, shadows = load_lanes(tile.x, 0, dim), -1, 0
    while lists:
        done, facet = facet, len(screens.facets)
        for n in range(lists):
            cursor, last = cursors[0, n], cursors[1, n]
            if cursor < last and listed[cursor] == done:
                cursor += np.uint64(1)
                cursors[0, n] = cursor
            if cursor < last:
                facet = min(facet, whole(listed[cursor]))
        if facet == len(screens.facets):
            break
        depth, cone = shadow(screens.facets, facet, here, radius, dim)
        if any(depth > 0.0):
            tile.facets[shadows] = facet
            lanes.store(tile.depths, shadows, depth)
            store_lanes(tile.cones, 3 * shadows, cone[0], dim)
            store_lanes(tile.cones, 3 * shadows + 1, cone[1], dim)
            store_lanes(tile.cones, 3 * shadows + 2, cone[2], dim)
            shadows += 1
    return shadows


@inline
def find_runs(
    tile: Tile, grid: BinGrid, starts: Array, facets: Array, shadows: int, radius: float, dim: int
) -> int:
    """Fill in `tile.runs`, and return how many there are."""
    low = high = load(tile.x, 0, dim)
    for lane in range(1, WIDTH):
        a, b, c = load(tile.x, lane, dim)
        low = min(low[0], a), min(low[1], b), min(low[2], c)
        high = max(high[0], a), max(high[1], b), max(high[2], c)
    bottom, top = bin_along(grid, 1, low[1] - radius), bin_along(grid, 1, high[1] + radius)
    back, front = bin_along(grid, 2, low[2] - radius), bin_along(grid, 2, high[2] + radius)
    # Along x, lengths are in bins. A zone ends at the start of the bin that its end is in.
    left = (low[0] - grid.low[0]) * grid.inverse[0]
    right = (high[0] - grid.low[0]) * grid.inverse[0]
    last, runs = grid.shape[0] - 1.0, 0
    for k in range(back, front + 1):
        near_z, far_z = _distances(grid, 2, k, low[2], high[2]) if dim == 3 else (0.0, 0.0)
        for j in range(bottom, top + 1):
            near_y, far_y = _distances(grid, 1, j, low[1], high[1])
            # The squares of how far along x the agents reach in this row, at most and at least.
            most = radius * radius - near_z * near_z - near_y * near_y
            least = radius * radius - far_z * far_z - far_y * far_y
            if most < 0:
                continue
            may = math.sqrt(most) * grid.inverse[0]
            clear = near = clip(left - may, 0.0, last), clip(right + may, 0.0, last) + 1
            if shadows:
                clear = _narrowed(near, _in_front(tile, grid, facets, shadows, j, k, dim))
            sure = clear[1], clear[1]
            if least > 0:
                must = math.sqrt(least) * grid.inverse[0]
                sure = _narrowed(clear, (right - must + 1, left + must))
            row = (k * grid.shape[1] + j) * grid.shape[0]
            ends = near[0], clear[0], sure[0], sure[1], clear[1], near[1]
            for n in range(6):
                tile.runs[np.uint64(runs), n] = starts[np.uint64(row + whole(ends[n]))]
            runs += 1
    return runs


@inline
def _distances(grid: BinGrid, axis: int, index: int, low: float, high: float) -> Interval:
    """Gives the least and the greatest distance along an axis, from a row to an interval."""
    side = grid.low[axis] + index * grid.width[axis]
    above, below = side - high, low - (side + grid.width[axis])
    return max(max(above, below), 0.0), -min(above, below)


@inline
def _narrowed(outer: Interval, inner: Interval) -> Interval:
    """Gives the part of `outer` that is in `inner`. It lies within `outer` even if it is empty."""
    start = clip(inner[0], outer[0], outer[1])
    return start, clip(inner[1], start, outer[1])


@inline
def _in_front(
    tile: Tile, grid: BinGrid, facets: Array, shadows: int, j: int, k: int, dim: int
) -> Interval:
    """Finds the stretch of row (j, k) whose bins are in front of all the tile's facets."""
    corner = (grid.low[0], grid.low[1] + j * grid.width[1], grid.low[2] + k * grid.width[2])
    start, stop = -np.inf, np.inf
    for n in range(shadows):
        normal = entry(facets, tile.facets[n], NORMAL, dim)
        room = dot(normal, subtract(entry(facets, tile.facets[n], 0, dim), corner))
        room -= max(normal[1] * grid.width[1], 0.0) + max(normal[2] * grid.width[2], 0.0)
        if normal[0] > 0:
            stop = min(stop, room / normal[0])
        elif normal[0] < 0:
            start = max(start, room / normal[0])
        elif room < 0:
            stop = -np.inf
    return start * grid.inverse[0] + 1, stop * grid.inverse[0]


@inline
def cone_of(cones: Array, n: int, dim: int) -> Cone:
    first, second = load_lanes(cones, 3 * n, dim), load_lanes(cones, 3 * n + 1, dim)
    return first, second, load_lanes(cones, 3 * n + 2, dim)


@inline
def in_sight(cones: Array, shadows: int, offset: Vector, seen: Mask, dim: int) -> Mask:
    """Takes out of `seen` the agents from whom a facet hides the point at `offset`."""
    for n in range(shadows):
        seen = seen & (overshoot(cone_of(cones, n, dim), offset, dim) <= _ON_THE_FACET)
    return seen
