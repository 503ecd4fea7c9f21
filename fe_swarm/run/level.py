"""What a user can do with any level of description."""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, Self

from fe_swarm.errors import InputError, ReadOnlyError
from fe_swarm.front import Front
from fe_swarm.host.reprs import brief
from fe_swarm.run import loop
from fe_swarm.run.average import warn_of_drift
from fe_swarm.run.coupling import Coupling
from fe_swarm.run.observer import Observer
from fe_swarm.run.readings import ADVICE
from fe_swarm.run.solver import Solver
from fe_swarm.state.pooling import chosen
from fe_swarm.state.snapshot import Snapshot, as_snapshot

_SET_ONCE = ("domain", "model", "degree", "coefficients", "backend")
_SHOWN = ("count", "epsilon", "radius", "directions", "eta", "dt")
"""The settings that `repr` gives, if they are set."""


class Level[S: Solver](Front[S]):
    """A swarm in an arena: what `Macro`, `Kinetic` and `Particles` have in common.

    Make one of those three, and not this class. A level is compiled for what it was given, so
    assigning to its `model`, its `domain` or another argument raises an error. So does writing into
    `rho`, `omega` or the agents' arrays; work on a `.copy()`. To change something in mid-run, make
    a new level from `snapshot().as_initial()`.

    Keep snapshots rather than many levels. Each DOLFINx mesh, and under MPI each level, holds some
    of MPI's communicators, and when they run short a new one is refused.

    Attributes:
        domain: The arena.
        model: The model that it was given, or its populations.
        degree: The polynomial degree of its fields in each cell.
    """

    _whole: "tuple[Level[Any], str] | None" = None
    """For one population, the level that runs it, and its name there."""

    def __init__(self, solver: S) -> None:
        self._inner = solver
        self.domain, self.model, self.degree = solver.domain, solver.model, solver.degree

    def __repr__(self) -> str:
        solver, settings = self._inner, self._inner.settings()
        shown = [f"{name}={brief(settings[name])}" for name in _SHOWN if settings.get(name)]
        if "degree" in settings:
            shown.insert(0, f"degree={self.degree}")
        if settings.get("runs", 1) > 1:
            shown.append(f"runs={settings['runs']}")
        subject = " and ".join(solver.populations) or repr(self.model)
        return (
            f"<{type(self).__name__} of {subject} at t = {self.time:.6g}, on "
            f"{len(solver.mesh.cells):,} cells in {solver.mesh.dim}D; {', '.join(shown)}>"
        )

    def __setattr__(self, name: str, value: object) -> None:
        """A level is compiled for what it was given, so a later change would be ignored."""
        if name in _SET_ONCE:
            futile = name in vars(self)
        else:  # a user's subclass may keep its arguments as attributes
            ours = type(self).__module__.startswith("fe_swarm.")
            kind: type = type(self)
            keys = getattr(vars(self).get("model"), "__dict__", ())
            given = _arguments(kind).union(keys) if "model" in vars(self) else ()
            futile = ours and name in given
        if futile:
            raise ReadOnlyError(f"a level's {name} cannot be changed; {ADVICE}")
        super().__setattr__(name, value)

    @property
    def time(self) -> float:
        """The time that the swarm has reached. It starts at 0."""
        return self._inner.time

    @time.setter
    def time(self, time: float) -> None:
        self._inner.time = time

    @property
    def steps(self) -> int:
        """The number of time steps taken so far."""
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
        """Advance the swarm in time. A later call goes on from where this one ends.

        Args:
            until: The time to stop at.
            observers: An `Observer`, such as `Save` or `Probes`, or a list of them.
            progress: Whether to show a bar on stderr when the run takes a while.
            average_from: From this time on the level keeps an `average`, through later calls too.
            steady: Stop as soon as the state changes by less than this share in unit time, and warn
                if it has not by `until`. It is for `Macro` and `Kinetic`.

        Raises:
            RunError: If the run cannot go on. The level keeps its last good state.
        """
        self._require_whole()
        watching = [observers] if isinstance(observers, Observer) else list(observers)
        loop.run(self, self._inner, until, watching, progress, average_from, steady)

    def couple(
        self, advance: Callable[[float, float], None], *, dt: float | None = None, **state: Any
    ) -> None:
        """Solve an equation of your own beside the swarm, from now on.

        It is advanced by half a step before and after each step of the swarm. The whole is of
        second order in time if your step is. For an example, see docs/coupling.md.

        Args:
            advance: A function `advance(t, dt)` that takes your unknowns from t to t + dt, with
                this level's `rho` and `omega` held.
            dt: The longest step that `advance` is given.
            **state: All that `advance` changes and needs again, by name. Each is a DOLFINx function
                or constant, or a NumPy array. Checkpoints then hold them.
        """
        self._require_whole()
        solver = self._inner
        if solver.coupling is not None:
            raise InputError("this level is already coupled; advance all your equations in one")
        if solver.settings().get("runs", 1) > 1:
            raise InputError("each run of an ensemble would need its own equation; use runs = 1")
        for name in set(solver.fields()).intersection(state):
            raise InputError(f"a snapshot has a '{name}' of its own; give yours another name")
        solver.coupling = Coupling(advance, dt, state, solver.partition, solver.degree)
        solver.is_coupled = True

    def snapshots(self, until: float, every: float | None = None) -> Iterator[Snapshot]:
        """Advance the swarm in a loop, as in `for snapshot in level.snapshots(2, every=0.5)`.

        Args:
            until: The time to stop at.
            every: The time between snapshots. Without it there are only the first and the last.

        Yields:
            A `Snapshot` of the state now, at each multiple of `every`, and at the end.
        """
        self._require_whole()
        return loop.iterate(self, self._inner, until, every)

    def snapshot(self) -> Snapshot:
        """A copy of the present state, as a `Snapshot`."""
        return as_snapshot(self._inner.frame())

    def average(self) -> Snapshot:
        """The mean state from `average_from` until now, as a `Snapshot`.

        Its fields `rho_error` and `omega_error` are standard errors. See docs/trust.md#averages.
        """
        if self._whole is not None:
            return self._whole[0].average().population(self._whole[1])
        return as_snapshot(warn_of_drift(self._inner.average_frame()))

    def population(self, name: str) -> Self:
        """One population, as a level to look at. It follows the run, and cannot run by itself.

        Args:
            name: Its key in the dictionary that this level was given.
        """
        name = chosen(name, self._inner.populations, "this level")
        part, solver = copy.copy(self), self._inner.populations[name]
        vars(part).update(_inner=solver, _whole=(self, name), model=self.model[name].model)
        if "coefficients" in vars(part):
            vars(part).update(coefficients=solver.coefficients)
        return part

    def _require_whole(self) -> None:
        if self._whole is not None:
            raise InputError("one population cannot run by itself; use the level that it is from")

    @property
    def rho(self) -> Any:
        """The density as a `dolfinx.fem.Function` that follows the run. It is read-only."""
        return self._inner.function("rho", None)

    @property
    def omega(self) -> Any:
        """The direction as a `dolfinx.fem.Function` that follows the run. It is read-only."""
        return self._inner.function("omega", (self.domain.dim,))


def require_whole(level: Level[Any]) -> None:
    level._require_whole()  # noqa: SLF001


@cache
def _arguments(kind: type) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)
