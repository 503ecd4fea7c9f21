"""What watches a run."""

from typing import Any, Protocol

from fe_swarm.front import Front
from fe_swarm.host.reprs import brief
from fe_swarm.state.snapshot import Snapshot


class Observer:
    """Watches a run. Subclass it, override `observe`, and give an instance to a level's `run`.

    It sees the first and last state, and those at multiples of `every`. Its methods are called on
    every rank.

    Attributes:
        every: The time between the states that it sees, or None for only the first and last.
    """

    every: float | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: every={brief(self.every)}>"

    def start(self, level: Any) -> None:
        """Called before the first step.

        Args:
            level: The `Macro`, `Kinetic` or `Particles` that runs.
        """

    def observe(self, snapshot: Snapshot) -> None:
        """Called with each state that is due.

        Args:
            snapshot: That state, as a `Snapshot`.
        """

    def finish(self, level: Any, error: BaseException | None) -> None:
        """Called at the end, however the run ended.

        Args:
            level: The level that ran.
            error: The exception if the run failed or was interrupted, and otherwise None.
        """


class Pauses(Protocol):
    pause_seconds: float

    def pause(self) -> None:
        """Called between two steps, without changing their length."""

    def abandon(self, error: BaseException) -> None:
        """Called on one rank alone, in place of `finish`, just before the job is aborted."""


class Pausing[P: Pauses](Observer, Front[P]):
    """An observer that also has work to do at intervals of wall-clock time."""
