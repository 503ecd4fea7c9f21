"""A result or tracks over a span of time, as the measurements read them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.analysis.measuring.arenas import Arena, Meshed, around_tracks
from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.front import inner
from fe_swarm.output.result import Result, records_of
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import TRACKS, LevelKind, level_of
from fe_swarm.tracks.pairs import are_on_surface
from fe_swarm.tracks.tracks import Tracks, rows_inside
from fe_swarm.velocities import Velocities

SAVE_AGENTS = "run with particles = true under [output], or with fs.Save(..., particles=True)"


class Agents(NamedTuple):
    """A row for each agent in one snapshot."""

    positions: Array
    headings: Array
    """Zero for an agent at rest, and NaN for one that was seen in this frame alone."""
    numbers: Array


class Recording(ABC):
    """Snapshots are counted from the start of the span. Those without any agent are left out."""

    times: Array
    dim: int
    level: LevelKind
    periods: Array
    """The translations that join periodic sides, as rows."""
    has_agents: bool
    """Whether the agents themselves are known at all these times."""
    runs = 1
    is_nematic = is_on_surface = False

    @abstractmethod
    def agents(self, index: int) -> Agents: ...

    @abstractmethod
    def arena(self, found: Findings) -> Arena: ...

    @property
    @abstractmethod
    def mass_each(self) -> float:
        """The mass of an agent. A continuum has no agents, so a unit of mass counts as one."""

    @property
    @abstractmethod
    def count(self) -> float:
        """The mean number of agents in a run."""


class Saved(Recording):
    """A result folder, or measured velocities."""

    def __init__(self, result: Result | Velocities, start: float | None, found: Findings) -> None:
        self.result: Any = result
        if isinstance(result, Result):
            records = records_of(result)
        else:
            records = [result.snapshot(time).diagnostics() for time in result.times]
        masses = np.array([record["mass"] for record in records])
        self.chosen = _span(result.times, masses > 0, start, found)
        self.times = result.times[self.chosen]
        self.records: list[Mapping[str, Any]] = [records[i] for i in self.chosen]
        first = self.frame(0)
        self.mesh, self.origin, self.level = first.mesh, first.origin, level_of(first.origin)
        self.dim, self.is_on_surface = self.mesh.dim, self.mesh.is_surface
        self.periods = np.reshape(self.mesh.periods, (-1, self.dim))
        self.runs = int(self.origin["settings"].get("runs", 1))
        self.is_nematic = self.origin["model"].get("alignment") == "nematic"
        saved = [bool(record.get("particles")) for record in self.records]
        # The first run of an ensemble may be empty while others are not.
        self.has_agents = all(saved) or (any(saved) and self._has_agent_files(saved))
        if any(saved) and not self.has_agents:
            found.note("only some snapshots of this span have their agents, so none are used")
        if self.has_agents and self.runs > 1:
            found.note(f"this is of the first of the {self.runs} runs, whose agents were saved")

    def _has_agent_files(self, saved: list[bool]) -> bool:
        try:
            for index in np.flatnonzero(np.logical_not(saved)):
                self.agents(int(index))
        except InputError:
            return False
        return True

    def orders(self) -> Array:
        """Results of earlier releases did not store them."""
        known = (record.get("order") for record in self.records)
        return np.array(
            [self.frame(i).diagnostics()["order"] if o is None else o for i, o in enumerate(known)]
        )

    def frame(self, index: int) -> Frame:
        return inner(self.result.snapshot(float(self.times[index])))

    def agents(self, index: int) -> Agents:
        saved = self.result.particles(float(self.times[index]))
        return Agents(*(saved[name] for name in Agents._fields))

    def arena(self, found: Findings) -> Arena:
        return Meshed(self.mesh)

    @cached_property
    def mass_each(self) -> float:
        settings = self.origin["settings"]
        if not self.level.has_agents:
            return 1.0
        if self.level.is_measured:
            return float(settings["mass"])
        for part in inner(self.result.snapshot()).detail() or []:
            for key in (key for key in part if key.endswith("mass_each")):
                return float(part[key])
        return float(records_of(self.result)[0]["mass"] / settings["count"])

    @property
    def count(self) -> float:
        return float(np.mean([record["mass"] for record in self.records])) / self.mass_each


class Tracked(Recording):
    """Tracks, with or without a domain."""

    level, has_agents = TRACKS, True

    def __init__(self, tracks: Tracks, start: float | None, found: Findings) -> None:
        self.paths = paths = inner(tracks)
        self.inside = rows_inside(tracks)
        self._mesh = None if tracks.domain is None else inner(tracks.domain).data
        self.is_on_surface = self._mesh.is_surface if self._mesh else are_on_surface(paths)
        self._counts = np.bincount(paths.frame[self.inside], minlength=paths.frames)
        self.frames = _span(tracks.times, self._counts > 0, start, found)
        self.times, self.dim = tracks.times[self.frames], paths.dim
        self.periods = np.reshape(paths.periods, (-1, self.dim))

    def agents(self, index: int) -> Agents:
        rows = self.paths.rows_in(int(self.frames[index]))
        crowd = self.paths.crowd(rows[self.inside[rows]])
        return Agents(crowd.positions, crowd.headings, crowd.numbers)

    def arena(self, found: Findings) -> Arena:
        if self._mesh is not None:
            return Meshed(self._mesh)
        x = self.paths.x[self.paths.frame >= self.frames[0]]
        return around_tracks(x, self.paths.arena, self.periods, found)

    @property
    def mass_each(self) -> float:
        return self.paths.mass_each

    @property
    def count(self) -> float:
        return float(self._counts[self.frames].mean())


def _span(times: Array, occupied: Array, start: float | None, found: Findings) -> Array:
    """The indices of the snapshots to measure."""
    later = np.ones(len(times), dtype=bool)
    if start is not None:
        require_number("the start", start)
        later = times >= start - 1e-9 * abs(start)
        if not later.any():
            raise InputError(
                f"there is nothing to measure from t = {start:g}: the last snapshot is at "
                f"t = {times[-1]:g}"
            )
    if not (later & occupied).any():
        raise InputError("the arena is empty at all these times")
    if empty := int(np.sum(later & ~occupied)):
        found.note(f"snapshots in which the arena is empty are left out: {empty:,}")
    return np.flatnonzero(later & occupied)
