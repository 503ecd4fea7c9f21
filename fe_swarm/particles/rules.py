"""Each model's rule for its agents."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models import PTWA, Jump, Model, Vicsek
from fe_swarm.particles import turning
from fe_swarm.particles.chance import Stream, angle_law
from fe_swarm.particles.swarm import Agents


def key(random: np.random.Generator) -> Stream:
    return random.integers(2**64, dtype=np.uint64)


class Rule(ABC):
    """Times are in units of ε."""

    speed = 1.0
    curvature_spread = 0.0
    pace = 0.2
    """The step that keeps the errors of the equilibrium well under 1%."""

    def __init__(self, model: Model, dim: int) -> None:
        self.axes = tuple(range(dim))
        self.law = angle_law(model, dim)

    @abstractmethod
    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        """Align with the neighbours' summed headings, with noise."""

    def equilibrium(
        self, random: np.random.Generator, x: Array, cells: Array, means: Array
    ) -> Agents:
        """New agents in local equilibrium about the directions `means`."""
        headings = turning.scatter(self.axes, np.ascontiguousarray(means), key(random), self.law)
        curvature = random.normal(
            0, self.curvature_spread, (int(self.curvature_spread > 0), len(cells))
        )
        return Agents(x, headings, curvature, cells, np.zeros(len(cells), dtype=np.int64))

    def _parts(self, time: float, settled: float) -> tuple[int, float]:
        """Cut a long step into accurate parts. After `settled`, more time changes nothing."""
        time = min(time, settled)
        parts = math.ceil(time / (1.25 * self.pace))
        return parts, time / parts


class _Vicsek(Rule):
    def __init__(self, model: Vicsek, dim: int) -> None:
        super().__init__(model, dim)
        self.noise, self.speed = float(model.noise), float(model.speed)
        self.pace = 0.2 / max(1, self.noise * (dim - 1))

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        parts, time = self._parts(time, 60 * self.pace)
        turning.vicsek(self.axes, agents, size, sums, key, parts, time, self.noise)


class _Jump(Rule):
    pace = 0.1

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        turning.jump(self.axes, agents, size, sums, key, -math.expm1(-time), self.law)


class _PTWA(Rule):
    def __init__(self, model: PTWA, dim: int) -> None:
        super().__init__(model, dim)
        self.rate = float(model.lambda_)
        self.curvature_spread = model.alpha / self.rate**0.5
        self.pace = 0.2 / max(self.rate, self.rate**0.5, self.curvature_spread)

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        parts, time = self._parts(time, 20 * max(1, 1 / self.rate))
        turning.ptwa(agents, size, sums, key, parts, time, self.rate, self.curvature_spread)


_RULES = {Vicsek: _Vicsek, Jump: _Jump, PTWA: _PTWA}


def rule_for(model: Model, dim: int) -> Rule:
    model._require_level("particles")
    return next(rule for kind, rule in _RULES.items() if isinstance(model, kind))(model, dim)
