"""The run loop: steps that land on the observers' times, progress, and clean interruption."""

import math
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import NoReturn

import numpy as np
from mpi4py import MPI
from tqdm import tqdm

from fe_swarm.errors import InputError, RunError, require_number, warn
from fe_swarm.front import inner
from fe_swarm.host.abort import abort
from fe_swarm.host.limits import MAX_SNAPSHOTS, MAX_STEPS
from fe_swarm.host.parallel import Stranded, agreeing
from fe_swarm.host.threads import without_blas_threads
from fe_swarm.run.average import Average
from fe_swarm.run.coupling import Coupling
from fe_swarm.run.observer import Observer, Pausing
from fe_swarm.run.signals import Interrupted, Signals
from fe_swarm.run.solver import Solver
from fe_swarm.run.steadiness import Steadiness
from fe_swarm.state.snapshot import Snapshot, as_snapshot

_SLACK = 1e-9
"""The relative difference below which two times, or two step counts, are the same."""
_INFLOW_EVERY = 8
"""Steps between two looks at what the open boundaries have let in."""


def run(
    level: object,
    solver: Solver,
    until: float,
    observers: Sequence[Observer],
    progress: bool,
    average_from: float | None = None,
    steady: float | None = None,
) -> None:
    """Signals are held from first to last, so that a second one cannot cut a save short."""
    with Signals() as signals:
        stops = _march(level, solver, until, observers, progress, signals, average_from, steady)
        deque(stops, maxlen=0)


def iterate(level: object, solver: Solver, until: float, every: float | None) -> Iterator[Snapshot]:
    schedule = Observer()
    schedule.every = every
    with Signals() as signals:
        for snapshot in _march(level, solver, until, [schedule], False, signals):
            with signals.released():
                yield snapshot


def _march(
    level: object,
    solver: Solver,
    until: float,
    observers: Sequence[Observer],
    progress: bool,
    signals: Signals,
    average_from: float | None = None,
    steady: float | None = None,
) -> Iterator[Snapshot]:
    """Run to `until`, yielding each snapshot after its observers have seen it.

    `level` is the solver as the observers know it.
    """
    _check(solver, until, observers)
    if average_from is not None:
        require_number("average_from", average_from)
    steadiness = None if steady is None else Steadiness(solver, steady)
    solver.steadiness = {}
    started: list[Observer] = []
    try:
        with _finishing(level, solver, started):
            for observer in observers:
                with agreeing(solver.comm):
                    observer.start(level)
                started.append(observer)
            if average_from is not None:  # only now, since a resume may have restored an average
                _begin_average(solver, float(average_from), until)
            arguments = (solver, float(until), observers, progress, signals, steadiness)
            yield from _stops(solver, float(until), observers, partial(_Stepper, *arguments))
    except Stranded as stranded:
        _abandon(started, stranded.__cause__ or stranded)
    if number := solver.comm.allreduce(signals.received, MPI.MAX):
        raise Interrupted(number, solver.time)  # or a script would go on to its next run


@contextmanager
def _finishing(level: object, solver: Solver, observers: Sequence[Observer]) -> Iterator[None]:
    """Finish every observer, whatever goes wrong in the block or in another's `finish`."""
    failure: BaseException | None = None
    try:
        with agreeing(solver.comm):
            yield
    except (GeneratorExit, Stranded):
        raise
    except BaseException as error:
        failure = error
    ends: list[Callable[[], None]] = [partial(each.finish, level, failure) for each in observers]
    for end in (*ends, solver.refresh):
        try:
            with agreeing(solver.comm):
                end()
        except Stranded:
            raise
        except BaseException as error:
            # That a save has failed matters more than that the run was asked to stop.
            if failure is None or isinstance(failure, Interrupted):
                failure = error
            else:
                failure.add_note(f"Ending the run then failed too: {error!r}")
    if failure is not None:
        raise failure


