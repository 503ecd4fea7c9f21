"""The collision operator Q and the speed, for each process that a model can name."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, warn
from fe_swarm.kinetic import collisions
from fe_swarm.kinetic.directions import MOST, Directions
from fe_swarm.kinetic.fokker_planck import Rates, equilibria, fokker_planck
from fe_swarm.models.behaviour import Aligning, Behaviour, Jumping
from fe_swarm.models.faults import span
from fe_swarm.models.formula import Cues
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.state.initial import Spread


class Operator(ABC):
    """A `medium` has the values (fields, nodes) of the fields that a rule reads, if any."""

    directions: Directions
    speed: float | None
    """None if it varies."""
    fold = 1
    """2 if agents align with an axis."""

    @cached_property
    def aligned(self) -> Array:
        """Agents align with the sum of these vectors: their headings, with the angles folded."""
        angles = self.fold * self.directions.angles
        return np.array([np.cos(angles), np.sin(angles)])

    def cues(self, f: Array, medium: Array) -> Cues:
        return Cues(f[..., : self.directions.count].sum(axis=-1) * self.directions.spacing)

    @abstractmethod
    def collide(self, f: Array, time: float, others: Array, medium: Array) -> None:
        """Advance ∂t f = Q(f) in place, for a time in units of ε. Rows of f are nodes."""

    def following(self, cues: Cues) -> float:
        """A bound on how fast the mean heading follows that of the neighbours, in units of 1/ε."""
        return 1.0

    def equilibrium(self, rho: Array, omega: Array, medium: Array) -> Array:
        """f for densities (n,) and directions (2, n): shape (n, directions)."""
        return self.directions.equilibrium(rho, omega.T)

    def order(self, rho: Array) -> Array | float:
        """c1."""
        return self.directions.equilibria.lengths.mean()

    def speed_at(self, cues: Cues) -> Array:
        return np.full(cues.rho.shape, self.speed)

    @cached_property
    def _told(self) -> set[str]:
        return set()

    def _tell_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            warn(message)


def _needed(variance: float) -> int:
    """With fewer directions, a Fokker–Planck equilibrium snaps to the nearest."""
    return 8 * math.ceil(1.1 / variance**0.5)


def needed_for(sharpness: float) -> int:
    return _needed(1 / max(1.0, sharpness))


class _Sine(Operator):
    def __init__(self, process: Aligning, speed: float, count: int | None) -> None:
        self._noise, self.speed = process.noise, speed
        self.directions = Directions([process.equilibrium], _needed(process.noise), count)

    def collide(self, f: Array, time: float, others: Array, medium: Array) -> None:
        noises = np.full(len(f), self._noise)
        fokker_planck(f, self.directions.headings, noises, time, others)

    def following(self, cues: Cues) -> float:
        return 1 + self._noise


class _BGK(Operator):
    def __init__(self, process: Jumping, speed: float, count: int | None) -> None:
        self.speed, self.directions = speed, Directions([process.equilibrium], 8, count)

    def collide(self, f: Array, time: float, others: Array, medium: Array) -> None:
        collisions.bgk(f, self.directions.headings, self.directions.equilibria, time, others)


class RuleOperator(Operator):
    """Fokker–Planck with a tabulated rate of turning. The noise and the speed are exact.

    The directions are chosen for the densities of `start`.
    """

    def __init__(self, table: Tabulated, start: Spread, count: int | None) -> None:
        self.table = table
        speed = table.limit.behaviour.speed
        self.speed = speed if isinstance(speed, float) else None
        rows = table.rows(start.lowest, start.densest)
        sharpest = rows.start + int(table.sharpness[rows].argmax())
        laws = [partial(table.equilibrium, r) for r in {sharpest, int(table.row(start.typical))}]
        if 0.8 * self._needed(rows) > MOST:
            where = f" at a density of {table.densities[sharpest]:.2g}" if table.varies else ""
            raise InputError(
                f"the equilibrium{where} is too narrow for {MOST} directions, the most that the "
                "kinetic level takes; raise the noise, or use the macro level or particles"
            )
        self.directions = Directions(laws, self._needed(rows), count)

    def collide(self, f: Array, time: float, others: Array, medium: Array) -> None:
        rho = self.cues(f, medium).rho
        noises = self.table.noise_at(rho)
        fokker_planck(f, self.directions.headings, noises, time, others, self._rates(rho))

    def following(self, cues: Cues) -> float:
        return 2 * float(self.table.between(self.table.briskness, cues.rho).max(initial=0))

    def equilibrium(self, rho: Array, omega: Array, medium: Array) -> Array:
        angles = np.arctan2(omega[1], omega[0])
        f = equilibria(self.directions.count, angles, self.table.noise_at(rho), self._rates(rho))
        return f * rho[:, None] / self.directions.spacing

    def order(self, rho: Array) -> Array:
        return self.table.order(rho)

    def speed_at(self, cues: Cues) -> Array:
        return self.table.speed_at(cues.rho)

    def warn_if_coarse(self, lowest: float, densest: float) -> None:
        needed = self._needed(self.table.rows(lowest, densest))
        if self.directions.count < 0.8 * needed:
            self._tell_once(
                "coarse",
                f"at the densities that now occur, from {lowest:.2g} to {densest:.4g}, the "
                f"equilibrium needs {needed} directions, and has {self.directions.count}",
            )

    def warn_if_ill_posed(self, lowest: float, densest: float) -> None:
        """Ripples too short for collisions to act grow exactly where ρv falls, whatever f is."""
        for low, high in self.table.clogging:
            if low < densest and lowest < high:
                where = span(low, high if high < 64 * densest else math.inf)
                self._tell_once(
                    "ill-posed",
                    f"rho * speed falls as rho rises {where}, and the run has such densities. "
                    "Ripples as short as the cells grow there, so the kinetic answer depends on "
                    "the mesh; use particles, whose radius cuts them off",
                )

    def _needed(self, rows: slice) -> int:
        return needed_for(self.table.sharpness[rows].max())

    def _rates(self, rho: Array) -> Rates:
        table, row = self.table, self.table.row(rho)
        below = np.minimum(np.floor(row), len(table.densities) - 2)
        weights = np.column_stack([below + 1 - row, row - below])
        return Rates(table.rate, table.integral, below, weights, table.briskness[row.astype(int)])


_OPERATORS: dict[type, type] = {Aligning: _Sine, Jumping: _BGK}


def operator_for(behaviour: Behaviour, count: int | None) -> Operator:
    """The operator of a process that is the same at all densities.

    `count` is that of the directions.
    """
    return _OPERATORS[type(behaviour.process)](behaviour.process, behaviour.speed, count)
