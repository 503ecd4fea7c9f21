"""The numbers that sum up some tracks, and what must be said of them."""

import dataclasses
import math
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.state.crowd import headings_of
from fe_swarm.tracks.fitting import BLOCKS, VicsekFit, fit
from fe_swarm.tracks.paths import Paths

_GROUP = 5
"""Fewer agents than this are polarised by chance."""
_TOO_FEW, _ENOUGH = 50, 500
"""A mean field needs some 20 neighbours, and a continuum many such neighbourhoods."""


def summary(paths: Paths) -> dict[str, Any]:
    """The summary as JSON values, with None for what the tracks cannot give."""
    rows = np.flatnonzero(np.isfinite(paths.centred[:, 0]))
    rows = rows[np.argsort(paths.frame[rows], kind="stable")]
    speeds = np.linalg.norm(paths.centred[rows], axis=1)
    blocks = [b.mean() for b in np.array_split(speeds, BLOCKS)] if len(rows) >= BLOCKS else []
    found: dict[str, Any] = {
        "agents": len(np.unique(paths.agent)),
        "frames": paths.frames,
        "dim": paths.dim,
        "fps": paths.clock.fps,
        "duration": paths.time_of(paths.frames - 1),
        "at_once": at_once(paths),
        "missing": missing(paths),
        "window": paths.window,
        "speed": float(speeds.mean()) if len(rows) else None,
        "speed_error": float(np.std(blocks) / math.sqrt(BLOCKS - 1)) if blocks else None,
        "headings": "motion" if paths.headings is None else "file",
        **_order(paths),
    }
    found["order"] = found["polarisation"]  # as results call it
    notes = notes_on(paths)
    try:
        best, doubts = fit(paths)
        fitted, notes = dataclasses.asdict(best), notes + doubts
    except InputError as error:
        fitted = dict.fromkeys(field.name for field in dataclasses.fields(VicsekFit))
        notes.append(str(error))
    found |= {name.replace("speed", "path_speed"): value for name, value in fitted.items()}
    found |= {"low": paths.x.min(axis=0).tolist(), "high": paths.x.max(axis=0).tolist()}
    if paths.periods:
        found["periods"] = np.linalg.norm(paths.periods, axis=1).tolist()
    if paths.kind is not None:
        agents = {name: paths.agent[paths.kind == i] for i, name in enumerate(paths.kinds)}
        found["populations"] = {name: len(np.unique(own)) for name, own in agents.items()}
    if len(paths.kinds) > 1:
        notes.append("these figures are of all kinds of agent as one; --population takes one kind")
    return found | {"units": paths.units, "arena": paths.arena, "notes": notes}


def at_once(paths: Paths) -> int:
    """How many agents a frame that has any usually holds."""
    return round(np.median(np.unique(paths.frame, return_counts=True)[1]))


def missing(paths: Paths) -> float:
    """The share of the frames from each agent's first listing to its last that lack it."""
    return float(1 - len(paths.x) / np.sum(np.diff(paths.spans, axis=1) + 1))


def too_small(count: int) -> list[str]:
    """A note on a group of this size, if it needs one."""
    if count < _TOO_FEW:
        return [
            f"a group of {count} is too small for a continuum: a mean field needs some 20 "
            "neighbours for each agent, in each of many places. Model it with the particle level"
        ]
    if count < _ENOUGH:
        return [
            f"a group of {count} is too small for a continuum in any one frame, where even a tenth "
            f"of it is counted only to {math.sqrt(10 / count):.0%}. Compare time averages, and "
            "check the continuum against the particle level"
        ]
    return []


def notes_on(paths: Paths) -> list[str]:
    notes = too_small(at_once(paths))
    if (share := missing(paths)) > 0.01:
        notes.append(
            f"{share:.1%} of the positions are missing, so densities are that much too low"
        )
    if paths.repeats:
        notes.append(f"{paths.repeats:,} rows only repeat others, and are left out")
    if paths.window > 1 and not paths.given_window:
        notes.append(
            f"the positions jitter, so velocities are taken over {paths.window} frames each way; "
            "window sets another number"
        )
    if paths.periods and paths.unwrapped is None:
        shares = paths.steps * paths.clock.interval @ np.linalg.pinv(np.array(paths.periods))
        if np.mean((np.abs(shares) > 0.4).any(axis=1)) > 1e-3:
            notes.append(
                "agents cross nearly half of the periodic box in a frame, so the speeds may be far "
                "too low; save more frames, or unwrapped positions"
            )
    if paths.jumps:
        notes.append(
            f"{paths.jumps:,} moves are sudden jumps, as round a periodic box or where a tracker "
            "loses or swaps an agent; they count towards no velocity"
        )
    return notes


def _order(paths: Paths) -> dict[str, float | None]:
    """Means over the frames that show a group: five agents, or all but one of a smaller one."""
    headings = headings_of(paths.centred, paths.headings)
    if not len(rows := np.flatnonzero(np.nan_to_num(headings).any(axis=1))):
        return {"polarisation": None, "rotation": None}
    _, frame, counts = np.unique(paths.frame[rows], return_inverse=True, return_counts=True)
    most = int(counts.max())
    groups = counts >= min(_GROUP, max(most - 1, 2), most)

    def means(values: Array) -> Array:
        return np.column_stack([np.bincount(frame, part) for part in values.T]) / counts[:, None]

    x, omega = (np.pad(v[rows], [(0, 0), (0, 3 - paths.dim)]) for v in (paths.x, headings))
    outwards = headings_of(x - means(x)[frame])
    vectors = {"polarisation": omega, "rotation": np.cross(outwards, omega)}
    return {
        name: float(np.linalg.norm(means(v)[groups], axis=1).mean()) for name, v in vectors.items()
    }
