"""Sorts the agents of a surface in the charts of its atlas, where they sense as in the plane."""

import math
from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.particles.arena import barycentric_frames
from fe_swarm.particles.atlas import Atlas, Layout
from fe_swarm.particles.bins import Bins, Watchers, at_least, in_parts, parts_for, to_columns
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.grid import BinGrid, bin_of
from fe_swarm.particles.swarm import GONE, Agents, Swarm
from fe_swarm.particles.vectors import (
    Vector,
    add,
    dot,
    entry,
    inline,
    kernel,
    load,
    scale,
    store,
    subtract,
    whole,
)

_DIAGONAL = math.sqrt(0.5)


class ChartedBins(Bins):
    """A sort gives the swarm its `flat` twin, and the agents and images that are `in_view`."""

    def __init__(self, atlas: Atlas, radius: float, count: int, curved: bool) -> None:
        super().__init__(atlas.mesh, radius, 2 * count, False)  # images, and gaps between charts
        self._atlas, self._layout = atlas, atlas.layout
        self.frames = barycentric_frames(atlas.homes)
        self._in_view, self._flat = Swarm(0, 2, False), Swarm(0, 2, False)
        self._sorted = Swarm(0, 3, curved)
        self._own = self.starts
        """Where the agents of each bin begin, without the images."""

    def for_probes(self, count: int) -> Bins:
        return ChartedBins(self._atlas, self._radius, count, False)

    def laid_out(self, codes: Array) -> tuple[MeshData, Array]:
        return self._atlas.mesh, self._atlas.facets(codes)

    def sort(self, swarm: Swarm) -> None:
        """Agents and images are counted, and then written straight to their places."""
        view, flat, size, parts = self._in_view, self._flat, swarm.size, parts_for(swarm.size)
        grid = self.grid = self._grid(self._rows_in_radius(swarm))
        self._counts = at_least(self._counts, 2 * parts * (grid.bins + 1))
        counts = self._counts[: 2 * parts * (grid.bins + 1)].reshape(2, parts, -1)
        self.starts, self._own = (at_least(s, grid.bins + 1) for s in (self.starts, self._own))

        def place(is_writing: bool, part: int, first: int, last: int) -> None:
            if not is_writing:
                counts[:, part] = 0
            written = (view.agents, flat.agents, self._sorted.agents) if is_writing else None
            tables = self._layout, grid, counts[0, part], counts[1, part]
            _place(*tables, swarm.agents, written, first, last)

        in_parts(partial(place, False), size, parts)
        tables = list(zip(counts, (self.starts, self._own), strict=True))
        in_parts(lambda i, *_: to_columns(*tables[i]), 2, 2)
        seen, present = int(self.starts[grid.bins]), int(self._own[grid.bins])
        view.size = 0
        for other, needed in (
            (view, seen),
            (self.spare, seen),
            (flat, present),
            (self._sorted, present),
        ):
            other.reserve(needed)
        in_parts(partial(place, True), size, parts)
        swarm.agents, self._sorted.agents = self._sorted.agents, swarm.agents
        swarm.size, view.size = present, seen
        swarm.chart(swarm.agents._replace(x=flat.agents.x, heading=flat.agents.heading), view)

    def _in_bins(self, agents: Agents) -> Array:
        cells = agents.cell.clip(min=0)
        bases, maps = self._layout.bases[cells], self._layout.maps[self._layout.starts[cells]]
        local = np.einsum("nai,ni->na", bases[:, 1:], agents.x.T - bases[:, 0])
        return (maps[:, 0] + np.einsum("na,nai->ni", local, maps[:, 1:3])).T.copy()

    def watchers(self, swarm: Swarm) -> Watchers:
        flat = swarm.flat.agents
        return Watchers(self.grid, self._own, flat.x, flat.cell, swarm.size)

    def flattened(self, vectors: Array) -> Array:
        return np.einsum("cai,cki->cka", self._layout.bases[:, 1:], vectors, order="C")

    def lifted(self, swarm: Swarm, vectors: Array, into: Array | None = None) -> Array:
        into = self._sorted.agents.x if into is None else into
        if into.shape[1] < swarm.size:
            into = np.empty((3, swarm.size))
        in_chunks(partial(_lift, self._layout.bases, swarm.agents.cell, vectors, into), swarm.size)
        return into


@kernel
def _place(
    layout: Layout,
    grid: BinGrid,
    in_bins: Array,
    at_home: Array,
    old: Agents,
    written: tuple[Agents, Agents, Agents] | None,
    first: int,
    last: int,
) -> None:
    """Add the agents' places to the counts `in_bins`, and their homes to those `at_home`.

    If they are to be `written` in view, flat and in space, those counts are their next columns.
    """
    bases, maps = layout.bases, layout.maps
    for i in range(first, last):
        cell = whole(old.cell[i])
        if cell == GONE:
            continue
        position, heading = load(old.x, i, 3), load(old.heading, i, 3)
        home, end = whole(layout.starts[np.uint64(cell)]), layout.starts[np.uint64(cell + 1)]
        a, b, _ = _in_frame(bases, cell, subtract(position, entry(bases, cell, 0, 3)))
        for n in range(home, end):
            x = add(add(entry(maps, n, 0, 2), a, entry(maps, n, 1, 2)), b, entry(maps, n, 2, 2))
            if n != home and not _is_needed(layout.bounds, layout.charts[np.uint64(n)], x):
                continue
            key = np.uint64(bin_of(grid, x, 2))
            j, k = whole(in_bins[key]), whole(at_home[key])
            in_bins[key], at_home[key] = j + 1, k + (n == home)
            if written is None:
                continue
            view, flat, new = written
            (cos, sin, _), turn = _in_frame(bases, cell, heading), entry(maps, n, 3, 2)
            store(view.x, j, x, 2)
            store(view.heading, j, add(scale(cos, turn), sin, (-turn[1], turn[0], 0.0)), 2)
            if n == home:
                store(flat.x, k, x, 2)
                store(flat.heading, k, (cos, sin, 0.0), 2)
                store(new.x, k, position, 3)
                store(new.heading, k, heading, 3)
                if len(old.curvature):
                    new.curvature[0, k] = old.curvature[0, i]
                new.cell[np.uint64(k)], new.number[np.uint64(k)] = cell, old.number[np.uint64(i)]


@inline
def _in_frame(bases: Array, cell: int, vector: Vector) -> Vector:
    return dot(vector, entry(bases, cell, 1, 3)), dot(vector, entry(bases, cell, 2, 3)), 0.0


@inline
def _is_needed(bounds: Array, chart: int, x: Vector) -> bool:
    extents = x[0], _DIAGONAL * (x[0] + x[1]), x[1], _DIAGONAL * (x[1] - x[0])
    inside = True
    for k in range(4):
        low, high, _ = entry(bounds, chart, k, 2)
        inside = inside & (low <= extents[k]) & (extents[k] <= high)
    return inside


@kernel
def _lift(bases: Array, cells: Array, vectors: Array, into: Array, first: int, last: int) -> None:
    for i in range(first, last):
        cell, (a, b, _) = whole(cells[i]), load(vectors, i, 2)
        store(into, i, add(scale(a, entry(bases, cell, 1, 3)), b, entry(bases, cell, 2, 3)), 3)
