"""Puts sightings on evenly spaced frames, and finds how long a frame lasts."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.host.limits import MAX_EMPTY_FRAMES
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import names_of
from fe_swarm.tracks.sightings import Sightings

_ASK = "give it with --fps, or as fps in Python and in a case"


class Clock(NamedTuple):
    """Our frame i is the file's frame `first` + i × `stride`, at the time i × `stride`/`fps`."""

    fps: float
    first: int
    stride: int

    @property
    def interval(self) -> float:
        return self.stride / self.fps


def timed(seen: Sightings, fps: float | None) -> tuple[Array, Clock]:
    """Each sighting's frame, counted from 0. A given `fps` overrides what the file says."""
    ticks, index = names_of(seen.ticks)
    frames = _from_times(ticks) if seen.frames is None else ticks
    if len(bad := np.flatnonzero((frames != np.round(frames)) | (np.abs(frames) > 2**53))):
        raise InputError(f"frames are whole numbers, and one is {frames[bad[0]]:g}; is it a time?")
    frames = frames.astype(np.int64)
    first = int(frames[0])
    stride = int(np.gcd.reduce(frames - first)) or 1
    _judge_gaps(np.diff(frames) // stride - 1, ticks, "time" if seen.frames is None else "frame")
    if fps is None:
        fps = _stated(seen, frames, index)
    elif seen.fps and not np.isclose(fps, seen.fps, rtol=1e-3):
        warn_once(f"the tracks state a frame rate of {seen.fps:g}; {fps:g} is used, as given")
    elif seen.frames is None and frames[-1]:
        step = np.ptp(ticks) / frames[-1]
        if not np.isclose(step, [1, 1 / fps], rtol=0.02).any():
            warn_once(
                f"the times are {step:.4g} apart, and are taken for successive frames at the given "
                f"rate of {fps:g}. If they number the frames, say so, as in --columns frame=t"
            )
    return ((frames - first) // stride).astype(np.int32)[index], Clock(float(fps), first, stride)


def _judge_gaps(empty: Array, ticks: Array, what: str) -> None:
    """So many frames are `empty` after each of the ticks. One mistyped number makes a long gap."""
    if empty.max(initial=0) < 100 + 10 * len(ticks) and empty.sum() <= MAX_EMPTY_FRAMES:
        return
    i = int(empty.argmax())
    gap = f"no agent is seen between the {what}s {ticks[i]:.12g} and {ticks[i + 1]:.12g}"
    if empty.sum() > MAX_EMPTY_FRAMES:
        raise InputError(
            f"{gap}, and {empty.sum():,} frames in all would be empty; the limit is "
            f"{MAX_EMPTY_FRAMES:,}. Mend a stray {what}, or read each part by itself"
        )
    warn_once(f"{gap}. Averages count those empty frames, so check for a stray {what}")


def _from_times(distinct: Array) -> Array:
    """Times that were rounded, or stamped a little early or late, still make frames."""
    if not len(gaps := np.diff(distinct)):
        return np.zeros(1)
    usual = np.quantile(gaps, 0.25, method="lower")
    usual = gaps[np.abs(gaps / usual - 1) < 0.4].mean()
    counts = np.round(gaps / usual)
    uneven = np.flatnonzero((counts < 1) | (np.abs(gaps / usual - counts) > 0.3 + 0.01 * counts))
    if len(uneven):
        raise InputError(
            f"the times are not evenly spaced: most are {usual:g} apart, and "
            f"{distinct[uneven[0]]:g} is followed by {distinct[uneven[0] + 1]:g}. Add a column of "
            "frames, or interpolate the tracks to a constant rate"
        )
    return np.append(0, np.cumsum(counts))


def _stated(seen: Sightings, frames: Array, index: Array) -> float:
    """`index` has the place of each sighting among the distinct `frames`."""
    if seen.fps is not None:
        require_number("the frame rate in the file", seen.fps, above=0)
        return seen.fps
    earliest, latest = np.full((2, len(frames)), np.nan)
    if seen.times is not None:
        np.fmin.at(earliest, index, seen.times)
        np.fmax.at(latest, index, seen.times)
    frames, times = np.tile(frames, 2), np.append(earliest, latest)
    frames, times = frames[np.isfinite(times)], times[np.isfinite(times)]
    if not len(times) or not np.ptp(times) or not np.ptp(frames):
        raise InputError(f"the tracks do not state their frame rate; {_ASK}")
    interval, start = np.polyfit(frames - frames.min(), times - times.min(), 1)
    if np.abs(times - times.min() - start - interval * (frames - frames.min())).max() > interval:
        raise InputError(
            f"the times do not rise evenly with the frames, so give no frame rate; {_ASK}"
        )
    unit = seen.units.get("time", "")
    if np.isclose(interval, 1) and not (times % 1).any():  # as a tracker that was never told
        if unit.lower().startswith("frame") or (seen.frames is not None and not unit):
            raise InputError(f"the times only count the frames, so give no frame rate; {_ASK}")
        if times.min() < 1e9:  # later ones are dates
            warn_once(
                "the times are whole numbers, one apart; if they count frames, give the frame rate"
            )
    # The times of a file have few digits, and 30.0000002 frames a second would miss t = 1.
    rate = 1 / interval
    for short in (float(round(rate)), 1 / float(f"{interval:.3g}"), float(f"{rate:.4g}")):
        if abs(short / rate - 1) * np.ptp(frames) < 0.01 and abs(short / rate - 1) < 1e-4:
            return short
    return float(rate)
