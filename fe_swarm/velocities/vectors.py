"""Measured vectors: as a file has them, and as a series of frames."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.fields.gridded import grid_lines
from fe_swarm.errors import InputError, require_number


class Rows(NamedTuple):
    """What every reader gives: a row for each vector, in the file's own units."""

    x: Array
    u: Array
    """NaN where the file marks a vector as masked or false."""
    times: Array | None = None
    frames: Array | None = None
    length_unit: str = ""
    velocity_unit: str = ""
    time_unit: str = ""
    masks_by_zero: bool = False
    """Whether its program writes a vector that it has not measured as zero."""


@dataclass(frozen=True, eq=False)
class Series:
    times: Array
    points: list[Array]
    values: list[Array]
    """For each frame, a row for each of its points; NaN where there is no valid vector."""
    is_timeless: bool = False
    """One frame that states no time may be that of any."""
    units: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        return int(self.points[0].shape[1])

    @property
    def interval(self) -> float:
        """The least time between two frames."""
        return float(np.diff(self.times).min()) if len(self.times) > 1 else 0.0

    def frame_at(self, time: float | None) -> int:
        """The nearest; by default the last."""
        if time is None:
            return len(self.times) - 1
        require_number("the time", time)
        slack = self.interval / 2 + 1e-9 * abs(time)
        if not (self.is_timeless or self.times[0] - slack <= time <= self.times[-1] + slack):
            raise InputError(
                f"the velocities run from t = {self.times[0]:g} to {self.times[-1]:g}, and have no "
                f"frame at t = {time:g}"
            )
        return int(np.abs(self.times - time).argmin())

    def span(self, start: float | None, end: float | None) -> tuple[int, int]:
        first, last = 0 if start is None else self.frame_at(start), self.frame_at(end)
        if last < first:
            raise InputError(f"the end, t = {end:g}, lies before the start, t = {start:g}")
        return first, last

    def between(self, first: int, last: int, restart: bool) -> "Series":
        """These frames and those between. With `restart`, the clock is at 0 in the first."""
        part = slice(first, last + 1)
        times = rounded(self.times[part] - restart * self.times[first])
        return replace(self, times=times, points=self.points[part], values=self.values[part])

    def summary(self) -> dict[str, Any]:
        u, x = np.concatenate(self.values), np.concatenate(self.points)
        valid = u[np.isfinite(u[:, 0])]
        if not len(valid):
            raise InputError("these frames hold no valid vector")
        axes = axes_of(self.points[0])
        return {
            "frames": len(self.times),
            "vectors": len(valid),
            "masked": len(u) - len(valid),
            "dim": self.dim,
            "shape": axes and [len(axis) for axis in axes],
            "start": float(self.times[0]),
            "end": float(self.times[-1]),
            "mean": valid.mean(axis=0).tolist(),
            "speed": float(np.linalg.norm(valid, axis=1).mean()),
            "low": x.min(axis=0).tolist(),
            "high": x.max(axis=0).tolist(),
            "units": self.units,
            "notes": list(self.notes),
        }


def rounded(times: Array) -> Array:
    """Without the round-off that would make 3 × 0.1 miss t = 0.3."""
    return np.array([float(f"{time:.14g}") for time in times])


def axes_of(points: Array) -> list[Array] | None:
    """The lines of the grid that the points lie on, if there is one. Some may be missing."""
    axes = [grid_lines(coordinates)[0] for coordinates in points.T]
    sizes = [len(axis) for axis in axes]
    return axes if min(sizes) > 1 and np.prod(sizes, dtype=float) <= 4 * len(points) else None
