"""What watches a run."""

from typing import Any, Protocol

from fe_swarm.front import Front
from fe_swarm.state.snapshot import Snapshot


class Observer:
    """Sees the first and last state of a run, and those at multiples of `every`.

    Subclass it and override `observe`. Its methods are called on every rank.
    """

    every: float | None = None

    def start(self, level: Any) -> None:
        """Called before the first step, with the `Macro`, `Kinetic` or `Particles` that runs."""

    def observe(self, snapshot: Snapshot) -> None:
        """Called with each state that is due."""

    def finish(self, level: Any, error: BaseException | None) -> None:
        """Called at the end, with the error if the run failed or was interrupted."""


class Pauses(Protocol):
    pause_seconds: float

    def pause(self) -> None:
        """Called between two steps, without changing their length."""


class Pausing[P: Pauses](Observer, Front[P]):
    """An observer that also has work to do at intervals of wall-clock time."""
