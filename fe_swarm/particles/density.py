"""The density that each agent senses: the others in sight, over the room that is in sight."""

import math
from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import lanes
from fe_swarm.compiling.lanes import WIDTH
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.grid import bin_of
from fe_swarm.particles.sight import Screens, overshoot, screens, shadow
from fe_swarm.particles.swarm import GONE, Agents, Swarm
from fe_swarm.particles.vectors import Axes, Vector, inline, kernel, load, load_lanes, whole

_FEWEST_RAYS = {2: 64, 3: 192}
"""They are multiples of the number of lanes, so that they make whole bundles."""
_REFINEMENTS = 5
"""Each has four times as many rays."""
_FREE = 0.45
"""The share of the fewest rays that must run free: nearly as many as beside a flat wall."""


def ball(radius: float, dim: int) -> float:
    return math.pi * radius**2 if dim == 2 else 4 / 3 * math.pi * radius**3


class Gauge:
    """Measures the room along rays."""

    def __init__(self, arena: Arena, bins: Bins, radius: float, mass_each: float) -> None:
        dim = arena.mesh.cell_dim
        self._axes, self._radius = bins.axes, float(radius)
        self._unit = float(mass_each / ball(radius, dim))
        # There are no agents beyond an opening either, so every boundary ends the view.
        self._screens = screens(arena.mesh.exterior, bins, radius, hiding_only=False)
        counts = _FEWEST_RAYS[dim] * 4 ** np.arange(_REFINEMENTS + 1)
        rays = radius * np.hstack([_rays(dim, count) for count in counts.tolist()])
        self._rays = rays.reshape(3, -1, WIDTH).transpose(1, 0, 2).reshape(-1, WIDTH)
        """In bundles, which have a ray in each lane."""
        self._sets = np.append(0, np.cumsum(counts)) // WIDTH

    def densities(self, swarm: Swarm, crowds: Array) -> Array:
        """In place of the numbers in sight, for a sorted swarm; NaN for agents that are gone."""
        view = (self._screens, self._radius, self._rays, self._sets)
        task = partial(_per_room, self._axes, swarm.flat.agents, *view, self._unit, crowds)
        scratch = (self._sets[-1], WIDTH)
        in_chunks(lambda first, last: task(np.empty(scratch), first, last), swarm.size)
        return crowds


@kernel
def _per_room(
    axes: Axes,
    agents: Agents,
    walls: Screens,
    radius: float,
    rays: Array,
    sets: Array,
    unit: float,
    crowds: Array,
    cuts: Array,
    first: int,
    last: int,
) -> None:
    """Set k of the rays has the bundles from sets[k] to sets[k + 1]. `cuts` is scratch space."""
    dim = len(axes)
    for i in range(first, last):
        if agents.cell[i] == GONE:
            crowds[i] = np.nan
            continue
        x, room = load(agents.x, i, dim), 1.0
        for k in range(len(sets) - 1):  # in a narrow place few rays run free, so take more
            count = sets[k + 1] - sets[k]
            room = _room(walls, x, radius, rays, sets[k], count, cuts, dim)
            if room * count > _FREE * sets[1]:
                break
        crowds[i] = unit * (crowds[i] - 1) / room


@inline
def _room(
    walls: Screens,
    x: Vector,
    radius: float,
    rays: Array,
    first: int,
    count: int,
    cuts: Array,
    dim: int,
) -> float:
    """Measures the share of the ball about x that is in sight, on `count` bundles of rays.

    `cuts` gets each ray's full length over its length up to the nearest facet.
    """
    home, shaded, one = bin_of(walls.grid, x, dim), False, lanes.zeros() + 1.0
    for n in range(walls.starts[home], walls.starts[home + 1]):
        depth, cone = shadow(walls.facets, whole(walls.listed[n]), x, radius, dim)
        if depth:
            for bundle in range(count):
                cut = overshoot(cone, load_lanes(rays, first + bundle, dim), dim)
                earlier = lanes.load(cuts, bundle) if shaded else one
                lanes.store(cuts, bundle, max(cut, earlier))
            shaded = True
    if not shaded:
        return 1.0
    volumes, total = lanes.zeros(), 0.0
    for bundle in range(count):
        cut = lanes.load(cuts, bundle)
        volumes = volumes + 1.0 / (cut * cut * (cut if dim == 3 else one))
    for lane in range(WIDTH):
        total += volumes[lane]
    return max(total, 1.0) / (count * WIDTH)


def _rays(dim: int, count: int) -> Array:
    """Even directions, in opposite pairs so that a flat wall never hides more than half: (3, n)."""
    share = (np.arange(count // 2) + 0.5) / (count // 2)
    if dim == 2:
        turn, z = np.exp(1j * np.pi * share), 0 * share
    else:  # a Fibonacci spiral
        turn = np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(len(share))) * np.sqrt(1 - share**2)
        z = share
    half = np.array([turn.real, turn.imag, z])
    return np.hstack([half, -half])
