"""Sums over the agents that are within reach and in sight, for a swarm that has been sorted.

alignment.c and repulsion.c have the loops. The answers are in the bins' scratch space.
"""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.chunks import LEAST, in_chunks
from fe_swarm.particles.native import columns_of, routine
from fe_swarm.particles.sight import Screens
from fe_swarm.particles.swarm import CHUNK, Swarm

_LEAST = LEAST // 8
"""These kernels are the heaviest."""


def alignment(
    bins: Bins, screens: Screens, swarm: Swarm, radius: float, crowds: Array | None
) -> Array:
    """The sum of the headings within `radius` of each agent, its own included.

    `crowds` gets their number.
    """
    dim, agents, spare = len(bins.axes), columns_of(swarm.agents), columns_of(bins.spare.agents)
    accumulate = routine(
        "alignment", "accumulate", dim, bins.grid.words, bins.starts, agents, spare
    )
    in_chunks(accumulate, swarm.size, 4 * LEAST)
    search = (bins.grid.words, bins.starts, screens.for_c(), agents, float(radius))
    in_chunks(routine("alignment", "alignment", dim, *search, spare, crowds), swarm.size, _LEAST)
    return bins.spare.agents.heading


def repulsion(
    bins: Bins, screens: Screens, swarm: Swarm, radius: float, strength: float
) -> tuple[Array, float]:
    """−strength Σ∇φ at each agent, and the greatest Σφ."""
    dim, agents, spare = len(bins.axes), columns_of(swarm.agents), columns_of(bins.spare.agents)
    search = (bins.grid.words, bins.starts, screens.for_c(), agents, float(radius))
    crowds = np.zeros(swarm.size // CHUNK + 1)
    task = routine("repulsion", "repulsion", dim, *search, float(strength), spare, crowds)
    in_chunks(task, swarm.size, _LEAST)
    return bins.spare.agents.x, float(crowds.max())
