"""What every reader of tracks gives: positions as they were recorded, in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, warn


class Choices(NamedTuple):
    """What a user has said about how to read a source."""

    columns: Sequence[str] | None = None
    decimal: str | None = None
    part: str | None = None

    def require_only(self, taken: str, what: str) -> None:
        """Refuse those that would have no effect on `what` is read."""
        for name, value in self._asdict().items():
            if value is not None and name not in taken.split():
                raise InputError(f"it is {what}, for which the option {name} means nothing")


@dataclass(frozen=True)
class Sightings:
    """A row for each agent in each frame. It has `frames`, `times` or both."""

    names: Array
    """The agents' names in rising order, as numbers or text."""
    agent: Array
    """For each row, the place of its own among them."""
    x: Array
    """The positions, of shape (rows, 2 or 3); not finite where the agent was not found."""
    frames: Array | None = None
    times: Array | None = None
    fps: float | None = None
    """The frame rate, as the file states it."""
    units: dict[str, str] = field(default_factory=dict)
    """The units of "length" and "time", where the file names them."""
    arena: str | None = None
    """The arena's outline, as WKT."""
    z_may_be_height: bool = False
    """PeTrack gives each person's height as z."""
    is_guessed: bool = False
    """Whether it had no header."""
    are_waypoints: bool = False
    """Whether each agent has times of its own, between which it goes straight."""
    periods: tuple[tuple[float, ...], ...] = ()
    mass_each: float = 1.0
    kinds: tuple[str, ...] = ()
    """The names of the populations, if it tells them apart."""
    kind: Array | None = None
    """For each row, the place of its own among them."""
    headings: Array | None = None
    """Vectors of any length, where the file has them."""
    unwrapped: Array | None = None
    """The positions without their jumps round a periodic box, where the file tells them."""

    @property
    def ticks(self) -> Array:
        """The frames, or else the times."""
        return np.asarray(self.times if self.frames is None else self.frames)

    def only(self, rows: Array) -> "Sightings":
        """These rows, and the names of their agents alone."""
        own = {n: getattr(self, n)[rows] for n in OF_ROWS if getattr(self, n) is not None}
        is_kept = np.bincount(own["agent"], minlength=len(self.names)) > 0
        own["agent"] = (np.cumsum(is_kept, dtype=np.int32) - 1)[own["agent"]]
        return replace(self, names=self.names[is_kept], **own)


OF_ROWS = ("agent", "x", "frames", "times", "kind", "headings", "unwrapped")


def from_block(block: Array) -> Sightings:
    """Read sightings from an array of shape (frames, agents, dim)."""
    if block.ndim != 3 or block.shape[2] not in (2, 3) or block.dtype.kind not in "iuf":
        raise InputError(
            "an array of tracks holds numbers, and has the shape (frames, agents, 2) or "
            f"(frames, agents, 3); this holds {block.dtype} and has the shape {block.shape}"
        )
    frames, agent = np.indices(block.shape[:2]).reshape(2, -1)
    x = np.ma.filled(block.astype(float), np.nan).reshape(-1, block.shape[2])
    if _seems_turned(x.reshape(block.shape)):
        warn(
            "the positions change far less along the array's second axis than along its first, "
            "which should count the frames; if it is (agents, frames, dim), swap those two axes"
        )
    return Sightings(np.arange(block.shape[1]), agent, x, frames)


def _seems_turned(block: Array) -> bool:
    corner = np.where(np.isfinite(block[:200, :200]), block[:200, :200], np.nan)
    steps = [np.linalg.norm(np.diff(corner, axis=axis), axis=2) for axis in (0, 1)]
    first, second = (part[np.isfinite(part)] for part in steps)
    return min(first.size, second.size) > 20 and bool(3 * np.median(second) < np.median(first))
