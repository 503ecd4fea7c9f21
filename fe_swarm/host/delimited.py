"""Splits a table of text into cells, as people, trackers and spreadsheets save it."""

import csv
import re
from pathlib import Path

from fe_swarm.errors import InputError
from fe_swarm.host.text import read_text

type Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.I)
COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, like #REF!


def value_of(cell: str) -> float:
    """The value of a cell that matches `NUMBER`."""
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def read_rows(path: Path) -> list[Row]:
    """Those that are not empty."""
    lines = read_text(path).replace("−", "-").replace("\xa0", " ").split("\n")
    separator, rows = _separator(lines), []
    for number, line in enumerate(lines, 1):
        if not separator:
            cells = line.lstrip("# ").split()
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}: line {number}: {error}") from None
        else:
            cells = line.split(separator)
        cells = [cell.strip().strip("'") for cell in cells]
        if not separator and line.lstrip().startswith("#") and cells:
            cells[0] = "#" + cells[0]
        if any(cells):
            rows.append((number, cells))
    return rows


def _separator(lines: list[str]) -> str | None:
    """The rows with numbers decide. None stands for spaces."""
    lines = lines[:: len(lines) // 5000 + 1]
    data = [line for line in lines if re.search(r"\d", line) and not line.lstrip().startswith("#")]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line.strip())) for line in data) >= len(data) or (
            bool(re.search(pattern, data[-1].strip())) and len(data) < 4
        )

    separator = next((mark for mark in ";\t|" if most(re.escape(mark))), None)
    if separator is None and most(",") and not most(r"^[-+\d,eE]*\d +[-+]?\d[-+\d,eE ]*$"):
        return ","
    return separator
