"""Chooses the steps from which the flux of a repelling swarm through its doors is read."""

import numpy as np

from fe_swarm.arrays import Array

_ALIKE = 1.25
"""The greatest ratio of two steps that count as equally long."""
_MOST_SKIPPED = 3
"""After this many steps of uneven length, a rough flux is better than an old one."""


class FluxSteps:
    """Transport ends a step, and leaves mass at a door in proportion to the step's length.

    Repulsion pushes that out in the next step, however short. So a step tells the flux only if it
    is about as long as the one before. If none is for a while, the longer ones must do.
    """

    def __init__(self) -> None:
        self._previous, self._skipped = 0.0, 0.0

    def accepts(self, dt: float) -> bool:
        previous, self._previous = self._previous, dt
        overdue = not previous or self._skipped >= _MOST_SKIPPED
        accepted = previous / _ALIKE <= dt and (dt <= previous * _ALIKE or overdue)
        self._skipped = 0.0 if accepted else self._skipped + 1
        return accepted

    def state(self) -> Array:
        return np.array([self._previous, self._skipped])

    def restore(self, state: Array) -> None:
        self._previous, self._skipped = state.tolist()
