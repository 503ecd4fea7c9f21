"""Tracks on a mesh: the fields of their frames, time averages, and result folders."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position, require_number
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root, warn_once
from fe_swarm.output.alone import StoredState, write_states
from fe_swarm.run.average import Average
from fe_swarm.run.loop import require_schedule
from fe_swarm.state.crowd import frame_of, located
from fe_swarm.state.deposit import Vertices
from fe_swarm.state.earlier import agents_of
from fe_swarm.state.frame import Frame
from fe_swarm.tracks.measures import at_once
from fe_swarm.tracks.paths import Paths

_SNAPSHOTS = 100
"""The most that a result has between its first and last, unless more are asked for."""


class Placed:
    def __init__(self, paths: Paths, domain: Domain) -> None:
        self.mesh = mesh = inner(domain).data
        self.domain, self.paths = domain, for_mesh(paths, mesh)
        self._cells, self._reference = located(mesh, self.paths.x, "tracked positions")
        self._vertices = Vertices(mesh, paths.mass_each)
        self._settings = {"interval": paths.clock.interval, "at_once": at_once(paths)}

    @property
    def inside(self) -> Array:
        return self._cells >= 0

    @property
    def outside(self) -> float:
        return float(np.mean(self._cells < 0))

    def frame(self, number: int) -> Frame:
        rows, time = self.paths.rows_in(number), self.paths.time_of(number)
        where = (self._cells[rows], self._reference[rows])
        frame = frame_of(self.paths.crowd(rows), self._vertices, *where, time, self._settings)
        return replace(frame, home=lambda: inner(self.domain))

    def average(self, first: int, last: int) -> Frame:
        if last < first + 2:
            raise InputError("an average needs three frames or more")
        return next(mean for _, mean in self._states([last], first) if mean is not None)

    def _states(self, numbers: list[int], first: int) -> Iterator[tuple[Frame, Frame | None]]:
        """These frames, each with the average over all frames since the `first`."""
        average = Average(self.paths.time_of(first), stride=1)
        for number in sorted({*numbers, *range(first, numbers[-1])}):
            frame = self.frame(number)
            average.follow(frame.time, lambda: (frame, []))  # noqa: B023
            if number in numbers:
                yield frame, average.frame(frame, []) if average.is_ready else None

    def save(self, path: Path, every: float | None, average_from: float, overwrite: bool) -> None:
        paths = self.paths
        end, interval = paths.time_of(paths.frames - 1), paths.clock.interval
        require_schedule("every", every, end)
        require_number("average_from", average_from, at_least=0)
        every = max(every or _round_up(end / _SNAPSHOTS), interval)
        wanted = np.round(np.arange(0, end, every) / interval).astype(int).tolist()
        numbers, first = sorted({*wanted, paths.frames - 1}), paths.frame_at(average_from)
        states = (
            StoredState(f, {}, agents_of(f) or {}, mean) for f, mean in self._states(numbers, first)
        )
        on_root(self.domain.comm, lambda: write_states(path, states, overwrite))


def for_mesh(paths: Paths, mesh: MeshData) -> Paths:
    """Steps take the short way round periodic sides, and unwrapped positions are brought back."""
    if mesh.is_surface != paths.on_surface:
        paths = replace(paths, on_surface=mesh.is_surface)
    if not mesh.periods or paths.dim != mesh.dim:
        return paths
    x: Array = paths.x
    for period in np.array(mesh.periods):
        if np.count_nonzero(np.abs(period) > 1e-9 * mesh.diameter) == 1:
            along = period / (period @ period)
            x = x - np.floor(x @ along - (mesh.points @ along).min())[:, None] * period
    first = paths.rows_in(int(paths.frame.min()))
    if np.mean((x[first] != paths.x[first]).any(axis=1)) > 0.5:
        warn_once(
            f"most agents start outside the periodic arena, as at {position(paths.x[first[0]])}, "
            "and are moved into it by whole periods; check their scale and origin"
        )
    return replace(paths, x=x, periods=mesh.periods)


def _round_up(span: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(span or 1))
    return min(factor * power for factor in (1, 2, 5, 10) if factor * power >= span)
