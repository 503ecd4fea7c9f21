"""XYZ, and extended XYZ as libAtoms defines it: a frame's second line holds keys and values."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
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

_PAIR = re.compile(r"""(\w+)\s*[=:]\s*(?:"([^"]*)"|'([^']*)'|[{\[]([^=]*)[}\]]|([^\s,]+))""")
_HEADINGS = (
    "orientation",
    "heading",
    "dipole",
    "dipoles",
    "velo",
    "vel",
    "velocity",
    "velocities",
    "momenta",
)


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("", "an XYZ file")
    with open_text(path) as file:
        return sightings_in(list(_scenes(file)))


def _scenes(lines: Iterator[str]) -> Iterator[Scene]:
    number = 0
    for line in lines:
        number += 1
        if not line.strip():
            continue
        try:
            count, comment = int(line), next(lines, "")
            keys = {key.lower(): "".join(values) for key, *values in _PAIR.findall(comment)}
            rows = list(islice(lines, count))
            parts = keys.get("properties", "species:S:1:pos:R:3").lower().split(":")
            widths = dict(zip(parts[::3], map(int, parts[2::3]), strict=True))
            width = sum(widths.values()) if "properties" in keys else len("".join(rows[:1]).split())
            if is_cut_short(rows, count, width, number):
                return
            cells = cells_of(rows, width, number + 2)
            blocks = np.split(cells, np.cumsum(list(widths.values())), axis=1)
            yield _scene(keys, dict(zip(widths, blocks, strict=False)))
        except InputError:
            raise
        except (KeyError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"the frame at line {number} cannot be read ({cause})") from None
        number += count + 1


def _scene(keys: dict[str, str], columns: dict[str, Array]) -> Scene:
    def words(key: str, default: str = "") -> list[str]:
        return re.findall(r"[-+.\w]+", keys.get(key, default))

    def in_space(cells: Array) -> Array:
        return np.pad(cells.astype(float), [(0, 0), (0, 3 - cells.shape[1])])

    box = None
    if "lattice" in keys:
        edges = np.array(words("lattice"), dtype=float).reshape(3, 3)
        is_periodic = [word[0] in "Tt1" for word in words("pbc", "T T T")]
        box = Box(np.array(words("origin", "0 0 0"), dtype=float), edges, is_periodic)
    facing = [columns[name] for name in _HEADINGS if name in columns and columns[name].shape[1] > 1]
    headings = None
    if facing:
        is_quaternion = facing[0].shape[1] == 4  # OVITO's, which has its w last
        own = facing[0].astype(float)
        headings = turned_x_axis(np.roll(own, 1, axis=1)) if is_quaternion else in_space(own)
    steps = [float(keys[key]) for key in ("timestep", "step", "frame") if key in keys]
    kinds = [columns[name][:, 0].astype(str) for name in ("species", "type") if name in columns]
    return Scene(
        in_space(columns["pos"]),
        next(iter(steps), None),
        float(keys["time"]) if "time" in keys else None,
        columns["id"][:, 0] if "id" in columns else None,
        box,
        next(iter(kinds), None),
        headings,
    )
