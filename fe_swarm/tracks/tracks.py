"""Tracks as users see them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.front import Front, inner
from fe_swarm.host.limits import require_memory
from fe_swarm.host.parallel import on_root, warn_once
from fe_swarm.run.average import warn_of_drift
from fe_swarm.state import Initial, Snapshot
from fe_swarm.state.crowd import Crowd, headings_of
from fe_swarm.state.initial import of_crowd
from fe_swarm.state.pooling import chosen
from fe_swarm.state.snapshot import as_snapshot
from fe_swarm.tabular.table import as_names
from fe_swarm.tracks import fitting, measures
from fe_swarm.tracks.ordering import paths_of
from fe_swarm.tracks.paths import Paths, moved
from fe_swarm.tracks.placed import Placed
from fe_swarm.tracks.reading import read
from fe_swarm.tracks.sightings import Choices


class Tracks(Front[Paths]):
    """The paths of tracked agents, from `read_tracks`. Their clock starts at 0 in the first frame.

    Once they are put `on` a domain they have fields, and are a source for `plot`, `compare` and the
    rest. Under MPI every rank holds them whole.
    """

    def __init__(self, paths: Paths, placed: Placed | None = None) -> None:
        self._inner, self._placed = paths, placed

    def __repr__(self) -> str:
        paths = self._inner
        where = f", on {len(self._placed.mesh.cells):,} cells" if self._placed else ""
        return (
            f"<Tracks: {len(paths.names):,} agents in {paths.dim}D, {paths.frames:,} frames, "
            f"t = 0 to {paths.time_of(paths.frames - 1):g}{where}>"
        )

    @property
    def times(self) -> Array:
        """The times of the frames."""
        return self._inner.times

    @property
    def ids(self) -> Array:
        """The agents' names in the file, in the order of `positions`."""
        return self._inner.names.copy()

    @property
    def positions(self) -> Array:
        """The positions, of shape (frames, agents, dim), with NaN where an agent was not seen."""
        return self._block(self._inner.x)

    @property
    def velocities(self) -> Array:
        """Centred differences of the positions. They are NaN next to a gap too."""
        return self._block(self._inner.centred)

    @property
    def headings(self) -> Array:
        """Unit vectors in the same shape: the file's own, or else along the `velocities`."""
        return self._block(headings_of(self._inner.centred, self._inner.headings))

    @property
    def arena(self) -> str | None:
        """The outline that the file holds, if any, as WKT for `polygon`."""
        return self._inner.arena

    @property
    def domain(self) -> Domain | None:
        """The one that they were put `on`."""
        return self._placed.domain if self._placed else None

    @property
    def populations(self) -> tuple[str, ...]:
        """The kinds of agent, if a column tells them. All else is then of all agents as one."""
        return self._inner.kinds

    def population(self, name: str) -> "Tracks":
        """The tracks of one kind of agent, on the same clock.

        Args:
            name: One of `populations`.
        """
        paths = self._inner
        part = Tracks(paths.of_kind(paths.kinds.index(chosen(name, paths.kinds, "these tracks"))))
        return part.on(self._placed.domain) if self._placed else part

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `fe-swarm tracks` prints: the speed, the order, the Vicsek fit, and `notes`."""
        outside = {"outside": self._placed.outside} if self._placed else {}
        return measures.summary(self._inner) | outside

    def fit(self) -> fitting.VicsekFit:
        """The speed, noise and alignment time of the Vicsek agents that move most alike."""
        found, doubts = fitting.fit(self._inner)
        for doubt in doubts:
            warn_once(doubt)
        return found

    def between(self, start: float = 0.0, end: float | None = None) -> "Tracks":
        """A part of the recording, whose clock starts again at 0.

        Args:
            start: The time of its first frame.
            end: That of its last; by default the recording's.
        """
        part = Tracks(self._inner.between(*self._span(start, end)))
        return part.on(self._placed.domain) if self._placed else part

    def on(self, domain: Domain) -> "Tracks":
        """The same tracks with fields. Positions outside the arena are left out, with a warning.

        Args:
            domain: Each agent is shared among the vertices of its cell, so choose cells that hold
                several agents.
        """
        if not isinstance(domain, Domain):
            raise InputError(f"domain must be a fe_swarm.Domain, not {domain!r}")
        placed = Placed(self._inner, domain)
        return Tracks(placed.paths, placed)

    def snapshot(self, time: float | None = None) -> Snapshot:
        """The fields of one frame, with their counting noise as `rho_error` and `omega_error`.

        Args:
            time: The nearest frame is taken; by default the last.
        """
        return as_snapshot(self._on_mesh().frame(self._span(0, time)[1]))

    def average(self, start: float = 0.0, end: float | None = None) -> Snapshot:
        """The mean state over every frame of a span of time, with standard errors.

        Args:
            start: The time at which it starts.
            end: That at which it ends; by default the last.
        """
        mean = self._on_mesh().film.average(*self._span(start, end))
        return as_snapshot(warn_of_drift(mean))

    def as_initial(self, time: float = 0.0) -> Initial:
        """One frame as the start of a run at any level. `Particles` takes the agents themselves.

        The other levels take the fields on the tracks' domain or, if they have none, on their own.

        Args:
            time: The nearest frame is taken.
        """
        crowd = crowd_in(self._inner, self._inner.frame_at(time))
        return self.snapshot(time).as_initial() if self._placed else of_crowd(crowd)

    def save(
        self,
        path: str | os.PathLike[str],
        every: float | None = None,
        *,
        average_from: float = 0.0,
        overwrite: bool = False,
    ) -> None:
        """Write a result folder, with the fields, the agents and the time average.

        Args:
            path: The folder.
            every: The time between snapshots, each of which takes the nearest frame. By default
                it is a round number that gives at most a hundred.
            average_from: The time at which the average starts. It takes in every frame.
            overwrite: Whether to replace a result that is there.
        """
        require_number("average_from", average_from, at_least=0)
        placed, first = self._on_mesh(), self._inner.frame_at(average_from)
        on_root(placed.domain.comm, lambda: placed.film.save(Path(path), every, first, overwrite))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each position: id, frame, time, x, y, vx, vy, z and kind."""
        import pandas as pd

        paths = self._inner
        columns = {
            "id": paths.names[paths.agent],
            "frame": paths.clock.first + paths.frame * paths.clock.stride,
            "time": self.times[paths.frame],
            **dict(zip("xyz", paths.x.T, strict=False)),
            **dict(zip(("vx", "vy", "vz"), paths.centred.T, strict=False)),
        }
        if paths.kind is not None:
            columns["kind"] = np.array(paths.kinds)[paths.kind]
        return pd.DataFrame(columns)

    def _span(self, start: float, end: float | None) -> tuple[int, int]:
        paths = self._inner
        first, last = (
            paths.frame_at(start),
            paths.frames - 1 if end is None else paths.frame_at(end),
        )
        if last < first:
            raise InputError(f"the end, t = {end:g}, lies before the start, t = {start:g}")
        return first, last

    def _on_mesh(self) -> Placed:
        if self._placed is None:
            raise InputError("tracks have fields only on a mesh; use tracks.on(domain)")
        return self._placed

    def _block(self, values: Array) -> Array:
        paths = self._inner
        shape = (paths.frames, len(paths.names), paths.dim)
        require_memory(8 * np.prod(shape, dtype=float), f"an array of {shape}", "use to_pandas()")
        block = np.full(shape, np.nan)
        block[paths.frame, paths.agent] = values
        return block


