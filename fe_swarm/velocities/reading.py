"""Puts the files that a user gives in order, and makes one series of their frames."""

import os
import re
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.host.text import matching
from fe_swarm.output.folder import RUN
from fe_swarm.tracks.sightings import Choices
from fe_swarm.velocities.formats import arrays, read_file
from fe_swarm.velocities.vectors import Rows, Series, rounded

_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".vec", ".npz", ".nc")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_EPOCH = 1e9
"""Later times than this are dates, in seconds since 1970."""


def read(source: Any, choices: Choices) -> Rows:
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(given, list | tuple) or not all(
        isinstance(p, str | os.PathLike) for p in given
    ):
        return arrays.from_memory(source, choices)
    paths = files_of(given)
    parts = [read_file(path, choices) for path in paths]
    if len(parts) == 1:
        return parts[0]
    for path, part in zip(paths, parts, strict=True):
        if _kind(part) != _kind(parts[0]):
            raise InputError(f"{path} and {paths[0]} differ in their columns or their units")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("x", "u", "times", "frames")
        if getattr(parts[0], name) is not None
    }
    if not {"times", "frames"} & set(joined):
        joined["frames"] = np.repeat(_frames_of(paths), [len(part.x) for part in parts])
    return parts[0]._replace(**joined)


def files_of(given: Any) -> list[Path]:
    """Files, patterns and folders. Names that differ only in their numbers are sorted by those."""
    paths: list[Path] = []
    for path in map(Path, given):
        if (path / RUN).is_file():
            raise InputError(f"{path} is a result folder; give the files of the velocities")
        if path.is_dir():
            paths += (own := sorted(f for f in path.iterdir() if f.suffix.lower() in _SUFFIXES))
            if odd := _odd_one(own):
                raise InputError(
                    f"{odd} is not named like the other files in {path}; choose the series with "
                    f"a pattern, as in '{path}/frame_*.txt'"
                )
        else:
            paths += matching(path)
    if not paths:
        raise InputError(f"no file of velocities ({', '.join(_SUFFIXES)}) is among those given")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file is given twice")
    if not _odd_one(paths):
        paths.sort(key=_numbers_in)
    return paths


def _numbers_in(path: Path) -> list[float]:
    return list(map(float, _NUMBER.findall(str(path.with_suffix("")))))


def _odd_one(paths: list[Path]) -> Path | None:
    """A file whose name differs from those of most in more than its numbers."""
    forms = [(_NUMBER.sub("0", str(path.with_suffix(""))), path.suffix) for path in paths]
    usual = mode(forms) if forms else None
    return next((path for path, form in zip(paths, forms, strict=True) if form != usual), None)


def _kind(part: Rows) -> tuple[Any, ...]:
    return part.x.shape[1], part.times is None, part.frames is None, *part[4:]


def _frames_of(paths: list[Path]) -> Array:
    """A frame for each file. Where the numbers in their names skip one, so do the frames."""
    in_turn = np.arange(len(paths))
    if odd := _odd_one(paths):
        warn_once(
            f"{odd} is not named like the others; all are taken as frames, in the order given"
        )
        return in_turn
    steps = np.diff(list(map(_numbers_in, paths)), axis=0).round(9)
    steps = steps[:, steps.any(axis=0)]
    if not steps.size:  # as with 1 and 01
        return in_turn
    counts = (steps[:, 0] / (steps[:, 0].min() or np.nan)).round(6)
    if (steps != steps[:, :1]).any() or (counts % 1).any() or 2 * np.sum(counts == 1) < len(counts):
        warn_once(
            f"the numbers in the files' names do not rise evenly, from {paths[0]} to {paths[-1]}, "
            "and yet the frames are taken to"
        )
        return in_turn
    if (step := steps.min()) != 1:
        warn_once(
            f"the files' numbers are {step:g} apart, and fps counts the files, not the numbers"
        )
    if (counts > 1).any():
        warn_once(
            f"a file is missing after {paths[np.argmax(counts > 1)]}, and its time is skipped"
        )
    return np.append(0, np.cumsum(counts))


def series_of(rows: Rows, fps: float | None) -> Series:
    """The rows frame by frame. Times stay as they are, and frames are counted from the first."""
    times, is_timeless = _times(rows, fps), rows.times is None
    order = np.argsort(times, kind="stable")
    distinct, starts = np.unique(times[order], return_index=True)
    points, values = (np.split(array[order], starts[1:]) for array in (rows.x, rows.u))
    if len(distinct) > 1 and np.median([len(x) for x in points]) < 3:
        raise InputError(
            "most of its times have fewer than three vectors; for the paths of agents, read tracks"
        )
    for i, x in enumerate(points):
        if i and np.array_equal(x, points[i - 1]):
            points[i] = points[i - 1]  # frames on one grid share it
        elif len(np.unique(x, axis=0)) < len(x):
            raise InputError(
                f"a point has several vectors at t = {distinct[i]:g}; a table of several frames "
                "needs a column t or frame"
            )
    return Series(rounded(distinct), points, values, is_timeless and len(distinct) == 1)


def _times(rows: Rows, fps: float | None) -> Array:
    if rows.times is not None and fps is None:
        return rows.times - rows.times.min() if rows.times.min() > _EPOCH else rows.times
    if rows.times is not None and rows.frames is None:
        if not (rows.time_unit or (rows.times % 1).any()):
            warn_once(f"the times are whole numbers, and are taken for frames at fps = {fps:g}")
            return rows.times / fps
        gaps = np.diff(np.unique(rows.times))
        if len(gaps) and not np.isclose(gaps.min() * fps, 1, rtol=1e-2):
            warn_once(
                f"the velocities have times of their own, which fps = {fps:g} does not change"
            )
        return rows.times
    if rows.frames is None:
        return np.zeros(len(rows.x))
    if fps is None and np.ptp(rows.frames):
        warn_once(
            "the velocities state no times, so their frames are taken to be 1 apart; give fps"
        )
    return (rows.frames - rows.frames.min()) / (fps or 1)
