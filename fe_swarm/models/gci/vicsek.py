"""The Vicsek GCI, reduced to the angle θ between ω and Ω."""

from functools import lru_cache
from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array
from fe_swarm.models.gci.invariant import (
    GCI,
    evaluate,
    moments,
    quadrature,
    serial_mesh,
    solve_pinned,
)
from fe_swarm.models.model import von_mises


@lru_cache(maxsize=64)
def solve(noise: float, dim: int) -> GCI:
    """−(sM g′)′/(sM) + (n − 2) g/sin²θ = sin θ, g(0) = g(π) = 0; s = sinⁿ⁻²θ, M = exp(cos θ/d).

    Degond, Dimarco, Mac and Wang (2015), lemma 2.6.
    """
    cells = 32 + int(24 / noise**0.25)
    coarse = _solve(noise, dim, cells // 2)[1]
    c1, c2, g, ends = _solve(noise, dim, cells)

    def at(theta: Array) -> Array:
        angle = np.abs(theta)
        cell = (np.searchsorted(ends, angle) - 1).clip(0, cells - 1)
        return np.sign(theta) * evaluate(
            g, cell, ((angle - ends[cell]) / np.diff(ends)[cell])[:, None]
        )

    return GCI(c1, c2, abs(c2 - coarse), g, at)


def _solve(noise: float, dim: int, cells: int) -> tuple[float, float, Any, Array]:
    # Graded towards both ends, where there are layers of width sqrt(d).
    ends = np.pi * np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
    mesh = serial_mesh("interval", np.arange(cells)[:, None] + [0, 1], ends[:, None])
    space = dolfinx.fem.functionspace(mesh, ("P", 6))
    g, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    d, extra = (dolfinx.fem.Constant(mesh, float(value)) for value in (noise, dim - 2))
    sin = ufl.sin(ufl.SpatialCoordinate(mesh)[0])
    s, dx = sin**extra, ufl.dx(degree=16)

    # Tested against v/M: M itself spans hundreds of decades at low noise.
    a = (g.dx(0) * v.dx(0) + sin / d * g.dx(0) * v + extra * g * v / sin**2) * s * dx
    angles = space.tabulate_dof_coordinates()[:, 0]
    solution = solve_pinned(
        a, sin * v * s * dx, space, np.array([angles.argmin(), angles.argmax()])
    )

    (theta, _, _), weights, values = quadrature(solution, 24)
    weights = weights * von_mises(theta, noise) * np.sin(theta) ** (dim - 2)
    return *moments(weights, np.cos(theta), np.sin(theta), values), solution, ends
