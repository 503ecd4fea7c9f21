"""What the simulators share: a series of scenes, each with all the agents in a box."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Column, Title, names_of
from fe_swarm.tracks.kinds import with_kinds
from fe_swarm.tracks.sightings import Sightings


class Box(NamedTuple):
    origin: Array
    edges: Array
    """Three vectors, as rows."""
    is_periodic: Sequence[bool]


class Scene(NamedTuple):
    """Vectors have three components."""

    x: Array
    step: float | None = None
    time: float | None = None
    ids: Array | None = None
    """Without them, an agent is known by its row."""
    box: Box | None = None
    kinds: Array | None = None
    headings: Array | None = None
    unwrapped: Array | None = None


def sightings_in(scenes: list[Scene]) -> Sightings:
    if not scenes:
        raise InputError("it holds no whole frame")
    counts = [len(scene.x) for scene in scenes]

    def joined(name: str) -> Array | None:
        parts = [getattr(scene, name) for scene in scenes]
        if any(part is None for part in parts):
            return None
        return np.concatenate(parts) if np.ndim(parts[0]) else np.repeat(parts, counts)

    if (ids := joined("ids")) is None:
        if len(set(counts)) > 1:
            raise InputError(
                f"its frames hold from {min(counts)} to {max(counts)} agents, and have no ids "
                "that tell which is which; write them with ids"
            )
        ids = np.tile(np.arange(counts[0]), len(scenes))
    frames, times = joined("step"), joined("time")
    if frames is None and times is None:
        frames = np.repeat(np.arange(len(scenes)), counts)
    seen = Sightings(*names_of(ids), np.concatenate([scene.x for scene in scenes]), frames, times)
    if (headings := joined("headings")) is not None and np.nan_to_num(headings).any():
        seen = replace(seen, headings=np.nan_to_num(headings))
    seen = _in_box(replace(seen, unwrapped=joined("unwrapped")), [scene.box for scene in scenes])
    if (kinds := joined("kinds")) is not None and (kinds != kinds[:1]).any():
        return with_kinds(seen, Column(Title("type"), kinds))
    return seen


def _in_box(seen: Sightings, boxes: list[Box | None]) -> Sightings:
    """With the periods and, for a plane box, its outline as the arena."""
    if not (known := [box for box in boxes if box is not None]):
        return seen
    origin, edges, is_periodic = known[0]
    size = np.abs(edges).max()
    changes = np.any([np.abs(box.edges - edges).max(axis=1) > 1e-6 * size for box in known], axis=0)
    if (changes & is_periodic).any():
        warn_once(
            "the periodic box changes in the run, and its first shape is kept. Velocities are "
            "wrong where agents cross its sides, unless the file has unwrapped positions"
        )
    pairs = zip(edges.tolist(), is_periodic, strict=True)
    seen = replace(seen, periods=tuple(tuple(edge) for edge, wraps in pairs if wraps and any(edge)))
    if changes[:2].any() or edges[:2, 2].any():  # as where the box shrinks round the agents
        return seen
    corners = origin[:2] + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) @ edges[:2, :2]
    outline = ", ".join(f"{x!r} {y!r}" for x, y in corners.tolist())
    return replace(seen, arena=f"POLYGON (({outline}))")


def cells_of(lines: list[str], width: int, first: int) -> Array:
    """The lines of a scene's agents, as an array of text. `first` is the number of the first."""
    cells = "".join(lines).split()
    if len(cells) != width * len(lines):
        bad = next(i for i, line in enumerate(lines) if len(line.split()) != width)
        raise InputError(
            f"line {first + bad} has {len(lines[bad].split())} values where {width} are expected"
        )
    return np.array(cells, dtype=object).reshape(len(lines), width)


def is_cut_short(lines: list[str], count: int, width: int, first: int) -> bool:
    """Whether the file ends within these lines, as that of a run that goes on or was stopped."""
    if len(lines) == count and (
        not lines or lines[-1].endswith("\n") or len(lines[-1].split()) >= width
    ):
        return False
    warn_once(f"the last frame, from line {first}, is not whole, and is left out")
    return True


def turned_x_axis(quaternions: Array) -> Array:
    """The way that a body points, from its orientation (w, x, y, z)."""
    w, x, y, z = quaternions.T
    return np.column_stack([w**2 + x**2 - y**2 - z**2, 2 * (x * y + w * z), 2 * (x * z - w * y)])
