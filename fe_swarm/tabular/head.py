"""Finds a table's header among the titles, comments and units at the top of its file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median_high, multimode

from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular.columns import Title
from fe_swarm.tabular.rows import Row, count_numbers, is_comment, is_hashed

type IsHeader = Callable[[list[Title]], bool]

_UNIT = re.compile(r"[(\[](.+)[)\]]|((?:m|cm|mm|[uµμ]m|px|s|ms|sec|min)(?:/\w+)?)")
_NUMERIC = re.compile(r"(?!1/[^\W\d])[-+.,]{0,2}\d|nan$", re.I)
"""A cell that is meant as a number, unlike the unit 1/s."""
_SPLITS = (
    r"[^\s,;]+(?: [(\[].*?[)\]])?",  # x (cm) y (cm)
    r"[^\s,;].*?\]",  # u [m/s] Vector type [-]
    r"\S+(?: \S+)*",  # titles with single spaces, in columns that are further apart
)


@dataclass(frozen=True)
class Head:
    titles: list[Title]
    above: list[list[str]]
    """All the rows before the data, with the header."""
    notes: str
    """The text of those rows, without the header."""
    lines: list[str]
    """The text of them all."""
    body: list[Row]
    """The first rows of data."""
    width: int
    """How many cells a row of data usually has."""


def head_of(rows: list[Row], lines: list[str], separator: str | None, knows: IsHeader) -> Head:
    """`rows` are those of the first `lines`, and `knows` recognises a header by its titles."""
    numeric = [cells for _, cells in rows if count_numbers(cells)]
    numeric = [cells for cells in numeric if not is_hashed(cells)] or numeric
    if not numeric:
        raise InputError("it holds no rows of numbers")
    width = max(multimode(map(len, numeric)))
    first = _first_data(rows, width, min(3, median_high(map(count_numbers, numeric))))
    titled = {
        i: _as_titles(cells, lines[number - 1], separator, width)
        for i, (number, cells) in enumerate(rows[: first + 20])
        if i < first or not count_numbers(cells)
    }
    header = _header(titled, rows, first, width, knows)
    if header is None:
        titles = [Title("")] * max(width, len(rows[first][1]))
    else:
        titles = titled[header]
        if len(titles) == width - 1 and lines[rows[first][0] - 1].startswith('"'):
            titles = [Title(""), *titles]  # R gives its rows names, and those no title
        if header > first and sum(map(bool, rows[header - 1][1])) in (width - 1, width):
            warn_once(f"the lines above the header, in line {rows[header][0]}, are left out")
        if separator is None and len(titles) > width:
            raise InputError(
                f"its header has {len(titles)} words, and its rows have {width} values; put "
                "titles that have spaces in quotes, or separate the columns by commas"
            )
        titles, first = _with_units(titles, rows, header, width)
    above = [cells for _, cells in rows[:first]]
    notes = "\n".join(lines[n - 1].strip() for i, (n, _) in enumerate(rows[:first]) if i != header)
    body = [row for row in rows[first:] if not is_comment(row[1], width)]
    if not body:
        raise InputError("it holds no rows of numbers")
    return Head(titles, above, notes, lines[: body[0][0] - 1], body, width)


def _first_data(rows: list[Row], width: int, enough: int) -> int:
    """A title may hold a number or two, as in "Trial, 3, 2024"."""

    def filled(i: int) -> int:
        return sum(map(bool, rows[i][1]))

    counts = [0 if is_comment(cells, width) else count_numbers(cells) for _, cells in rows]
    is_data = (
        (n >= enough and (len(rows[i][1]) == width or 2 * n > filled(i))) or n == filled(i) > 1
        for i, n in enumerate(counts)
    )
    if (first := next((i for i, holds in enumerate(is_data) if holds), None)) is None:
        raise InputError("it holds no rows of numbers")
    # A row that looks like the next is data too, so that a mistyped number is reported.
    while first and filled(first - 1) == filled(first):
        cells = rows[first - 1][1]
        if (
            is_comment(cells, width)
            or 2 * sum(map(bool, map(_NUMERIC.match, cells))) < counts[first]
        ):
            break
        first -= 1
    return first


def _as_titles(cells: list[str], line: str, separator: str | None, width: int) -> list[Title]:
    """A header in a comment need not have the separator of the data."""
    is_apart = is_hashed(cells) and (not cells[0].strip("# ") or len(cells) != width)
    if is_apart or (separator is None and len(cells) != width and '"' not in line):
        splits = [re.findall(split, line.lstrip("# \t")) for split in _SPLITS]
        cells = next((split for split in splits if len(split) == width), splits[0])
    return list(map(Title, cells))


def _header(
    titled: dict[int, list[Title]], rows: list[Row], first: int, width: int, knows: IsHeader
) -> int | None:
    """The first row with titles that are known, or else the last that has enough of any."""
    fitting = [i for i, titles in titled.items() if len(titles) == width]
    spoken = [i for i in titled if not is_hashed(rows[i][1])]
    known = [i for i in dict.fromkeys(fitting + spoken) if knows(titled[i])]
    full = [
        i for i in fitting if i in spoken and i < first and sum(map(bool, rows[i][1])) >= width - 1
    ]
    return next(iter(known or full[-1:]), None)


def _with_units(
    titles: list[Title], rows: list[Row], header: int, width: int
) -> tuple[list[Title], int]:
    """The titles with the units that rows under them give, and the first row after those."""
    for first, (_, cells) in enumerate(rows[header + 1 :], header + 1):
        if is_comment(cells, width):
            continue
        if any(map(_NUMERIC.match, cells)):
            return titles, first
        units = [_UNIT.fullmatch(cell) for cell in cells + [""] * len(titles)]
        titles = [
            title._replace(given_unit=unit[1] or unit[2]) if unit else title
            for title, unit in zip(titles, units, strict=False)
        ]
    return titles, len(rows)
