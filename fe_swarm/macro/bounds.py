"""Bounds on a swarm's wave speeds and rates, from its range of densities alone."""

import math
from collections.abc import Iterable

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.discretisation import Densities, Discretisation
from fe_swarm.macro.fitting import Fit
from fe_swarm.macro.soh import OrderedSwarm, RelaxingSwarm
from fe_swarm.macro.validity import Validity
from fe_swarm.stepping.bounds import Bounds

THINNING = 0.35
"""A step may take the density down to about twice this share of the least cell mean."""
SPIN = 3
"""Spin turns all agents alike, so its error adds up, and it counts this many times."""


def _bound(system: OrderedSwarm, rho: Expr, omega: Expr) -> Expr:
    cut = ufl.min_value(1, system.longest(rho) / ufl.sqrt(ufl.dot(omega, omega)))
    return system.waves_at(rho, cut * omega, ufl.unit_vector(0, len(omega))).bound


class SteeredBounds(Bounds):
    """Their source is the force and a constant spin."""

    def __init__(self, system: OrderedSwarm, scheme: Discretisation) -> None:
        super().__init__(system, scheme)
        self._c, self._strongest = system.c, 0.0
        self._given: Array | None = None

    def source_rate(self, qs: Iterable[Array], t: float) -> float:
        scheme = self._scheme
        if scheme.given is not None and (given := scheme.given(t)) is not self._given:
            self._given, force = given, given[..., scheme.given_fields.slices["force"]]
            self._strongest = scheme.space.comm.allreduce(np.abs(force).max(initial=0), MPI.MAX)
        return abs(self._c.turning) * self._strongest + SPIN * abs(self._c.spin)


class SwarmBounds(SteeredBounds):
    """They hold for any direction, and for any density near those of a state.

    With `free_order`, |Ω| is free in smooth flow too.
    """

    def __init__(self, system: OrderedSwarm, scheme: Discretisation, free_order: bool) -> None:
        dim = system.law.dim
        self.validity = Validity(system)
        lengths = [1.5 if isinstance(system, RelaxingSwarm) else 1]
        if free_order:
            lengths = [0.3, 0.6, 0.8, 1, 1e9]
        else:
            system = system.in_equilibrium()
        super().__init__(system, scheme)
        self._speed = self._lower(_bound, (), (dim,))
        angles = np.linspace(0, np.pi, 17)
        headings = np.array([np.cos(angles), np.sin(angles), 0 * angles])
        self._headings = np.hstack([length * headings for length in lengths])[..., None]
        # A fit is too costly to evaluate for every step. But a flux of the user's own may change
        # beyond the fit's range, or have a pole within it.
        self._table = None
        if isinstance(system.fit, Fit) and not system.law.is_own:
            rho = np.geomspace(*system.fit.span, 1024)
            self._table = rho, self._speed(self._k, rho, self._headings)[0].max(axis=0)
        self._fixed_speed = self._survey(0.0, 1.0) if self.validity.linear else None

    def wave_speed(self, qs: Iterable[Array], densities: Densities, t: float) -> float:
        if self._fixed_speed is not None:
            return self._fixed_speed
        lowest, densest = self._scheme.with_outside(densities)
        # Waves may be infinitely fast in a vacuum that never comes. The bound is rounded down,
        # because a resumed run finds the least density with other round-off.
        least = THINNING * lowest
        least = densest * 2.0 ** math.frexp(least / densest)[1] if least > 0 else 0.0
        return self._survey(least, densest)

    def ceiling(self, densest: float) -> float:
        return self.validity.ceiling(densest)

    def _survey(self, least: float, densest: float) -> float:
        if self._table is None:
            return float(self._speed(self._k, np.linspace(least, densest, 9), self._headings).max())
        rho, bounds = self._table
        first, last = np.searchsorted(rho, (least, densest))
        return float(bounds[max(first - 1, 0) : last + 1].max())
