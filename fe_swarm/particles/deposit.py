"""Shares a swarm among the vertices of the mesh."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.arena import Arena, barycentric
from fe_swarm.particles.swarm import GONE, Agents, Swarm
from fe_swarm.particles.vectors import (
    ZERO,
    Axes,
    add,
    cross,
    dot,
    entry,
    kernel,
    load,
    scale,
    unit,
    whole,
)
from fe_swarm.state.deposit import Vertices


def deposit(swarm: Swarm, arena: Arena, vertices: Vertices, times: int = -1) -> Array:
    """Its `Vertices.moments`. Each heading may be taken `times` one of its own components."""
    dim = arena.mesh.dim
    sums = np.zeros((len(vertices.scale), 2 + dim + dim * dim))
    spare = (0, dim - arena.mesh.cell_dim)  # a surface's simplices lack the last vertex
    pieces = np.pad(arena.pieces, [(0, 0), spare, spare])
    cells = arena.simplices.frames, pieces, arena.whole.is_simplex, vertices.numbers
    _share(
        tuple(range(dim)), swarm.agents, swarm.size, *cells, vertices.normals.T.copy(), times, sums
    )
    return vertices.moments(sums)


@kernel
def _share(
    axes: Axes,
    agents: Agents,
    size: int,
    frames: Array,
    pieces: Array,
    is_simplex: bool,
    numbers: Array,
    normals: Array,
    times: int,
    sums: Array,
) -> None:
    """Each vertex of an agent's cell gets w, wω, w² and w²ω⊗ω, for the weight w of its basis.

    On a surface, ω is first tilted into the vertex's plane, as `tangents.tilted` does.
    """
    dim, corners = len(axes), numbers.shape[1]
    for i in range(size):
        simplex = whole(agents.cell[i])
        if simplex == GONE:
            continue
        cell = simplex // len(pieces)
        piece = simplex - cell * len(pieces)
        shares, reference = barycentric(frames, simplex, load(agents.x, i, dim), dim), ZERO
        for k in range(dim + 1):
            reference = add(reference, shares[k], entry(pieces, piece, k, dim))
        a, b, c = reference
        weights = (1 - a - b - c, a, b, c)
        if not is_simplex:
            weights = ((1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b)
        for k in range(corners):
            heading = load(agents.heading, i, dim)
            if dim == 3 and normals.size:
                own = unit(cross(entry(frames, simplex, 1, 3), entry(frames, simplex, 2, 3)), ZERO)
                other = load(normals, numbers[cell, k], 3)
                lean = dot(heading, other) / (1 + 1e-12 + dot(own, other))
                heading = add(heading, -lean, add(own, 1.0, other))
            weight, row = max(weights[k], 0.0), sums[numbers[cell, k]]
            current = scale(weight if times < 0 else weight * heading[times], heading)
            row[0] += weight
            row[1 + dim] += weight * weight
            for p in range(dim):
                row[1 + p] += current[p]
                for q in range(dim):
                    row[2 + dim + p * dim + q] += current[p] * current[q]
