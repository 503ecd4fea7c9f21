"""Sorts the agents of a surface in the charts of its atlas, where they sense as in the plane."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.particles.arena import barycentric_frames
from fe_swarm.particles.atlas import Atlas, Layout
from fe_swarm.particles.bins import Bins, Watchers, at_least, parts_for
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
        view, flat, size, parts = self._in_view, self._flat, swarm.size, parts_for(swarm.size)
        for other in (view, flat, self._sorted):
            other.size = 0
            other.reserve(size)
        view.size = size
        in_chunks(partial(_flatten, self._layout, swarm.agents, view.agents), size)
        super().sort(view)
        # The same again without the images, for the agents both in the charts and in space.
        unsorted, self._own = self.spare.agents, at_least(self._own, self.grid.bins + 1)
        columns = self._columns(unsorted, size, size, parts, self._own)
        self._fill(unsorted, flat.agents, size, columns.copy())
        self._fill(swarm.agents, self._sorted.agents, size, columns)
        swarm.agents, self._sorted.agents = self._sorted.agents, swarm.agents
        swarm.size = int(self._own[self.grid.bins])
        swarm.chart(swarm.agents._replace(x=flat.agents.x, heading=flat.agents.heading), view)

    def _fill(self, old: Agents, new: Agents, total: int, columns: Array) -> None:
        is_flat = len(new.x) == 2  # then no cells and no numbers are needed
        super()._fill(old, new._replace(cell=new.cell[:0]) if is_flat else new, total, columns)

    def _image_finder(self) -> Callable[..., int]:
        return partial(_images, self._layout)

    def watchers(self, swarm: Swarm) -> Watchers:
        flat = swarm.flat.agents
        return Watchers(self.grid, self._own, flat.x, flat.cell, swarm.size)

    def flattened(self, vectors: Array) -> Array:
        return np.einsum("cai,cki->cka", self._layout.axes, vectors, order="C")

    def lifted(self, swarm: Swarm, vectors: Array, into: Array | None = None) -> Array:
        into = self._sorted.agents.x if into is None else into
        if into.shape[1] < swarm.size:
            into = np.empty((3, swarm.size))
        in_chunks(partial(_lift, self._layout.axes, swarm.agents.cell, vectors, into), swarm.size)
        return into


@kernel
def _flatten(layout: Layout, agents: Agents, flat: Agents, first: int, last: int) -> None:
    axes, homes = layout.axes, layout.homes
    for i in range(first, last):
        cell = max(whole(agents.cell[i]), 0)  # one that is gone may go anywhere
        x, heading = load(agents.x, i, 3), load(agents.heading, i, 3)
        place = dot(x, entry(homes, cell, 0, 3)), dot(x, entry(homes, cell, 1, 3)), 0.0
        cos, sin = dot(heading, entry(axes, cell, 0, 3)), dot(heading, entry(axes, cell, 1, 3))
        store(flat.x, i, add(place, 1.0, entry(homes, cell, 2, 2)), 2)
        store(flat.heading, i, (cos, sin, 0.0), 2)
        flat.cell[i] = agents.cell[i]


@kernel
def _images(layout: Layout, flat: Agents, column: int, first: int, last: int) -> int:
    """Count the images in the margins, and write them from `column` on unless that is 0."""
    maps, starts, found = layout.maps, layout.starts, 0
    for i in range(first, last):
        cell = whole(flat.cell[i])
        if cell == GONE:
            continue
        for n in range(starts[cell], starts[cell + 1]):
            a, b, _ = load(flat.x, i, 2)
            x = add(add(entry(maps, n, 0, 2), a, entry(maps, n, 1, 2)), b, entry(maps, n, 2, 2))
            if _is_needed(layout.bounds, layout.charts[n], x):
                if column:
                    (cos, sin, _), turn = load(flat.heading, i, 2), entry(maps, n, 3, 2)
                    heading = add(scale(cos, turn), sin, (-turn[1], turn[0], 0.0))
                    store(flat.x, column + found, x, 2)
                    store(flat.heading, column + found, heading, 2)
                    flat.cell[column + found] = GONE
                found += 1
    return found


@inline
def _is_needed(bounds: Array, chart: int, x: Vector) -> bool:
    extents = x[0], _DIAGONAL * (x[0] + x[1]), x[1], _DIAGONAL * (x[1] - x[0])
    inside = True
    for k in range(4):
        low, high, _ = entry(bounds, chart, k, 2)
        inside = inside & (low <= extents[k]) & (extents[k] <= high)
    return inside


@kernel
def _lift(axes: Array, cells: Array, vectors: Array, into: Array, first: int, last: int) -> None:
    for i in range(first, last):
        cell, (a, b, _) = whole(cells[i]), load(vectors, i, 2)
        store(into, i, add(scale(a, entry(axes, cell, 0, 3)), b, entry(axes, cell, 1, 3)), 3)
