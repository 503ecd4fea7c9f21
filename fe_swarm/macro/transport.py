"""Time steps of the hyperbolic part."""

import math
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.dg.local_steps import LocalSteps, Part, Scheme
from fe_swarm.dg.runge_kutta import COURANT, METHODS
from fe_swarm.errors import RunError, position
from fe_swarm.macro.backend import Backend, Problem, Tally
from fe_swarm.macro.densities import Densities
from fe_swarm.macro.equations import CONTROLS, Controls, Equations
from fe_swarm.macro.validity import Validity
from fe_swarm.models.model import overrides


class StepTooLongError(RunError):
    """A step failed in a way that a shorter one may not."""


def _bound(axis: Expr, equations: Equations, rho: Expr, omega: Expr) -> Expr:
    cut = ufl.min_value(1, equations.longest(rho) / ufl.sqrt(ufl.dot(omega, omega)))
    return equations.speeds(rho, cut * omega, axis)[3]


class Transport:
    """Steps from one state into a spare one, so that a failure loses nothing."""

    def __init__(
        self, problem: Problem, backend: Backend, eta: float, limiter: bool, cfl: float
    ) -> None:
        space = self._space = problem.space
        system = self._system = problem.system
        self._backend, self._held, self._eta = backend, problem.held, eta
        self._method = METHODS[space.degree + 1]
        self._courant, self._cfl = COURANT[space.mesh.cell_type][space.degree], cfl
        self._widths, self._ledger = problem.tiers.widths, problem.ledger
        self._local = None
        if len(problem.tiers) > 1:
            self._local = LocalSteps(space, self._method, problem.tiers, problem.ledger, backend)
        self._pool: list[Array] = []
        self.tolerance = 0.015 if space.degree == 1 else 0.007
        self._controls = Controls(
            constrained=float(eta == 0),
            limiting=float(limiter),
            tolerance=self.tolerance,
            calming=10.0 if space.degree == 3 else 0.0,
            longest=2.0 if eta else 1.25,
            epsilon=system.epsilon,
        )
        self._k = np.array(system.constants(self._controls))
        self._worst = np.zeros(5)
        """The greatest of each entry of the reports in a step, then the last one's first two."""
        self._broken: Array | None = None
        self.densities = Densities(0.0, 0.0)
        """Those of the latest result."""
        self._highest_allowed = math.inf

        axis = ufl.unit_vector(0, space.mesh.dim)
        limit = replace(system, closure=None)
        self._speed = (system if system.epsilon else limit).program(
            partial(_bound, axis), 0, space.mesh.dim
        )
        angles = np.linspace(0, np.pi, 17)
        lengths = [0.3, 0.6, 0.8, 1, 1e9] if system.epsilon else [1.5 if eta else 1]
        headings = np.array([np.cos(angles), np.sin(angles), 0 * angles])
        self._headings = np.hstack([length * headings for length in lengths])[..., None]
        self.validity = Validity(limit, space.mesh.dim, self._k, eta > 0)
        # A flux of the user's own may change beyond the fit's range, or have a pole within it.
        own = overrides(system.model, "pressure_law", "flux")
        self._table = None if own or system.fit is None else self._tabulate(*system.fit.span)
        self._fixed_speed = self._survey(0.0, 1.0) if self.validity.linear else None
        self._force = problem.force
        self._steered: Array | None = None
        """The force that the backend has."""
        self._strongest = 0.0

    def _steer(self, t: float) -> None:
        if self._force is not None and (force := self._force.at(t)) is not self._steered:
            self._backend.steer(force)
            self._steered = force
            self._strongest = self._space.comm.allreduce(np.abs(force).max(initial=0), MPI.MAX)

    def followed(self, t: float, dt: float) -> float:
        """A step of at most `dt` that is accurate for a force that depends on time."""
        if self._force is None:
            return dt
        return self._force.followed(t, dt, 0.08 / (abs(self._system.c.turning) + 1e-300))

    def fastest(self, densities: Densities) -> float:
        """A bound on the wave speeds, for any direction and any density near those of a state."""
        if self._fixed_speed is not None:
            return self._fixed_speed
        densest = max(densities.densest, self._held.densest)
        # Waves may be infinitely fast in a vacuum that never comes. The bound is rounded down,
        # because a resumed run finds the least density with other round-off.
        least = 0.35 * min(densities.lowest, self._held.lowest)
        least = densest * 2.0 ** math.frexp(least / densest)[1] if least > 0 else 0.0
        return self._survey(least, densest)

    def keep_in_range(self, densest: float) -> bool:
        """Prepare to go on from a state this dense. Returns whether the range ends nearby.

        Waves speed up towards its end, so a step may take the density only a part of the way.
        """
        densest = max(densest, self._held.densest)
        ceiling = self.validity.ceiling(densest)
        self._controls = self._controls._replace(ceiling=min(ceiling, Controls().ceiling))
        self._highest_allowed = densest + abs(ceiling - densest) / 4
        return ceiling < math.inf

    def _tabulate(self, low: float, high: float) -> tuple[Array, Array]:
        """Densities, and the bounds there. A fit is too costly to evaluate for every step."""
        rho = np.geomspace(low, high, 1024)
        return rho, self._speed(self._k, rho, self._headings)[0].max(axis=0)

    def _survey(self, least: float, densest: float) -> float:
        if self._table is None:
            return float(self._speed(self._k, np.linspace(least, densest, 9), self._headings).max())
        rho, bounds = self._table
        first, last = np.searchsorted(rho, (least, densest))
        return float(bounds[max(first - 1, 0) : last + 1].max())

    def longest_step(self, speed: float, t: float, tier: int = 0) -> float:
        c = self._system.c
        self._steer(t)
        turning = abs(c.turning) * self._strongest + 3 * abs(c.spin)
        return 1 / (max(speed / (self._courant * self._widths[tier]), 4 * turning) + 1e-300)

    def spares(self, count: int, taken: Array | None = None) -> list[Array]:
        """States that are free to overwrite. They are made once and reused."""
        while len(free := [s for s in self._pool if s is not taken]) < count:
            self._pool.append(self._backend.state())
        return free[:count]

    def claim(self, state: Array) -> Array:
        """Keep a result from being overwritten, until it is released."""
        self._pool = [spare for spare in self._pool if spare is not state]
        return state

    def release(self, states: list[Array]) -> None:
        self._pool += states

    def settle(self, state: Array, t: float, relaxing: float) -> Array:
        """Make a state non-negative, and relax |Ω| for the time `relaxing`."""
        result = self.spares(1, state)[0]
        controls = self._controls._replace(closing=1.0, decay=self._decay(relaxing))
        self._worst[:] = -np.inf
        self._stage(controls, state, state, result, self._backend.whole)
        self._judge(result, t)
        return result

    def step(self, state: Array, t: float, dt: float, fastest: float, tally: Tally) -> Array:
        """The state at t + dt. A finite relaxation is split off around it, as Strang does."""
        self._ledger.clear()
        result = self._step(state, t, dt, fastest)
        tally.passed += self._ledger.left()
        return result

    def _step(self, state: Array, t: float, dt: float, fastest: float) -> Array:
        if self._eta:
            state = self.settle(state, t, dt / 2)
        method, whole = self._method, self._backend.whole

        def stage(
            t: float, dt: float, i: int, part: Part, source: Array, base: Array, result: Array
        ) -> None:
            self._held.update(t + method.starts[i] * dt)
            self._steer(t + method.starts[i] * dt)
            controls = self._controls._replace(
                dt=dt / method.reach,
                fastest=fastest,
                weight=method.weights[i],
                closing=float(i == len(method.weights) - 1),
                decay=self._decay(dt / 2),
            )
            self._stage(controls, source, base, result, part, dt * method.credits[i])

        self._worst[:] = -np.inf
        pace = fastest / (self._cfl * self._courant)
        if self._local is None or dt * pace <= self._widths[-1] * (1 + 1e-6):
            spares = self.spares(method.spares, state)
            result = method.step(lambda i, *rest: stage(t, dt, i, whole, *rest), state, spares)
            self._judge(result, t)
            return result

        result, *spares = self.spares(method.spares + 1, state)
        self._backend.copy(state, result, whole)
        self._local.step(Scheme(stage, self._bound), result, spares, t, dt, pace)
        self._close_tiers(result, t, fastest)
        return result

    def _bound(self, part: Part, source: Array, result: Array) -> None:
        """A cell that owes more than it has fails the step, and is spared in a shorter one."""
        controls = self._controls._replace(closing=1.0, decay=self._decay(0.0))
        self._stage(controls, source, source, result, part)

    def _close_tiers(self, result: Array, t: float, fastest: float) -> None:
        backend = self._backend
        backend.copy(result, result, backend.whole)  # for its report
        self._note(result, backend.whole)
        self._judge(result, t)
        # Thin cells take many steps on one bound of the speed, and may have outgrown it.
        reached = self.fastest(self.densities._replace(densest=self._worst[1]))
        if self._cfl * reached > 1.1 * fastest:
            self._fail("speeds up too quickly", t, self._densest_place(result))

    def _decay(self, duration: float) -> float:
        if self._system.closure:  # then the stages do the relaxing
            return float(duration < math.inf)
        return math.exp(-2 * duration / self._eta) if self._eta else 0.0

    def _stage(
        self,
        controls: Controls,
        source: Array,
        base: Array,
        result: Array,
        part: Part,
        credit: float = 0.0,
    ) -> None:
        self._k[CONTROLS] = controls
        self._backend.stage(self._k, source, base, result, part, credit)
        self._note(result, part)

    def _note(self, result: Array, part: Part) -> None:
        report = self._backend.report
        if report[2] and self._worst[2] <= 0:  # later stages would spread it
            if part is not self._backend.whole:  # the other cells may hold anything
                result, written = self._backend.state(), result
                self._backend.copy(written, result, part)
            self._broken = self._first_bad(result)
        np.fmax(self._worst[:3], report, out=self._worst[:3])
        self._worst[3:] = report[:2]

    def _judge(self, result: Array, t: float) -> None:
        self._space.comm.Allreduce(MPI.IN_PLACE, self._worst, MPI.MAX)
        deficit, peak, broken, negated_lowest, densest = self._worst
        if broken:
            where, self._broken = self._broken, None
            self._fail("is no longer finite", t, where)
        if deficit > 1e-17 * densest:  # less is round-off next to a vacuum, and was set to zero
            self._fail("has negative density", t, self._first_bad(result))
        if peak > self._highest_allowed:
            self._fail("jumps towards the end of the model's range", t, self._densest_place(result))
        self.densities = Densities(-float(negated_lowest), float(densest))

    def _densest_place(self, state: Array) -> Array | None:
        peaks = self._backend.read(state)[..., 0].max(axis=1)
        rows = np.flatnonzero(peaks >= self._worst[4])
        return self._space.mesh.centre(self._space.cells[rows[0]]) if len(rows) else None

    def _first_bad(self, state: Array) -> Array | None:
        q = self._backend.read(state)
        bad = ~np.isfinite(q).all(axis=(1, 2))
        rows = np.flatnonzero(bad if bad.any() else ~q[..., 0].any(axis=1))
        return self._space.mesh.centre(self._space.cells[rows[0]]) if len(rows) else None

    def _fail(self, problem: str, t: float, where: Array | None) -> NoReturn:
        places = [place for place in self._space.comm.allgather(where) if place is not None]
        near = f" near {position(places[0])}" if places else ""
        raise StepTooLongError(f"the solution blew up at t = {t:.6g}: it {problem}{near}")
