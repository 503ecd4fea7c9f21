"""Follows agents from snapshot to snapshot, and round periodic sides."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.recording import Recording, Saved, Tracked
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.state.frame import order_of

_POSITIONS = 3_000_000
"""A larger recording is thinned to about this many, by following only some of its agents."""
_FAR = 0.4
"""A step of this share of a period may well have been a longer one the other way."""
_LOOKS = 40
"""A speed that varies is read from at most so many snapshots."""


class Walks(NamedTuple):
    """Unbroken paths, with a row for each position, in the order of the paths and then of time."""

    walk: Array
    snapshot: Array
    x: Array
    """Periodic sides are unwrapped."""


def walks_of(recording: Recording, found: Findings) -> Walks:
    share = _POSITIONS / (recording.count * len(recording.times))
    if share < 1:
        found.note(f"a sample of {share:.0%} of the agents is followed")
    parts = []
    for index in range(len(recording.times)):
        x, omega, numbers = recording.agents(index)
        # Multiples of the golden ratio choose the same agents at all times, and evenly.
        rows = (numbers % 2**31 * 0.6180339887498949) % 1 < share
        parts.append((numbers[rows], np.full(rows.sum(), index), x[rows], omega[rows]))
    numbers, snapshot, x, omega = map(np.concatenate, zip(*parts, strict=True))
    del parts
    order = np.argsort(numbers, kind="stable")
    numbers, snapshot, x = numbers[order], snapshot[order], x[order]
    joined = np.diff(numbers) == 0
    if isinstance(recording, Tracked):
        joined &= ~_jumps(recording, numbers, snapshot, found)
    if len(periods := recording.periods) and joined.any():
        turns = np.diff(x, axis=0) @ np.linalg.pinv(periods)
        whole = turns.round()
        sizes = np.abs(turns - whole).max(axis=1)
        near = joined & (np.diff(snapshot) == 1)
        memory = np.nansum(omega[order[1:][near]] * omega[order[:-1][near]]) / max(near.sum(), 1)
        _require_short_steps(recording, sizes[near], memory, found)
        # An agent that was lost for long may have gone round unseen.
        spans = np.diff(recording.times[snapshot])
        pace = np.quantile(sizes[near] / spans[near], 0.99) if near.any() else np.inf
        joined &= near | (pace * np.abs(spans).clip(min=1e-300) < _FAR)
        x[1:] -= np.cumsum(whole * joined[:, None], axis=0) @ periods
    return Walks(np.cumsum(np.append(False, ~joined))[: len(x)], snapshot, x)


def _jumps(tracked: Tracked, numbers: Array, snapshot: Array, found: Findings) -> Array:
    """Whether each row is followed by a move that no agent makes, such as a tracker's slip."""
    paths, frames = tracked.paths, tracked.frames
    rows = np.flatnonzero(paths.is_jump & (paths.frame >= frames[0]))
    if not len(rows):
        return np.zeros(len(numbers), dtype=bool)[1:]
    found.doubt(
        f"paths are cut at {len(rows):,} sudden jumps. If those are crossings of periodic sides, "
        "the long lags come out too low; put the tracks on their periodic domain"
    )
    names = np.sort(paths.numbers)
    ours = np.searchsorted(names, numbers) * paths.frames + frames[snapshot]
    theirs = np.searchsorted(names, paths.numbers[paths.agent[rows]]) * paths.frames
    return np.isin(ours, theirs + paths.frame[rows])[:-1]


def _require_short_steps(
    recording: Recording, sizes: Array, memory: float, found: Findings
) -> None:
    """`sizes` are the shortest ways, in periods; `memory` is how much of a heading lasts a step."""
    half = 0.5 / np.linalg.norm(np.linalg.pinv(recording.periods), axis=0).max()
    interval = np.diff(recording.times).max()
    speed, is_bound = _speed(recording) if isinstance(recording, Saved) else (0.0, False)
    could_wrap = speed * interval >= half
    if is_bound and not could_wrap:
        return
    remedy = f"save them less than {half / speed:.3g} apart" if speed else "use a higher frame rate"
    # Agents that fly straight for nearly a whole period seem to have made a short step.
    if np.sum(sizes > _FAR) > 1e-3 * len(sizes) or (could_wrap and memory > 0.2):
        raise InputError(
            f"the snapshots are {interval:g} apart, in which time agents can cross half of the "
            f"periodic arena, so their paths cannot be unwrapped; {remedy}"
        )
    if could_wrap:
        found.doubt(
            "an agent that flew straight could cross half of the periodic arena between two "
            f"snapshots. None seems to, but to be sure, {remedy}"
        )


def _speed(saved: Saved) -> tuple[float, bool]:
    """The agents' speed, and whether it is certain that none is faster."""
    models = [
        each["model"] for each in saved.origin.get("populations", {"": saved.origin}).values()
    ]
    speeds = [model.get("speed") for model in models]
    if all(isinstance(speed, int | float) for speed in speeds):
        return float(max(speeds)), not any(m.get("mobility") or m.get("f0") for m in models)
    # It may change in time.
    some = np.unique(np.linspace(0, len(saved.times) - 1, _LOOKS).round().astype(int))
    frames = (own for f in map(saved.frame, some) for own in f.populations.values() or [f])
    return max(_usual_speed(frame.fields) for frame in frames), False


def _usual_speed(fields: Mapping[str, Array]) -> float:
    current = fields["rho"] * order_of(fields)
    moving = current > 1e-6 * fields["rho"].max()
    speeds = np.linalg.norm(fields["flux"], axis=2)[moving] / current[moving]
    return float(np.median(speeds)) if len(speeds) else 0.0
