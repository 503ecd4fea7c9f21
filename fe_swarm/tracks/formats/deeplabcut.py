"""DeepLabCut's table. Rows of titles give each column's individual, body part and coordinate."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import TextTable, table_of
from fe_swarm.tracks.bodies import chosen_part
from fe_swarm.tracks.layouts import side_by_side
from fe_swarm.tracks.sightings import Choices, Sightings

_LEAST_LIKELIHOOD = 0.6
"""DeepLabCut's own default, `pcutoff`. It gives a position even where it sees nothing."""


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("decimal part", "a table of DeepLabCut's")
    table = TextTable(path, lambda titles: titles[0].name == "coords", choices.decimal)
    rows = {cells[0]: cells for cells in table.head.above}
    if not {"coords", "bodyparts"} <= set(rows):
        raise InputError("DeepLabCut's tables have the rows of titles bodyparts and coords")
    columns = table.read(range(len(table.titles)))
    return _sightings(rows, [columns[i].numbers for i in columns], choices.part)


def from_frame(table: Any, choices: Choices) -> Sightings:
    """The DataFrame that DeepLabCut stores, whose columns have those rows as levels."""
    choices.require_only("part", "a table of DeepLabCut's")
    rows = {
        name: ["", *map(str, table.columns.get_level_values(name))] for name in table.columns.names
    }
    columns = table_of(table.reset_index()).read(range(1 + table.shape[1]))
    return _sightings(rows, [column.numbers for column in columns.values()], choices.part)


def _sightings(
    rows: dict[str, list[str]], columns: list[Callable[[], Array]], wanted: str | None
) -> Sightings:
    """`rows` are those of titles, by their names, and the first column counts the frames."""
    animals = rows.get("individuals", ["0"] * len(rows["coords"]))
    parts: dict[str, dict[str, dict[str, Array]]] = defaultdict(lambda: defaultdict(dict))
    for numbers, animal, part, axis in zip(
        columns, animals, rows["bodyparts"], rows["coords"], strict=False
    ):
        if axis in ("x", "y", "z", "likelihood"):
            if axis in parts[part][animal]:
                raise InputError(f"it has two columns for {axis} of {part}, and no individuals")
            parts[part][animal][axis] = numbers()
    if not parts or not all({"x", "y"} <= set(a) for own in parts.values() for a in own.values()):
        raise InputError("each of its body parts needs an x and a y")
    marks = [part for part, own in parts.items() if set(own) == {"single"}]
    if 0 < len(marks) < len(parts) and wanted not in marks:
        warn_once(f"the unique body parts ({', '.join(marks)}) are of no animal, and left out")
        parts = {part: own for part, own in parts.items() if part not in marks}
    counts = {
        part: sum(int(_is_sure(a).sum()) for a in own.values()) for part, own in parts.items()
    }
    chosen = parts[chosen_part(counts, wanted)]
    blocks = [np.column_stack([own[a] for a in "xyz" if a in own]) for own in chosen.values()]
    doubtful = 0
    for block, own in zip(blocks, chosen.values(), strict=True):
        doubtful += int(np.isfinite(block[~_is_sure(own), 0]).sum())
        block[~_is_sure(own)] = np.nan
    if doubtful:
        warn_once(
            f"{doubtful:,} positions have a likelihood under {_LEAST_LIKELIHOOD}, and count as "
            "missing"
        )
    seen = side_by_side(list(chosen), blocks, {"frames": _frames(columns[0]())})
    return replace(seen, units={"length": "px"} if blocks[0].shape[1] == 2 else {})


def _is_sure(point: dict[str, Array]) -> Array:
    return np.isfinite(point["x"]) & ~(point.get("likelihood", np.nan) < _LEAST_LIKELIHOOD)


def _frames(numbers: Array) -> Array:
    if not np.isfinite(numbers).all():
        raise InputError("its first column must number the frames")
    return numbers
