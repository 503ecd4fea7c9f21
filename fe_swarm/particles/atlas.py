"""Lays a surface out in the plane as charts, in which agents find their neighbours.

Each triangle has its *home* in the core of one chart, and further places in the margins of others.
A chart is unfolded along the surface, so it holds nothing from across a fold or through a body.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import position, warn
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.unfolding import Chart, Unfolder, affine_parts

_STRAIN, _SWELLING = 0.03, 0.007
"""A chart shrinks until its lengths and its areas are right within these, in the root mean square.

Areas set the density that is sensed. Lengths only make a neighbourhood slightly oval.
"""
_ROUGH = 0.15
"""The strain that will do once the core is as small as the radius, since margins then cost much."""
_STEP = 1.3
"""The ratio of the sizes that are tried."""
_SHORT = 0.7
"""A chart that has under this share of a disc's area runs round a tube, or over a spike."""
SIDES = np.exp(0.25j * np.pi * np.arange(4))
"""The octagon round a core is given by its least and greatest extent along each of these."""


class Layout(NamedTuple):
    """What the kernels need. The images of cell c are those from starts[c] to starts[c + 1]."""

    axes: Array
    """(cells, 2, 3): those of each cell's home, for headings."""
    homes: Array
    """(cells, 3, 3): the gradients of its coordinates there, and then those of the origin."""
    starts: Array
    maps: Array
    """(images, 4, 2): from the home, the images of the origin and of the axes, and the turn."""
    charts: Array
    bounds: Array
    """(charts, 4, 2): the octagon, widened by the radius, beyond which no agent is needed."""


