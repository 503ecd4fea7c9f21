"""A rule as tables over density and angle, so that compiled kernels can run any rule."""

import math
from functools import cached_property

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.models.behaviour import Turning
from fe_swarm.models.faults import OFF_ROUND, scan
from fe_swarm.models.formula import ANGLES
from fe_swarm.models.limit import VACUUM, Limit

PER_OCTAVE, _OCTAVES = 16, 60
"""Rows are 4.4% apart, and reach from a vacuum to 10¹² times the usual density."""
SPACING = math.pi / (len(ANGLES) - 1)


class Profiles:
    """Turning rates and their equilibria. Each row of `rate` has the `ANGLES`, and its `noise`."""

    def __init__(self, rate: Array, noise: Array, dim: int) -> None:
        self.rate, self.noise, self._dim = rate, noise, dim

    @cached_property
    def integral(self) -> Array:
        """The integral of the rate, from the angle 0."""
        areas = SPACING * (self.rate[:, 1:] + self.rate[:, :-1]) / 2
        return np.pad(np.cumsum(areas, axis=1), [(0, 0), (1, 0)])

    def equilibrium(self, row: int, theta: Array) -> Array:
        """The density of headings at angles in [0, π], up to a factor."""
        column = np.minimum(theta // SPACING, len(ANGLES) - 2).astype(int)
        rest, rate = theta - SPACING * column, self.rate[row]
        middle = rate[column] + (rate[column + 1] - rate[column]) * rest / (2 * SPACING)
        integral = self.integral[row, column] + rest * middle
        return np.exp((min(integral.min(), self.integral[row].min()) - integral) / self.noise[row])

    def mean(self, values: Array) -> Array:
        """The mean of values over the equilibrium of each row."""
        exponent = (self.integral.min(axis=1, keepdims=True) - self.integral) / self.noise[:, None]
        weights = np.exp(exponent) * np.sin(ANGLES) ** (self._dim - 2)
        weights[:, [0, -1]] /= 2
        return np.sum(weights * values, axis=1) / weights.sum(axis=1)

    @cached_property
    def sharpness(self) -> Array:
        """⟨(rate/noise)²⟩ for each sideways direction: about 1/variance of the angle."""
        found = self.mean((self.rate / self.noise[:, None]) ** 2) / (self._dim - 1)
        # An equilibrium too narrow for the columns is a Gaussian, set by the rate's slope.
        gaussian = self.mean(np.gradient(self.rate, SPACING, axis=1)) / self.noise
        return np.where(self.peopled.sum(axis=1) <= 4, np.maximum(found, gaussian), found)

    @cached_property
    def peopled(self) -> Array:
        """Whether the equilibrium has more than a trace of agents at each angle."""
        return self.integral - self.integral.min(axis=1, keepdims=True) < 8 * self.noise[:, None]

    @cached_property
    def briskness(self) -> Array:
        """The fastest rate at which the headings of an equilibrium change."""
        spreading = self.noise * np.maximum(self._dim - 1, self.sharpness)
        return np.maximum(spreading, np.abs(self.rate).max(axis=1, where=self.peopled, initial=0))


class Tabulated(Profiles):
    """Rows are densities from a vacuum upwards, about `usual`; columns are `ANGLES`.

    A rule that does not depend on the density has two equal rows. Those that agents cannot follow
    repeat one that they can, and `fault` tells when they are met.
    """

    def __init__(self, limit: Limit, dim: int, usual: float) -> None:
        process = limit.behaviour.process
        assert isinstance(process, Turning)
        self.limit, self.varies = limit, limit.varies
        steps = np.arange(PER_OCTAVE * _OCTAVES if self.varies else 2)
        self.densities = rho = usual * VACUUM * 2.0 ** ((steps + OFF_ROUND) / PER_OCTAVE)
        self._usable = limit.usable(rho)
        good = np.flatnonzero(self._usable)
        if not len(good):
            raise InputError(self.fault(usual, usual))
        rho = rho[good[np.searchsorted(good, steps).clip(max=len(good) - 1)]]
        self._process = process
        self.speed = limit.speed(rho).copy()
        super().__init__(process.rate(rho[:, None], ANGLES).copy(), process.noise(rho).copy(), dim)

    def row(self, rho: Array | float) -> Array:
        """The row of a density, with a fraction if it lies between two."""
        return self.between(np.arange(len(self.densities)), rho)

    def between(self, column: Array, rho: Array | float) -> Array:
        return np.asarray(np.interp(rho, self.densities, column))

    def noise_at(self, rho: Array) -> Array:
        """The noise from the formula itself, wherever that can be used."""
        noise = self._process.noise(rho.clip(min=self.densities[0]))
        return np.where((noise > 0) & (noise < math.inf), noise, self.between(self.noise, rho))

    def speed_at(self, rho: Array) -> Array:
        speed = self.limit.speed(rho.clip(min=self.densities[0]))
        return np.nan_to_num(speed, posinf=0).clip(min=0)

    def fastest(self, lowest: float, densest: float) -> float:
        """A bound on the speed of agents, and of ripples in their density."""
        rows = self.rows(lowest, densest)
        rho = self.densities[rows]
        ripples = np.nan_to_num(np.abs(rho * self.limit.speed.slope(rho)), posinf=0)
        return float((self.speed[rows] + ripples).max())

    def rows(self, lowest: float, densest: float) -> slice:
        return slice(math.floor(self.row(lowest)), math.ceil(self.row(densest)) + 1)

    def fault(self, lowest: float, densest: float) -> str:
        """Why agents cannot follow the rule somewhere in this interval, if they cannot."""
        rho, rows = self.densities, self.rows(lowest, densest)
        if self.varies and densest > rho[-1]:
            return f"the density has grown to {densest:.4g}, too far above that at the start"
        if self._usable[rows].all():
            return ""
        bad = float(rho[rows][~self._usable[rows]][0])
        fault = self.limit.fault_at(bad, self.limit.unusable(bad))
        near = "" if fault.meets(lowest, densest) else ", and a run cannot come within 5% of that"
        return f"{fault}{near}"

    @cached_property
    def clogging(self) -> list[tuple[float, float]]:
        """The intervals of density in which ρ × speed falls as ρ rises."""

        def falls(rho: Array) -> Array:
            speed = self.limit.speed
            return (1 + 1e-9) * speed(rho) + rho * speed.slope(rho) < 0

        return [(low, high) for low, high, _ in scan(falls, self.densities)]

    def order(self, rho: Array) -> Array:
        """c1, or a tiny number where there is no order."""
        return self.between(self._order, rho)

    @cached_property
    def _order(self) -> Array:
        return self.mean(np.cos(ANGLES)).clip(min=1e-12)
