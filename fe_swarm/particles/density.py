"""The density that each agent senses: the others in sight, over the room that is in sight."""

import math

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.native import columns_of, routine
from fe_swarm.particles.sight import screens
from fe_swarm.particles.swarm import Swarm

_FEWEST_RAYS = {2: 64, 3: 192}
_REFINEMENTS = 5
"""Each has four times as many rays."""


def ball(radius: float, dim: int) -> float:
    return math.pi * radius**2 if dim == 2 else 4 / 3 * math.pi * radius**3


class Gauge:
    """density.c has the loops."""

    def __init__(self, arena: Arena, bins: Bins, radius: float, mass_each: float) -> None:
        dim = arena.mesh.dim
        self._dim, self._radius, self._unit = dim, radius, float(mass_each / ball(radius, dim))
        # There are no agents beyond an opening either, so every boundary ends the view.
        self._screens = screens(arena, arena.mesh.exterior, bins, radius, hiding_only=False)
        counts = _FEWEST_RAYS[dim] * 4 ** np.arange(_REFINEMENTS + 1)
        self._rays = radius * np.hstack([_rays(dim, count) for count in counts.tolist()])
        self._sets = np.append(0, np.cumsum(counts))

    def densities(self, swarm: Swarm, crowds: Array) -> Array:
        """In place of the numbers in sight, for a sorted swarm; NaN for agents that are gone."""
        view = (self._screens.for_c(), columns_of(swarm.agents), float(self._radius))
        rays = (self._rays, self._sets, len(self._sets) - 1)
        task = routine("density", "per_room", self._dim, *view, *rays, self._unit, crowds)
        in_chunks(task, swarm.size)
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
