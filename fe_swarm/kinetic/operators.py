"""The collision operator Q, for each process that a model can name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from fe_swarm.arrays import Array
from fe_swarm.kinetic import collisions
from fe_swarm.kinetic.directions import Directions
from fe_swarm.models.behaviour import Aligning, Jumping, Process


class Operator(ABC):
    directions: Directions

    @abstractmethod
    def collide(self, f: Array, time: float) -> None:
        """Advance ∂t f = Q(f) in place, for a time in units of ε. Rows of f are nodes."""


class _FokkerPlanck(Operator):
    def __init__(self, process: Aligning, count: int | None) -> None:
        self._noise = process.noise
        # Coarser than this, the equilibrium snaps to the nearest direction.
        needed = 8 * math.ceil(1.1 / process.noise**0.5)
        self.directions = Directions(process.equilibrium, needed, count)

    def collide(self, f: Array, time: float) -> None:
        collisions.fokker_planck(f, self.directions.headings, self._noise, time)


class _BGK(Operator):
    def __init__(self, process: Jumping, count: int | None) -> None:
        self.directions = Directions(process.equilibrium, 8, count)

    def collide(self, f: Array, time: float) -> None:
        collisions.bgk(f, self.directions.headings, self.directions.equilibria, time)


_OPERATORS: dict[type, Callable[[Any, int | None], Operator]] = {
    Aligning: _FokkerPlanck,
    Jumping: _BGK,
}


def operator_for(process: Process, count: int | None) -> Operator:
    """`count` is the number of directions, if the user chose it."""
    return _OPERATORS[type(process)](process, count)
