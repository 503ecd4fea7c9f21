"""What a user can do with any level of description."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from fe_swarm.errors import InputError, ReadOnlyError
from fe_swarm.front import Front
from fe_swarm.run import loop
from fe_swarm.run.average import warn_of_drift
from fe_swarm.run.coupling import Coupling
from fe_swarm.run.observer import Observer
from fe_swarm.run.readings import ADVICE
from fe_swarm.run.solver import Solver
from fe_swarm.state.snapshot import Snapshot, as_snapshot

_SET_ONCE = ("domain", "model", "degree", "coefficients", "backend")


class Level[S: Solver](Front[S]):
    """A swarm in an arena, at one level of description."""

    def __init__(self, solver: S) -> None:
        self._inner = solver
        self.domain, self.model, self.degree = solver.domain, solver.model, solver.degree

    def __setattr__(self, name: str, value: object) -> None:
        """A level is compiled for what it was given, so a later change would be ignored."""
        if name in _SET_ONCE:
            futile = name in vars(self)
        else:  # a user's subclass may keep its arguments as attributes
            ours = type(self).__module__.startswith("fe_swarm.")
            kind: type = type(self)
            given = _arguments(kind).union(vars(self.model)) if "model" in vars(self) else ()
            futile = ours and name in given
        if futile:
            raise ReadOnlyError(f"a level's {name} cannot be changed; {ADVICE}")
        super().__setattr__(name, value)

    @property
    def time(self) -> float:
        return self._inner.time

    @time.setter
    def time(self, time: float) -> None:
        self._inner.time = time

    @property
    def steps(self) -> int:
        return self._inner.steps

    @steps.setter
    def steps(self, steps: int) -> None:
        self._inner.steps = steps

    def run(
        self,
        until: float,
        observers: Sequence[Observer] | Observer = (),
        *,
        progress: bool = True,
        average_from: float | None = None,
        steady: float | None = None,
    ) -> None:
        """Advance to time `until`. `progress` shows a bar on stderr when that takes a while.

        From the time `average_from` on, the level keeps an `average`, through later calls too.
        With `steady`, it stops as soon as the state changes by less than that share in unit time,
        and warns if it has not by `until`.
        """
        watching = [observers] if isinstance(observers, Observer) else list(observers)
        loop.run(self, self._inner, until, watching, progress, average_from, steady)

    def couple(
        self, advance: Callable[[float, float], None], *, dt: float | None = None, **state: Any
    ) -> None:
        """Solve an equation of your own beside the swarm, from now on.

        `advance(t, dt)` takes it from t to t + dt, by at most `dt`, with this level's `rho` and
        `omega` held. It is called for half a step before and after each step of the swarm, which
        is second order if it is so itself. Name as keywords all that it advances: DOLFINx
        functions or constants, or NumPy arrays. Checkpoints then hold them.
        """
        solver = self._inner
        if solver.coupling is not None:
            raise InputError("this level is already coupled; advance all your equations in one")
        if solver.settings().get("runs", 1) > 1:
            raise InputError("each run of an ensemble would need its own equation; use runs = 1")
        solver.coupling = Coupling(advance, dt, state, solver.partition, solver.degree)

    def snapshots(self, until: float, every: float | None = None) -> Iterator[Snapshot]:
        """Advance to `until`, yielding the state now, at multiples of `every` and at the end."""
        return loop.iterate(self, self._inner, until, every)

    def snapshot(self) -> Snapshot:
        """A copy of the present state."""
        return as_snapshot(self._inner.frame())

    def average(self) -> Snapshot:
        """The mean state from `average_from` until now, with `rho_error` and `omega_error`."""
        return as_snapshot(warn_of_drift(self._inner.average_frame(), stacklevel=2))

    @property
    def rho(self) -> Any:
        """The density as a `dolfinx.fem.Function` that follows the run. It is read-only."""
        return self._inner.function("rho", None)

    @property
    def omega(self) -> Any:
        """The direction, likewise."""
        return self._inner.function("omega", (self.domain.dim,))


@cache
def _arguments(kind: type) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)