def _abandon(observers: Sequence[Observer], error: BaseException) -> NoReturn:
    """The other ranks are stuck, so the state cannot be gathered, and the job must end."""
    traceback.print_exception(error)
    for observer in observers:
        if isinstance(observer, Pausing):
            inner(observer).abandon(error)
    abort(1)
    raise error


def require_schedule(name: str, every: float | None, span: float) -> None:
    if every is not None:
        require_number(name, every, above=0)
        if span / every > MAX_SNAPSHOTS:
            raise InputError(f"{name} = {every:g} asks for more than {MAX_SNAPSHOTS:,} snapshots")


def _check(solver: Solver, until: float, observers: Sequence[Observer]) -> None:
    require_number("the end time", until, at_least=solver.time)
    span = until - solver.time
    for observer in observers:
        if not isinstance(observer, Observer):
            raise InputError(f"an observer must be a fe_swarm.Observer, not {observer!r}")
        require_schedule("every", observer.every, span)
    solver.require_untouched()
    solver.inputs.read()
    step = solver.longest_step()
    if span / MAX_STEPS > step:
        raise InputError(
            f"reaching t = {until:g} in steps of {step:.3g} takes more than {MAX_STEPS:,} steps; "
            "check that the mesh, the speed and the end time are in the same units, "
            "and that a model of your own has finite wave speeds at the densities that occur"
        )


def _begin_average(solver: Solver, start: float, until: float) -> None:
    """One with the same start goes on."""
    if solver.average is not None and solver.average.start == start:
        return
    if start < solver.time:
        kept = f", or keep the one from t = {solver.average.start:g}" if solver.average else ""
        raise InputError(
            f"an average cannot start at t = {start:g}, since the run is already at "
            f"t = {solver.time:g}; start it from there or later{kept}"
        )
    if start >= until and solver.comm.rank == 0:
        warn(f"the run ends at t = {until:g}, before it has an average from t = {start:g}")
    solver.average = Average(start)


def _stops(
    solver: Solver, until: float, observers: Sequence[Observer], make: Callable[[], "_Stepper"]
) -> Iterator[Snapshot]:
    if solver.time > until * (1 + _SLACK):
        raise InputError(f"the run is already at t = {solver.time:g}, after the end time {until:g}")
    if solver.coupling:
        solver.refresh()
        solver.coupling.catch_up()
    stepper, due = make(), list(observers)
    with stepper.bar:
        while True:
            if due:
                yield _observed(as_snapshot(solver.frame()), due)
            if solver.time >= until or stepper.is_steady:
                break
            times = [_next_time(observer.every, solver.time, until) for observer in observers]
            stop = min(times, default=until)
            due = [o for o, t in zip(observers, times, strict=True) if t <= stop * (1 + 1e-12)]
            with without_blas_threads():
                stepper.advance(stop)
            due = list(observers) if stepper.is_steady else due
    if solver.steadiness and not stepper.is_steady and solver.comm.rank == 0:
        warn(
            f"the flow is not steady at the end, t = {until:g}: it changes by "
            f"{solver.steadiness['change']:.2g} of itself in unit time. Waves in a closed arena "
            "may never die down; fe-swarm modes (fs.steady) finds a steady state without waiting"
        )


def _observed(snapshot: Snapshot, observers: Sequence[Observer]) -> Snapshot:
    for observer in observers:
        with agreeing(inner(snapshot).comm):
            observer.observe(snapshot)
    return snapshot


def _next_time(every: float | None, now: float, until: float) -> float:
    """Multiples of `every` count from time 0, so that a resumed run stops where it would have."""
    if every is None:
        return until
    multiple = float(f"{(math.floor(now / every + _SLACK) + 1) * every:.15g}")
    return until if multiple > until - _SLACK * every else multiple


