"""What every reader of tracks gives: positions as they were recorded, in any order."""

from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, warn


@dataclass(frozen=True)
class Sightings:
    """A row for each agent in each frame. It has `frames`, `times` or both."""

    names: Array
    """The agents' names, as numbers or text."""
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
    periods: tuple[tuple[float, ...], ...] = ()
    mass_each: float = 1.0
    kinds: tuple[str, ...] = ()
    """The names of the populations, if it tells them apart."""
    kind: Array | None = None
    """For each row, the place of its own among them."""


def from_block(block: Array) -> Sightings:
    """Read sightings from an array of shape (frames, agents, dim)."""
    if block.ndim != 3 or block.shape[2] not in (2, 3) or block.dtype.kind not in "iuf":
        raise InputError(
            "an array of tracks holds numbers, and has the shape (frames, agents, 2) or "
            f"(frames, agents, 3); this holds {block.dtype} and has the shape {block.shape}"
        )
    frames, names = np.indices(block.shape[:2]).reshape(2, -1)
    x = np.ma.filled(block.astype(float), np.nan).reshape(-1, block.shape[2])
    if _seems_turned(x.reshape(block.shape)):
        warn(
            "the positions change far less along the array's second axis than along its first, "
            "which should count the frames; if it is (agents, frames, dim), swap those two axes"
        )
    return Sightings(names, x, frames)


def _seems_turned(block: Array) -> bool:
    corner = np.where(np.isfinite(block[:200, :200]), block[:200, :200], np.nan)
    steps = [np.linalg.norm(np.diff(corner, axis=axis), axis=2) for axis in (0, 1)]
    first, second = (part[np.isfinite(part)] for part in steps)
    return min(first.size, second.size) > 20 and bool(3 * np.median(second) < np.median(first))


def warn_once(message: str) -> None:
    """Every rank reads the tracks, and one speaks."""
    if MPI.COMM_WORLD.rank == 0:
        warn(message)
