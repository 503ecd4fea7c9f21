"""A table's columns: their titles, and the numbers or names in them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular.numerals import GAP

_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|/\s*(\w+)|_((?:m|cm|mm|um|px)[_p]s|m|cm|mm|um|px|s|ms|sec|min))"
)
_NUMERAL = re.compile(r"[-+]?\d{1,30}([.,]\d*)?(e[-+]?\d\d?)?", re.I)
_NO_NAME = ("", "nan", "NaN", "None", "<NA>", "#N/A")
"""Among names that are words, NA and Nan are names too."""


class Title(NamedTuple):
    text: str
    given_unit: str = ""
    """The unit that the table states elsewhere, as in a row under the header."""

    @property
    def words(self) -> str:
        """The text without its unit."""
        return self._split()[0]

    @property
    def name(self) -> str:
        """The words without their case and their spaces: "Track ID" is trackid."""
        return re.sub(r"[\W_]+", "", self.words.lower())

    @property
    def unit(self) -> str:
        """As in "x (cm)" or "x/cm"."""
        return self.given_unit or self._split()[1]

    def renamed(self, text: str) -> "Title":
        """It keeps its unit, unless the new text has one."""
        return Title(text, Title(text).unit or self.unit)

    def _split(self) -> tuple[str, str]:
        found = _WITH_UNIT.fullmatch(text := self.text.strip().lstrip("#% "))
        if not found:
            return text, ""
        return found[1], found[2] or found[3] or re.sub(r"[_p]s$", "/s", found[4] or "")


def unit_of(first: Title, second: Title) -> str:
    """That of two components of a vector."""
    if first.unit and second.unit and first.unit != second.unit:
        raise InputError(f"its columns {first.text} and {second.text} have different units")
    return first.unit or second.unit


class Names(NamedTuple):
    distinct: Array
    """In rising order: numbers if they all are, and otherwise text."""
    places: Array
    """For each row, the place of its name among them, or −1 if it has none."""


@dataclass(frozen=True)
class Column:
    title: Title
    cells: Array
    """Numbers, or the place of each row's text in `labels`."""
    labels: Sequence[str] | None = None
    lines: Sequence[Sequence[int]] = ()
    """The lines of the cells in their file, in blocks."""
    fault: str = ""
    """Why it is no column of numbers. That matters only if they are asked for."""

    def numbers(self) -> Array:
        """NaN where a cell is empty. Dates are in seconds."""
        if self.fault:
            raise InputError(self.fault)
        return self.cells

    def names(self) -> Names:
        if self.labels is None:
            return names_of(self.cells)
        distinct, places = _as_names(self.labels)
        return Names(distinct, places[self.cells])

    def place(self, row: int) -> str:
        for block in self.lines:
            if row < len(block):
                return f"line {block[row]}"
            row -= len(block)
        return f"row {row}"


def names_of(values: Any) -> Names:
    """The names in an array. Whole numbers keep all their digits."""
    import pandas as pd

    values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        index, labels = pd.factorize(values.astype(str) if values.dtype.kind == "S" else values)
        distinct, places = _as_names([*(str(label).strip() for label in labels), ""])
        return Names(distinct, places[index])
    if values.dtype.kind == "f" and np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    index, found = pd.factorize(
        values.astype(values.dtype.newbyteorder("="), copy=False), size_hint=1024
    )
    distinct, places = np.unique(found, return_inverse=True)
    index = np.append(places, -1).astype(np.int32)[index]
    are_whole = (distinct % 1 == 0).all() and (np.abs(distinct) < 2**63).all()
    return Names(distinct.astype(np.int64) if are_whole else distinct, index)


def _as_names(labels: Sequence[str]) -> tuple[Array, Array]:
    """The distinct names, and each label's place. Labels that differ are never made one."""
    given = [label for label in dict.fromkeys(labels) if not GAP.fullmatch(label)]
    names: dict[str, Any] = {label: label for label in given}
    if not given or not all(map(_NUMERAL.fullmatch, given)):
        names = {label: label for label in labels if label not in _NO_NAME}
    else:
        values = [Decimal(label.replace(",", ".")) for label in given]
        are_whole = all(value == int(value) for value in values)
        numbers = [int(value) if are_whole else float(value) for value in values]
        first = dict(zip(numbers[::-1], given[::-1], strict=True))
        twins = [
            (first[n], text) for n, text in zip(numbers, given, strict=True) if first[n] != text
        ]
        if twins:
            one, other = twins[0]
            warn_once(
                f"'{one}' and '{other}' are taken for different names; "
                "if they are one, write them alike"
            )
        elif all(abs(number) < 2**63 for number in numbers):
            names = dict(zip(given, numbers, strict=True))
    distinct = sorted(names.values())
    place = {name: i for i, name in enumerate(distinct)}
    places = [place[names[label]] if label in names else -1 for label in labels]
    return np.array(distinct), np.array(places, dtype=np.int32)


def parsed(
    title: Title,
    cells: Sequence[str],
    value: Callable[[str], float],
    lines: Sequence[Sequence[int]] = (),
) -> Column:
    """The column of numbers that the function `value` makes of these cells."""
    numbers = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            numbers[row] = value(cell)
        except ValueError as error:
            where = f" (in the column {title.text})" if title.text else ""
            fault = f"{Column(title, numbers, lines=lines).place(row)}: '{cell}' {error}{where}"
            return Column(title, numbers, lines=lines, fault=fault)
    return Column(title, numbers, lines=lines)
