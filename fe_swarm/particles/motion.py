"""Moves agents from simplex to simplex. Each always belongs to one, so none can leak."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.arena import DOOR, Simplices, barycentric
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.swarm import GONE, Agents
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
    scale,
    store,
    whole,
)

_MOST_CROSSINGS = 100_000
"""Far more than any step needs. It ends a path that round-off has trapped in a corner."""
_SLACK = 1e-13
"""Stops a path along a facet from hopping between its two cells for ever."""


def move(
    axes: Axes,
    simplices: Simplices,
    agents: Agents,
    velocities: Array,
    dt: float,
    swimming: bool,
    left: Array,
    first: int,
    last: int,
    speeds: Array | None = None,
) -> None:
    """Move the agents from `first` to `last`, with specular walls, and along geodesics.

    If `speeds` has one for each of these agents, it multiplies their velocities.

    Only by `swimming` do they turn at a wall. A push takes them through an exit, but meets a mirror
    at other doors, where the crowd beyond would push back. Those who leave are added to `left`,
    which has an integer for each door.
    """

    factors = np.zeros(0) if speeds is None else speeds

    def task(start: int, stop: int) -> Array:
        counts, span = np.zeros(len(left), dtype=np.int64), (first + start, first + stop)
        _move(
            axes, simplices, agents, velocities, factors[start:], float(dt), swimming, counts, *span
        )
        return counts

    for counts in in_chunks(task, last - first):
        left += counts


@kernel
def _move(
    axes: Axes,
    simplices: Simplices,
    agents: Agents,
    velocities: Array,
    speeds: Array,
    dt: float,
    swimming: bool,
    left: Array,
    first: int,
    last: int,
) -> None:
    dim, frames = len(axes), simplices.frames
    for i in range(first, last):
        cell = whole(agents.cell[i])
        if cell == GONE:
            continue
        velocity = scale(speeds[i - first] if len(speeds) else 1.0, load(velocities, i, dim))
        x, step = load(agents.x, i, dim), scale(dt, velocity)
        for _ in range(_MOST_CROSSINGS):
            facet, share = _first_crossed(frames, cell, x, step, dim)
            x = add(x, share, step)
            if facet < 0:
                break
            step, beyond = add(step, -share, step), simplices.beyond[cell, facet]
            if beyond >= 0:
                x = add(x, 1.0, load(simplices.shifts, whole(simplices.seam[cell, facet]), dim))
                if dim == 3 and len(simplices.bends):  # a path keeps its angle to the edge
                    outward = entry(simplices.bends, cell, 2 * facet, 3)
                    bend = entry(simplices.bends, cell, 2 * facet + 1, 3)
                    step, heading = add(step, -dot(step, outward), bend), load(agents.heading, i, 3)
                    store(agents.heading, i, add(heading, -dot(heading, outward), bend), 3)
                cell = beyond
            elif beyond <= DOOR and (swimming or simplices.exits[DOOR - beyond]):
                left[DOOR - beyond] += 1
                cell = GONE
                break
            else:
                normal = _normal(frames, cell, facet, dim)
                step = _reflected(step, normal)
                if swimming:
                    store(agents.heading, i, _reflected(load(agents.heading, i, dim), normal), dim)
                    if len(agents.curvature):
                        agents.curvature[0, i] *= -1
        store(agents.x, i, x, dim)
        agents.cell[i] = cell


@inline
def _first_crossed(
    frames: Array, cell: int, x: Vector, step: Vector, dim: int
) -> tuple[int, float]:
    """Finds the facet that the step crosses first and the share of it before that, or (−1, 1)."""
    end = barycentric(frames, cell, add(x, 1.0, step), dim)
    if (end[0] >= -_SLACK) & (end[1] >= -_SLACK) & (end[2] >= -_SLACK) & (end[3] >= -_SLACK):
        return -1, 1.0
    start, facet, share = barycentric(frames, cell, x, dim), -1, 1.0
    for k in range(dim + 1):
        # An agent stays if it is outside by round-off alone, and not moving further out.
        if end[k] < -_SLACK and end[k] < start[k]:
            when = max(start[k], 0.0) / (start[k] - end[k])
            if facet < 0 or when < share:
                facet, share = k, when
    return facet, share


@inline
def _normal(frames: Array, cell: int, facet: int, dim: int) -> Vector:
    """The normal may have any length, and either sign."""
    normal = ZERO
    for k in range(1, dim + 1):
        if facet == 0 or facet == k:
            normal = add(normal, 1.0, entry(frames, cell, k, dim))
    return normal


@inline
def _reflected(vector: Vector, normal: Vector) -> Vector:
    return add(vector, -2 * dot(vector, normal) / dot(normal, normal), normal)
