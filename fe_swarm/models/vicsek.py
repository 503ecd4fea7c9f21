"""The time-continuous Vicsek model."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.models.behaviour import Aligning, Behaviour, von_mises
from fe_swarm.models.gci import angle, sphere
from fe_swarm.models.gci.invariant import (
    GCI,
    Shape,
    moments,
    quadrature,
    solve_compiled,
)
from fe_swarm.models.model import Coefficients, Model, turning


@dataclass(frozen=True)
class Vicsek(Model):
    """Agents that turn steadily towards their neighbours' mean heading ω̄, with noise.

        dx = speed ω dt,    dω = (Id − ω⊗ω)∘(ω̄ dt/ε + sqrt(2 noise/ε) dB)

    The time ε in which they align is given to the level. Degond and Motsch (2008); Motsch and
    Navoret (2011).

    Args:
        noise: d, the rotational diffusion of a lone agent times ε. It has no unit, and may be from
            1e-5 to 1e5.
        speed: The speed of one agent.
        k0: Sets the viscosity, in length²/time. Agents that align within a radius R in n dimensions
            have k0 = R²/(2(n + 2)ε). Leave it at 0 if you give the level a `radius`.
    """

    noise: float
    _: KW_ONLY
    speed: float = 1.0
    k0: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("noise", self.noise, above=0)
        require_number("noise", self.noise, at_least=1e-5, at_most=1e5)
        require_number("speed", self.speed, at_least=0)
        require_number("k0", self.k0, at_least=0)

    def gci(self, dim: int = 2, *, on_sphere: bool = False) -> GCI:
        """Solve for the generalized collision invariant, and return it as a `GCI`.

        Args:
            dim: The dimension of space, 2 or 3.
            on_sphere: Whether to solve the 3D problem on a meshed sphere, without using its
                symmetry. This is a check, and needs a noise of at least 0.01.
        """
        require_choice("dim", dim, (2, 3))
        if on_sphere and dim != 3:
            raise InputError("the GCI lives on a sphere only for dim = 3")
        return sphere.solve(self.noise) if on_sphere else _invariant(self.noise, dim)

    def coefficients(self, dim: int = 2) -> Coefficients:
        gci = self.gci(dim)
        response = turning(dim, self.noise, gci.c2)
        return Coefficients(
            c1=gci.c1,
            c2=gci.c2,
            pressure=self.noise,
            speed=self.speed,
            viscosity=self.k0 * response,
            turning=response,
        )

    def _behaviour(self) -> Behaviour | None:
        return Behaviour(Aligning(float(self.noise)), float(self.speed), k0=self.k0)


@lru_cache(maxsize=64)
def _invariant(noise: float, dim: int) -> GCI:
    cells = 32 + int(24 / noise**0.25)
    coarse = _solve_on(noise, dim, cells // 2)[1]
    c1, c2, g, ends = _solve_on(noise, dim, cells)
    shape = Shape(partial(angle.odd_values_at, g, ends), Aligning(noise).equilibrium, dim)
    return GCI(c1, c2, abs(c2 - coarse), g, shape)


@lru_cache(maxsize=8)
def _problem(dim: int, cells: int) -> tuple[Array, Any, Any, list[Any]]:
    """The ends of the cells, the space, the noise and the forms. Nearby noises share them."""
    ends = np.pi * angle.graded(cells)
    space = angle.space_on(ends)
    noise = dolfinx.fem.Constant(space.mesh, 1.0)
    forms = angle.invariant_forms(space, ufl.sin(ufl.SpatialCoordinate(space.mesh)[0]) / noise, dim)
    return ends, space, noise, [compile_form(form, MPI.COMM_SELF) for form in forms]


def _solve_on(noise: float, dim: int, cells: int) -> tuple[float, float, Any, Array]:
    ends, space, constant, (left, right) = _problem(dim, cells)
    constant.value = noise
    g = solve_compiled(left, right, space, angle.both_ends(space))

    (theta, _, _), weights, values = quadrature(g, 24)
    weights = weights * von_mises(theta, noise) * np.sin(theta) ** (dim - 2)
    return *moments(weights, np.cos(theta), np.sin(theta), values), g, ends
