"""Runge–Kutta steps of the transport and the source, whose results are checked."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.assembled import Assembled
from fe_swarm.dg.backend import Backend, Part
from fe_swarm.dg.discretisation import Densities, Discretisation
from fe_swarm.dg.fused import Fused
from fe_swarm.dg.options import choose_backend
from fe_swarm.dg.runge_kutta import COURANT
from fe_swarm.equations.programs import STAGE, constants, structure
from fe_swarm.equations.system import Stage, System
from fe_swarm.errors import RunError, position
from fe_swarm.stepping.bounds import Bounds
from fe_swarm.stepping.local_steps import LocalSteps, Operations

_ROUND_OFF = 1e-17
"""A cell mean that is negative by less than this share of the peak has been set to zero."""
_OUTGROWN = 1.1
"""The share of the stable step from which waves have sped up too much within a step."""


class StepTooLongError(RunError):
    """A step failed in a way that a shorter one may not."""


@dataclass
class MassChange:
    """What a step does to the mass on this rank."""

    left: Array
    """What goes out through each of its doors: shape (doors, densities)."""
    born: float = 0.0


class Stages:
    """It steps from one state into a spare one, so that a failure loses nothing."""

    def __init__(
        self, system: System, scheme: Discretisation, bounds: Bounds, cfl: float, backend: str
    ) -> None:
        self._scheme, self._space, self._cfl = scheme, scheme.space, cfl
        chosen: tuple[str, Backend] = choose_backend(
            backend, lambda: Fused(scheme, system), lambda: Assembled(scheme, system)
        )
        self.backend_name, self.backend = chosen
        self._courant = COURANT[scheme.space.mesh.cell_type][scheme.space.degree]
        self._local = LocalSteps(scheme, self.backend) if len(scheme.tiers) > 1 else None
        self._pool: list[Array] = []
        self._numbers = scheme.limiter
        self._worst = np.zeros(5)
        """The greatest of each entry of the reports in a step, then the last one's first two."""
        self._broken: Array | None = None
        self.densities = Densities(0.0, 0.0)
        """Those of the latest result."""
        self._highest_allowed = math.inf
        self._given: Array | None = None
        """The given fields that the backend has."""
        self._structure = structure(system)
        self.take(system, bounds)

    def take(self, system: System, bounds: Bounds) -> None:
        """Go on with another system that has the same unknowns."""
        if structure(system) != self._structure:
            self.backend.compile(system)
            self._structure = structure(system)
        self._constraint, self._k, self.bounds = system.constraint, constants(system), bounds

    def keep_in_range(self, densities: Densities) -> bool:
        """Prepare to go on from a state with these. Returns whether the range ends nearby.

        Waves speed up towards its end, so a step may take the density only a quarter of the way.
        """
        densest = self._scheme.with_outside(densities).densest
        ceiling = self.bounds.ceiling(densest)
        self._numbers = self._numbers._replace(ceiling=min(ceiling, Stage().ceiling))
        self._highest_allowed = densest + abs(ceiling - densest) / 4
        return ceiling < math.inf

    def longest_step(self, speed: float, rate: float, tier: int = 0) -> float:
        """The stable step for waves of this speed, and a source that acts at this rate."""
        waves = speed / (self._courant * self._scheme.tiers.widths[tier])
        return 1 / (max(waves, 4 * rate) + 1e-300)

    def spares(self, count: int, taken: Array | None = None) -> list[Array]:
        """States that are free to overwrite. They are made once and reused."""
        while len(free := [s for s in self._pool if s is not taken]) < count:
            self._pool.append(self.backend.state())
        return free[:count]

    def claim(self, state: Array) -> Array:
        """Keep a result from being overwritten, until it is released."""
        self._pool = [spare for spare in self._pool if spare is not state]
        return state

    def release(self, states: list[Array]) -> None:
        self._pool += states

    def settled(self, q: Array, t: float, duration: float) -> Array:
        """The state of q, made non-negative, once the constraint has acted for a `duration`."""
        state = self.spares(1)[0]
        self.backend.write(state, q)
        return self._settle(state, t, duration)

    def step(self, state: Array, t: float, dt: float, fastest: float, mass: MassChange) -> Array:
        """The state at t + dt, given a bound on the wave speeds."""
        scheme = self._scheme
        scheme.register.clear()
        if self._constraint.is_split:
            state = self._settle(state, t, dt / 2)
        result = self._step(state, t, dt, fastest)
        if len(scheme.doors):
            mass.left += scheme.register.left()[:, scheme.unknowns.densities]
        return result

    def _settle(self, state: Array, t: float, duration: float) -> Array:
        result = self.spares(1, state)[0]
        self._give(t)
        self._worst[:] = -np.inf
        self._restore(self.backend.whole, state, result, duration)
        self._judge(result, t)
        return result

    def _step(self, state: Array, t: float, dt: float, fastest: float) -> Array:
        scheme, method, whole = self._scheme, self._scheme.method, self.backend.whole

        def stage(
            t: float, dt: float, i: int, part: Part, source: Array, base: Array, result: Array
        ) -> None:
            scheme.outside.update(t + method.starts[i] * dt)
            self._give(t + method.starts[i] * dt)
            numbers = self._numbers._replace(
                dt=dt / method.reach,
                fastest=fastest,
                weight=method.weights[i],
                closing=float(i == len(method.weights) - 1),
                decay=self._constraint.decay(dt / 2),
            )
            self._stage(numbers, source, base, result, part, dt * method.shares[i])

        self._worst[:] = -np.inf
        pace = fastest / (self._cfl * self._courant)
        if self._local is None or dt * pace <= scheme.tiers.widths[-1] * (1 + 1e-6):
            spares = self.spares(method.spares, state)
            result = method.step(lambda i, *rest: stage(t, dt, i, whole, *rest), state, spares)
            self._judge(result, t)
            return result

        result, *spares = self.spares(method.spares + 1, state)
        self.backend.copy(state, result, whole)
        self._local.step(Operations(stage, self._restore), result, spares, t, dt, pace)
        self._close_tiers(result, t, dt, fastest)
        return result

    def _give(self, t: float) -> None:
        if (given := self._scheme.given) is not None and (fields := given(t)) is not self._given:
            self.backend.give(fields)
            self._given = fields

    def _restore(self, part: Part, source: Array, result: Array, duration: float = 0.0) -> None:
        """A stage of no length. A cell whose mean is negative fails the step."""
        numbers = self._numbers._replace(closing=1.0, decay=self._constraint.decay(duration))
        self._stage(numbers, source, source, result, part)

    def _close_tiers(self, result: Array, t: float, dt: float, fastest: float) -> None:
        backend = self.backend
        backend.copy(result, result, backend.whole)  # for its report
        self._note(result, backend.whole)
        self._judge(result, t)
        # Thin cells take many steps on one bound of the speed, and may have outgrown it.
        densities = self.densities._replace(densest=self._worst[1])
        reached = self.bounds.wave_speed(map(backend.read, [result]), densities, t + dt)
        if self._cfl * reached > _OUTGROWN * fastest:
            self._fail("speeds up too quickly", t, self._densest_place(result))

    def _stage(
        self,
        numbers: Stage,
        source: Array,
        base: Array,
        result: Array,
        part: Part,
        duration: float = 0.0,
    ) -> None:
        self._k[STAGE] = numbers
        self.backend.stage(self._k, source, base, result, part, duration)
        self._note(result, part)

    def _note(self, result: Array, part: Part) -> None:
        report = self.backend.report
        if report[2] and self._worst[2] <= 0:  # later stages would spread it
            if part is not self.backend.whole:  # the other cells may hold anything
                result, written = self.backend.state(), result
                self.backend.copy(written, result, part)
            self._broken = self._first_bad(result)
        np.fmax(self._worst[:3], report, out=self._worst[:3])
        self._worst[3:] = report[:2]

    def _judge(self, result: Array, t: float) -> None:
        self._space.comm.Allreduce(MPI.IN_PLACE, self._worst, MPI.MAX)
        deficit, peak, broken, negated_lowest, densest = self._worst
        if broken:
            where, self._broken = self._broken, None
            self._fail("is no longer finite", t, where)
        if deficit > _ROUND_OFF * densest:
            self._fail("has negative density", t, self._first_bad(result))
        if peak > self._highest_allowed:
            self._fail("jumps towards the end of the model's range", t, self._densest_place(result))
        self.densities = Densities(-float(negated_lowest), float(densest))

    def _densest_place(self, state: Array) -> Array | None:
        rho = self.backend.read(state)[..., self._scheme.unknowns.densities]
        return self._first(rho.max(axis=(1, 2), initial=0) >= self._worst[4])

    def _first_bad(self, state: Array) -> Array | None:
        """A cell that is not finite, or else one that a stage has emptied."""
        q = self.backend.read(state)
        broken = ~np.isfinite(q).all(axis=(1, 2))
        emptied = ~q[..., self._scheme.unknowns.densities].any(axis=1).all(axis=1)
        return self._first(broken if broken.any() else emptied)

    def _first(self, marked: Array) -> Array | None:
        return self._space.mesh.centre(self._space.cells[marked.argmax()]) if marked.any() else None

    def _fail(self, problem: str, t: float, where: Array | None) -> NoReturn:
        places = [place for place in self._space.comm.allgather(where) if place is not None]
        near = f" near {position(places[0])}" if places else ""
        raise StepTooLongError(f"the solution blew up at t = {t:.6g}: it {problem}{near}")
