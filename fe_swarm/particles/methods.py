"""How agents are turned and drawn, for each process that a model can name."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.behaviour import Aligning, Behaviour, Curving, Jumping, Process
from fe_swarm.particles import turning
from fe_swarm.particles.chance import Stream, angle_law
from fe_swarm.particles.swarm import Agents


def key(random: np.random.Generator) -> Stream:
    return random.integers(2**64, dtype=np.uint64)


class Method(ABC):
    """Times are in units of ε."""

    curvature_spread = 0.0
    pace = 0.2
    """The step that keeps the errors of the equilibrium well under 1%."""

    def __init__(self, process: Process, speed: float, dim: int) -> None:
        self.axes, self.speed = tuple(range(dim)), speed
        self.law = angle_law(process.equilibrium, dim)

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


class _Aligning(Method):
    def __init__(self, process: Aligning, speed: float, dim: int) -> None:
        super().__init__(process, speed, dim)
        self.noise = process.noise
        self.pace = 0.2 / max(1, self.noise * (dim - 1))

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        parts, time = self._parts(time, 60 * self.pace)
        turning.align(self.axes, agents, size, sums, key, parts, time, self.noise)


class _Jumping(Method):
    pace = 0.1

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        turning.jump(self.axes, agents, size, sums, key, -math.expm1(-time), self.law)


class _Curving(Method):
    def __init__(self, process: Curving, speed: float, dim: int) -> None:
        super().__init__(process, speed, dim)
        self.rate = float(process.rate)
        self.curvature_spread = process.kick / self.rate**0.5
        self.pace = 0.2 / max(self.rate, self.rate**0.5, self.curvature_spread)

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, time: float) -> None:
        parts, time = self._parts(time, 20 * max(1, 1 / self.rate))
        turning.curve(agents, size, sums, key, parts, time, self.rate, self.curvature_spread)


_METHODS: dict[type, type[Method]] = {Aligning: _Aligning, Jumping: _Jumping, Curving: _Curving}


def method_for(behaviour: Behaviour, dim: int) -> Method:
    return _METHODS[type(behaviour.process)](behaviour.process, behaviour.speed, dim)
