"""The run loop: steps that land on the observers' times, progress, and clean interruption."""

import math
import sys
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from mpi4py import MPI
from tqdm import tqdm

from fe_swarm.errors import InputError, RunError, require_number
from fe_swarm.front import inner
from fe_swarm.run.average import Average
from fe_swarm.run.observer import Observer, Pausing
from fe_swarm.run.signals import Interrupted, Signals
from fe_swarm.run.solver import Solver
from fe_swarm.state.snapshot import Snapshot, as_snapshot
from fe_swarm.system.limits import MAX_SNAPSHOTS, MAX_STEPS

_SLACK = 1e-9
"""The relative difference below which two times, or two step counts, are the same."""


def run(
    level: object,
    solver: Solver,
    until: float,
    observers: Sequence[Observer],
    progress: bool,
    average_from: float | None = None,
) -> None:
    """Signals are held from first to last, so that a second one cannot cut a save short."""
    with Signals() as signals:
        deque(_march(level, solver, until, observers, progress, signals, average_from), maxlen=0)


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
) -> Iterator[Snapshot]:
    """Run to `until`, yielding each snapshot after its observers have seen it.

    `level` is the solver as the observers know it.
    """
    _check(solver, until, observers)
    if average_from is not None:
        require_number("average_from", average_from)
    started: list[Observer] = []
    try:
        for observer in observers:
            observer.start(level)
            started.append(observer)
        if average_from is not None:  # only now, since a resume may have restored an average
            _begin_average(solver, float(average_from), until)
        yield from _stops(solver, float(until), observers, progress, signals)
    except (RunError, InputError, Interrupted) as error:  # these are raised on every rank
        for observer in started:
            observer.finish(level, error)
        solver.refresh()
        raise
    for observer in started:
        observer.finish(level, None)
    solver.refresh()
    if number := solver.comm.allreduce(signals.received, MPI.MAX):
        raise Interrupted(number, solver.time)  # or a script would go on to its next run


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
    step = solver.longest_step()
    if span > MAX_STEPS * step:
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
        warnings.warn(
            f"the run ends at t = {until:g}, before it has an average from t = {start:g}",
            stacklevel=5,
        )
    solver.average = Average(start)


def _stops(
    solver: Solver, until: float, observers: Sequence[Observer], progress: bool, signals: Signals
) -> Iterator[Snapshot]:
    if solver.time > until * (1 + _SLACK):
        raise InputError(f"the run is already at t = {solver.time:g}, after the end time {until:g}")
    stepper = _Stepper(solver, until, observers, progress, signals)
    due = list(observers)
    with stepper.bar:
        while True:
            if due:
                yield _observed(as_snapshot(solver.frame()), due)
            if solver.time >= until:
                return
            times = [_next_time(observer.every, solver.time, until) for observer in observers]
            stop = min(times, default=until)
            due = [o for o, t in zip(observers, times, strict=True) if t <= stop * (1 + 1e-12)]
            stepper.advance(stop)


def _observed(snapshot: Snapshot, observers: Sequence[Observer]) -> Snapshot:
    for observer in observers:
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
    ) -> None:
        self.solver, self.signals = solver, signals
        self.pausing = [inner(o) for o in observers if isinstance(o, Pausing)]
        self.start = solver.time
        self.paused = time.monotonic()
        self.patience = min((task.pause_seconds for task in self.pausing), default=math.inf)
        self.flags = np.zeros(2, dtype=np.int64)
        self.bar = tqdm(
            total=until - solver.time,
            desc=solver.name,
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} remaining",
            disable=not progress or solver.comm.rank != 0,
            delay=0.5,
            mininterval=0.1 if sys.stderr.isatty() else 2.0,  # a log needs fewer lines
        )

    def advance(self, stop: float) -> None:
        solver, average = self.solver, self.solver.average
        solver.end_loans()
        if average is not None:
            if solver.time < average.start < stop:
                self.advance(average.start)
            if not average.has_begun:
                average.follow(solver.time, solver.instant)
        while solver.time < stop:
            self._attend()
            clock = time.perf_counter()
            remaining, longest = stop - solver.time, solver.longest_step()
            if not longest * MAX_STEPS > remaining:
                raise RunError(f"the time step collapsed to {longest:.3g} at t = {solver.time:.6g}")
            taken = solver.advance(remaining / max(1, math.ceil(remaining / longest - _SLACK)))
            solver.time = stop if taken >= remaining else solver.time + taken
            solver.steps += 1
            if average is not None:
                average.follow(solver.time, solver.instant)
            solver.seconds["stepping"] += time.perf_counter() - clock
            self.bar.update(solver.time - self.start - self.bar.n)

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
