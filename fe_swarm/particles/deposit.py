"""Shares a swarm among the vertices of the mesh. deposit.c has the loop."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.native import columns_of, routine
from fe_swarm.particles.swarm import Swarm
from fe_swarm.state.deposit import Vertices


def deposit(swarm: Swarm, arena: Arena, vertices: Vertices) -> Array:
    """Its `Vertices.moments`."""
    dim, numbers = arena.mesh.dim, vertices.numbers
    sums = np.zeros((len(vertices.scale), 2 + dim + dim * dim))
    cells = (arena.tracks.frames, arena.pieces, len(arena.pieces))
    share = routine("deposit", "deposit", dim, columns_of(swarm.agents), swarm.size, *cells)
    share(numbers, numbers.shape[1], sums)
    return vertices.moments(sums)
