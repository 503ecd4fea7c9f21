"""Alignment by a jump process."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.models.behaviour import Behaviour, Jumping, von_mises
from fe_swarm.models.compatibility import accept_speed, speed_of
from fe_swarm.models.gci import GCI
from fe_swarm.models.gci.invariant import Shape
from fe_swarm.models.model import Coefficients, Model, turning


@dataclass(frozen=True)
class Jump(Model):
    """Agents that draw a new heading about their neighbours' mean, at random times.

    The mean time between jumps is the level's ε. Dimarco and Motsch (2016).

    Args:
        noise: The width of a named law. It is the d of exp(cos θ/d) for "von_mises", and the
            half-angle, below π, for "uniform". Leave it out for a law of your own.
        law: "von_mises", "uniform", or a NumPy function of the angle θ in [0, π] to the mean. That
            is a density on the circle or sphere, up to a factor, and is the same on either side.
        speed: The speed of one agent.
    """

    noise: float | None = None
    law: str | Callable[[Array], Any] = "von_mises"
    _: KW_ONLY
    speed: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        accept_speed(self)
        if not callable(self.law):
            require_choice("law", self.law, ("von_mises", "uniform"))
            require_number("noise", self.noise, above=0)
            require_number("noise", self.noise, at_least=1e-5, at_most=1e5)
            if self.law == "uniform" and self._widest >= math.pi:
                raise InputError(f"noise is a half-angle and must be below π, not {self.noise:g}")
        elif self.noise is not None:
            raise InputError("a law of your own sets its own spread; leave noise out")
        else:
            self._require_even(self.law)

    def _require_even(self, law: Callable[[Array], Any]) -> None:
        """Only θ ≥ 0 is ever used, so a law that turns one way more often would lose its bias.

        A formula written for [0, π] alone, like exp(−θ), is told by being no law at all for θ < 0.
        """
        theta = np.linspace(0, math.pi, 1001)[1:-1]
        values = self._equilibrium(np.linspace(0, math.pi, 1001))[1:-1]
        try:
            with np.errstate(all="ignore"):
                mirrored = np.broadcast_to(np.asarray(law(-theta), dtype=float), theta.shape)
        except (ValueError, IndexError, AssertionError):  # as a table may raise
            return
        gaps, weights = np.abs(mirrored - values), mirrored.clip(min=0)
        if not np.isfinite(mirrored).all() or gaps.max() <= 1e-6 * values.max():
            return
        if weights @ np.cos(theta) > 1e-9 * weights.sum() or not mirrored.any():
            i = gaps.argmax()
            raise InputError(
                f"the jump law must be even, since agents turn either way alike, but it is "
                f"{values[i]:.4g} at θ = {theta[i]:.4g} and {mirrored[i]:.4g} at θ = "
                f"{-theta[i]:.4g}; if it is meant for θ in [0, π] only, write it with abs(theta)"
            )

    def gci(self, dim: int = 2) -> GCI:
        """The generalized collision invariant as a `GCI`. It is sin θ whatever the law.

        Args:
            dim: The dimension of space, 2 or 3.
        """
        c = self.coefficients(dim)
        return GCI(c.c1, c.c2, 0.0, None, Shape(np.sin, self._equilibrium, dim))

    def coefficients(self, dim: int = 2) -> Coefficients:
        """The `Coefficients`, which are moments of the law.

        In n dimensions, c1 = ⟨cos θ⟩, pressure = ⟨sin² θ⟩/((n − 1) c1) and c2 = 1/c1 − n pressure.

        Args:
            dim: The dimension of space, 2 or 3.
        """
        from scipy.integrate import quad_vec

        require_choice("dim", dim, (2, 3))

        def moments(theta: float) -> Array:
            weight = self._equilibrium(np.array([theta])) * math.sin(theta) ** (dim - 2)
            return weight * np.array([1, math.cos(theta), math.sin(theta) ** 2])

        breaks = self._widest * np.append(0.5 ** np.arange(4, 14), np.arange(1, 8) / 8)
        mass, cosine, sine2 = quad_vec(moments, 0, self._widest, epsrel=1e-12, points=breaks)[0]
        if not cosine > 1e-9 * mass:
            raise InputError("the jump law must favour the mean direction: ⟨cos θ⟩ is not positive")
        c1, pressure = float(cosine / mass), float(sine2 / cosine / (dim - 1))
        c2 = 1 / c1 - dim * pressure
        response = turning(dim, pressure, c2)
        return Coefficients(c1=c1, c2=c2, pressure=pressure, speed=speed_of(self), turning=response)

    def _behaviour(self) -> Behaviour:
        return Behaviour(Jumping(self._equilibrium), float(self.speed))

    @property
    def _widest(self) -> float:
        return self.noise if self.law == "uniform" and self.noise else math.pi

    def _equilibrium(self, theta: Array) -> Array:
        """The density of headings at the angle θ to their mean, up to a factor."""
        if not callable(self.law):
            assert self.noise is not None
            return (
                1.0 * (theta <= self.noise)
                if self.law == "uniform"
                else von_mises(theta, self.noise)
            )
        values = np.broadcast_to(np.asarray(self.law(theta), dtype=float), theta.shape)
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise InputError(
                f"the jump law must be finite and not negative; it is {values[bad][0]:g} "
                f"at θ = {theta[bad][0]:g}"
            )
        return values
