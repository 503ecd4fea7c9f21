"""The system of agents whose order comes and goes, or whose medium varies, at a finite ε.

The unknowns are the density ρ and the current j, and the order s = |j|/ρ is free from 0 to 1:

    ∂t ρ + ∇·(v j) = 0
    ∂t j + ∇·(v Π) = (ρ ⟨A sin a⟩ Ω − (n − 1) d j)/ε + (ρ Id − Π) F + spin j⊥

These are exact moments of the kinetic equation. `HeadingLaw` closes them, with Π = ρ⟨ω⊗ω⟩.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.compiling.replay import Arithmetic
from fe_swarm.equations.system import (
    TINY,
    Cell,
    Constraint,
    Diffusion,
    PorousDiffusion,
    System,
    Waves,
    clip,
)
from fe_swarm.equations.variables import Kind, Named, State
from fe_swarm.macro.heading_law import HeadingLaw
from fe_swarm.macro.unknowns import UNKNOWNS, given_kinds, medium_in
from fe_swarm.models import Coefficients

_SPREAD = 2.0
"""The waves are within so many standard deviations of the agents' mean velocity."""
LEAST_ORDER = 0.1
"""Viscosity is taken at no lower order. For a rule without the current it would be infinite."""


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(vector, vector) + TINY**2)


