"""Chooses the reader for what a user gives as tracks."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.host.parallel import warn_once
from fe_swarm.host.text import matching
from fe_swarm.output import Result, folder
from fe_swarm.state import Snapshot
from fe_swarm.state.earlier import agents_of
from fe_swarm.state.frame import Frame
from fe_swarm.tabular import names_of, table_of
from fe_swarm.tracks.formats import arrays, deeplabcut, read_file
from fe_swarm.tracks.layouts import sightings_of
from fe_swarm.tracks.sightings import OF_ROWS, Choices, Sightings

_TREX = re.compile(r"(.*)_(?:id|fish)(\d+)\.(npz|csv)", re.I)
"""TRex saves a file for each agent: the video, the agent, and the format."""


def read(source: Any, choices: Choices) -> Sightings:
    if isinstance(source, str | os.PathLike):
        if not (Path(source) / folder.RUN).is_file():
            return _from_files(_files(Path(source)), choices)
        source = Result(source)
    if isinstance(source, Result):
        choices.require_only("", "a result")
        masses = source.diagnostics["mass"]
        first = inner(source.snapshot(source.times[np.argmax(masses > 0)]))
        return _from_run(((t, source.particles(t)) for t in source.times), first)
    if isinstance(source, Mapping):
        return arrays.from_mapping(source, choices)
    if {"bodyparts", "coords"} <= set(getattr(getattr(source, "columns", None), "names", ())):
        return deeplabcut.from_frame(source, choices)
    if hasattr(source, "columns"):
        choices.require_only("columns part", "a table in memory")
        return sightings_of(table_of(source), choices)
    if not hasattr(source, "__array__"):
        if not isinstance(source, Iterable):
            raise InputError(f"tracks are a file, an array, a table or a result, not {source!r}")
        source = list(source)
        if source and all(isinstance(item, str | os.PathLike) for item in source):
            return _from_files([Path(item) for item in source], choices)
        if source and all(isinstance(item, Snapshot) for item in source):
            return _from_run(((s.time, _agents(s)) for s in source), inner(source[0]))
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise InputError("every frame must list the same agents; fill the gaps with NaN") from None
    return arrays.from_array(array, choices)


def _files(path: Path) -> list[Path]:
    """A file, a pattern, or a folder of TRex's."""
    if not path.is_dir():
        return matching(path)
    found = [(file, _TREX.fullmatch(file.name)) for file in sorted(path.iterdir())]
    own = [(f, m) for f, m in found if m and not m[1].endswith(("_posture", "_recognition"))]
    if not own:
        raise InputError(
            f"{path} is a folder, and holds no files such as TRex's video_id0.npz; name the file"
        )
    if len(videos := sorted({match[1] for _, match in own})) > 1:
        raise InputError(
            f"{path} holds the tracks of several videos ({', '.join(videos)}); "
            f"choose one, as in '{path / videos[0]}_*'"
        )
    return [file for file, match in own if match[3].lower() == "npz"] or [file for file, _ in own]


def _from_files(paths: list[Path], choices: Choices) -> Sightings:
    """Several files must hold one agent each, or one frame each."""
    parts, matches = (
        [read_file(p, choices) for p in paths],
        [_TREX.fullmatch(p.name) for p in paths],
    )
    if len(paths) == 1:
        if matches[0] and len(parts[0].names) == 1:
            warn_once(f"{paths[0]} holds one agent; give its folder to read the whole group")
        return parts[0]
    if len({match[1] for match in matches if match}) > 1:
        raise InputError(f"{paths[0]} and the others are not all tracks of one video")
    are_frames = not any(np.ptp(part.ticks) for part in parts)
    names = []
    for path, part, match in zip(paths, parts, matches, strict=True):
        if len(part.names) > 1 and not are_frames:
            raise InputError(f"{path} holds several agents, so it must be read by itself")
        if _kind(part) != _kind(parts[0]):
            raise InputError(f"{path} and {paths[0]} differ in their columns, units or frame rate")
        own = int(match[2]) if match and all(matches) else str(path)
        names.append(part.names[part.agent] if are_frames else np.full(len(part.x), own))
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in OF_ROWS
        if all(getattr(part, name) is not None for part in parts)
    }
    joined["names"], joined["agent"] = names_of(np.concatenate(names))
    if "kind" in joined:
        labels = np.concatenate([np.array(part.kinds)[part.kind] for part in parts])
        kinds, joined["kind"] = np.unique(labels, return_inverse=True)
        joined["kinds"] = tuple(kinds.tolist())
    return replace(replace(parts[0], kinds=(), kind=None), **joined)


def _kind(part: Sightings) -> tuple[Any, ...]:
    absent = [getattr(part, name) is None for name in OF_ROWS if name != "kind"]
    return part.x.shape[1], absent, part.fps, part.units


def _agents(snapshot: Snapshot) -> dict[str, Array]:
    if (agents := agents_of(inner(snapshot))) is None:
        raise InputError(
            f"the snapshot at t = {snapshot.time:g} has no agents: it is not of Particles, or they "
            "were too many to keep. Save them with fs.Save(..., particles=True), and read that"
        )
    return agents


def _from_run(saved: Iterable[tuple[float, Mapping[str, Array]]], first: Frame) -> Sightings:
    """Our own agents, which keep their mass."""
    states = list(saved)
    gaps = np.diff([time for time, _ in states])
    if len(gaps) > 1 and gaps[-1] < 0.999 * gaps[-2]:  # a run also saves its end
        gaps = gaps[:-1]
        warn_once(
            f"the last state, at t = {states.pop()[0]:g}, lies between two frames and is left out"
        )
    counts = [len(agents["numbers"]) for _, agents in states]
    names, x = (np.concatenate([a[key] for _, a in states]) for key in ("numbers", "positions"))
    mass_each = first.diagnostics()["mass"] / max(next(filter(None, counts), 0), 1)
    times = np.repeat([time for time, _ in states], counts)
    fps = float(f"{1 / gaps[0]:.12g}") if any(gaps) and np.allclose(gaps, gaps[0], atol=0) else None
    seen = Sightings(*names_of(names), x, None, times, fps)
    seen = replace(seen, periods=first.mesh.periods, mass_each=mass_each)
    if not first.populations:
        return seen
    kind = np.concatenate([agents["population"] for _, agents in states])
    return replace(seen, kinds=tuple(first.populations), kind=kind)
