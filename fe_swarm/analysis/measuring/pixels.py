"""A regular grid over an arena, which knows its periodic sides and its walls."""

import itertools
from functools import cached_property

import numpy as np

from fe_swarm.analysis.measuring.arenas import Arena
from fe_swarm.arrays import Array

_SAMPLES = 12
"""The points that tell how much of a pixel lies inside, if a wall cuts it."""


class Pixels:
    """About `count` equal pixels.

    The grid's first axes are the periods, so it wraps round exactly, even where those are skew as
    in a hexagon. Its other axes are perpendicular to them, and just span the arena.
    """

    def __init__(self, arena: Arena, periods: Array, count: float) -> None:
        from scipy.fft import next_fast_len
        from scipy.linalg import null_space

        self.arena, self.dim = arena, arena.points.shape[1]
        others = null_space(periods).T if len(periods) else np.eye(self.dim)
        sides = np.vstack([periods, others])
        along = arena.points @ np.linalg.inv(sides)
        self.periodic = np.arange(self.dim) < len(periods)
        self.corner = along.min(axis=0) @ sides
        self.sides = sides * np.where(self.periodic, 1, np.ptp(along, axis=0))[:, None]
        """The edges of the whole grid, as rows."""
        self._copies = np.ceil(np.ptp(along, axis=0) - 1e-9).astype(int)
        self.lengths = np.linalg.norm(self.sides, axis=1)
        width = (self.lengths.prod() / count) ** (1 / self.dim)
        self.shape = tuple(next_fast_len(max(2, round(n))) for n in self.lengths / width)
        self.steps = self.sides / np.array(self.shape)[:, None]
        """The edges of one pixel, as rows."""
        self.widths = self.lengths / self.shape
        self.volume = float(abs(np.linalg.det(self.steps)))

    def index(self, x: Array) -> Array:
        """The flat index of each point's pixel. A point beyond the grid gets the nearest."""
        place = np.floor(self._in_pixels(x)).astype(int)
        modes = ["wrap" if periodic else "clip" for periodic in self.periodic]
        return np.ravel_multi_index(tuple(place.T), self.shape, modes)  # type: ignore[call-overload]

    def _in_pixels(self, x: Array) -> Array:
        return (x - self.corner) @ np.linalg.inv(self.steps)

    @cached_property
    def is_cut(self) -> Array:
        """Whether a wall runs through each pixel. One along the grid's own edge cuts none."""
        cut, walled = np.zeros(self.shape, dtype=bool), ~self.periodic
        for x in self.arena.walls(0.4 * self.widths.min()):
            share = (self._in_pixels(x) / self.shape)[:, walled]
            cut.flat[self.index(x[(np.abs(share - 0.5) < 0.5 - 1e-9).all(axis=1)])] = True
        return cut

    @cached_property
    def coverage(self) -> Array:
        """The share of each pixel that lies inside the arena."""
        from scipy.ndimage import label

        # No wall parts the pixels of one patch, so one of them tells for all.
        patches = label(~self.is_cut)[0]
        names, first = np.unique(patches, return_index=True)
        inside = np.zeros(names.max() + 1)
        inside[names] = self._contains(np.transpose(np.unravel_index(first, self.shape)) + 0.5)
        coverage, cut = inside[patches], np.argwhere(self.is_cut)
        # Each pixel shifts the points at random, so that errors do not add up along a wall.
        lattice = np.outer(np.arange(_SAMPLES), [1, 5, 7][: self.dim]) / _SAMPLES
        shifts = np.random.default_rng(0).random((len(cut), 1, self.dim))
        points = (cut[:, None] + (lattice + shifts) % 1).reshape(-1, self.dim)
        coverage[self.is_cut] = self._contains(points).reshape(-1, _SAMPLES).mean(axis=1)
        return coverage

    def _contains(self, places: Array) -> Array:
        """Whether the arena holds these places in the grid, or a periodic image of them."""
        inside = np.zeros(len(places), dtype=bool)
        counts = np.where(self.periodic, self._copies, 1)
        for shift in itertools.product(*map(range, counts)):
            if len(left := np.flatnonzero(~inside)):
                x = self.corner + places[left] @ self.steps + np.array(shift) @ self.sides
                inside[left] = self.arena.contains(x)
        return inside
