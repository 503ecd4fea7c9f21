"""Lets the analysis take a level, a snapshot, tracks, velocities, a result or the path of one."""

import os
from typing import Any

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.output import Result
from fe_swarm.run.level import Level
from fe_swarm.state import Snapshot
from fe_swarm.state.earlier import agents_of
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import level_of
from fe_swarm.tracks import Tracks
from fe_swarm.velocities import Velocities

Recorded = Result | Tracks | Velocities
"""The sources that have several times."""
type Opened = Level | Snapshot | Recorded
type Source = Opened | str | os.PathLike[str]


def opened(source: Any) -> Opened:
    if isinstance(source, str | os.PathLike):
        return Result(source)
    if not isinstance(source, Level | Snapshot | Recorded):
        raise InputError(
            f"expected a level, a snapshot, a result, tracks or velocities, not {source!r}"
        )
    return source


def frame_of(source: Source, time: float | None = None) -> Frame:
    source = opened(source)
    if isinstance(source, Recorded):
        return inner(source.snapshot(time))
    if time is not None and abs(time - source.time) > 1e-6 * abs(time):
        raise InputError(f"the state is that at t = {source.time:g}, not at t = {time:g}")
    return inner(source.snapshot() if isinstance(source, Level) else source)


def agents_at(source: Opened, time: float) -> dict[str, Array]:
    """The first run's positions, headings and numbers."""
    if isinstance(source, Result):
        return source.particles(time)
    if isinstance(source, Level) and hasattr(source, "headings"):
        solver: Any = inner(source)
        return solver.comm.bcast(solver.agents())
    frame = frame_of(source, time)
    if not level_of(frame.origin).has_agents or not (agents := agents_of(frame)):
        raise InputError(
            "only the particle level, its results and tracks have particles to draw, and "
            "their averages have none"
        )
    return agents
