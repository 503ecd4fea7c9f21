"""Reads a list of points, as people and spreadsheets write them."""

import re
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.delimited import COMMENT, NUMBER, Row, read_rows, value_of

_AXIS = re.compile(r"#?\s*(?:points:)?([xyz012])(\s*[(\[].*)?", re.I)  # x, X (m), or ParaView's
_TIME = re.compile(r"(t|time)(\s*[(\[].*)?", re.I)
_GAP = re.compile(r"|nan|na|#?n/a", re.I)
_UNIT = re.compile(r"[(\[]? *(?!nan?\b|inf|null|none|true|false)([^\W\d]+\.?|-) *[)\]]?", re.I)


def read_points(path: Path, dim: int) -> Array:
    """Columns named x, y and z, or else just the coordinates. Titles and comments are skipped."""
    rows = read_rows(path)
    try:
        if (header := _header(rows)) is None:
            columns, width, body = list(range(dim)), dim, _after_titles(rows, dim)
        else:
            names = _axes(rows[header][1])
            if any(names.count(axis) != 1 for axis in "xyz"[:dim]):
                raise InputError(f"the header must name each of {', '.join('xyz'[:dim])} once")
            columns, width, body = (
                [names.index(axis) for axis in "xyz"[:dim]],
                len(names),
                rows[header + 1 :],
            )
        body = _data(body, columns, header is not None)
        return np.array([_coordinates(row, columns, width) for row in body])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_columns(path: Path) -> dict[str, Array]:
    """All the named columns of such a file. Those that are no coordinates may have gaps."""
    rows = read_rows(path)
    try:
        if (header := _header(rows)) is None:
            raise InputError("it needs a header that names its columns, as in x, y, value")
        cells = rows[header][1]
        names = [
            axis or ("t" if _TIME.fullmatch(cell) else cell)
            for axis, cell in zip(_axes(cells), cells, strict=True)
        ]
        named = {name: i for i, name in enumerate(names) if name}
        if len(named) < sum(map(bool, names)):
            raise InputError("two of its columns have the same name")
        body = _data(rows[header + 1 :], list(named.values()), True)

        def entry(row: Row, name: str) -> float:
            cell = "".join(row[1][named[name] : named[name] + 1])
            if name not in ("x", "y", "z", "t") and _GAP.fullmatch(cell):
                return np.nan
            return _coordinates(row, [named[name]], len(names))[0]

        return {name: np.array([entry(row, name) for row in body]) for name in named}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _header(rows: list[Row]) -> int | None:
    return next((i for i, (_, cells) in enumerate(rows) if {"x", "y"} <= set(_axes(cells))), None)


def _data(body: list[Row], columns: list[int], headed: bool) -> list[Row]:
    """The rows, without comments and units."""
    body = [row for row in body if not COMMENT.match(row[1][0])]
    if headed and body and _is_units(body[0][1], columns):
        body = body[1:]
    if not body:
        raise InputError("it holds no points")
    marks = {
        mark
        for _, cells in body
        for i in columns
        for mark in ".,"
        if mark in "".join(cells[i : i + 1])
    }
    if len(marks) > 1:
        raise InputError(
            "its numbers have both points and commas; use one decimal mark and no other"
        )
    return body


def _axes(cells: list[str]) -> list[str]:
    found = [None if NUMBER.fullmatch(cell) else _AXIS.fullmatch(cell) for cell in cells]
    return [
        match[1].lower().translate(str.maketrans("012", "xyz")) if match else "" for match in found
    ]


def _is_units(cells: list[str], columns: list[int]) -> bool:
    """Loggers and trackers put a row of units, such as m or [px], under the header."""
    return len(cells) > max(columns) and all(_UNIT.fullmatch(cells[i]) for i in columns)


def _after_titles(rows: list[Row], dim: int) -> list[Row]:
    """A row that looks at all like a point is data, so that a mistyped one is reported."""
    for i, (_, cells) in enumerate(rows):
        numeric = [bool(re.search(r"\d|^(nan|inf)$", cell, re.I)) for cell in cells[:dim]]
        if re.match(r"[-+.,]?\d|$", cells[0]) or (len(numeric) == dim and all(numeric)):
            return rows[i:]
    return []


def _coordinates(row: Row, columns: list[int], width: int) -> list[float]:
    number, cells = row
    if len(cells) <= max(columns) or any(cell.strip("0.") for cell in cells[width:]):
        raise InputError(
            f"line {number} has {len(cells)} values where {width} are expected; name the columns "
            "x, y (and z) in a header, and with decimal commas separate them by semicolons"
        )
    for cell in (cells[i] for i in columns):
        if not NUMBER.fullmatch(cell):
            raise InputError(f"line {number}: '{cell}' is not a number")
    return [value_of(cells[i]) for i in columns]
