"""Sorts the agents, with their periodic images, into a grid of bins."""

import itertools
import math
from typing import NamedTuple

import numba
import numpy as np
from numba import prange

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import threaded
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.particles.swarm import GONE, Agents, Swarm
from fe_swarm.particles.vectors import Axes, Vector, add, inline, load, put, store


class Grid(NamedTuple):
    """Bins are at least the radius across, and shorter along x, where they are contiguous."""

    low: Vector
    inverse: Vector
    """Bins per unit length."""
    shape: tuple[int, int, int]


@inline
def bin_along(grid: Grid, axis: int, coordinate: float) -> int:
    return min(
        max(int((coordinate - grid.low[axis]) * grid.inverse[axis]), 0), grid.shape[axis] - 1
    )


@inline
def bin_of(grid: Grid, x: Vector) -> int:
    row = bin_along(grid, 2, x[2]) * grid.shape[1] + bin_along(grid, 1, x[1])
    return row * grid.shape[0] + bin_along(grid, 0, x[0])


class Bins:
    def __init__(self, mesh: MeshData, radius: float, count: int, curved: bool) -> None:
        dim = mesh.dim
        self.axes = tuple(range(dim))
        self.shifts = _shifts(mesh, radius)
        """(images, 3): the translations to the periodic images that can be within reach."""
        margin = radius * (1 + 1e-9) * self.shifts[:, :dim].any(axis=0) + 1e-9 * mesh.diameter
        low, high = mesh.points.min(axis=0) - margin, mesh.points.max(axis=0) + margin
        self._box = np.array([np.append(low, -1)[:3], np.append(high, 1)[:3]])
        # Empty bins cost time and memory, so there are never many more of them than agents.
        squares = max(64, min(count, 2.5e6), count / 4)
        width = max(radius, (np.prod(high - low) / squares) ** (1 / dim))
        shape = np.maximum(1, (high - low) // (width * np.array([0.25, 1, 1][:dim]))).astype(int)
        rows = (self._box[0], np.append(shape / (high - low), 0), np.append(shape, 1))
        self.grid = Grid._make(tuple(row[:3].tolist()) for row in rows)
        self.starts = np.zeros(shape.prod() + 1, dtype=np.int32)
        """Where each bin's agents begin."""
        self.spare = Swarm(0, dim, curved)
        """The other copy of the arrays. Between sorts it is scratch space."""
        self._keys = np.zeros(0, dtype=np.int32)
        self._counts = np.zeros((0, 0), dtype=np.int32)

    def sort(self, swarm: Swarm) -> None:
        """A stable sort, so the order does not depend on the number of threads."""
        chunks, size = min(numba.get_num_threads(), 8), swarm.size
        if len(self.shifts):
            offsets = np.zeros(chunks + 1, dtype=np.int64)
            _images(self.axes, swarm.agents, size, self.shifts, self._box, offsets, False)
            offsets[:] = size + np.cumsum(offsets)
            swarm.reserve(int(offsets[-1]))
            _images(self.axes, swarm.agents, size, self.shifts, self._box, offsets, True)
        total = int(offsets[-1]) if len(self.shifts) else size
        self.spare.reserve(total)
        if len(self._keys) < total:
            self._keys = np.zeros(len(self.spare.agents.cell), dtype=np.int32)
        if len(self._counts) != chunks:
            self._counts = np.zeros((chunks, len(self.starts)), dtype=np.int32)
        _sort(
            self.axes,
            self.grid,
            swarm.agents,
            size,
            total,
            self._keys,
            self._counts,
            self.starts,
            self.spare.agents,
        )
        swarm.agents, self.spare.agents = self.spare.agents, swarm.agents
        swarm.size = int(self.starts[-1])


def _shifts(mesh: MeshData, radius: float) -> Array:
    periods = np.array(mesh.periods).reshape(-1, mesh.dim)
    if not len(periods):
        return np.zeros((0, 3))
    # The mesh's extent and the radius, in periods.
    dual = np.linalg.pinv(periods)
    spans = np.ptp(mesh.points @ dual, axis=0) + radius * np.linalg.norm(dual, axis=0)
    if np.prod(2 * np.floor(spans) + 1) > 200:
        raise InputError(f"the radius {radius:g} spans many periods of the mesh; use a smaller one")
    steps = itertools.product(*(range(-math.floor(span), math.floor(span) + 1) for span in spans))
    shifts = np.array([step for step in steps if any(step)]).reshape(-1, len(periods)) @ periods
    return np.pad(shifts, [(0, 0), (0, 3 - mesh.dim)])


@threaded()
def _images(
    axes: Axes, agents: Agents, size: int, shifts: Array, box: Array, offsets: Array, write: bool
) -> None:
    """Count each chunk's images that fall in the box, or write them from the chunk's offset."""
    dim, chunks = len(axes), len(offsets) - 1
    positions, headings, _, cells, _ = agents
    # An agent whose images all miss the box along some axis is passed over at once.
    clear = np.array([[-np.inf] * 3, [np.inf] * 3])
    for shift in shifts:
        axis = np.argmax(np.abs(shift))
        if shift[axis] > 0:
            clear[0, axis] = max(clear[0, axis], box[1, axis] - shift[axis])
        else:
            clear[1, axis] = min(clear[1, axis], box[0, axis] - shift[axis])
    for chunk in prange(chunks):
        at = offsets[chunk] if write else 0
        for i in range(chunk * size // chunks, (chunk + 1) * size // chunks):
            x = load(positions, i, dim)
            if _within(clear, x) or cells[i] == GONE:
                continue
            for s in range(len(shifts)):
                image = add(x, 1.0, (shifts[s, 0], shifts[s, 1], shifts[s, 2]))
                if _within(box, image):
                    if write:
                        store(positions, at, image, dim)
                        store(headings, at, load(headings, i, dim), dim)
                        put(cells, at, GONE)
                    at += 1
        if not write:
            offsets[chunk + 1] = at


@inline
def _within(box: Array, x: Vector) -> bool:
    return (
        box[0, 0] < x[0] < box[1, 0]
        and box[0, 1] < x[1] < box[1, 1]
        and box[0, 2] < x[2] < box[1, 2]
    )


@threaded()
def _sort(
    axes: Axes,
    grid: Grid,
    agents: Agents,
    size: int,
    total: int,
    keys: Array,
    counts: Array,
    starts: Array,
    into: Agents,
) -> None:
    """A counting sort. Columns from `size` to `total` are this step's images, and are kept."""
    dim, chunks, bins = len(axes), len(counts), len(starts) - 1
    x, heading, curvature, cell, number = agents
    new_x, new_heading, new_curvature, new_cell, new_number = into
    low, inverse, shape = grid
    for chunk in prange(chunks):
        counts[chunk] = 0
        for i in range(chunk * total // chunks, (chunk + 1) * total // chunks):
            dropped = i < size and cell[i] == GONE
            keys[i] = bins if dropped else bin_of(Grid(low, inverse, shape), load(x, i, dim))
            counts[chunk, keys[i]] += 1
    at = 0
    for key in range(bins + 1):
        starts[key] = at
        for chunk in range(chunks):
            counts[chunk, key], at = at, at + counts[chunk, key]
    for chunk in prange(chunks):
        for i in range(chunk * total // chunks, (chunk + 1) * total // chunks):
            j = counts[chunk, keys[i]]
            counts[chunk, keys[i]] = j + 1
            store(new_x, j, load(x, i, dim), dim)
            store(new_heading, j, load(heading, i, dim), dim)
            for row in range(len(curvature)):
                put(new_curvature, (row, j), curvature[row, i])
            put(new_cell, j, cell[i])
            put(new_number, j, number[i])
