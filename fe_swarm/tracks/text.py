"""Reads tracks from text: CSV, TrackMate's and TRex's tables, and PeTrack's format."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.host.delimited import COMMENT, NUMBER, Row, value_of
from fe_swarm.tracks.columns import GAP, Column
from fe_swarm.tracks.layouts import is_header, sightings_of
from fe_swarm.tracks.sightings import Sightings, warn_once

_RATE = re.compile(
    rf"(?:frame[ _]?rate|frames[ _]per[ _]second|\bfps)\W*?({NUMBER.pattern})"
    rf"|({NUMBER.pattern}) *fps",
    re.I,
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|min|max|sd|std|count):?", re.I)
_UNIT = re.compile(r"coordinates.*\bin (m|cm|mm|metres?|meters?)\b", re.I)


def from_text(rows: list[Row], given: Sequence[str] | None) -> Sightings:
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError("it holds no rows of numbers")
    width = len(rows[first][1])
    above = [_as_titles(cells, width) for _, cells in rows[:first]]
    header = _header(above, width)
    # Files that were joined repeat their headers.
    heads = [cells for _, cells in rows[:first]]
    body = [row for row in rows[first:] if not COMMENT.match(row[1][0]) and row[1] not in heads]
    while len(body) > 1 and _SUMMARY.fullmatch(next(filter(None, body[-1][1]))):
        warn_once(f"line {body.pop()[0]} of the tracks sums up the others, and is left out")
    titles = [""] * width if header is None else above[header]
    columns = _columns(body, titles)
    for cells in above[header + 1 :] if header is not None else ():  # TrackMate has three more
        columns = [
            _with_unit(column, "".join(cells[i : i + 1])) for i, column in enumerate(columns)
        ]
    found = sightings_of(columns, given)
    notes = "\n".join(" ".join(cells) for i, cells in enumerate(above) if i != header)
    rate, unit = _RATE.search(notes), _UNIT.search(notes)
    units = ({"length": unit[1]} if unit else {}) | found.units
    units = {kind: u.replace("\ufffdm", "µm") for kind, u in units.items()}  # as Windows saves it
    return replace(found, fps=value_of(rate[1] or rate[4]) if rate else None, units=units)


def _is_data(cells: list[str]) -> bool:
    """A title may hold a number or two, as in "Trial, 3, 2024"."""
    numbers = sum(bool(NUMBER.fullmatch(cell) or (cell and GAP.fullmatch(cell))) for cell in cells)
    return not COMMENT.match(cells[0]) and (numbers >= 3 or 1 <= numbers == sum(map(bool, cells)))


def _as_titles(cells: list[str], width: int) -> list[str]:
    """A header in a comment need not have the separator of the data."""
    if not cells[0].startswith("#"):
        return cells
    if not cells[0].strip("# ") or sum(map(bool, cells)) < min(width, 3):
        return re.findall(r"[^\s,;]+(?: [(\[].*?[)\]])?", " ".join(cells).lstrip("# "))
    return cells


def _header(above: list[list[str]], width: int) -> int | None:
    """The first row with titles that are known, or else the last that has enough of any."""
    full = [i for i, cells in enumerate(above) if len(cells) >= min(width, 3)]
    known = [i for i in full if is_header(above[i])]
    fitting = [i for i in known if len(above[i]) == width]
    plain = [i for i in full if sum(map(bool, above[i])) >= width - 1 and above[i][0][:1] != "#"]
    return next(iter(fitting or known or [i for i in plain if len(above[i]) == width][-1:]), None)


def _columns(body: list[Row], titles: list[str]) -> list[Column]:
    width, usual = len(titles), int(np.median([len(cells) for _, cells in body]))
    for number, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"line {number} has {len(cells)} values where {width} are expected; "
                "with decimal commas, separate the values by semicolons"
            )
    if len(body[-1][1]) < min(usual, width):  # the last value that it has may be cut short too
        raise InputError(f"line {body[-1][0]}, its last, is not whole; mend or delete it")
    lines = np.array([number for number, _ in body])
    padded = (cells if len(cells) >= width else cells + [""] * width for _, cells in body)
    table = zip(*padded, strict=False)
    return [Column("", c, lines).titled(title) for title, c in zip(titles, table, strict=False)]


def _with_unit(column: Column, cell: str) -> Column:
    """The column with the unit that a row under the header gives."""
    found = re.fullmatch(r"[(\[](.+)[)\]]|(m|cm|mm|[uµμ]m|px|s|ms|sec|min)", cell)
    return replace(column, unit=found[1] or found[2]) if found else column