class _Stepper:
    """Takes the steps between two stops."""

    def __init__(
        self,
        solver: Solver,
        until: float,
        observers: Sequence[Observer],
        progress: bool,
        signals: Signals,
        steadiness: Steadiness | None,
    ) -> None:
        self.solver, self.signals, self.until = solver, signals, until
        self.steadiness, self.is_steady = steadiness, False
        self.pausing = [inner(o) for o in observers if isinstance(o, Pausing)]
        self.start = solver.time
        self.paused = time.monotonic()
        self.patience = min((task.pause_seconds for task in self.pausing), default=math.inf)
        self.flags = np.zeros(2, dtype=np.int64)
        self.bar = tqdm(
            total=until - solver.time,
            desc=solver.kind.name,
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} remaining",
            disable=not progress or solver.comm.rank != 0,
            delay=0.5,
            mininterval=0.1 if sys.stderr.isatty() else 2.0,  # a log needs fewer lines
        )

    def advance(self, stop: float) -> None:
        solver, average = self.solver, self.solver.average
        solver.detach_snapshots()
        if average is not None:
            if solver.time < average.start < stop:
                self.advance(average.start)
            if not average.has_begun:
                average.follow(solver.time, solver.instant)
        if solver.coupling:
            solver.refresh()
        while solver.time < stop and not self.is_steady:
            self._attend()
            clock = time.perf_counter()
            dt = self._even_step(
                stop, solver.coupling.longest_step if solver.coupling else math.inf
            )
            if self.steadiness:
                self.steadiness.before_step(is_last=dt >= self.until - solver.time)
            if solver.coupling:
                self._step_coupled(solver.coupling, dt, stop)
            else:
                self._step(dt, stop)
            self.is_steady = self.steadiness is not None and self.steadiness.after_step()
            if average is not None:
                average.follow(solver.time, solver.instant)
            solver.seconds["stepping"] += time.perf_counter() - clock
            self.bar.update(solver.time - self.start - self.bar.n)

    def _even_step(self, stop: float, bound: float = math.inf) -> float:
        """The longest of equal steps that reach `stop`."""
        solver = self.solver
        solver.inputs.read()
        remaining, longest = stop - solver.time, min(solver.longest_step(), bound)
        if not longest > remaining / MAX_STEPS:
            raise RunError(f"the time step collapsed to {longest:.3g} at t = {solver.time:.6g}")
        return remaining / max(1, math.ceil(remaining / longest - _SLACK))

    def _step(self, dt: float, stop: float) -> None:
        solver = self.solver
        taken = solver.advance(solver.following_boundaries(dt))
        solver.time = stop if taken >= stop - solver.time else solver.time + taken
        solver.steps += 1
        if solver.time == stop or solver.steps % _INFLOW_EVERY == 0:
            solver.balance.warn_of_inflow(solver.time)

    def _step_coupled(self, coupling: Coupling, dt: float, stop: float) -> None:
        """Half a step of the user's equation, the swarm's step, and the other half."""
        solver, start, before = self.solver, self.solver.time, coupling.copies()
        end = stop if dt >= stop - start else start + dt
        coupling.advance(start, dt / 2)
        try:
            while solver.time < end:  # the new force may need shorter steps
                self._step(self._even_step(end), end)
        except BaseException as error:
            coupling.go_back(before)
            coupling.owed = (start, solver.time - start) if solver.time > start else None
            if isinstance(error, RunError):  # which is known to be on every rank
                with suppress(Exception):
                    coupling.catch_up()
            raise
        coupling.owed = start + dt / 2, dt / 2
        solver.refresh()
        coupling.catch_up()

    def _attend(self) -> None:
        """Agree among the ranks on signals and on wall-clock pauses."""
        solver = self.solver
        self.flags[0] = self.signals.received
        self.flags[1] = time.monotonic() - self.paused > self.patience
        solver.comm.Allreduce(MPI.IN_PLACE, self.flags, MPI.MAX)
        if self.flags[0]:
            raise Interrupted(int(self.flags[0]), solver.time)
        if self.flags[1]:
            for task in self.pausing:
                task.pause()
            self.paused = time.monotonic()