class Atlas:
    """The charts of a surface of flat triangles, with margins as wide as the `radius`."""

    def __init__(self, surface: MeshData, radius: float) -> None:
        self._surface, self._radius, self._unfolder = surface, radius, Unfolder(surface)
        self.cramped: Array | None = None
        """A place where the radius is too large for the surface, if there is one."""
        self._home = np.full(len(surface.cells), -1)
        charts = [self._trimmed(*numbered) for numbered in enumerate(list(self._cover()))]
        self._lay_out([chart for chart in charts if chart is not None])

    def facets(self, codes: Array) -> Array:
        """The codes in `mesh` of all the places of some of the surface's facets."""
        chosen = np.zeros(self._surface.neighbours.shape, dtype=bool)
        chosen.flat[codes] = True
        return np.flatnonzero(chosen[self._cells])

    def _cover(self) -> Iterator[Chart]:
        """Make charts until each cell is in a core. Its home is the one that it is deepest in."""
        depths, core = np.full(len(self._home), np.inf), self._surface.diameter
        number = 0
        for seed in range(len(depths)):
            while self._home[seed] < 0:
                chart, core = self._widest(self._inland(seed, core), _STEP * core)
                shares = np.abs(chart.corners.mean(axis=1) - chart.corners[0].mean()) / core
                is_deeper = (shares <= 1) & (shares < depths[chart.cells])
                self._home[chart.cells[is_deeper]] = number
                depths[chart.cells[is_deeper]] = shares[is_deeper]
                number += 1
                yield chart

    def _inland(self, seed: int, core: float) -> int:
        """A cell in the midst of the homeless ones near the seed, which makes for fewer charts."""
        cells, _, middles = self._unfolder.around(seed, core, 0.0)
        free = (self._home[cells] < 0) & (np.abs(middles) <= core)
        return int(cells[free][np.abs(middles[free] - middles[free].mean()).argmin()])

    def _widest(self, seed: int, core: float) -> tuple[Chart, float]:
        radius, surface = self._radius, self._surface
        least = max(radius, self._unfolder.joints.radii[seed]) / 2
        core = min(max(core, least), max(surface.diameter, least))
        while True:
            chart = self._unfolder.chart(seed, core, radius)
            is_true = chart.strain <= _STRAIN and chart.swelling <= _SWELLING
            if is_true or (core <= radius and chart.strain <= _ROUGH):
                return chart, core
            if core <= least:
                break
            core = max(core / _STEP, least)
        is_short = surface.measures[chart.cells].sum() < _SHORT * math.pi * (core + radius) ** 2
        if is_short and (surface.neighbours[chart.cells] >= 0).all():
            self.cramped = surface.centre(seed)
        return chart, core

    def _trimmed(self, number: int, chart: Chart) -> tuple[Chart, Array, Array] | None:
        """The chart cut down to the cells near its core, which are at home, and its bounds."""
        is_home = self._home[chart.cells] == number
        if not is_home.any():
            return None
        extents = (chart.corners[..., None] * SIDES.conj()).real
        low, high = extents.min(axis=1), extents.max(axis=1)
        bounds = np.array([low[is_home].min(0) - self._radius, high[is_home].max(0) + self._radius])
        kept = ((high >= bounds[0]) & (low <= bounds[1])).all(axis=1)
        cells, corners, turns = (part[kept] for part in chart[:3])
        return chart._replace(cells=cells, corners=corners, turns=turns), is_home[kept], bounds.T

    def _lay_out(self, trimmed: list[tuple[Chart, Array, Array]]) -> None:
        charts, homes, bounds = zip(*trimmed, strict=True)
        shifts = _shelved([chart.corners.ravel() for chart in charts], self._radius)
        numbers = np.repeat(np.arange(len(charts)), [len(chart.cells) for chart in charts])
        cells, corners, turns = (np.concatenate([chart[i] for chart in charts]) for i in range(3))
        order = np.lexsort([~np.concatenate(homes), cells])
        self._cells, numbers, turns = cells[order], numbers[order], turns[order]
        corners = corners[order] + shifts[numbers, None]
        points = tangents.as_pairs(corners.ravel())
        self.mesh = MeshData(points, np.arange(corners.size).reshape(-1, 3), "triangle")
        """All places, as triangles that share nothing."""

        is_home = np.concatenate(homes)[order]
        self.homes = tangents.as_pairs(corners[is_home])
        """The corners of each cell at its home."""
        bounds_there = np.array(bounds) + (shifts[:, None] * SIDES.conj()).real[..., None]
        tables = *self._tables(corners, turns, is_home), numbers[~is_home], bounds_there
        self.layout = Layout(*map(np.ascontiguousarray, tables))

    def _tables(self, corners: Array, turns: Array, is_home: Array) -> tuple[Array, ...]:
        """The first four of the `Layout`, from the places of all cells."""
        surface, home, of = self._surface, corners[is_home], self._cells[~is_home]
        frames = tangents.as_complex(tangents.frames(surface, surface.middle)[:, 0])
        axes = frames * turns[is_home, None]
        a, b = affine_parts(self._unfolder.joints.corners, home)
        slopes = a[:, None] * frames + b[:, None] * frames.conj()
        origin = home.mean(axis=1) - np.sum(slopes * surface.map(surface.middle)[:, 0], axis=1)
        origins = np.pad(tangents.as_pairs(origin), [(0, 0), (0, 1)])
        a, b = affine_parts(home[of], corners[~is_home])
        shifts = corners[~is_home, 0] - a * home[of, 0] - b * home[of, 0].conj()
        maps = [shifts, a + b, 1j * (a - b), turns[~is_home] / turns[is_home][of]]
        return (
            np.stack([axes.real, axes.imag], axis=1),
            np.stack([slopes.real, slopes.imag, origins], axis=1),
            np.searchsorted(of, np.arange(len(home) + 1)),
            tangents.as_pairs(np.column_stack(maps)),
        )


_MADE: WeakKeyDictionary[MeshData, dict[float, Atlas]] = WeakKeyDictionary()


def atlas_of(arena: Arena, radius: float) -> Atlas:
    """Populations and later levels on the same mesh share it."""
    made = _MADE.setdefault(arena.whole, {})
    if radius not in made:
        made.clear()
        made[radius] = Atlas(arena.mesh, radius)
    if (where := made[radius].cramped) is not None and MPI.COMM_WORLD.rank == 0:
        warn(
            f"near {position(where)} the surface is too narrow or too pointed for the radius "
            f"{radius:g}, so agents there sense too few others; use a smaller radius"
        )
    return made[radius]


def _shelved(charts: list[Array], gap: float) -> Array:
    """Shifts that put sets of points side by side, in rows that make about a square."""
    lows, highs = (
        np.array([complex(end(z.real), end(z.imag)) for z in charts]) for end in (np.min, np.max)
    )
    sizes = highs - lows + gap * (1 + 1j)
    width, shifts = math.sqrt(sizes.real @ sizes.imag), np.zeros(len(charts), dtype=complex)
    corner, top = 0j, 0.0
    for i in np.argsort(-sizes.imag, kind="stable"):
        if corner.real > width:
            corner = 1j * top
        shifts[i] = corner - lows[i]
        corner, top = corner + sizes[i].real, max(top, corner.imag + sizes[i].imag)
    return shifts
