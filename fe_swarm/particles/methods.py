"""How agents are turned and drawn, for each process that a model can name."""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models import Coefficients
from fe_swarm.models.behaviour import Aligning, Curving, Jumping, Process
from fe_swarm.particles import turning
from fe_swarm.particles.chance import Stream, angle_law
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.swarm import CHUNK, Agents
from fe_swarm.particles.vectors import Axes


def key(random: np.random.Generator) -> Stream:
    return random.integers(2**64, dtype=np.uint64)


class Method(ABC):
    """Times are in units of ε."""

    axes: Axes
    speed: float
    """The greatest that is likely, if it depends on the density."""
    curvature_spread = 0.0
    pace = 0.2
    """The step that keeps the errors of the equilibrium well under 1%."""

    @abstractmethod
    def turn(
        self, agents: Agents, size: int, sums: Array, key: Stream, time: float, rho: Array | None
    ) -> Array | None:
        """Align with the neighbours' summed headings, with noise.

        Where the density matters, it is given as `rho`, and the agents' speeds take its place.
        """

    @abstractmethod
    def order(self, rho: Array) -> Array | float:
        """c1."""

    @abstractmethod
    def _scatter(self, random: np.random.Generator, means: Array, rho: Array) -> Array: ...

    def speed_at(self, rho: Array) -> Array:
        return np.full(rho.shape, self.speed)

    def fault(self, lowest: float, densest: float) -> str:
        """Why agents cannot go on at densities in this interval, if they cannot."""
        return ""

    def equilibrium(
        self, random: np.random.Generator, x: Array, cells: Array, rho: Array, means: Array
    ) -> Agents:
        """New agents in local equilibrium about the directions `means`."""
        headings = self._scatter(random, means, rho)
        curvature = random.normal(
            0, self.curvature_spread, (int(self.curvature_spread > 0), len(cells))
        )
        return Agents(x, headings, curvature, cells, np.zeros(len(cells), dtype=np.int64))


class _Uniform(Method):
    """For a process that is the same at all densities."""

    def __init__(self, process: Aligning | Jumping | Curving, c: Coefficients, dim: int) -> None:
        self.axes, self.speed, self._c1 = tuple(range(dim)), float(c.speed), c.c1
        self.law = angle_law(process.equilibrium, dim)

    def order(self, rho: Array) -> float:
        return self._c1

    def _scatter(self, random: np.random.Generator, means: Array, rho: Array) -> Array:
        headings = np.array(means, dtype=float, order="C")
        turning.scatter(self.axes, headings, key(random), self.law)
        return headings

    def _parts(self, time: float, settled: float) -> tuple[int, float]:
        """Cut a long step into accurate parts. After `settled`, more time changes nothing."""
        time = min(time, settled)
        parts = math.ceil(time / (1.25 * self.pace))
        return parts, time / parts


class _Aligning(_Uniform):
    def __init__(self, process: Aligning, c: Coefficients, dim: int) -> None:
        super().__init__(process, c, dim)
        self.noise = process.noise
        self.pace = 0.2 / max(1, self.noise * (dim - 1))

    def turn(
        self, agents: Agents, size: int, sums: Array, key: Stream, time: float, rho: Array | None
    ) -> None:
        parts, time = self._parts(time, 60 * self.pace)
        state = (agents.heading, agents.number, sums)
        align = partial(turning.align, self.axes, *state, key, parts, time, self.noise)
        in_chunks(lambda first, last: align(np.empty((3, CHUNK)), first, last), size)


class _Jumping(_Uniform):
    pace = 0.1

    def turn(
        self, agents: Agents, size: int, sums: Array, key: Stream, time: float, rho: Array | None
    ) -> None:
        chance = -math.expm1(-time)
        in_chunks(partial(turning.jump, self.axes, agents, sums, key, chance, self.law), size)


class _Curving(_Uniform):
    def __init__(self, process: Curving, c: Coefficients, dim: int) -> None:
        super().__init__(process, c, dim)
        self.rate = float(process.rate)
        self.curvature_spread = process.kick / self.rate**0.5
        self.pace = 0.2 / max(self.rate, self.rate**0.5, self.curvature_spread)

    def turn(
        self, agents: Agents, size: int, sums: Array, key: Stream, time: float, rho: Array | None
    ) -> None:
        parts, time = self._parts(time, 20 * max(1, 1 / self.rate))
        process = (self.rate, self.curvature_spread)
        in_chunks(partial(turning.curve, agents, sums, key, parts, time, *process), size)


_METHODS: dict[type, type] = {Aligning: _Aligning, Jumping: _Jumping, Curving: _Curving}


def method_for(process: Process, c: Coefficients, dim: int) -> Method:
    return _METHODS[type(process)](process, c, dim)
