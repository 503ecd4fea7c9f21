"""Splits lines of text into cells, as people, trackers and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator

from fe_swarm.tabular.numerals import GAP, NUMBER

type Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

_SPACED = r"^[-+\d,eE]*\d +[-+]?\d[-+\d,eE ]*$|\d,\d+([eE][-+]?\d+)? +[-+]?\d+,\d"
"""A row whose commas are decimal marks, since spaces separate its numbers."""
_UNTIDY = " \t\xa0\ufeff'−\""
_MOST_LINES = 20
"""Of one row."""
_HASH = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, like #REF!


def separator_of(lines: list[str]) -> str | None:
    """The rows with numbers decide. None stands for spaces."""
    data = [re.sub(r'"[^"]*"', "0", line.strip(" \n")) for line in lines if re.search(r"\d", line)]
    data = [line for line in data if not line.startswith("#")] or data
    if not data:
        return ","

    def most(pattern: str) -> bool:
        found = [bool(re.search(pattern, line.strip())) for line in data]
        return 2 * sum(found) >= len(data) or (found[-1] and len(data) < 4)

    separator = next((mark for mark in ";\t|" if most(re.escape(mark))), None)
    if separator is None and most(",") and not most(_SPACED):
        return ","
    return separator


def tidy(cell: str) -> str:
    return cell.replace("\xa0", " ").strip(" \t\n\ufeff").strip("'").replace("−", "-")


def rows_in(text: str, separator: str | None, first: int) -> Iterator[Row]:
    """Those that are not empty. `first` is the number of the text's first line."""
    lines, i = text.split("\n"), 0
    is_tidy = not any(letter in text for letter in _UNTIDY if letter not in (separator or " \t"))
    while i < len(lines):
        cells, count = lines[i].split(separator), 1
        if '"' in lines[i]:
            cells, count = _quoted(lines[i : i + _MOST_LINES], separator) or (cells, 1)
        if any(cells := cells if is_tidy else list(map(tidy, cells))):
            yield first + i, cells
        i += count


def _quoted(lines: list[str], separator: str | None) -> tuple[list[str], int] | None:
    """The cells of the first row and its count of lines, or None if a quotation is left open.

    A cell in quotes may go on for some lines, but may not swallow rows of data.
    """
    for count in range(1, len(lines) + 1):
        text = " ".join(lines[:count])
        text = text if separator else text.replace("\t", " ").strip()
        try:
            cells = next(
                csv.reader([text + "\n"], delimiter=separator or " ", skipinitialspace=True)
            )
        except csv.Error:
            return None
        if not cells[-1].endswith("\n"):
            return cells, count
        following = "".join(lines[count : count + 1]).partition('"')[0]
        if text.startswith("#") or count_numbers(following.split(separator)) > 1:
            return None
    return None


def count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell) or (cell and GAP.fullmatch(cell))) for cell in cells)


def is_hashed(cells: list[str]) -> bool:
    return bool(_HASH.match(cells[0]))


def is_comment(cells: list[str], width: int) -> bool:
    """A row of numbers for an agent that is called #1 is none."""
    is_named = re.fullmatch(r"#\w\S*", cells[0]) and len(cells) == width
    return is_hashed(cells) and not (is_named and count_numbers(cells[1:]) >= min(2, width - 1))
