"""The density that each agent senses: the others in sight, over the room that is in sight."""

import math

import numpy as np
from numba import njit, prange

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import threaded
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins, Grid, bin_of
from fe_swarm.particles.sight import Screens, screens, shadow
from fe_swarm.particles.swarm import CHUNK, GONE, Agents, Swarm
from fe_swarm.particles.vectors import Axes, load

_FEWEST_RAYS = {2: 64, 3: 192}
_REFINEMENTS = 5
"""Each has four times as many rays."""


def ball(radius: float, dim: int) -> float:
    return math.pi * radius**2 if dim == 2 else 4 / 3 * math.pi * radius**3


class Gauge:
    def __init__(self, arena: Arena, bins: Bins, radius: float, mass_each: float) -> None:
        dim = arena.mesh.dim
        self._bins, self._radius, self._unit = bins, radius, mass_each / ball(radius, dim)
        # There are no agents beyond an opening either, so every boundary ends the view.
        self._screens = screens(arena, bins, radius, hiding_only=False)
        counts = _FEWEST_RAYS[dim] * 4 ** np.arange(_REFINEMENTS + 1)
        self._rays = radius * np.hstack([_rays(dim, count) for count in counts.tolist()])
        self._sets = np.append(0, np.cumsum(counts))

    def densities(self, swarm: Swarm, crowds: Array) -> Array:
        """In place of the numbers in sight, for a sorted swarm; NaN for agents that are gone."""
        bins, agents = self._bins, swarm.agents
        _per_room(
            bins.axes,
            bins.grid,
            self._screens,
            agents,
            self._radius,
            self._rays,
            self._sets,
            self._unit,
            crowds,
        )
        return crowds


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


@threaded(error_model="numpy")
def _per_room(
    axes: Axes,
    grid: Grid,
    screens: Screens,
    agents: Agents,
    radius: float,
    rays: Array,
    sets: Array,
    unit: float,
    crowds: Array,
) -> None:
    """Set k of the rays has the columns from sets[k] to sets[k + 1]."""
    dim, size, positions, cells = len(axes), len(crowds), agents.x, agents.cell
    facets, listing, listed = screens
    low, inverse, shape = grid
    for chunk in prange((size + CHUNK - 1) // CHUNK):
        bins, cone, cuts = Grid(low, inverse, shape), np.empty((1, 3, 3)), np.empty(rays.shape[1])
        for i in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            if cells[i] == GONE:
                crowds[i] = np.nan
                continue
            x, room = load(positions, i, dim), 1.0
            home = bin_of(bins, x)
            for k in range(len(sets) - 1):
                count, cut = sets[k + 1] - sets[k], False
                for n in range(listing[home], listing[home + 1]):
                    if shadow(facets, listed[n], x, radius, dim, cone, 0) > 0:
                        _cut(cone, rays, sets[k], count, cuts, not cut)
                        cut = True
                room = _room(cuts, count, dim) if cut else 1.0
                # In a narrow place few rays run free: want about as many as beside a flat wall.
                if room * count > 0.45 * sets[1]:
                    break
            crowds[i] = unit * (crowds[i] - 1) / room


_vectorised = njit(fastmath=True, error_model="numpy")


@_vectorised
def _cut(cone: Array, rays: Array, start: int, count: int, cuts: Array, first: bool) -> None:
    """`cuts` has each ray's full length over its length to the nearest facet, and is at least 1."""
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = cone[0, 0], cone[0, 1], cone[0, 2]
    for k in range(count):
        ray = np.uint64(start + k)
        x, y, z = rays[0, ray], rays[1, ray], rays[2, ray]
        a, b, c = ax * x + ay * y + az * z, bx * x + by * y + bz * z, cx * x + cy * y + cz * z
        hit = a + b + c if min(a, b, c) >= -1e-12 else 1.0
        cuts[k] = max(1.0 if first else cuts[k], hit)


@_vectorised
def _room(cuts: Array, count: int, dim: int) -> float:
    """The share of the ball that is in sight."""
    total = 0.0
    for k in range(count):
        total += 1 / (cuts[k] * cuts[k] * (cuts[k] if dim == 3 else 1.0))
    return max(total, 1.0) / count
