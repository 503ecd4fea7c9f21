"""Measured states at a series of times: their time averages, and their result folder."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.output.alone import StoredState, write_states
from fe_swarm.run.average import Average
from fe_swarm.run.loop import require_schedule
from fe_swarm.state.earlier import agents_of
from fe_swarm.state.frame import Frame

_SNAPSHOTS = 100
"""The most that a result has between its first and last, unless more are asked for."""


class Film(NamedTuple):
    times: Array
    frame: Callable[[int], Frame]
    """Gives the state at one of the times, by its place."""

    def average(self, first: int, last: int) -> Frame:
        if last < first + 2:
            raise InputError("an average needs three frames or more")
        return next(mean for _, mean in self._states([last], first) if mean is not None)

    def _states(self, numbers: list[int], first: int) -> Iterator[tuple[Frame, Frame | None]]:
        """These frames, each with the average over all frames since the `first`."""
        average = Average(float(self.times[first]), stride=1)
        for number in sorted({*numbers, *range(first, numbers[-1])}):
            frame = self.frame(number)
            average.follow(frame.time, lambda: (frame, []))  # noqa: B023
            if number in numbers:
                yield frame, average.frame(frame, []) if average.is_ready else None

    def save(self, path: Path, every: float | None, first: int, overwrite: bool) -> None:
        """Call this on one rank. The average starts at the frame `first`."""
        times, span = self.times, float(np.ptp(self.times))
        require_schedule("every", every, span)
        numbers = list(range(len(times)))
        if every or len(times) > _SNAPSHOTS + 1:
            wanted = times[0] + np.arange(0, span, every or _round_up(span / _SNAPSHOTS))
            places = np.interp(wanted, times, numbers).round(9).round().astype(int)
            numbers = sorted({*places.tolist(), numbers[-1]})
        pairs = self._states(numbers, first)
        write_states(path, (StoredState(f, {}, agents_of(f) or {}, m) for f, m in pairs), overwrite)


def _round_up(span: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(span or 1))
    return min(factor * power for factor in (1, 2, 5, 10) if factor * power >= span)
