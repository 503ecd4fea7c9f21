"""How a step lets the coherence σ = |m|/ρ relax to 1, however quickly. Pointwise in UFL."""

import math
from dataclasses import replace

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.equations.system import TINY, Cell, Stage, System, clip
from fe_swarm.equations.variables import Named, State, vector_of
from fe_swarm.macro.constraints import UnitLength, partly, with_direction

_STIFF = 30
"""A relaxation that takes this many times less than a step is over within it."""
_LEAST_HEADWAY = 1 / 20
"""The share of their speed at which agents in a jam are still taken to cross a cell."""


def _stiffness(stage: Stage, time: Expr) -> Expr:
    """1 for a relaxation that is far too quick for the step, and 0 for a slow one."""
    return stage.dt**2 / (stage.dt**2 + (_STIFF * time) ** 2 + TINY**2)


class Ordering(UnitLength):
    """The stages do the relaxing. Its system is a `ThreeMoments`."""

    sensor_count = 2

    def decay(self, duration: float) -> float:
        return float(duration < math.inf)

    def system_in(self, stage: Stage) -> System:
        """Smooth flow misses σ = 1 between nodes and stages.

        If the relaxation is stiff, that is all that a small loss can be, and counting it would
        lower the order of the scheme.
        """
        return replace(self.system, slight=stage.tolerance * _stiffness(stage, self.system.epsilon))

    def sensors(self, inside: State, outside: State, n: Expr, flux: Named) -> list[Expr]:
        """Their ratio is the headway that the scheme makes with a unit of momentum."""
        heading = ufl.dot(inside.momentum + outside.momentum, n) / 2
        return [heading * flux["density"], heading**2]

    def cell_value(self, cell: Cell, mean: State, sensed: list[Expr], thinness: Expr) -> Expr:
        here = replace(self, system=self.system.at(mean))
        return here.epsilon_in(cell, mean.density, sensed, thinness)

    def epsilon_in(self, cell: Cell, rho: Expr, sensed: list[Expr], thinness: Expr) -> Expr:
        """The agents' ε, or in a troubled cell the least that the mesh resolves.

        With that, order returns while an agent crosses the cell, which is twice its width. In a jam
        the scheme's diffusion carries back what m carries in, and agents that make no headway have
        no mean heading to align with. Were order to return there, a swarm would stick in a corner.
        """
        system, stage = self.system, cell.stage
        speed = ufl.max_value(system.speed(rho), stage.fastest / 1000)  # for agents at rest
        headway = (sensed[0] + TINY**2) / (sensed[1] * system.closure(rho).order + TINY**3)
        pace = clip(headway, _LEAST_HEADWAY * speed, speed)
        crossing = 2 * cell.troubled / (pace * thinness + TINY)
        return ufl.max_value(system.epsilon, stage.limiting * system.epsilon_for(crossing, rho))

    def rate(self, q: State, transport: Named, cell: Cell) -> Named:
        """Where τ is shorter than the step, all that changes σ is slowed down alike.

        So the step stays stable, and σ keeps its balance. With τ = 0, the force that holds |m| = ρ
        is all that is left.
        """
        system, dt, m = self.system, cell.stage.dt, q.momentum
        rho_rate = transport["density"]
        m_rate = transport["momentum"]
        whole = vector_of(q | transport)
        # Where a vacuum fills, m is round-off, whose direction must not steer what comes in.
        blur = (dt / 1000) ** 2 * ufl.dot(whole, whole)
        rho, length = ufl.max_value(0, q.density), ufl.sqrt(ufl.dot(m, m) + blur + TINY**2)
        unit, sigma = m / length, ufl.min_value(system.longest(rho), length / (rho + TINY))
        m_rate += system.turning(rho, sigma * unit, q)

        time = system.relaxation_time(rho, sigma, cell.value)
        pace = time / (time**2 + dt**2 + TINY**2)
        forcing = ufl.dot(unit, m_rate) - sigma * rho_rate
        driven = time * (forcing + system.lag(rho) * sigma * rho_rate)
        m_rate += (pace * (driven + rho - length) - forcing) * unit
        return {"density": rho_rate, "momentum": m_rate}

    def departure(self, mean: State) -> Expr:
        return clip(1 - ufl.dot(mean.momentum, mean.momentum) / (mean.density**2 + TINY**2), 0, 1)

    def restored(self, q: State, cell: Cell) -> State:
        """A relaxation that is far too quick for the step is completed when the step closes."""
        rho, m, stage = q.density, with_direction(q), cell.stage
        full = rho / ufl.sqrt(ufl.dot(m, m) + TINY**3)
        stiff = _stiffness(stage, self.system.relaxation_time(rho, 1, cell.value))
        factor = partly(ufl.max_value(1 - stage.decay, stage.closing * stiff), full)
        return q | {"momentum": self._bounded(rho, factor, full, cell) * m}

    def _bounded(self, rho: Expr, factor: Expr, full: Expr, cell: Cell) -> Expr:
        """The factor on m, where `full` is the one that gives σ = 1."""
        return ufl.min_value(full * self.system.longest(rho), factor)


class OrderingInShocks(Ordering):
    """The relaxation for ε = 0, at which smooth flow is always stiff."""

    def system_in(self, stage: Stage) -> System:
        return replace(self.system, slight=stage.tolerance)

    def _bounded(self, rho: Expr, factor: Expr, full: Expr, cell: Cell) -> Expr:
        share = ufl.max_value(cell.stage.closing, cell.troubled)
        return (1 - share) * factor + share * ufl.min_value(full, factor)
