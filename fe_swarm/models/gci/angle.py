"""The GCI problem of agents that turn towards Ω, reduced to the angle θ between ω and Ω."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.models.gci.invariant import evaluate, serial_mesh

DEGREE, QUADRATURE = 6, 16


def graded(cells: int) -> Array:
    """Points in [0, 1] that crowd towards both ends, where there are layers at low noise."""
    return np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2


def space_on(ends: Array) -> Any:
    mesh = serial_mesh("interval", np.arange(len(ends) - 1)[:, None] + [0, 1], ends[:, None])
    return dolfinx.fem.functionspace(mesh, ("P", DEGREE))


def both_ends(space: Any) -> Array:
    """The degrees of freedom at 0 and at π."""
    angles = space.tabulate_dof_coordinates()[:, 0]
    return np.array([angles.argmin(), angles.argmax()])


def invariant_forms(space: Any, pull: Expr, dim: int) -> tuple[Expr, Expr]:
    """−(sM g′)′/(sM) + (n − 2) g/sin²θ = sin θ, g(0) = g(π) = 0; s = sinⁿ⁻²θ, M′ = −pull M.

    Degond, Dimarco, Mac and Wang (2015), lemma 2.6, have this for pull = sin θ/d.
    """
    g, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    extra = dolfinx.fem.Constant(space.mesh, float(dim - 2))
    sin = ufl.sin(ufl.SpatialCoordinate(space.mesh)[0])
    s, dx = sin**extra, ufl.dx(degree=QUADRATURE)
    # Tested against v/M: M itself spans hundreds of decades at low noise.
    a = (g.dx(0) * v.dx(0) + pull * g.dx(0) * v + extra * g * v / sin**2) * s * dx
    return a, sin * v * s * dx


def values_at(function: Any, ends: Array, angles: Array) -> Array:
    """A function on the mesh with these `ends`, at angles in [0, π]."""
    cell = (np.searchsorted(ends, angles) - 1).clip(0, len(ends) - 2)
    return evaluate(function, cell, ((angles - ends[cell]) / np.diff(ends)[cell])[:, None])


def odd_values_at(function: Any, ends: Array, theta: Array) -> Array:
    return np.sign(theta) * values_at(function, ends, np.abs(theta))
