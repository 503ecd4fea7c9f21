"""LAMMPS's dumps of the styles atom and custom, as its manual's page on `dump` describes them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.host.text import open_text
from fe_swarm.tracks.formats.scenes import (
    Box,
    Scene,
    cells_of,
    is_cut_short,
    sightings_in,
    turned_x_axis,
)
from fe_swarm.tracks.sightings import Choices, Sightings

_UNITS = {
    "real": ("Å", "fs"),
    "metal": ("Å", "ps"),
    "si": ("m", "s"),
    "cgs": ("cm", "s"),
    "micro": ("µm", "µs"),
    "nano": ("nm", "ns"),
}
type Items = dict[str, list[str]]
"""The words of each item of a frame, by the first word of its name."""


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("", "a LAMMPS dump")
    with open_text(path) as file:
        scenes, style = _scenes(file)
    units = dict(zip(("length", "time"), _UNITS.get(style, ()), strict=False))
    return replace(sightings_in(scenes), units=units)


def _scenes(lines: Iterator[str]) -> tuple[list[Scene], str]:
    """The frames, and the style of units."""
    scenes: list[Scene] = []
    items: Items = {}
    style, number, words = "", 0, []
    try:
        for line in lines:
            number += 1
            if not line.startswith("ITEM: "):
                words += line.split()
                continue
            name, *words = line.split()[1:]
            if name in items:
                raise InputError(f"the frame before line {number} has no ITEM: ATOMS")
            items[name] = words
            if name == "ATOMS":
                count, style = int(items["NUMBER"][-1]), items.get("UNITS", [style])[0]
                rows = list(islice(lines, count))
                if is_cut_short(rows, count, len(words), number + 1):
                    return scenes, style
                scenes.append(_scene(items, cells_of(rows, len(words), number + 1)))
                number, items, words = number + count, {}, []
    except InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        cause = f"it lacks the item {error}" if isinstance(error, KeyError) else error
        raise InputError(f"the frame at line {number} cannot be read ({cause})") from None
    if items:
        warn_once("the last frame has no ITEM: ATOMS, and is left out")
    return scenes, style


def _scene(items: Items, cells: Array) -> Scene:
    columns, box = dict(zip(items["ATOMS"], cells.T, strict=True)), _box(items["BOX"])
    if "id" not in columns:
        raise InputError("its atoms have no id, and their order changes; add id to the dump")

    def vectors(pattern: str, names: str = "xyz", flat: float = 0.0) -> Array | None:
        own = [columns.get(pattern.format(name)) for name in names]
        if own[0] is None or own[1] is None:
            return None
        return np.column_stack([np.full(len(cells), flat) if v is None else v for v in own]).astype(
            float
        )

    def positions(suffix: str) -> Array | None:
        if (scaled := vectors("{}s" + suffix, flat=0.5)) is None:
            return vectors("{}" + suffix)
        return box.origin + scaled @ box.edges

    x, unwrapped = positions(""), positions("u")
    if x is None:
        if (x := unwrapped) is None:
            raise InputError(f"its atoms have no x and y, but {' '.join(columns)}")
    elif unwrapped is None and (images := vectors("i{}")) is not None:
        unwrapped = x + images @ box.edges
    headings = vectors("mu{}")
    if headings is None and (quaternions := vectors("quat{}", "wijk")) is not None:
        headings = turned_x_axis(quaternions)
    return Scene(
        x,
        int(items["TIMESTEP"][0]),
        float(items["TIME"][0]) if "TIME" in items else None,
        columns["id"].astype(np.int64),
        box,
        next((columns[k].astype(str) for k in ("element", "type") if k in columns), None),
        vectors("v{}") if headings is None else headings,
        unwrapped,
    )


def _box(words: list[str]) -> Box:
    """A tilted box is given by the bounds round it and its tilts, or by its edges and origin."""
    numbers = np.array([word for word in words if not word.isalpha()], dtype=float).reshape(3, -1)
    sides = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    is_periodic = [side == "pp" for side in sides] or [False] * 3
    if "abc" in words:
        return Box(numbers[:, 3], numbers[:, :3], is_periodic)
    xy, xz, yz = numbers[:, 2] if numbers.shape[1] > 2 else (0, 0, 0)
    low = numbers[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = numbers[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return Box(
        low, np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), is_periodic
    )
