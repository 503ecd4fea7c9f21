"""Puts sightings in order, on one clock and in the right dimension."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tracks.clock import timed
from fe_swarm.tracks.paths import Paths
from fe_swarm.tracks.resampling import from_waypoints, on_shared_frames
from fe_swarm.tracks.sightings import Sightings

_SAMPLE = 500_000
"""So many rows tell whether the agents move along z."""


def paths_of(seen: Sightings, fps: float | None, dim: int | None) -> Paths:
    if not len(seen.x):
        raise InputError("the tracks hold no positions")
    if seen.are_waypoints:
        seen = from_waypoints(seen, fps)
    frame, clock = timed(seen, fps)
    # Tables can be long, so whatever is no longer needed is let go.
    seen = replace(seen, frames=None, times=None)
    rows = _in_order(seen.agent, frame)
    agent, frame = seen.agent[rows], frame[rows]
    bounds = np.searchsorted(agent, np.arange(len(seen.names) + 1, dtype=agent.dtype))
    spans = np.column_stack([frame[bounds[:-1]], frame[bounds[1:] - 1]]).astype(int)

    dim = _dimension(seen, rows[:_SAMPLE], dim)
    x = seen.x[:, :dim]
    if not (is_finite := np.isfinite(x)).all():
        is_found = is_finite.all(axis=1)[rows]
        rows, agent, frame = rows[is_found], agent[is_found], frame[is_found]
    if not len(rows):
        raise InputError("the tracks hold no positions that are finite numbers")
    again = np.flatnonzero((agent[1:] == agent[:-1]) & (frame[1:] == frame[:-1]))
    if len(clash := again[(x[rows[again]] != x[rows[again + 1]]).any(axis=1)]):
        raise InputError(
            f"agent {seen.names[agent[clash[0]]]} is in two places in frame "
            f"{clock.first + frame[clash[0]] * clock.stride}; give each branch of a track that "
            "splits, and each recording, names of its own"
        )
    if len(again):
        rows, agent, frame = (np.delete(values, again) for values in (rows, agent, frame))

    units = dict(seen.units)
    if fps is not None and not seen.are_waypoints:
        units.pop("time", None)
    periods = tuple(period[:dim] for period in seen.periods if not any(period[dim:]))
    arena = seen.arena if dim == 2 or not periods else None  # that of a box is its floor
    kind = None if seen.kind is None else seen.kind[rows]
    headings, unwrapped = (
        v if v is None else v[rows, :dim] for v in (seen.headings, seen.unwrapped)
    )
    about = (clock, units, arena, periods, seen.mass_each, seen.kinds)
    own = (kind, headings, unwrapped, len(again))
    return on_shared_frames(
        Paths(agent, frame, x.take(rows, axis=0), seen.names, spans, *about, *own)
    )


def _in_order(agent: Array, frame: Array) -> Array:
    """The rows by agent, and then by frame."""
    if (frame[1:] < frame[:-1]).any():
        return np.argsort(agent * np.int64(frame.max() + 1) + frame)
    # A stable sort of short numbers only counts them.
    return np.argsort(agent.astype(np.min_scalar_type(agent.max())), kind="stable")


def _dimension(seen: Sightings, rows: Array, asked: int | None) -> int:
    """A z counts if the agents move along it. `rows` follow some of them, frame by frame."""
    if asked == 3 and seen.x.shape[1] < 3:
        raise InputError("the tracks have no z, so they cannot be 3D")
    if asked is not None or seen.x.shape[1] == 2:
        return asked or 2
    rows = rows[np.isfinite(seen.x[rows]).all(axis=1)]
    x, agent = seen.x[rows], seen.agent[rows]
    _, first, index = np.unique(agent, return_index=True, return_inverse=True)
    reach = np.abs(x - x[first][index]).sum(axis=0)
    if not reach.any():  # as in a single frame
        return 3 if len(x) and np.ptp(x[:, 2]) and not seen.z_may_be_height else 2
    if reach[2] <= 1e-9 * reach[:2].max():
        return 2
    # Noise takes an agent no further in many frames than in one.
    steps = np.abs(np.diff(x[:, 2]))[np.diff(agent) == 0].sum()
    is_noise = reach[2] < 1.5 * steps and len(x) > 5 * len(first)
    is_layer = np.ptp(x[:, 2]) < 0.2 * np.ptp(x[:, :2], axis=0).max()
    if (seen.z_may_be_height or (is_noise and is_layer)) and reach[2] < 0.1 * reach[:2].max():
        warn_once(
            "z hardly changes, so it is taken for the agents' height and left out; dim = 3 keeps it"
        )
        return 2
    if seen.is_guessed:
        raise InputError(
            "the tracks have no header, and their fifth column may or may not be z; name the "
            "columns in order, as in --columns id,frame,x,y,- (columns= in Python), or give dim"
        )
    if is_layer and (is_noise or reach[2] < 0.02 * reach[:2].max()):
        warn_once("the tracks are read as 3D, though z hardly changes; dim = 2 leaves it out")
    return 3
