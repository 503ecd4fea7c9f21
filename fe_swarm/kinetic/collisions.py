"""Jumps and steering, at each node. Rows of f are nodes; spare columns may follow.

Agents align with Σ f ω + `others`, which is what their radius adds to that sum at each node.
"""

import math

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached
from fe_swarm.kinetic.directions import Equilibria, add_equilibrium

_kernel = cached(nogil=True, error_model="numpy", fastmath={"contract", "arcp", "nsz"})


@_kernel
def bgk(f: Array, headings: Array, table: Equilibria, time: float, others: Array) -> None:
    """∂t f = ρ φ_Ω − f, exactly: it keeps both ρ and Ω, unless `others` turn it."""
    kept, reach = math.exp(-time), -time / math.expm1(-time)
    for i, row in enumerate(f):
        mass, x, y = 0.0, reach * others[i, 0], reach * others[i, 1]
        for k in range(headings.shape[1]):
            mass, x, y = mass + row[k], x + row[k] * headings[0, k], y + row[k] * headings[1, k]
            row[k] *= kept
        add_equilibrium(row, mass - kept * mass, math.atan2(y, x), table)


@_kernel
def steer(f: Array, headings: Array, force: Array, spin: Array, time: float) -> None:
    """∂t f + ∂θ((F·ω⊥ + spin) f) = 0, by Lax and Wendroff's step with van Leer's limiter."""
    count = headings.shape[1]
    spacing, through = 2 * math.pi / count, np.zeros(count)
    for i, row in enumerate(f):
        for k in range(count):
            after = (k + 1) % count
            along = force[i, 0] * (headings[0, after] - headings[0, k]) + force[i, 1] * (
                headings[1, after] - headings[1, k]
            )
            courant = time * (along + spin[i] * spacing) / spacing**2
            behind, here, ahead = (
                ((k - 1) % count, k, after) if courant > 0 else ((k + 2) % count, after, k)
            )
            a, b = row[here] - row[behind], row[ahead] - row[here]
            slope = 2 * a * b / (a + b) if a * b > 0 else 0.0
            through[k] = courant * (row[here] + (1 - abs(courant)) * slope / 2)
        for k in range(count):
            row[k] += through[k - 1] - through[k]