@dataclass(frozen=True)
class PartlyOrderedSwarm(System):
    """Its `momentum` is j. The rule's parts take the cues, and all but `weights` an angle first."""

    unknowns: ClassVar[Mapping[str, Kind]] = UNKNOWNS

    weights: Arithmetic
    noise: Arithmetic
    speed: Arithmetic
    spin: Arithmetic
    headings: HeadingLaw
    epsilon: float
    k0: float
    vacuum: float
    """The rule takes a lower density for this one."""
    c: Coefficients
    """Its `viscosity` is the greatest, its `diffusion` is D, and its `crowding` is αD."""
    is_pushed: bool
    """Whether agents turn towards the push of repulsion."""
    medium: tuple[Any, ...]
    """The values of its fields: typical ones, until it is taken `at` a state."""
    company: tuple[int, ...] = ()
    """The places of those that are other populations, whose ripples are waves too."""

    @property
    def given(self) -> Mapping[str, Kind]:  # type: ignore[override]
        return given_kinds(len(self.medium))

    def at(self, q: State) -> "PartlyOrderedSwarm":
        return replace(self, medium=medium_in(q, len(self.medium)))

    def primitive(self, q: State) -> tuple[Expr, Expr]:
        """ρ and the mean heading j/ρ, which is no longer than 1 whatever q is."""
        rho, j = ufl.max_value(0, q.density), q.momentum
        return rho, j / ufl.sqrt(ufl.max_value(rho * rho, ufl.dot(j, j)) + TINY**2)

    def flux(self, q: State) -> Named:
        mass, stress = self.at(q).flux_at(*self.primitive(q))
        return {"density": mass, "momentum": stress}

    def flux_at(self, rho: Expr, mean: Expr) -> tuple[Expr, Expr]:
        carried = rho * self.speed_at(rho, rho * _length(mean))
        return carried * mean, carried * self.headings.second_moment(mean)

    def source(self, q: State) -> Named:
        here, (rho, mean) = self.at(q), self.primitive(q)
        order, current = _length(mean), rho * _length(mean)
        rate = here.ordering(rho, order, current) / self.epsilon * mean / order
        rate += self._steering(rho, mean, q.force)
        if len(mean) == 2:
            rate += here.part(self.spin, rho, current) * ufl.perp(q.momentum)
        return {"momentum": rate}

    def ordering(self, rho: Expr, order: Expr, current: Expr) -> Expr:
        """What collisions add to ε ∂t |j|, when the agents sense this `current`."""
        pull = self._sum(self.headings.pulls(order), rho, current)
        return rho * (pull - (self.headings.dim - 1) * self.part(self.noise, rho, current) * order)

    def drawn_to(self, q: State, target: Expr, force: Expr) -> Expr:
        """What it adds to ∂t j if agents align with a unit `target` in place of Ω, and are steered.

        The first is exact for small angles between the two and, for the turning sin a, for all.
        """
        here, (rho, mean) = self.at(q), self.primitive(q)
        rate = self._steering(rho, mean, force)
        if target is None:
            return rate
        order, own = _length(mean), mean / _length(mean)
        along, across = (
            here._sum(moments(order), rho, rho * order)  # noqa: SLF001
            for moments in (self.headings.pulls, self.headings.responses)
        )
        cosine = ufl.dot(target, own)
        turn = along * (cosine - 1) * own + across * (target - cosine * own)
        return rate + rho * turn / self.epsilon

    def potentials(self, q: State) -> list[Expr]:
        return [q.density] if self.is_pushed else []

    def products(self, q: State, gradients: list[Expr]) -> Named:
        return {"momentum": self._steering(*self.primitive(q), -self.c.crowding * gradients[0])}

    def viscosities(self, rho: Expr, order: Expr) -> tuple[Expr, Expr]:
        """Those across j and along it. Within a radius, agents sense the current j + ε k0 Δj."""
        rho, order = ufl.max_value(self.vacuum, rho), ufl.max_value(LEAST_ORDER, order)
        current = ufl.variable(rho * order)
        across = self._sum(self.headings.responses(order), rho, current) / order
        return self.k0 * across, self.k0 * ufl.diff(self.ordering(rho, order, current), current)

    def diffusion(self, q: State) -> Mapping[str, Diffusion | PorousDiffusion]:
        rho, mean = self.primitive(q)
        across = self.at(q).viscosities(rho, _length(mean))[0]
        viscous = Diffusion(self.c.viscosity, clip(across / (self.c.viscosity + TINY), 0, 1))
        return {
            "density": PorousDiffusion(self.c.diffusion, {"momentum": mean}),
            "momentum": viscous,
        }

    @property
    def constraint(self) -> Constraint:
        return _WithinABeam(self)

    def wave_speed(self, q: State, n: Expr) -> Expr:
        return self.waves(q, n).bound

    def waves(self, q: State, n: Expr) -> Waves:
        """No wave outruns the agents, but for ripples in what their speed depends on."""
        rho, mean = self.primitive(q)
        cues: tuple[Expr, ...] = ufl.variable(rho), ufl.variable(rho * _length(mean))
        medium = list(self.at(q).medium)
        for i in self.company:
            medium[i] = ufl.variable(medium[i])
        speed = replace(self, medium=tuple(medium)).speed_at(*cues)
        cues += tuple(medium[i] for i in self.company)
        ripples = sum(abs(cue * ufl.diff(speed, cue)) for cue in cues)
        along, square = ufl.dot(mean, n), ufl.dot(n, self.headings.second_moment(mean) * n)
        spread = _SPREAD * ufl.sqrt(abs(square - along**2))
        slow, fast = (speed * clip(along + side * spread, -1, 1) for side in (-1, 1))
        return Waves(slow - ripples, speed * along, fast + ripples, speed + ripples)

    def balance(self, left: State, right: State) -> tuple[Expr, Expr]:
        """Where the medium's speed jumps, it is v f that is continuous."""
        rho = (left.density + right.density) / 2
        current = _length(left.momentum + right.momentum) / 2
        speeds = [self.at(q).speed_at(rho, current) + TINY for q in (left, right)]
        return speeds[0] / ufl.max_value(*speeds), speeds[1] / ufl.max_value(*speeds)

    def speed_at(self, rho: Expr, current: Expr) -> Expr:
        """Between the nodes, a medium that touches zero may dip below it."""
        return ufl.max_value(0, self.part(self.speed, rho, current))

    def _steering(self, rho: Expr, mean: Expr, force: Expr) -> Expr:
        return rho * (force - self.headings.second_moment(mean) * force)

    def part(self, part: Arithmetic, rho: Expr, current: Expr) -> Expr:
        return part(0.0, ufl.max_value(self.vacuum, rho), current, *self.medium)[0]

    def _sum(self, moments: list[Expr], rho: Expr, current: Expr) -> Expr:
        """A moment of the turning rate, from those of its terms' shapes."""
        weights = self.weights(ufl.max_value(self.vacuum, rho), current, *self.medium)
        return sum(weight * moment for weight, moment in zip(weights, moments, strict=False))


class _WithinABeam(Constraint[PartlyOrderedSwarm]):
    """Keeps |j| ≤ ρ."""

    def restored(self, q: State, cell: Cell) -> State:
        return q | {"momentum": ufl.min_value(1, q.density / _length(q.momentum)) * q.momentum}

    def after_diffusing(self, old: State, new: State) -> State:
        """Viscosity has acted alike on all of j. Of its change to |j|, only a share is right."""
        system, (rho, mean) = self.system, self.system.primitive(old)
        across, along = system.viscosities(rho, _length(mean))
        share = ufl.conditional(across > 0, clip(along / (across + TINY), 0, 1), 1)
        # Repulsion alone would keep the order. Where it fills a vacuum, there was none to keep.
        after, length = ufl.max_value(0, new.density), _length(new.momentum)
        kept = ufl.conditional(after > 2 * rho, length, after * _length(mean))
        return new | {"momentum": (kept + share * (length - kept)) / length * new.momentum}
