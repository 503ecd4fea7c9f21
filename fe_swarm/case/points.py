"""Reads a list of points, or the columns of a grid, as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.host.text import naming
from fe_swarm.tabular import TextTable, Title

_OTHER_NAMES = {"points0": "x", "points1": "y", "points2": "z", "time": "t"}
_OTHER_NAMES |= {a + word: a for a in "xyz" for word in ("pos", "position", "coord")}
_OTHER_NAMES |= {word + a: a for a in "xyz" for word in ("pos", "position", "coord")}


def read_points(path: Path, dim: int) -> Array:
    """Columns named x, y and z, or else just the coordinates. Titles and comments are skipped."""
    with naming(path):
        table = TextTable(path, _is_header)
        names, axes = _names(table.titles), "xyz"[:dim]
        if _is_header(table.titles):
            if any(names.count(axis) != 1 for axis in axes):
                raise InputError(f"the header must name each of {', '.join(axes)} once")
            columns = table.read(complete=(places := [names.index(axis) for axis in axes]))
            return np.column_stack([columns[i].numbers() for i in places])
        columns = table.read(range(len(names)), complete=range(min(dim, len(names))))
        rest = (column for i, column in columns.items() if i >= dim)
        if len(names) < dim or any(c.fault or np.nan_to_num(c.cells).any() for c in rest):
            raise InputError(
                f"line {table.head.body[0][0]} has {len(names)} values where {dim} are expected; "
                "name the columns x, y (and z) in a header, and with decimal commas separate them "
                "by semicolons"
            )
        points = np.column_stack([columns[i].numbers() for i in range(dim)])
    if table.listing:
        warn_once(f"{path}: its columns {table.listing} are read as {', '.join(axes)}")
    elif table.head.body[0][1] == list("012"[:dim]) and (points % 1).any():
        warn_once(f"{path}: its first row is read as a point, though it looks like pandas's header")
    return points


def read_columns(path: Path) -> dict[str, Array]:
    """The named columns of numbers in such a file. Those that are no coordinates may have gaps."""
    with naming(path):
        table = TextTable(path, _is_header)
        if not _is_header(table.titles):
            raise InputError("it needs a header that names its columns, as in x, y, value")
        names = _names(table.titles)
        named = {name: i for i, name in enumerate(names) if name}
        if len(named) < sum(map(bool, names)):
            raise InputError("two of its columns have the same name")
        axes = [i for name, i in named.items() if name in ("x", "y", "z", "t")]
        if notes := [name for name, i in named.items() if i not in axes and table.is_text(i)]:
            warn_once(
                f"{path}: these columns hold no numbers, and are left aside: {', '.join(notes)}"
            )
        named = {name: i for name, i in named.items() if name not in notes}
        columns = table.read(named.values(), complete=axes)
        return {name: columns[i].numbers() for name, i in named.items()}


def _names(titles: Sequence[Title]) -> list[str]:
    """x, y, z and t for the coordinates, and the others as they are written."""
    names = [title.name for title in titles]
    names = [
        name if _OTHER_NAMES.get(name) in names else _OTHER_NAMES.get(name, name) for name in names
    ]
    return [n if re.fullmatch("[xyzt]", n) else t.text for n, t in zip(names, titles, strict=True)]


def _is_header(titles: Sequence[Title]) -> bool:
    return {"x", "y"} <= set(_names(titles))
