"""Sorts the agents, with their periodic images, into a grid of bins."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.particles.chunks import LEAST, threads
from fe_swarm.particles.native import Grid, columns_of, routine
from fe_swarm.particles.swarm import Swarm

_ALONG = 4
"""Bins are this many times shorter along x, where more of them make no more runs to visit."""
_PER_CUBE = 8
"""The agents in a cube as high as a row. Thinner rows leave fewer candidates around the rim of
the radius, but are more to visit; the costs balance when such a cube holds about one tile."""


class Bins:
    """bins.c has the loops."""

    def __init__(self, mesh: MeshData, radius: float, count: int, curved: bool) -> None:
        dim = mesh.dim
        self.axes, self._radius = tuple(range(dim)), radius
        self.shifts = _shifts(mesh, radius)
        """(images, 3): the translations to the periodic images that can be within reach."""
        margin = radius * (1 + 1e-9) * self.shifts[:, :dim].any(axis=0) + 1e-9 * mesh.diameter
        low, high = mesh.points.min(axis=0) - margin, mesh.points.max(axis=0) + margin
        self._box = np.array([np.append(low, -1)[:3], np.append(high, 1)[:3]])
        self._clear = _without_images(self._box, self.shifts)
        # Empty bins cost time and memory, so there are never many more of them than agents.
        cubes = max(64, min(count, 2.5e6), count / 4)
        self._thinnest = float(np.prod(high - low) / cubes) ** (1 / dim)
        self._grids: dict[float, Grid] = {}
        self.coarse = self.grid = self._grid(1)
        """The first has rows at least the radius high. The second is that of the last sort."""
        self.starts = np.zeros(0, dtype=np.int32)
        """Where the agents of each bin of `grid` begin."""
        self.spare = Swarm(0, dim, curved)
        """The other copy of the arrays. Between sorts it is scratch space."""
        self._keys = self._counts = np.zeros(0, dtype=np.int32)
        self._sampled = np.zeros(self.coarse.bins, dtype=np.int32)

    def sort(self, swarm: Swarm) -> None:
        """A stable sort, so the order does not depend on the number of threads."""
        dim, size = len(self.axes), swarm.size
        parts = min(threads(), 8, size // LEAST) if size >= 2 * LEAST else 1
        grid = self.grid = self._grid(self._rows_in_radius(swarm))
        total = self._add_images(swarm, parts) if len(self.shifts) else size
        self.spare.reserve(total)
        self.starts = _at_least(self.starts, grid.bins + 1)
        keys = self._keys = _at_least(self._keys, len(self.spare.agents.cell))
        counts = self._counts = _at_least(self._counts, parts * (grid.bins + 1))
        old, new = columns_of(swarm.agents), columns_of(self.spare.agents)
        count = routine(
            "bins", "count_bins", dim, grid.words, old, size, total, keys, counts, parts
        )
        fill = routine("bins", "fill_bins", dim, old, new, total, keys, counts, grid.bins, parts)
        _each(count, parts)
        routine("bins", "place_bins", dim, counts, self.starts)(grid.bins, parts)
        _each(fill, parts)
        swarm.agents, self.spare.agents = self.spare.agents, swarm.agents
        swarm.size = int(self.starts[grid.bins])

    def _rows_in_radius(self, swarm: Swarm) -> int:
        """To suit the density that the average agent is in, which clumps raise.

        It depends on this swarm's arrays alone, so neither other runs nor a resume can change it.
        """
        dim, company = len(self.axes), np.zeros(1)
        sample = (self.coarse.words, columns_of(swarm.agents), swarm.size, self._sampled)
        routine("bins", "company", dim, *sample, company)()
        density = company[0] / math.prod(self.coarse.width[:dim])
        return max(1, round(self._radius * float(density / _PER_CUBE) ** (1 / dim)))

    def _grid(self, rows_in_radius: int) -> Grid:
        height, dim = max(self._radius / rows_in_radius, self._thinnest), len(self.axes)
        if height not in self._grids:
            low, extent = self._box[0], self._box[1] - self._box[0]
            shape = np.maximum(1, extent // [height / _ALONG, height, height]).astype(int)
            shape[dim:] = 1
            self._grids[height] = Grid(low, extent, shape)
        return self._grids[height]

    def _add_images(self, swarm: Swarm, parts: int) -> int:
        """Write them after the agents, and return the column where they end."""
        where = (swarm.size, self.shifts, len(self.shifts), self._box, self._clear, parts)
        count = routine("bins", "images", len(self.axes), columns_of(swarm.agents), *where)
        found = _each(lambda part: count(part, 0), parts)
        offsets = list(itertools.accumulate(found, initial=swarm.size))
        swarm.reserve(offsets[-1])
        write = routine("bins", "images", len(self.axes), columns_of(swarm.agents), *where)
        _each(lambda part: write(part, offsets[part]), parts)
        return offsets[-1]


def _each(task: Callable[[int], int], parts: int) -> list[int]:
    if parts == 1:
        return [task(0)]
    found = team.each(lambda some: [task(part) for part in range(parts)[some]], parts, 1)
    return list(itertools.chain(*found))


def _at_least(scratch: Array, size: int) -> Array:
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
