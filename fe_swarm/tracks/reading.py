"""Chooses the reader for what a user gives as tracks."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.host.delimited import read_rows
from fe_swarm.output import Result, folder
from fe_swarm.state import Snapshot
from fe_swarm.state.earlier import agents_of
from fe_swarm.state.frame import Frame
from fe_swarm.tracks import arrays
from fe_swarm.tracks.columns import columns_of
from fe_swarm.tracks.layouts import sightings_of
from fe_swarm.tracks.sightings import Sightings, warn_once
from fe_swarm.tracks.text import from_text

_TREX = re.compile(r"(.*)_(?:id|fish)(\d+)\.(npz|csv)", re.I)
"""TRex saves a file for each agent: the video, the agent, and the format."""


def read(source: Any, columns: Sequence[str] | None) -> Sightings:
    if isinstance(source, str | os.PathLike):
        if not (Path(source) / folder.RUN).is_file():
            return _from_files(_files(Path(source)), columns)
        source = Result(source)
    if isinstance(source, Result):
        masses = source.diagnostics["mass"]
        first = inner(source.snapshot(source.times[np.argmax(masses > 0)]))
        return _from_run(((t, source.particles(t)) for t in source.times), first)
    if isinstance(source, Mapping):
        return arrays.from_mapping(source, columns)
    if hasattr(source, "columns"):
        return sightings_of(columns_of(source), columns)
    if not hasattr(source, "__array__"):
        if not isinstance(source, Iterable):
            raise InputError(f"tracks are a file, an array, a table or a result, not {source!r}")
        source = list(source)
        if source and all(isinstance(item, str | os.PathLike) for item in source):
            return _from_files([Path(item) for item in source], columns)
        if source and all(isinstance(item, Snapshot) for item in source):
            return _from_run(((s.time, _agents(s)) for s in source), inner(source[0]))
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise InputError("every frame must list the same agents; fill the gaps with NaN") from None
    return arrays.from_array(array, columns)


def _files(path: Path) -> list[Path]:
    """A file, a pattern, or a folder of TRex's."""
    if not path.is_dir():
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        return [Path(match) for match in matches] or [path]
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


def _from_files(paths: list[Path], columns: Sequence[str] | None) -> Sightings:
    """Several files must hold one agent each."""
    parts, matches = (
        [_from_file(p, columns) for p in paths],
        [_TREX.fullmatch(p.name) for p in paths],
    )
    if len(paths) == 1:
        if matches[0] and len(np.unique(parts[0].names)) == 1:
            warn_once(f"{paths[0]} holds one agent; give its folder to read the whole group")
        return parts[0]
    if len({match[1] for match in matches if match}) > 1:
        raise InputError(f"{paths[0]} and the others are not all tracks of one video")
    names = []
    for path, part, match in zip(paths, parts, matches, strict=True):
        if len(np.unique(part.names)) > 1:
            raise InputError(f"{path} holds several agents, so it must be read by itself")
        if _kind(part) != _kind(parts[0]):
            raise InputError(f"{path} and {paths[0]} differ in their columns, units or frame rate")
        names.append(np.full(len(part.x), int(match[2]) if match and all(matches) else str(path)))
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("x", "frames", "times")
        if getattr(parts[0], name) is not None
    }
    joined |= {"kinds": (), "kind": None}
    if all(part.kind is not None for part in parts):
        labels = np.concatenate([np.array(part.kinds)[part.kind] for part in parts])
        kinds, joined["kind"] = np.unique(labels, return_inverse=True)
        joined["kinds"] = tuple(kinds.tolist())
    return replace(parts[0], names=np.concatenate(names), **joined)


def _kind(part: Sightings) -> tuple[Any, ...]:
    return part.x.shape[1], part.frames is None, part.times is None, part.fps, part.units


def _from_file(path: Path, columns: Sequence[str] | None) -> Sightings:
    """Its first bytes decide the format, and not its name."""
    try:
        with path.open("rb") as file:
            start = file.read(512)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    is_binary = start.startswith((b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF", b"\x80"))
    rows = [] if is_binary or b"\0\0\0\0" in start else read_rows(path)
    try:
        if start.startswith(b"\x80"):
            raise InputError(arrays.PICKLED)
        if start.startswith(b"\x89HDF"):
            return arrays.from_hdf5(path, columns)
        if is_binary:
            return arrays.from_numpy(path, columns)
        if b"\0\0\0\0" in start or start.lstrip().startswith((b"<", b"{")):
            raise InputError("its format is not known; export the tracks as CSV")
        return from_text(rows, columns)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
    seen = Sightings(names, x, None, times, fps, periods=first.mesh.periods, mass_each=mass_each)
    if not first.populations:
        return seen
    kind = np.concatenate([agents["population"] for _, agents in states])
    return replace(seen, kinds=tuple(first.populations), kind=kind)
