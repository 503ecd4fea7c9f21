"""Sums any quantity over the agents that are within reach and in sight of each agent.

Bins that a whole tile is sure to see come from running sums along their row. Only the agents around
the rim are compared one by one, so in 2D the cost goes as the root of the number of neighbours.
"""

from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import lanes
from fe_swarm.particles.bins import Bins, Watchers
from fe_swarm.particles.chunks import LEAST, in_chunks
from fe_swarm.particles.grid import BinGrid
from fe_swarm.particles.sight import Screens
from fe_swarm.particles.swarm import GONE, Swarm
from fe_swarm.particles.tiles import (
    LEAST_TO_SEARCH,
    RIM,
    SCREENED,
    SURE,
    Tile,
    empty_tile,
    fill_tile,
    find_runs,
    find_shadows,
    in_sight,
)
from fe_swarm.particles.vectors import (
    ZERO,
    Axes,
    add,
    dot,
    kernel,
    load,
    load_lanes,
    store,
    subtract,
    whole,
)


def sums(
    bins: Bins,
    screens: Screens,
    swarm: Swarm,
    radius: float,
    values: Array,
    crowds: Array | None,
    at: Watchers | None = None,
) -> Array:
    """Sum `values` within `radius` of each agent of a sorted swarm, its own included.

    `values` has a column for each that is `in_view`, and at most a row for each axis. The answer is
    in the bins' scratch space. `crowds`, if it is given, gets the numbers of terms. If it is
    taken `at` the agents of another swarm, the answer is a new array.
    """
    assert len(values) <= len(bins.axes)
    rows, grid, agents = tuple(range(len(values))), bins.grid, swarm.in_view.agents
    running, totals = bins.spare.agents.x[: len(rows)], bins.spare.agents.heading[: len(rows)]
    row_starts = bins.starts[: grid.bins + 1 : grid.shape[0]].copy()
    # It does so little for each agent that a thread needs more of them than usual.
    in_chunks(
        partial(_accumulate, rows, row_starts, values, running), swarm.in_view.size, 4 * LEAST
    )
    at, totals = (at, np.empty((len(rows), at.size))) if at else (bins.watchers(swarm), totals)
    search = (at, grid, bins.starts, screens, float(radius), agents.x)
    task = partial(_sum, bins.axes, rows, *search, values, running, totals, crowds)
    in_chunks(
        lambda first, last: task(empty_tile(at, grid, screens, radius), first, last),
        at.size,
        LEAST_TO_SEARCH,
    )
    return totals


@kernel
def _accumulate(
    rows: Axes, row_starts: Array, values: Array, running: Array, first: int, last: int
) -> None:
    """Give each agent the sum of the values up to its own, in the rows of bins that begin here.

    Starting afresh in each row keeps the round-off of their differences small.
    """
    for row in range(len(row_starts) - 1):
        if first <= row_starts[row] < last:
            total = ZERO
            for i in range(whole(row_starts[row]), row_starts[row + 1]):
                total = add(total, 1.0, load(values, i, len(rows)))
                store(running, i, total, len(rows))


@kernel
def _sum(
    axes: Axes,
    rows: Axes,
    at: Watchers,
    grid: BinGrid,
    starts: Array,
    screens: Screens,
    radius: float,
    x: Array,
    values: Array,
    running: Array,
    totals: Array,
    crowds: Array | None,
    tile: Tile,
    first: int,
    last: int,
) -> None:
    lanes.keep_loops()
    dim, size, ends, facets = len(axes), len(rows), tile.runs, screens.facets
    while first < last:
        if at.cell[first] == GONE:  # an image needs no sum
            store(totals, first, ZERO, size)
            first += 1
            continue
        count = fill_tile(tile, at, radius, first, dim)
        shadows = find_shadows(tile, screens, radius, dim) if screens.longest else 0
        runs = find_runs(tile, grid, starts, facets, shadows, radius, dim)

        shared, sure = ZERO, 0.0
        for run in range(runs):
            start, stop = whole(ends[run, SURE]), whole(ends[run, SURE + 1])
            if start < stop:
                before = subtract(load(running, start, size), load(values, start, size))
                shared = add(shared, 1.0, subtract(load(running, stop - 1, size), before))
                sure += stop - start

        here, zero = load_lanes(tile.x, 0, dim), lanes.zeros()
        total, crowd = (zero + shared[0], zero + shared[1], zero + shared[2]), zero + sure
        for run in range(runs):
            for zone in RIM:
                j, stop = whole(ends[run, zone]), whole(ends[run, zone + 1])
                while j < stop:  # a range would cost this loop one more instruction
                    offset = subtract(here, load(x, j, dim))
                    seen = dot(offset, offset) <= radius * radius
                    total, crowd = add(total, seen, load(values, j, size)), crowd + seen * 1.0
                    j += 1
        for run in range(runs if shadows else 0):
            for zone in SCREENED:
                for j in range(whole(ends[run, zone]), ends[run, zone + 1]):
                    offset = subtract(load(x, j, dim), here)
                    seen = dot(offset, offset) <= radius * radius
                    seen = in_sight(tile.cones, shadows, offset, seen, dim)
                    total, crowd = add(total, seen, load(values, j, size)), crowd + seen * 1.0

        for lane in range(count):
            store(totals, first + lane, (total[0][lane], total[1][lane], total[2][lane]), size)
            if crowds is not None:
                crowds[first + lane] = crowd[lane]
        first += count
