"""A table's columns, from text or from memory, and the numbers in them."""

import contextlib
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.delimited import NUMBER, value_of

GAP = re.compile(r"|[-+]?(nan|inf|infinity|∞)|na|nat|#?n/a|<na>|none|null|-", re.I)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|/\s*(\w+)|_(m|cm|mm|um|px|s|ms|sec|min))"
)


@dataclass(frozen=True)
class Column:
    title: str
    cells: Array | Sequence[str]
    lines: Array | None = None
    """The lines of the cells in their file."""
    unit: str = ""

    @property
    def name(self) -> str:
        """The title without its unit, its case and its spaces: "Track ID" is trackid."""
        return name_of(self.title)

    def titled(self, title: str) -> "Column":
        """The column with the unit that the title names, as in "x (cm)" or "x/cm"."""
        return replace(self, title=title, unit=_split(title)[1] or self.unit)

    def numbers(self) -> Array:
        """NaN where a cell is empty. Dates become seconds."""
        cells = self.cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
            known = cells[~np.isnat(cells)]
            return (cells - (known.min() if len(known) else cells)) / np.timedelta64(1, "s")
        try:
            return np.array(cells, dtype=float)
        except (TypeError, ValueError):
            texts = [str(cell).strip() for cell in cells]
        if all(_DATE.match(text) for text in texts):
            with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
                return replace(self, cells=np.array(texts, dtype="datetime64[ns]")).numbers()
        if all(any(mark in text for text in texts if NUMBER.fullmatch(text)) for mark in ".,"):
            raise InputError(
                f"its column {self.title} has both points and commas; use one decimal mark and "
                "no other"
            )
        return np.array([self._number(row, text) for row, text in enumerate(texts)])

    def _number(self, row: int, text: str) -> float:
        if NUMBER.fullmatch(text):
            return value_of(text)
        if GAP.fullmatch(text):
            return np.nan
        raise InputError(f"{self.place(row)}: '{text}' in the column {self.title} is not a number")

    def names(self) -> tuple[Array, Array]:
        """The cells as numbers if they all are, or else as text; and which of them are given."""
        try:
            numbers = self.numbers()
        except InputError:
            texts = np.array([str(cell).strip() for cell in self.cells])
            return texts, ~np.isin(np.char.lower(texts), ["", "nan", "none", "<na>", "#n/a"])
        return numbers, np.isfinite(numbers)

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"


def _split(title: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(title := title.strip().lstrip("#% "))
    return (found[1], found[2] or found[3] or found[4] or "") if found else (title, "")


def name_of(title: str) -> str:
    return re.sub(r"[\W_]+", "", _split(title)[0].lower())


def columns_of(table: Any) -> list[Column]:
    """The columns of a DataFrame, a mapping, a structured array, or a plain one with no titles."""
    if hasattr(table, "index") and hasattr(table, "items") and hasattr(table, "columns"):
        index = table.index  # pandas keeps frame or id there as often as in a column
        pairs = [*table.items()]
        pairs += [(n, index.get_level_values(n)) for n in index.names if n and n not in table]
    elif isinstance(table, np.ndarray) and table.dtype.names:
        pairs = [(name, table[name]) for name in table.dtype.names]
    elif isinstance(table, np.ndarray):
        return [Column("", cells) for cells in table.T]
    else:
        pairs = [(name, table[name]) for name in getattr(table, "columns", table)]
    titles = [" ".join(map(str, n)) if isinstance(n, tuple) else n for n, _ in pairs]
    columns = [
        Column("", np.asarray(cells)).titled(title if isinstance(title, str) else "")
        for title, (_, cells) in zip(titles, pairs, strict=True)
    ]
    if len({np.shape(column.cells) for column in columns}) != 1 or np.ndim(columns[0].cells) != 1:
        raise InputError("its columns must be lists of one length")
    return columns