def rows_inside(tracks: Tracks) -> Array:
    """Whether each row of their paths lies in their domain. Without a domain, all do."""
    placed = tracks._placed  # noqa: SLF001
    return placed.inside if placed else np.ones(len(inner(tracks).x), dtype=bool)


def crowd_in(paths: Paths, frame: int) -> Crowd:
    """The crowd for a start, which needs someone who is going somewhere."""
    crowd = paths.crowd(paths.rows_in(frame))
    if not np.nan_to_num(crowd.headings).any():
        raise InputError(
            f"no agent is seen to move at t = {paths.time_of(frame):g}; start from another frame"
        )
    return crowd


def read_tracks(
    source: Any,
    *,
    fps: float | None = None,
    scale: float = 1.0,
    origin: ArrayLike | None = None,
    flip_y: bool = False,
    columns: str | Sequence[str] | None = None,
    dim: int | None = None,
    window: int | None = None,
    mass: float | None = None,
    part: str | None = None,
    decimal: str | None = None,
) -> Tracks:
    """Read the paths of tracked agents. No unit is converted, and no pickle is ever loaded.

    Args:
        source: A table, or the file of a tracker or a simulator, as docs/tracks.md lists them;
            files with one agent or one frame each, as a pattern or a list; an array of shape
            (frames, agents, dim); a DataFrame or a dictionary of columns; or our own agents, as a
            result that saved them or as a series of snapshots.
        fps: Frames in unit time. It is needed if the source has neither a frame rate nor times,
            and overrides them if it has.
        scale: The length of the source's unit, such as a pixel, in the unit of your arena.
        origin: The point of the source, in its own unit, that is the arena's origin.
        flip_y: Turn y round, about that origin, for images in which it runs downwards.
        columns: What the columns hold, if their titles do not say: in order, as in
            "frame,id,-,x,y", where "-" skips one, or by title, as in "id=Bug,x=East,y=North".
        dim: 2 leaves out a z, and 3 keeps it. By default it is kept if the agents move along it.
        window: The frames on each side of the centred differences that give velocities. By
            default it is 1, or more if the positions jitter.
        mass: Of one agent. The default, 1, gives densities in agents per unit of area or volume.
            Our own agents keep the mass that they had.
        part: The body part to follow, if each agent has several; by default a central one.
        decimal: The decimal mark of a table, "." or ",", if its numbers do not show it.
    """
    for name, value in (("fps", fps), ("scale", scale), ("mass", mass)):
        require_number(name, 1 if value is None else value, above=0)
    require_choice("dim", 2 if dim is None else dim, (2, 3))
    require_number(
        "window", 1 if window is None else window, at_least=1, at_most=1000, integer=True
    )
    paths = paths_of(read(source, Choices(as_names(columns), decimal, part)), fps, dim)
    paths = replace(paths, mass_each=mass or paths.mass_each, given_window=window)
    return Tracks(moved(paths, scale, origin, flip_y))
