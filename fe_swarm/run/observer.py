"""What watches a run."""

import math
from typing import TYPE_CHECKING

from fe_swarm.state.snapshot import Snapshot

if TYPE_CHECKING:
    from fe_swarm.run.level import Level


class Observer:
    """Sees the first and last state of a run, and those at multiples of `every`.

    Subclass it and override `observe`. Its methods are called on every rank.
    """

    every: float | None = None
    _pause_seconds: float = math.inf
    """The wall-clock time after which `_pause` is due."""

    def start(self, level: "Level") -> None:
        """Called before the first step."""

    def observe(self, snapshot: Snapshot) -> None:
        """Called with each state that is due."""

    def finish(self, level: "Level", error: BaseException | None) -> None:
        """Called at the end, with the error if the run failed or was interrupted."""

    def _pause(self, level: "Level") -> None:
        """Called between two steps, without changing their length."""
