"""Sorts the agents of a surface in the charts of its atlas, where they sense as in the plane."""

import itertools
import math
from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.particles.arena import barycentric_frames
from fe_swarm.particles.atlas import Atlas, Layout
from fe_swarm.particles.bins import Bins, Watchers, in_parts, parts_for
from fe_swarm.particles.chunks import in_chunks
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

_IMAGE = -2
"""In `cell`: it stands in a margin, for an agent whose home is another chart."""
_DIAGONAL = math.sqrt(0.5)


class ChartedBins(Bins):
    """A sort gives the swarm its `flat` twin, and the agents and images that are `in_view`."""

    def __init__(self, atlas: Atlas, radius: float, count: int, curved: bool) -> None:
        super().__init__(atlas.mesh, radius, 2 * count, False)  # images, and gaps between charts
        self._atlas, self._layout = atlas, atlas.layout
        self.frames = barycentric_frames(atlas.homes)
        self._in_view, self._flat = Swarm(0, 2, False), Swarm(0, 2, False)
        self._sorted = Swarm(0, 3, curved)

    def for_probes(self, count: int) -> Bins:
        return ChartedBins(self._atlas, self._radius, count, False)

    def laid_out(self, codes: Array) -> tuple[MeshData, Array]:
        return self._atlas.mesh, self._atlas.facets(codes)

    def sort(self, swarm: Swarm) -> None:
        view, flat = self._in_view, self._flat
        self._place(swarm)
        super().sort(view)
        homes = np.flatnonzero(view.agents.cell[: view.size] != _IMAGE)
        for other in (self._sorted, flat):
            other.size = 0
            other.reserve(len(homes))
        old, new = swarm.agents, self._sorted.agents
        in_chunks(partial(_gather, homes, view.agents, old, new, flat.agents), len(homes))
        swarm.agents, self._sorted.agents = new, old
        swarm.size = len(homes)
        swarm.chart(new._replace(x=flat.agents.x, heading=flat.agents.heading), view)
        # Tiles need to know only where their rows end.
        columns, *others = self.grid.shape
        rows = self.grid._replace(shape=(1, *others), bins=self.grid.bins // columns)
        starts = np.searchsorted(homes, self.starts[: self.grid.bins + 1 : columns])
        self._watchers = Watchers(
            rows, starts.astype(np.int32), flat.agents.x, new.cell, len(homes)
        )

    def watchers(self, swarm: Swarm) -> Watchers:
        return self._watchers

    def flattened(self, vectors: Array) -> Array:
        return np.einsum("cai,cki->cka", self._layout.bases[:, 1:], vectors, order="C")

    def lifted(self, swarm: Swarm, vectors: Array, into: Array | None = None) -> Array:
        into = self._sorted.agents.x if into is None else into
        if into.shape[1] < swarm.size:
            into = np.empty((3, swarm.size))
        in_chunks(partial(_lift, self._layout.bases, swarm.agents.cell, vectors, into), swarm.size)
        return into

    def _place(self, swarm: Swarm) -> None:
        """Put each agent and its images in view. Their `number` is the agent's column."""
        view, parts = self._in_view, parts_for(swarm.size)
        place = partial(_place, self._layout, swarm.agents)
        found = in_parts(lambda _, *span: place(view.agents, -1, *span), swarm.size, parts)
        starts, view.size = list(itertools.accumulate(found, initial=0)), 0
        view.reserve(starts[-1])
        in_parts(lambda part, *span: place(view.agents, starts[part], *span), swarm.size, parts)
        view.size = starts[-1]


@kernel
def _place(layout: Layout, agents: Agents, view: Agents, column: int, first: int, last: int) -> int:
    """Count their places, and write those from `column` on unless that is −1."""
    bases, maps, found = layout.bases, layout.maps, 0
    for i in range(first, last):
        cell = whole(agents.cell[i])
        if cell == GONE:
            continue
        home, end = layout.starts[cell], layout.starts[cell + 1]
        if column < 0 and end == home + 1:
            found += 1
            continue
        offset = subtract(load(agents.x, i, 3), entry(bases, cell, 0, 3))
        a, b, _ = _in_frame(bases, cell, offset)
        cos, sin, _ = _in_frame(bases, cell, load(agents.heading, i, 3))
        for n in range(home, end):
            x = add(add(entry(maps, n, 0, 2), a, entry(maps, n, 1, 2)), b, entry(maps, n, 2, 2))
            if n == home or _is_needed(layout.bounds, layout.charts[n], x):
                if column >= 0:
                    turn, j = entry(maps, n, 3, 2), column + found
                    store(view.x, j, x, 2)
                    store(view.heading, j, add(scale(cos, turn), sin, (-turn[1], turn[0], 0.0)), 2)
                    view.cell[j], view.number[j] = cell if n == home else _IMAGE, i
                found += 1
    return found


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
def _gather(
    homes: Array, view: Agents, old: Agents, new: Agents, flat: Agents, first: int, last: int
) -> None:
    for k in range(first, last):
        j = homes[k]
        i = view.number[j]
        store(flat.x, k, load(view.x, j, 2), 2)
        store(flat.heading, k, load(view.heading, j, 2), 2)
        store(new.x, k, load(old.x, i, 3), 3)
        store(new.heading, k, load(old.heading, i, 3), 3)
        if len(old.curvature):
            new.curvature[0, k] = old.curvature[0, i]
        new.cell[k], new.number[k] = old.cell[i], old.number[i]


@kernel
def _lift(bases: Array, cells: Array, vectors: Array, into: Array, first: int, last: int) -> None:
    for i in range(first, last):
        cell, (a, b, _) = whole(cells[i]), load(vectors, i, 2)
        store(into, i, add(scale(a, entry(bases, cell, 1, 3)), b, entry(bases, cell, 2, 3)), 3)
