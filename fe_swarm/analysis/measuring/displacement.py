"""The mean squared displacement of the agents, against the time that has passed."""

import numpy as np

from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.analysis.measuring.recording import SAVE_AGENTS, Recording
from fe_swarm.analysis.measuring.series import error_of_mean, ratio_of_means
from fe_swarm.analysis.measuring.unwrapping import Walks, walks_of
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError

_LAGS = 40
"""The most lags. The short ones are all there, and the long ones grow by a fixed factor."""


def displacement(recording: Recording, found: Findings) -> None:
    if not recording.level.has_agents:
        raise InputError(
            f"the {recording.level.name} level has no agents to follow; at the particles level, "
            f"{SAVE_AGENTS}"
        )
    if not recording.has_agents:
        raise InputError(f"a displacement needs the agents in every snapshot; {SAVE_AGENTS}")
    times = recording.times
    if len(times) < 2:
        raise InputError(
            f"a displacement needs two snapshots, and there is only that at t = {times[0]:g}"
        )
    walks = walks_of(recording, found)
    keys = walks.walk * 2 * len(times) + walks.snapshot
    # Beyond half of the span, all stretches of time overlap.
    longest = len(times) // 2
    steps = np.geomspace(1, longest, _LAGS).round() if longest > _LAGS else np.arange(longest) + 1
    rows = [_at_lag(walks, keys, times, int(step)) for step in np.unique(steps)]
    if not (known := [row for row in rows if row is not None]):
        raise InputError("no agent is seen in two snapshots")
    lag, value, error, followed = np.transpose(sorted(known))
    found.curves = {"lag": lag, "value": value, "error": error}
    if followed[-1] < 0.5:
        found.doubt(
            f"only {followed[-1]:.0%} of the agents can be followed over the longest lag. Those "
            "that stay may be slower than those that go"
        )


def _at_lag(walks: Walks, keys: Array, times: Array, step: int) -> tuple[float, ...] | None:
    """The lag of so many snapshots, the mean, its error, and the share of agents that it covers."""
    # Where times are uneven, as at the end of a run, only stretches of the commonest length count.
    lags = times[step:] - times[:-step]
    _, kind, counts = np.unique(np.log(lags).round(5), return_inverse=True, return_counts=True)
    lag = lags[np.argmax(kind == counts.argmax())]
    is_start = np.append(np.abs(lags - lag) < 1e-5 * lag, np.zeros(step, dtype=bool))
    first = np.flatnonzero(is_start[walks.snapshot])
    last, wanted = np.minimum(first + step, len(keys) - 1), keys[first] + step
    elsewhere = np.flatnonzero(keys[last] != wanted)  # a gap lies between, or the path has ended
    last[elsewhere] = np.searchsorted(keys, wanted[elsewhere]).clip(max=len(keys) - 1)
    if not (seen := keys[last] == wanted).any():
        return None
    first, last = first[seen], last[seen]
    moves = walks.x.take(last, axis=0) - walks.x.take(first, axis=0)
    squares = np.einsum("ij,ij->i", moves, moves)

    def effects(groups: Array) -> Array:
        sums, numbers = np.bincount(groups, squares), np.bincount(groups)
        return ratio_of_means(sums[numbers > 0], numbers[numbers > 0])[1]

    # The scatter in time shows what agents do together, and that between agents what each keeps
    # doing for the whole span. Either can miss the other, so the greater error is taken.
    in_time, by_agent = error_of_mean(effects(walks.snapshot[first])), effects(walks.walk[first])
    between = by_agent.std() / np.sqrt(len(by_agent) - 1) if len(by_agent) > 1 else np.nan
    return float(lag), float(squares.mean()), float(np.fmax(in_time, between)), float(seen.mean())
