"""The densities at which a model's equations make sense, found from its flux alone."""

import math
from typing import NamedTuple

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.macro.equations import TINY, Equations, join
from fe_swarm.macro.system import System
from fe_swarm.models.limit import span

_ILL_POSED = "the model is ill-posed"
_OCTAVES, _PER_OCTAVE = 24, 256
_NEAREST, _FASTEST = 1e-6, 1000
"""A density has reached the ceiling when it is within this share of it, or when its waves are this
many times as fast as halfway there. The steps would otherwise shrink for ever."""


class Fault(NamedTuple):
    """Densities from `low` to `high` are not allowed."""

    low: float
    high: float
    event: str
    reason: str


def _character(equations: Equations, rho: Expr, omega: Expr) -> Expr:
    """Along x: a bound on the wave speeds, and two discriminants that must not be negative.

    The first is that of the system in ρ and θ; the second, of the relaxation system. Then come
    how turning changes the mass flux, and the stress that turns: across the stream, the pressure.
    """
    axis, rest = ufl.unit_vector(0, len(omega)), [0] * (len(omega) - 2)
    a = equations.jacobian(rho, omega, axis, exact=True)
    sideways = ufl.as_vector([0, -omega[1], omega[0], *rest])
    by_rho, by_angle = ufl.dot(a, join(1, omega)), ufl.dot(a, sideways)
    constrained = ((by_rho[0] - ufl.dot(sideways, by_angle)) / 2) ** 2
    constrained += by_angle[0] * ufl.dot(sideways, by_rho)
    relaxed = ((a[0, 0] - a[1, 1]) / 2) ** 2 + a[0, 1] * a[1, 0]
    bound = equations.speeds(rho, omega, axis)[3]
    stress = ufl.dot(sideways, ufl.dot(equations.flux(rho, omega), axis))
    return ufl.as_vector([bound, constrained, relaxed, by_angle[0], stress])


