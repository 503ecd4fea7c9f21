"""Sorts the agents, with their periodic images, into a grid of bins."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.particles.chunks import LEAST, threads
from fe_swarm.particles.grid import BinGrid, bin_of, grid_in
from fe_swarm.particles.swarm import GONE, Agents, Swarm
from fe_swarm.particles.vectors import Axes, Vector, add, inline, kernel, load, store, whole

_ALONG = 4
"""Bins are this many times shorter along x, where more of them make no more runs to visit."""
_PER_CUBE = 8
"""The agents in a cube as high as a row. Thinner rows leave fewer candidates around the rim of
the radius, but are more to visit; the costs balance when such a cube holds about one tile."""
_MOST_PARTS = 8
"""Each part has a count for every bin, which one thread must add up."""


class Watchers(NamedTuple):
    """The sorted swarm that tiles are taken from. Its candidates may be those of another."""

    grid: BinGrid
    starts: Array
    x: Array
    cell: Array
    size: int


class Bins:
    """Sorts by counting, and gives each thread a part of the agents."""

    def __init__(self, mesh: MeshData, radius: float, count: int, curved: bool) -> None:
        dim = mesh.dim
        self.axes, self._radius, self._mesh = tuple(range(dim)), radius, mesh
        self.shifts = _shifts(mesh, radius)
        """(images, 3): the translations to the periodic images that can be within reach."""
        margin = radius * (1 + 1e-9) * self.shifts[:, :dim].any(axis=0) + 1e-9 * mesh.diameter
        low, high = mesh.points.min(axis=0) - margin, mesh.points.max(axis=0) + margin
        self._box = np.array([np.append(low, -1)[:3], np.append(high, 1)[:3]])
        clear = _without_images(self._box, self.shifts)
        self._image_tables = [points.T.copy() for points in (self.shifts, self._box, clear)]
        # Empty bins cost time and memory, so there are never many more of them than agents.
        cubes = max(64, min(count, 2.5e6), count / 4)
        self._thinnest = float(np.prod(high - low) / cubes) ** (1 / dim)
        self._grids: dict[float, BinGrid] = {}
        self.coarse = self.grid = self._grid(1)
        """The first has rows at least the radius high. The second is that of the last sort."""
        self.starts = np.zeros(0, dtype=np.int32)
        """Where the agents of each bin of `grid` begin."""
        self.spare = Swarm(0, dim, curved)
        """The other copy of the arrays. Between sorts it is scratch space."""
        self._keys = self._counts = np.zeros(0, dtype=np.int32)
        self._sampled = np.zeros(self.coarse.bins + 1, dtype=np.int32)

    def for_probes(self, count: int) -> "Bins":
        """Others in the same place, for points that sense and are not sensed."""
        return Bins(self._mesh, self._radius, count, False)

    def watchers(self, swarm: Swarm) -> Watchers:
        """Of the swarm that was sorted last."""
        return Watchers(self.grid, self.starts, swarm.agents.x, swarm.agents.cell, swarm.size)

    # Only a surface differs from what its bins cover.

    def laid_out(self, codes: Array) -> tuple[MeshData, Array]:
        """The mesh that the bins cover, and the codes in it of some of the arena's facets."""
        return self._mesh, codes

    def flattened(self, vectors: Array) -> Array:
        """Vectors of shape (cells, any, dim), in the axes of the bins."""
        return vectors

    def lifted(self, swarm: Swarm, vectors: Array, into: Array | None = None) -> Array:
        """A vector for each agent, in the axes of space. By default it is in scratch space."""
        return vectors

    def sort(self, swarm: Swarm) -> None:
        """A stable sort, so the order does not depend on the number of threads."""
        size = swarm.size
        parts = parts_for(size)
        grid = self.grid = self._grid(self._rows_in_radius(swarm))
        total = self._add_images(swarm, parts)
        self.spare.reserve(total)
        self.starts = at_least(self.starts, grid.bins + 1)
        old, new = swarm.agents, self.spare.agents
        self._fill(old, new, total, self._columns(old, size, total, parts, self.starts))
        swarm.agents, self.spare.agents = new, old
        swarm.size = int(self.starts[grid.bins])

    def _columns(self, agents: Agents, size: int, total: int, parts: int, starts: Array) -> Array:
        """Where each part's first agent of each bin is to go. Images are those from `size` on."""
        grid = self.grid
        keys = self._keys = at_least(self._keys, len(agents.cell))
        self._counts = at_least(self._counts, parts * (grid.bins + 1))
        counts = self._counts[: parts * (grid.bins + 1)].reshape(parts, -1)

        def count(part: int, first: int, last: int) -> None:
            counts[part] = 0
            _count(self.axes, grid, agents.x, agents.cell, size, keys, counts[part], first, last)

        _in_parts(count, total, parts)
        _place(counts, starts)
        return counts

    def _fill(self, old: Agents, new: Agents, total: int, columns: Array) -> None:
        copy = partial(_fill, tuple(range(len(old.x))), old, new, self._keys)
        _in_parts(lambda part, *span: copy(columns[part], *span), total, len(columns))

    def _rows_in_radius(self, swarm: Swarm) -> int:
        """To suit the density that the average agent is in, which clumps raise.

        It depends on this swarm's arrays alone, so neither other runs nor a resume can change it.
        """
        dim = len(self.axes)
        density = self._company(swarm) / math.prod(self.coarse.width[:dim])
        return max(1, round(self._radius * float(density / _PER_CUBE) ** (1 / dim)))

    def _company(self, swarm: Swarm) -> float:
        """Estimates how many others share an agent's coarse bin, from the pairs in a sample."""
        columns = _sample(swarm.size)
        draws, counts = len(columns), self._sampled
        x, cell = swarm.agents.x.take(columns, axis=1), swarm.agents.cell[columns]
        keys = np.empty(draws, dtype=np.int32)
        _count(self.axes, self.coarse, x, cell, draws, keys, counts, 0, draws)
        present = keys[cell != GONE]
        sharing = int(counts[present].sum()) - len(present)
        counts[keys] = 0
        if not sharing:
            return 0.0
        with_itself = sharing * swarm.size / draws / (len(present) - 1)
        return max(with_itself - 1, 0.0)

    def _grid(self, rows_in_radius: int) -> BinGrid:
        height, dim = max(self._radius / rows_in_radius, self._thinnest), len(self.axes)
        if height not in self._grids:
            low, extent = self._box[0], self._box[1] - self._box[0]
            shape = np.maximum(1, extent // [height / _ALONG, height, height]).astype(int)
            shape[dim:] = 1
            self._grids[height] = grid_in(low, extent, shape)
        return self._grids[height]

    def _image_finder(self) -> Callable[..., int] | None:
        return partial(_images, self.axes, *self._image_tables) if len(self.shifts) else None

    def _add_images(self, swarm: Swarm, parts: int) -> int:
        """Write them after the agents, and return the column where they end."""
        if (find := self._image_finder()) is None:
            return swarm.size
        found = _in_parts(lambda _, *span: find(swarm.agents, 0, *span), swarm.size, parts)
        offsets = list(itertools.accumulate(found, initial=swarm.size))
        swarm.reserve(offsets[-1])
        _in_parts(lambda part, *span: find(swarm.agents, offsets[part], *span), swarm.size, parts)
        return offsets[-1]


def parts_for(size: int) -> int:
    return max(1, min(threads(), _MOST_PARTS, size // LEAST))


def _in_parts[T](task: Callable[[int, int, int], T], size: int, parts: int) -> list[T]:
    """Call `task(part, first, last)` for each of the even parts of range(size)."""

    def some(numbers: slice) -> list[T]:
        return [task(n, n * size // parts, (n + 1) * size // parts) for n in range(parts)[numbers]]

    return list(itertools.chain(*team.each(some, parts, 1)))


def _sample(size: int) -> Array:
    """Draws columns by Knuth's congruential generator.

    Eight times the root of the size make 32 pairs for each agent. So a bin's count is measured
    well even when each agent is nearly alone.
    """
    powers = np.full(int(8 * math.sqrt(size)), 6364136223846793005, dtype=np.uint64)
    powers[:1] = 1
    states = powers.cumprod().cumsum() * np.uint64(1442695040888963407)
    return ((states >> 32) * size >> 32).astype(np.int64)


@kernel
def _count(
    axes: Axes,
    grid: BinGrid,
    x: Array,
    cell: Array,
    size: int,
    keys: Array,
    counts: Array,
    first: int,
    last: int,
) -> None:
    """Find each agent's bin, and add it to `counts`.

    The columns from `size` on are this step's images. The others that are gone get one more bin.
    """
    dim = len(axes)
    for i in range(first, last):
        dropped = cell[i] == GONE and i < size
        keys[i] = key = grid.bins if dropped else bin_of(grid, load(x, i, dim), dim)
        counts[key] += 1


@kernel
def _place(counts: Array, starts: Array) -> None:
    """Replace each part's count in each bin by the column where those agents go."""
    column = 0
    for key in range(counts.shape[1]):
        starts[key] = column
        for part in range(len(counts)):
            counts[part, key], column = column, column + counts[part, key]


@kernel
def _fill(
    axes: Axes, old: Agents, new: Agents, keys: Array, places: Array, first: int, last: int
) -> None:
    dim = len(axes)
    for i in range(first, last):
        key = keys[i]
        j = whole(places[key])
        places[key] = j + 1
        store(new.x, j, load(old.x, i, dim), dim)
        store(new.heading, j, load(old.heading, i, dim), dim)
        if len(old.curvature):
            new.curvature[0, j] = old.curvature[0, i]
        if len(new.cell):
            new.cell[j], new.number[j] = old.cell[i], old.number[i]


@kernel
def _images(
    axes: Axes,
    shifts: Array,
    box: Array,
    clear: Array,
    agents: Agents,
    column: int,
    first: int,
    last: int,
) -> int:
    """Count the images that fall in `box`, and write them from `column` on unless that is 0.

    An agent within `clear` has none. The shifts and the boxes' two corners are columns.
    """
    dim, found = len(axes), 0
    low, high = load(box, 0, dim), load(box, 1, dim)
    inner_low, inner_high = load(clear, 0, dim), load(clear, 1, dim)
    for i in range(first, last):
        x = load(agents.x, i, dim)
        if _within(inner_low, inner_high, x, dim) or agents.cell[i] == GONE:
            continue
        for shift in range(shifts.shape[1]):
            image = add(x, 1.0, load(shifts, shift, dim))
            if _within(low, high, image, dim):
                if column:
                    store(agents.x, column + found, image, dim)
                    store(agents.heading, column + found, load(agents.heading, i, dim), dim)
                    agents.cell[column + found] = GONE
                found += 1
    return found


@inline
def _within(low: Vector, high: Vector, x: Vector, dim: int) -> bool:
    inside = (low[0] < x[0]) & (x[0] < high[0]) & (low[1] < x[1]) & (x[1] < high[1])
    return inside & (low[2] < x[2]) & (x[2] < high[2]) if dim == 3 else inside


def at_least(scratch: Array, size: int) -> Array:
    return scratch if len(scratch) >= size else np.zeros(size, dtype=scratch.dtype)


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
    return np.ascontiguousarray(np.pad(shifts, [(0, 0), (0, 3 - mesh.dim)]), dtype=float)


def _without_images(box: Array, shifts: Array) -> Array:
    """A box within which each of an agent's images misses `box` along some axis."""
    clear = np.array([[-np.inf] * 3, [np.inf] * 3])
    for shift in shifts:
        axis = np.argmax(np.abs(shift))
        if shift[axis] > 0:
            clear[0, axis] = max(clear[0, axis], box[1, axis] - shift[axis])
        else:
            clear[1, axis] = min(clear[1, axis], box[0, axis] - shift[axis])
    return clear
