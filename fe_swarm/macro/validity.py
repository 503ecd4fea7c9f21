"""The densities at which a model's equations make sense, found from its flux alone."""

import math
from functools import partial

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.system import TINY
from fe_swarm.macro.soh import OrderedSwarm, RelaxingSwarm
from fe_swarm.macro.unknowns import join
from fe_swarm.models.faults import OFF_ROUND, Fault, scan

_OCTAVES, _PER_OCTAVE = 24, 256
"""The scan reaches from a vacuum to the peak, and sees faults that are 0.3% of a density wide."""
_NEAREST, _FASTEST = 1e-6, 1000
"""A density has reached the ceiling when it is within this share of it, or when its waves are this
many times as fast as halfway there. The steps would otherwise shrink for ever."""


def _character(system: OrderedSwarm, rho: Expr, omega: Expr) -> Expr:
    """A bound on the wave speeds along x, and two discriminants that must not be negative.

    The first is that of the system in ρ and θ; the second, of the relaxation system. Then come
    how turning changes the mass flux, and the stress that turns: across the stream, the pressure.
    """
    axis, rest = ufl.unit_vector(0, len(omega)), [0] * (len(omega) - 2)
    a = system.jacobian(rho, omega, axis, exact=True)
    sideways = ufl.as_vector([0, -omega[1], omega[0], *rest])
    by_rho, by_angle = ufl.dot(a, join(1, omega)), ufl.dot(a, sideways)
    constrained = ((by_rho[0] - ufl.dot(sideways, by_angle)) / 2) ** 2
    constrained += by_angle[0] * ufl.dot(sideways, by_rho)
    relaxed = ((a[0, 0] - a[1, 1]) / 2) ** 2 + a[0, 1] * a[1, 0]
    bound = system.waves_at(rho, omega, axis).bound
    stress = ufl.dot(sideways, join(*(ufl.dot(f, axis) for f in system.flux_at(rho, omega))))
    return ufl.as_vector([bound, constrained, relaxed, by_angle[0], stress])


class Validity:
    """It judges a system as it is in equilibrium."""

    def __init__(self, system: OrderedSwarm) -> None:
        system, dim = system.in_equilibrium(), system.law.dim
        self._program = Programs(system, dim)(_character, (), (dim,))
        self._k, self._relaxing = constants(system), isinstance(system, RelaxingSwarm)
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
        return next((f for f in faults if f.meets(lowest, densest)), None)

    def _survey(self, densest: float) -> tuple[float, list[Fault]]:
        """The densities tried depend only on the octave of `densest`, so a resume repeats them."""
        top = 2 + (0 if self.linear else math.frexp(densest)[1])
        if top not in self._surveys:
            octaves = (np.arange(-_OCTAVES * _PER_OCTAVE, 2) + OFF_ROUND) / _PER_OCTAVE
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
        return [Fault(float(reached), math.inf, reason, event="the solution blew up")]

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
            reason = "the system is not hyperbolic {where}, where the pressure drops"
            faults.append(Fault(at, at, reason))
        return faults

    def _complex_speeds(self, rho: Array) -> list[Fault]:
        def are_complex(row: int, rho: Array) -> Array:
            values = self._program(self._k, rho, self._headings)
            return (values[row] < -1e-9 * values[0] ** 2 - TINY).any(axis=0)

        causes = {1: "as when the pressure falls while the density rises"}
        if self._relaxing:
            causes[2] = "in the relaxation system, which needs more pressure; set eta = 0"
        reason = "the system is not hyperbolic {where}, where its wave speeds are complex, "
        return [
            Fault(low, high, reason + cause)
            for row, cause in causes.items()
            for low, high, _ in scan(partial(are_complex, row), rho)
        ]
