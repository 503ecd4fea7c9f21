"""Advances states of any system in time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.diffusive import diffuses
from fe_swarm.dg.discretisation import Densities, Discretisation, widest
from fe_swarm.dg.options import check_options
from fe_swarm.equations.system import System
from fe_swarm.errors import InputError, RunError, require_number
from fe_swarm.host.petsc_options import SolverOptions
from fe_swarm.stepping.bounds import Bounds
from fe_swarm.stepping.checks import check_system
from fe_swarm.stepping.splitting import SplitTerm, nested, stepped
from fe_swarm.stepping.stages import MassChange, Stages, StepTooLongError

_HALVINGS = 8
"""How often a step that fails is halved. One that fails even then has not failed by its length."""
_HALVINGS_AT_CEILING = 30
"""A weak pressure acts only very near its ceiling, which takes very short steps to approach."""
_WORTH_TIERS = 1.25
"""A step that is less than this many times that of the thinnest cells is not worth local steps."""
_SPED_UP = 1.2
"""The share of the stable step from which a split term has made the waves too fast."""


class Step(NamedTuple):
    """A step that has been taken, and may yet be accepted."""

    dt: float
    states: list[Array]
    densities: Densities
    mass: MassChange
    """It is summed over the states."""


def halved_until_done[T](attempt: Callable[[float], T], dt: float, halvings: int) -> T:
    for _ in range(halvings):
        try:
            return attempt(dt)
        except StepTooLongError:
            dt /= 2
    return attempt(dt)


class Integrator:
    """It holds one state, or an ensemble whose states all take the same steps.

    Diffusion is split off, inside any other `split` terms, and `petsc` has a level's options for
    its solves. With `split_last`, half of those terms begins a step and half ends it. Without, they
    sit between two transport steps, which is cheaper. But transport then leaves a layer at a wall
    where only diffusion holds the solution. Call every method on all ranks.
    """

    def __init__(
        self,
        system: System,
        scheme: Discretisation,
        *,
        cfl: float = 0.9,
        dt: float | None = None,
        backend: str = "auto",
        bounds: Bounds | None = None,
        split: Sequence[SplitTerm] = (),
        split_last: bool = True,
        petsc: SolverOptions | None = None,
    ) -> None:
        check_options(scheme.space.degree, cfl, dt, backend)
        self.system, self.scheme, self._cfl, self._dt = system, scheme, cfl, dt or math.inf
        self.stages = Stages(system, scheme, bounds or Bounds(system, scheme), cfl, backend)
        self.backend = self.stages.backend_name
        self.diffusion: Any = None
        if diffuses(system, scheme.unknowns.dim):
            from fe_swarm.cg.diffusion import DiffusionStep  # PETSc is slow to load

            self.diffusion = DiffusionStep(system, scheme, petsc or SolverOptions())
        self._split = [*split, self.diffusion] if self.diffusion else list(split)
        self._split_last = split_last
        self.steps_at_once = 2 if self._split else 1
        """How many transport steps there are in one of its steps."""
        self.states: list[Array] = []
        self._time = 0.0
        """It is kept by `start` and `run`. A level takes single steps, and keeps its own."""
        self.densities = Densities(0.0, 0.0)
        self.fastest = 0.0
        """The bound on the wave speeds that `longest_step` has found."""

    def take(self, system: System, bounds: Bounds | None = None) -> None:
        """Go on with another system that has the same unknowns and the same terms."""
        self.system = system
        self.stages.take(system, bounds or Bounds(system, self.scheme))
        if self.diffusion is not None:
            self.diffusion.take(system)

    def start(self, qs: Iterable[Array], t: float = 0.0, relaxing: float = math.inf) -> None:
        """Take states, made non-negative, once the constraint has acted for the time `relaxing`."""
        stages, states, ranges = self.stages, [], []
        for q in qs:
            if q.ndim != 3:
                raise InputError("start takes a list of states, such as [scheme.project(values)]")
            stages.keep_in_range(self.scheme.densities([q]))
            states.append(stages.claim(stages.settled(q, t, relaxing)))
            ranges.append(stages.densities)
        self.states, self.densities, self._time = states, widest(ranges), t

    def read(self, step: Step | None = None) -> Iterator[Array]:
        """A copy of each present q, or of those after a step."""
        return map(self.stages.backend.read, step.states if step else self.states)

    def write(self, qs: Iterable[Array]) -> None:
        """Replace the states by these, just as they are. Their `densities` are left alone."""
        for state, q in zip(self.states, qs, strict=True):
            self.stages.backend.write(state, q)

    def run(self, until: float) -> None:
        """Go on to this time, for a system that no level drives."""
        require_number("until", until, at_least=self._time)
        if not self.states:
            raise InputError("call start before run")
        if self._dt == math.inf:
            raise InputError(
                "give the Integrator a dt that follows the source and the data in time; "
                "it shortens that only to stay stable"
            )
        check_system(self.system, self.scheme, next(self.read()), self._time)
        while until - (t := self._time) > (least := 1e-12 * abs(until)):
            step = self.attempt(t, min(self.longest_step(t), until - t))
            if step.dt < least:
                raise RunError(f"at t = {t:.6g}, the waves or the source have become too fast")
            self.accept(step)
            self._time += step.dt
        self._time = until

    def longest_step(self, t: float, most: float = math.inf, local: bool = True) -> float:
        """`most` bounds a transport step. Without `local`, all cells take that of the thinnest."""
        stages, densest = self.stages, self.densities.densest
        self.scheme.outside.update(t)
        self.fastest = stages.bounds.wave_speed(self.read(), self.densities, t)
        rate = stages.bounds.source_rate(self.read(), t)
        if not math.isfinite(self.fastest + rate):
            which = "source's slope" if math.isfinite(self.fastest) else "wave speed"
            raise RunError(f"at t = {t:.6g}, the {which} is not finite; keep it so in a vacuum too")
        step, thin = (stages.longest_step(self.fastest, rate, tier) for tier in (0, -1))
        step = min(step, most)
        for q in self.read() if self._split else ():
            for term in self._split:
                step = min(step, term.longest_step(q, t, densest, self.fastest, thin))
        if not local or step < _WORTH_TIERS * thin:
            step = min(step, thin)
        return self.steps_at_once * min(self._cfl * step, self._dt)

    def attempt(self, t: float, dt: float) -> Step:
        """A step of `dt`, which is at most the `longest_step`, or a shorter one if that fails."""
        return halved_until_done(partial(self._attempt, t), dt, self.halvings())

    def halvings(self) -> int:
        """Prepare for a step, and say how often it may be halved."""
        near_ceiling = self.stages.keep_in_range(self.densities)
        return (_HALVINGS_AT_CEILING if near_ceiling else _HALVINGS) + self.scheme.tiers.halvings

    def no_change(self) -> MassChange:
        scheme = self.scheme
        return MassChange(np.zeros((len(scheme.doors), len(scheme.unknowns.densities))))

    def accept(self, step: Step) -> None:
        self.stages.release(self.states)
        self.states, self.densities = step.states, step.densities

    def _attempt(self, t: float, dt: float) -> Step:
        stages, mass, states, ranges = self.stages, self.no_change(), [], []
        for state in self.states:
            if self._split:
                result = self._split_step(state, t, dt, mass)
            else:
                result = stages.step(state, t, dt, self.fastest, mass)
            states.append(stages.claim(result))
            ranges.append(stages.densities)
        return Step(dt, states, widest(ranges), mass)

    def _split_step(self, state: Array, t: float, dt: float, mass: MassChange) -> Array:
        stages, fastest = self.stages, self.fastest

        def move(state: Array, t: float) -> Array:
            return stages.step(state, t, dt / 2, fastest, mass)

        def rest(state: Array, t: float, duration: float, densest: float) -> Array:
            nonlocal fastest
            steps = [partial(stepped, term, densest, mass) for term in self._split]
            q = nested(steps, stages.backend.read(state), t, duration)
            result = stages.settled(q, t, 0.0)
            if any(term.changes_speeds for term in self._split):
                fastest = max(fastest, stages.bounds.wave_speed([q], stages.densities, t))
                stable = stages.longest_step(fastest, stages.bounds.source_rate([q], t))
                if dt / 2 > _SPED_UP * stable:
                    raise StepTooLongError(f"the source is too strong to follow at t = {t:.6g}")
            return result

        if self._split_last:
            state = move(move(rest(state, t, dt / 2, self.densities.densest), t), t + dt / 2)
            return rest(state, t + dt / 2, dt / 2, stages.densities.densest)
        state = move(state, t)
        return move(rest(state, t, dt, stages.densities.densest), t + dt / 2)
