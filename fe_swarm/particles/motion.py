"""Moves agents from simplex to simplex. Each always belongs to one, so none can leak."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.arena import EXIT, Tracks
from fe_swarm.particles.swarm import GONE, Agents
from fe_swarm.particles.vectors import Axes, Vector, add, dot, inline, kernel, load, scale, store

_MOST_CROSSINGS = 100_000


@inline
def barycentric(frames: Array, cell: int, x: Vector, dim: int) -> tuple[float, float, float, float]:
    """In 2D the last coordinate is zero."""
    offset = add(x, -1.0, _row(frames, cell, 0, dim))
    a, b = dot(offset, _row(frames, cell, 1, dim)), dot(offset, _row(frames, cell, 2, dim))
    c = dot(offset, _row(frames, cell, dim, dim)) if dim == 3 else 0.0
    return 1 - a - b - c, a, b, c


@inline
def _row(frames: Array, cell: int, row: int, dim: int) -> Vector:
    return (
        frames[cell, row, 0],
        frames[cell, row, 1],
        frames[cell, row, dim - 1] if dim == 3 else 0.0,
    )


@inline
def _inward(frames: Array, cell: int, facet: int, dim: int) -> Vector:
    if facet > 0:
        return _row(frames, cell, facet, dim)
    total = (0.0, 0.0, 0.0)
    for row in range(1, dim + 1):
        total = add(total, -1.0, _row(frames, cell, row, dim))
    return total


@kernel
def move(
    axes: Axes,
    tracks: Tracks,
    agents: Agents,
    velocities: Array,
    dt: float,
    swimming: bool,
    first: int,
    last: int,
) -> None:
    """Move the agents from `first` to `last`, with specular walls.

    Only by `swimming` do they leave, or turn at a wall. A push meets a mirror at every boundary,
    since nothing beyond an opening would push them back.
    """
    dim = len(axes)
    frames, beyond, seam, shifts = tracks
    positions, headings, curvature, cells, _ = agents
    for i in range(first, last):
        cell = np.int64(cells[i])
        if cell == GONE:
            continue
        x, step = load(positions, i, dim), scale(dt, load(velocities, i, dim))
        for _crossing in range(_MOST_CROSSINGS):
            end = barycentric(frames, cell, add(x, 1.0, step), dim)
            # The slack stops a path along a facet from hopping between its two cells for ever.
            if min(end[0], end[1], end[2], end[3]) >= -1e-13:
                x = add(x, 1.0, step)
                break
            start, share, facet = barycentric(frames, cell, x, dim), 2.0, -1
            for k in range(dim + 1):
                if end[k] < -1e-13 and end[k] < start[k]:
                    when = max(start[k], 0.0) / (start[k] - end[k])
                    if when < share:
                        share, facet = when, k
            if facet < 0:  # outside by round-off alone, and not moving further out
                x = add(x, 1.0, step)
                break
            x, step = add(x, share, step), add(step, -share, step)
            target = beyond[cell, facet]
            if target == EXIT and swimming:
                cell = np.int64(GONE)
                break
            if target < 0:
                n = _inward(frames, cell, facet, dim)
                step = add(step, -2 * dot(step, n) / dot(n, n), n)
                heading = load(headings, i, dim)
                if swimming:
                    store(headings, i, add(heading, -2 * dot(heading, n) / dot(n, n), n), dim)
                    for row in range(len(curvature)):
                        curvature[row, i] = -curvature[row, i]
            else:
                row = seam[cell, facet]
                x = add(x, 1.0, (shifts[row, 0], shifts[row, 1], shifts[row, dim - 1] * (dim - 2)))
                cell = np.int64(target)
        store(positions, i, x, dim)
        cells[i] = cell