class Validity:
    """`k` holds the constants of `Equations`; `relaxing` is for a finite η."""

    def __init__(self, system: System, dim: int, k: Array, relaxing: bool) -> None:
        self._program = system.program(_character, 0, dim)
        self._k, self._relaxing = k.copy(), relaxing
        angles = np.linspace(0, np.pi / 2, 7)[:, None]
        self._headings = np.array([np.cos(angles), np.sin(angles), 0 * angles])
        self._surveys: dict[int, tuple[float, list[Fault]]] = {}
        rho = np.logspace(-12, 12, 97)
        scaled = self._program(self._k, rho, self._headings)
        scaled[-1] /= rho
        plain = system.fit is None and bool(np.isfinite(scaled).all())
        self.linear = plain and np.ptp(scaled, axis=2).max() <= 1e-9 * np.abs(scaled).max()
        """Whether the flux is in proportion to the density, so that one density stands for all."""

    def ceiling(self, densest: float) -> float:
        """The end of the model's range, if it is below about four times `densest`; else inf."""
        return self._survey(densest)[0]

    def fault(self, lowest: float, densest: float) -> Fault | None:
        """What is wrong with a state whose densities span this interval, if anything."""
        faults = self._survey(densest)[1]
        return next((f for f in faults if f.low <= densest and lowest <= f.high), None)

    def _survey(self, densest: float) -> tuple[float, list[Fault]]:
        """The densities tried depend only on the octave of `densest`, so a resume repeats them."""
        top = 2 + (0 if self.linear else math.frexp(densest)[1])
        if top not in self._surveys:
            # Off the round numbers, where a formula may be 0/0 and yet harmless.
            octaves = (np.arange(-_OCTAVES * _PER_OCTAVE, 2) + 0.318) / _PER_OCTAVE
            rho = np.ones(1) if self.linear else 2.0 ** (top + octaves)
            ceiling = self._first_pole(rho)
            faults = self._complex_speeds(rho[rho < ceiling]) + self._drops(rho[rho < ceiling])
            self._surveys[top] = ceiling, faults + self._end_of_range(ceiling)
        return self._surveys[top]

    def _speeds(self, rho: Array) -> Array:
        speeds = self._program(self._k, rho.ravel(), self._headings)[0].max(axis=0)
        return np.where(np.isnan(speeds), np.inf, speeds).reshape(rho.shape)

    def _first_pole(self, rho: Array) -> float:
        """Close in on each peak of the wave speed, and see whether it grows without bound."""
        speeds = self._speeds(rho)
        before, here, after = speeds[:-2], speeds[1:-1], speeds[2:]
        peaks = np.flatnonzero((here > (1 + 1e-9) * before) & (here >= after))
        if not len(peaks):
            return math.inf
        low, high, rows = rho[peaks], rho[peaks + 2], np.arange(len(peaks))
        for _ in range(7):
            tried = np.linspace(low, high, 33, axis=1)
            speeds = self._speeds(tried)
            best = speeds.argmax(axis=1).clip(1, 31)
            low, high = tried[rows, best - 1], tried[rows, best + 1]
        infinite = speeds.max(axis=1) > 10 * self._speeds(low * (1 - _NEAREST))
        return float(low[infinite].min(initial=math.inf))

    def _end_of_range(self, ceiling: float) -> list[Fault]:
        if ceiling == math.inf:
            return []
        rho = ceiling * (1 - np.geomspace(0.5, _NEAREST, 200))
        speeds = self._speeds(rho)
        reached = rho[speeds > _FASTEST * (speeds[0] or math.inf)].min(initial=rho[-1])
        reason = (
            f"it has reached the end of the model's range, the density of {ceiling:.6g} "
            "at which the wave speed becomes infinite or undefined"
        )
        return [Fault(float(reached), math.inf, "the solution blew up", reason)]

    def _drops(self, rho: Array) -> list[Fault]:
        """Where the pressure falls by a jump, or too briefly for its slope to be seen."""

        def gains(rho: Array) -> Array:
            *_, coupling, stress = self._program(self._k, rho, self._headings[:, -1])
            return np.sign(coupling[1:]) * np.diff(stress) + 1e-9 * np.abs(stress[1:])

        found, faults = gains(rho), []
        alone = (found[1:-1] < 0) & (found[:-2] >= 0) & (found[2:] >= 0)
        for i in 1 + np.flatnonzero(alone):
            tried = np.linspace(rho[i], rho[i + 1], 1000)
            at = float(tried[gains(tried).argmin()])
            reason = (
                f"the system is not hyperbolic at a density of {at:.4g}, where the pressure drops"
            )
            faults.append(Fault(at, at, _ILL_POSED, reason))
        return faults

    def _complex_speeds(self, rho: Array) -> list[Fault]:
        def bad(rho: Array, row: int) -> Array:
            values = self._program(self._k, rho, self._headings)
            return (values[row] < -1e-9 * values[0] ** 2 - TINY).any(axis=0)

        def edge(i: int, row: int) -> float:
            """Where the verdict changes, just before rho[i]."""
            if i in (0, len(rho)):
                return math.inf if i else 0.0
            tried = np.linspace(rho[i - 1], rho[i], 1000)
            verdicts = bad(tried, row)
            return float(tried[np.argmax(verdicts != verdicts[0])])

        causes = {1: "as when the pressure falls while the density rises"}
        if self._relaxing:
            causes[2] = "in the relaxation system, which needs more pressure; set eta = 0"
        faults = []
        for row, cause in causes.items():
            changes = np.flatnonzero(np.diff(bad(rho, row), prepend=False, append=False))
            for first, last in changes.reshape(-1, 2):
                low, high = edge(first, row), edge(last, row)
                reason = (
                    f"the system is not hyperbolic {span(low, high)}, where "
                    f"its wave speeds are complex, {cause}"
                )
                faults.append(Fault(low, high, _ILL_POSED, reason))
        return faults
