"""What a model tells the kinetic and particle levels about its agents. Time is in units of ε."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.company import Company
from fe_swarm.models.formula import ANGLES, Cues, Formula
from fe_swarm.models.parts import MediumField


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
    """Agents turn towards ω̄, at the angle a, at `rate`(a), and diffuse with `noise`."""

    rate: Formula
    noise: Formula
    nematic: bool = False
    """Whether ω̄ is the nearer end of the neighbours' axis, and not their mean heading."""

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
    """A formula only if it varies."""
    push: Push | None = None
    k0: float = 0.0
    """Not zero if the model stands for agents that align within a finite radius."""
    spin: float | Formula = 0.0
    """An anticlockwise turning, in the units of the run. A formula only if it varies."""
    medium: tuple[MediumField, ...] = ()
    """The fields of place and time that the formulas read."""
    limits: dict[int, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """By dimension, what `limit_of` has solved so far."""
    responses: dict[int, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """The same for `response_of`."""

    @property
    def formulas(self) -> list[Formula]:
        process = self.process
        turning = [process.rate, process.noise] if isinstance(process, Turning) else []
        return [part for part in (*turning, self.speed, self.spin) if isinstance(part, Formula)]

    @property
    def company(self) -> dict[int, Company]:
        """The fields of the medium that come from other populations, by their places."""
        fields = enumerate(each.given for each in self.medium)
        return {place: given for place, given in fields if isinstance(given, Company)}

    @property
    def varies(self) -> bool:
        """Whether any of its formulas does."""
        return any(part.varies for part in self.formulas)

    @property
    def never_aligns(self) -> bool:
        process = self.process
        if not isinstance(process, Turning) or process.rate.varies:
            return False
        return not process.rate.at(Cues(1.0, 0.0, (0.0,) * len(self.medium)), ANGLES).any()

    @property
    def is_nematic(self) -> bool:
        return isinstance(self.process, Turning) and self.process.nematic

    @property
    def senses_more(self) -> bool:
        """Whether agents respond to more than the density and their neighbours' mean heading."""
        of_current = any(part.of_current for part in self.formulas)
        return of_current or bool(self.medium) or self.is_nematic
