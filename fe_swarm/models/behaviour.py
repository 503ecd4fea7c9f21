"""What a model tells the kinetic and particle levels about its agents. Time is in units of ε."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.formula import Formula


def von_mises(theta: Array, spread: float) -> Array:
    """exp(cos θ / spread), scaled so that it cannot overflow."""
    return np.exp(-2 * np.sin(theta / 2) ** 2 / spread)


@dataclass(frozen=True)
class Aligning:
    """dω = (Id − ω⊗ω)∘(ω̄ dt + sqrt(2 noise) dB), with ω̄ the neighbours' mean heading."""

    noise: float

    def equilibrium(self, theta: Array) -> Array:
        """The density of headings at the angle θ to their mean, up to a factor."""
        return von_mises(theta, self.noise)


@dataclass(frozen=True)
class Jumping:
    """At unit rate, a new heading is drawn from the equilibrium about ω̄."""

    equilibrium: Callable[[Array], Array]


@dataclass(frozen=True)
class Curving:
    """dθ = κ dt, dκ = rate (sin(θ̄ − θ) − κ) dt + sqrt(2) kick dB."""

    rate: float
    kick: float

    def equilibrium(self, theta: Array) -> Array:
        return von_mises(theta, (self.kick / self.rate) ** 2)


@dataclass(frozen=True)
class Turning:
    """Agents turn towards ω̄, at the angle a, at `rate`(ρ, a), and diffuse with `noise`(ρ)."""

    rate: Formula
    noise: Formula

    @property
    def varies(self) -> bool:
        return self.rate.varies or self.noise.varies


type Process = Aligning | Jumping | Curving | Turning


@dataclass(frozen=True)
class Push:
    """A velocity −diffusion ∇ρ, towards which agents also turn at the rate `alpha`."""

    diffusion: float
    alpha: float


@dataclass(frozen=True)
class Behaviour:
    """A level has a numerical method for each `process` that it can run."""

    process: Process
    """How the headings change."""
    speed: float | Formula = 1.0
    """A formula only if it depends on the density."""
    push: Push | None = None
    k0: float = 0.0
    """Not zero if the model stands for agents that align within a finite radius."""
    spin: float = 0.0
    """A steady anticlockwise turning, in the units of the run."""
    limits: dict[int, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """By dimension, what `limit_of` has solved so far."""

    @property
    def varies(self) -> bool:
        """Whether agents need to know the density."""
        turning = isinstance(self.process, Turning) and self.process.varies
        return turning or isinstance(self.speed, Formula)
