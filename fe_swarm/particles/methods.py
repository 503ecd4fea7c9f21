"""How agents are turned and drawn, for each process that a model can name."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models import Coefficients
from fe_swarm.models.behaviour import Aligning, Curving, Jumping, Process
from fe_swarm.models.formula import Cues
from fe_swarm.particles import turning
from fe_swarm.particles.chance import Stream, angle_law
from fe_swarm.particles.chunks import in_chunks
from fe_swarm.particles.headings import of_order
from fe_swarm.particles.swarm import CHUNK, Agents
from fe_swarm.particles.vectors import Axes
from fe_swarm.state.local import Local


def key(random: np.random.Generator) -> Stream:
    return random.integers(2**64, dtype=np.uint64)


class Seen(NamedTuple):
    """What agents know as they turn, besides the sums of their neighbours' headings."""

    time: float
    """The step, in units of ε."""
    t: float
    dt: float
    rho: Array | None
    """The density around each, if it matters."""
    others: Array | None
    """How many others each sees, if the current matters. The sums are then of those alone."""
    company: Array | None = None
    """A row for each field that comes from other populations."""


class Method(ABC):
    """Times are in units of ε."""

    axes: Axes
    speed: float
    """The greatest that is likely, if it varies."""
    spin = 0.0
    """The same for a spin that varies."""
    flight = math.inf
    """The greatest distance that an agent should fly in a step."""
    curvature_spread = 0.0
    pace = 0.2
    """The step that keeps the errors of the equilibrium well under 1%."""
    has_fixed_order = True
    """Whether the density alone sets the order of its equilibrium."""
    of_rods = False
    frames: Array | None = None
    """On a surface, those of the arena's simplices. Its `axes` are then the two of a frame."""
    error: Exception | None = None
    """Why the last turn did not follow the rule, if it did not."""

    def prepare(self, medium: Array, widths: Array) -> None:  # noqa: B027
        """Take note of the medium at the vertices of cells that have these widths."""

    @abstractmethod
    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, seen: Seen) -> Array | None:
        """Align with the neighbours' summed headings, with noise. It may overwrite `seen`.

        If the rule varies, it returns the agents' speeds.
        """

    def order(self, rho: Array) -> Array | float:
        """c1, if it `has_fixed_order`."""
        raise NotImplementedError

    @abstractmethod
    def _scatter(self, random: np.random.Generator, local: Local) -> Array: ...

    def speed_at(self, cues: Cues) -> Array:
        return np.full(cues.rho.shape, self.speed)

    def speed_of(self, local: Local, company: Array | None = None) -> Array:
        return self.speed_at(Cues(local.rho))

    def fault(self, lowest: float, densest: float) -> str:
        """Why agents cannot go on at densities in this interval, if they cannot."""
        return ""

    def drawn(self, random: np.random.Generator, cells: Array, local: Local) -> Agents:
        """New agents, one at each point of the state."""
        frames = None if self.frames is None else self.frames[cells]
        local = local.in_frames(frames)
        if local.order is None:
            headings = self._scatter(random, local)
        else:
            headings = of_order(random, local.omega, local.order)
        if frames is not None:
            headings = np.einsum("nia,an->in", frames, headings)
        curvature = random.normal(
            0, self.curvature_spread, (int(self.curvature_spread > 0), len(cells))
        )
        return Agents(local.x, headings, curvature, cells, np.zeros(len(cells), dtype=np.int64))


class _Uniform(Method):
    """For a process that is the same at all densities."""

    def __init__(self, process: Aligning | Jumping | Curving, c: Coefficients, dim: int) -> None:
        self.axes, self.speed, self._c1 = tuple(range(dim)), float(c.speed), c.c1
        self.law = angle_law(process.equilibrium, dim)

    def order(self, rho: Array) -> float:
        return self._c1

    def _scatter(self, random: np.random.Generator, local: Local) -> Array:
        headings = np.array(local.omega, dtype=float, order="C")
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

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, seen: Seen) -> None:
        parts, time = self._parts(seen.time, 60 * self.pace)
        state = (agents.heading, agents.number, sums)
        align = partial(turning.align, self.axes, *state, key, parts, time, self.noise)
        in_chunks(lambda first, last: align(np.empty((3, CHUNK)), first, last), size)


class _Jumping(_Uniform):
    pace = 0.1

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, seen: Seen) -> None:
        chance = -math.expm1(-seen.time)
        in_chunks(partial(turning.jump, self.axes, agents, sums, key, chance, self.law), size)


class _Curving(_Uniform):
    def __init__(self, process: Curving, c: Coefficients, dim: int) -> None:
        super().__init__(process, c, dim)
        self.rate = float(process.rate)
        self.curvature_spread = process.kick / self.rate**0.5
        self.pace = 0.2 / max(self.rate, self.rate**0.5, self.curvature_spread)

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, seen: Seen) -> None:
        parts, time = self._parts(seen.time, 20 * max(1, 1 / self.rate))
        process = (self.rate, self.curvature_spread)
        in_chunks(partial(turning.curve, agents, sums, key, parts, time, *process), size)


_METHODS: dict[type, type] = {Aligning: _Aligning, Jumping: _Jumping, Curving: _Curving}


def method_for(process: Process, c: Coefficients, dim: int) -> Method:
    return _METHODS[type(process)](process, c, dim)
