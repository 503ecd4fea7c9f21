"""Reads a list of points, as people and spreadsheets write them."""

import csv
import re
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.system.text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.I)
_AXIS = re.compile(r"#?\s*(?:points:)?([xyz012])(\s*[(\[].*)?", re.I)  # x, X (m), or ParaView's
_TIME = re.compile(r"(t|time)(\s*[(\[].*)?", re.I)
_GAP = re.compile(r"|nan|na|#?n/a", re.I)
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, like #REF!
_UNIT = re.compile(r"[(\[]? *(?!nan?\b|inf|null|none|true|false)([^\W\d]+\.?|-) *[)\]]?", re.I)

type _Row = tuple[int, list[str]]


def read_points(path: Path, dim: int) -> Array:
    """Columns named x, y and z, or else just the coordinates. Titles and comments are skipped."""
    lines = _lines(path)
    try:
        rows = _split(lines)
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
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def read_columns(path: Path) -> dict[str, Array]:
    """All the named columns of such a file. Those that are no coordinates may have gaps."""
    lines = _lines(path)
    try:
        rows = _split(lines)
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

        def entry(row: _Row, name: str) -> float:
            cell = "".join(row[1][named[name] : named[name] + 1])
            if name not in ("x", "y", "z", "t") and _GAP.fullmatch(cell):
                return np.nan
            return _coordinates(row, [named[name]], len(names))[0]

        return {name: np.array([entry(row, name) for row in body]) for name in named}
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _lines(path: Path) -> list[str]:
    return [line.replace("−", "-").replace("\xa0", " ") for line in read_text(path).split("\n")]


def _header(rows: list[_Row]) -> int | None:
    return next((i for i, (_, cells) in enumerate(rows) if {"x", "y"} <= set(_axes(cells))), None)


def _data(body: list[_Row], columns: list[int], headed: bool) -> list[_Row]:
    """Without comments and units."""
    body = [row for row in body if not _COMMENT.match(row[1][0])]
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


def _split(lines: list[str]) -> list[_Row]:
    """Numbered rows of cells. The rows with numbers decide what separates the cells."""
    data = [line for line in lines if re.search(r"\d", line) and not line.lstrip().startswith("#")]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line.strip())) for line in data) >= len(data) or (
            bool(re.search(pattern, data[-1].strip())) and len(data) < 4
        )

    separator = next((mark for mark in ";\t|" if most(re.escape(mark))), None)
    if separator is None and most(",") and not most(r"^[-+\d,eE]*\d +[-+]?\d[-+\d,eE ]*$"):
        separator = ","
    rows = []
    for number, line in enumerate(lines, 1):
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if separator
            else line.lstrip("# ").split()
        )
        cells = [cell.strip().strip("'") for cell in cells]
        if not separator and line.lstrip().startswith("#") and cells:
            cells[0] = "#" + cells[0]
        if any(cells):
            rows.append((number, cells))
    return rows


def _axes(cells: list[str]) -> list[str]:
    found = [None if _NUMBER.fullmatch(cell) else _AXIS.fullmatch(cell) for cell in cells]
    return [
        match[1].lower().translate(str.maketrans("012", "xyz")) if match else "" for match in found
    ]


def _is_units(cells: list[str], columns: list[int]) -> bool:
    """Loggers and trackers put a row of units, such as m or [px], under the header."""
    return len(cells) > max(columns) and all(_UNIT.fullmatch(cells[i]) for i in columns)


def _after_titles(rows: list[_Row], dim: int) -> list[_Row]:
    """A row that looks at all like a point is data, so that a mistyped one is reported."""
    for i, (_, cells) in enumerate(rows):
        numeric = [bool(re.search(r"\d|^(nan|inf)$", cell, re.I)) for cell in cells[:dim]]
        if re.match(r"[-+.,]?\d|$", cells[0]) or (len(numeric) == dim and all(numeric)):
            return rows[i:]
    return []


def _coordinates(row: _Row, columns: list[int], width: int) -> list[float]:
    number, cells = row
    if len(cells) <= max(columns) or any(cell.strip("0.") for cell in cells[width:]):
        raise InputError(
            f"line {number} has {len(cells)} values where {width} are expected; name the columns "
            "x, y (and z) in a header, and with decimal commas separate them by semicolons"
        )
    for cell in (cells[i] for i in columns):
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"line {number}: '{cell}' is not a number")
    return [float(cells[i].lower().replace(",", ".").replace("d", "e")) for i in columns]
