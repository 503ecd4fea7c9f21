"""Lets the analysis take a level, a snapshot, a result or the path of one."""

import os
from typing import Any

from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.output import Result
from fe_swarm.run.level import Level
from fe_swarm.state import Snapshot
from fe_swarm.state.frame import Frame

type Source = Level | Snapshot | Result | str | os.PathLike[str]


def opened(source: Any) -> Level | Snapshot | Result:
    if isinstance(source, str | os.PathLike):
        return Result(source)
    if not isinstance(source, Level | Snapshot | Result):
        raise InputError(f"expected a level, a snapshot or a result, not {source!r}")
    return source


def frame_of(source: Source, time: float | None = None) -> Frame:
    source = opened(source)
    if isinstance(source, Result):
        return inner(source.snapshot(time))
    if time is not None and abs(time - source.time) > 1e-6 * abs(time):
        raise InputError(f"the state is that at t = {source.time:g}, not at t = {time:g}")
    return inner(source.snapshot() if isinstance(source, Level) else source)
