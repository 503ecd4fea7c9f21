"""Brings agents that were noted at different times to common frames, along straight lines."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.limits import require_memory
from fe_swarm.host.parallel import warn_once
from fe_swarm.tracks.paths import Paths
from fe_swarm.tracks.sightings import Sightings

_WAYPOINT_RATE = 25.0
"""A dozen frames to each of a pedestrian's steps. Cut corners then cost 1% of the speed."""


def from_waypoints(seen: Sightings, fps: float | None) -> Sightings:
    fps, seen = fps or _WAYPOINT_RATE, seen.only(np.lexsort([seen.ticks, seen.agent]))
    ticks = ((seen.ticks - seen.ticks.min()) * fps).round(9)
    rows, shares, frames = _whole_ticks(ticks, np.diff(seen.agent) == 0)
    x = seen.x[rows] + shares[:, None] * (seen.x[rows + (shares > 0)] - seen.x[rows])
    return replace(seen.only(rows), x=x, frames=frames, times=None, fps=fps)


def on_shared_frames(paths: Paths) -> Paths:
    """Each agent may be noted in every nth frame, and yet not all in the same frames."""
    if np.count_nonzero(np.diff(paths.frame[:1_000_000]) == 1) > 200_000:  # the usual case
        return paths
    gaps, is_same = np.diff(paths.frame), np.diff(paths.agent) == 0
    if not is_same.any():
        return paths
    stride = int(np.median(gaps[is_same]))
    if stride == 1 or np.mean(gaps[is_same] % stride == 0) < 0.8:
        return paths
    phase = int(np.bincount(paths.frame % stride).argmax())
    rows, shares, frames = _whole_ticks((paths.frame - phase) / stride, is_same & (gaps <= stride))
    after, (_, first, step) = rows + (shares > 0), paths.clock
    moves = paths.short_way(paths.x[after] - paths.x[rows])
    if len(rows) < len(paths.x) or shares.any():
        warn_once(
            f"the agents are noted every {stride * step} frames, but not all in the same ones, so "
            f"their {len(paths.x):,} positions are interpolated to {len(rows):,} in common frames. "
            "That smooths the paths a little"
        )
    own, start = paths.of_rows(rows), int(frames.min())
    if paths.unwrapped is not None:
        moves = paths.unwrapped[after] - own["unwrapped"]
        own["unwrapped"] += shares[:, None] * moves
    own["x"] += shares[:, None] * moves
    spans = np.column_stack(
        [-((phase - paths.spans[:, 0]) // stride), (paths.spans[:, 1] - phase) // stride]
    )
    kept, agent = np.unique(paths.agent[rows], return_inverse=True)
    clock = paths.clock._replace(
        first=first + (phase + start * stride) * step, stride=step * stride
    )
    spans = (spans[kept] - start).clip(min=0)
    own |= {"agent": agent, "frame": frames - start, "names": paths.names[kept]}
    return replace(paths, **own, spans=spans, clock=clock)


def _whole_ticks(ticks: Array, is_joined: Array) -> tuple[Array, Array, Array]:
    """Each whole tick along the paths: the row before it, its share of the way on, and itself.

    `is_joined` says of each row but the last whether its path goes on to the next.
    """
    firsts = np.ceil(ticks)
    ends = np.where(np.append(is_joined, False), np.append(firsts[1:], 0), np.floor(ticks) + 1)
    require_memory(100 * np.sum(ends - firsts), "the interpolated tracks", "check times and fps")
    counts = (ends - firsts).astype(np.int64)
    if not counts.any():
        raise InputError("no agent is seen for as long as a frame; give a higher fps")
    rows = np.repeat(np.arange(len(ticks)), counts)
    whole = firsts[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    past = whole - ticks[rows]
    lengths = np.append(np.diff(ticks), 1)[rows]
    return rows, past / np.where(past > 0, lengths, 1), whole.astype(np.int64)
