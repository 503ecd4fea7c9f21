"""Measured velocity fields as users see them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Field
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.front import Front
from fe_swarm.host.parallel import on_root
from fe_swarm.run.average import warn_of_drift
from fe_swarm.state import Initial, Snapshot
from fe_swarm.state.initial import Judged
from fe_swarm.state.snapshot import as_snapshot
from fe_swarm.tabular.table import as_names
from fe_swarm.tracks.sightings import Choices
from fe_swarm.velocities.calibration import calibrated, masked
from fe_swarm.velocities.placed import Placed, box_around
from fe_swarm.velocities.reading import read, series_of
from fe_swarm.velocities.start import Directions
from fe_swarm.velocities.vectors import Series


class Velocities(Front[Series]):
    """Measured velocity fields, from `read_velocities`. They know nothing of the density.

    They are a source for `plot`, `compare`, `measure` and the rest. Until they are put `on` a
    domain, their fields are those on a mesh of their bounding box.
    """

    def __init__(self, series: Series, domain: Domain | None = None) -> None:
        self._inner, self._domain = series, domain
        if domain is not None:
            self._placed = Placed(series, domain)

    def __repr__(self) -> str:
        found, times = self.summary, self.times
        return (
            f"<Velocities: {found['vectors']:,} vectors in {found['dim']}D, {len(times):,} "
            f"frame{'s' * (len(times) > 1)}, t = {times[0]:g} to {times[-1]:g}>"
        )

    @property
    def times(self) -> Array:
        """The times of the frames."""
        return self._inner.times.copy()

    @property
    def domain(self) -> Domain | None:
        """The one that they were put `on`."""
        return self._domain

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `fe-swarm velocities` prints: `frames`, the valid `vectors` and their `mean`."""
        return self._inner.summary() | ({"outside": self._placed.outside} if self._domain else {})

    def vectors(self, time: float | None = None) -> tuple[Array, Array]:
        """The points of one frame and their velocities, as rows. A masked vector is NaN.

        Args:
            time: The nearest frame is taken; by default the last.
        """
        number = self._inner.frame_at(time)
        return self._inner.points[number].copy(), self._inner.values[number].copy()

    def between(self, start: float | None = None, end: float | None = None) -> "Velocities":
        """A part of the series.

        Args:
            start: The time of its first frame, at which its clock starts again at 0. Without it,
                the times stay as they are.
            end: That of its last; by default the series's.
        """
        part = self._inner.between(*self._inner.span(start, end), restart=start is not None)
        return Velocities(part, self._domain)

    def on(self, domain: Domain) -> "Velocities":
        """The same velocities as fields on a mesh.

        Args:
            domain: They are interpolated at its vertices, so choose cells about as large as the
                spacing of the vectors, or smaller.
        """
        if not isinstance(domain, Domain):
            raise InputError(f"domain must be a fe_swarm.Domain, not {domain!r}")
        return Velocities(self._inner, domain)

    def snapshot(self, time: float | None = None) -> Snapshot:
        """The fields of one frame. Its `rho` is 1 where it was measured, and 0 elsewhere.

        Args:
            time: The nearest frame is taken; by default the last.
        """
        return as_snapshot(self._placed.frame(self._inner.frame_at(time)))

    def average(self, start: float | None = None, end: float | None = None) -> Snapshot:
        """The mean velocity over a span of time, at each place of the frames that measured it.

        Args:
            start: The time at which it starts; by default the first.
            end: That at which it ends; by default the last.
        """
        if self._inner.is_timeless:
            return self.snapshot()
        return as_snapshot(warn_of_drift(self._placed.film.average(*self._inner.span(start, end))))

    def as_initial(
        self, time: float | None = None, rho: Field = 1.0, order: Field | None = None
    ) -> Initial:
        """The direction of one frame as the start of a run at any level.

        Where no vector was measured, the nearest ones stand in.

        Args:
            time: The nearest frame is taken; by default the first.
            rho: The density, which velocities do not tell.
            order: The length of the mean heading, as for `Initial`.
        """
        directions = Directions(self._inner, self._inner.span(time, None)[0])
        return Judged(rho, omega=directions, order=order, judge=directions.judge)

    def save(
        self,
        path: str | os.PathLike[str],
        every: float | None = None,
        *,
        average_from: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write a result folder, with the fields and their time average.

        Args:
            path: The folder.
            every: The time between snapshots, each of which takes the nearest frame. By default
                there is one for each frame, up to about a hundred.
            average_from: The time at which the average starts; by default the first.
            overwrite: Whether to replace a result that is there.
        """
        if average_from is not None:
            require_number("average_from", average_from)
            average_from = max(average_from, self.times[0])
        film, first = self._placed.film, self._inner.span(average_from, None)[0]
        comm = MPI.COMM_WORLD if self._domain is None else self._domain.comm
        on_root(comm, lambda: film.save(Path(path), every, first, overwrite))

    @cached_property
    def _placed(self) -> Placed:
        return Placed(self._inner, box_around(self._inner))


def read_velocities(
    source: Any,
    *,
    fps: float | None = None,
    scale: float | None = None,
    origin: ArrayLike | None = None,
    flip_y: bool = False,
    per_frame: bool = False,
    mask_zeros: bool | None = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
) -> Velocities:
    """Read measured velocity fields, as from particle image velocimetry. See docs/velocities.md.

    Args:
        source: A file of OpenPIV, PIVlab or DaVis, a plain table, NetCDF or `.npz`; a series of
            such files, as a folder, a pattern or a list; an xarray dataset; a DataFrame; or a
            dictionary of the arrays x, y, u and v.
        fps: Frames in unit time, for a series that has no times. Vectors that are moves per
            frame, as in px/frame, are multiplied by it.
        scale: The length of the unit of the source's positions, in that of your arena. It scales
            the velocities too.
        origin: The point of the source, in its own unit, that is the arena's origin.
        flip_y: Turn y round, about that origin, and the velocity along it.
        per_frame: The vectors are moves per frame, though the source does not say so.
        mask_zeros: Whether a vector that is exactly zero is masked. By default only DaVis's are.
        columns: What the columns hold, if their titles do not say: in order, as in
            "x,y,u,v,-,flags", or by title, as in "u=East,v=North".
        decimal: The decimal mark of a table, "." or ",", if its numbers do not show it.
    """
    for name, value in (("fps", fps), ("scale", scale)):
        require_number(name, 1 if value is None else value, above=0)
    for name, flag in (("flip_y", flip_y), ("per_frame", per_frame), ("mask_zeros", mask_zeros)):
        require_choice(name, False if flag is None else flag, (True, False))
    rows = masked(read(source, Choices(as_names(columns), decimal)), mask_zeros)
    rows, units, notes = calibrated(rows, fps, per_frame, scale, origin, flip_y)
    return Velocities(replace(series_of(rows, fps), units=units, notes=tuple(notes)))
