"""Numbers as text, with the decimal marks and thousands separators of any country."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once

_PLAIN = r"(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?"
_GROUPED = r"[1-9]\d{0,2}(?P<group>[.,'’ \u202f])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?"
NUMBER = re.compile(rf"[-+]?({_PLAIN}|{_GROUPED})", re.I)
GAP = re.compile(r"|[-+]?(nan|inf|infinity|∞)|na|nat|#?n/a|<na>|none|null|-", re.I)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""1,950 is a whole number in London and a fraction in Paris."""
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
_CLOCK = re.compile(r"(?:(\d+):)?(\d\d?):([0-5]\d(?(1)([.,]\d*)?|[.,]\d+))")
"""Hours, minutes and seconds. 12:30 may be either pair, so needs a fraction to count."""
_SETTLE = (
    "save the numbers without thousands separators or, for tracks and velocities, name the "
    "decimal mark, as in --decimal . (decimal= in Python and in a case)"
)


class Marks(NamedTuple):
    decimal: str = "."
    is_grouped: bool = False
    """Whether the other mark is known to separate thousands."""

    def value(self, cell: str) -> float:
        """NaN for a gap, and seconds for a date. What is no number raises a ValueError."""
        if NUMBER.fullmatch(cell):
            other = "," if self.decimal == "." else "."
            groups = re.match(rf"[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+(?![\d{other}eE])", cell)
            if other in cell and not (groups and self.is_grouped):
                raise ValueError(
                    f"is unclear, since the numbers have both points and commas; {_SETTLE}"
                )
            digits = re.sub(rf"[{other}'’ \u202f]", "", cell.lower())
            return float(digits.replace(",", ".").replace("d", "e"))
        if GAP.fullmatch(cell):
            return float("nan")
        if clock := _CLOCK.fullmatch(cell):
            return (
                3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            )
        try:
            date = datetime.fromisoformat(cell if _DATE.match(cell) else "")
        except ValueError:
            raise ValueError("is not a number") from None
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def marks_of(columns: Iterable[Sequence[str]], separator: str | None) -> Marks | None:
    """The marks that these columns use, or None if they have none. If it is unclear, it is said."""
    numbers = [list(filter(NUMBER.fullmatch, cells)) for cells in columns]
    marked = [cell for cells in numbers for cell in cells if "," in cell or "." in cell]
    for cell in marked:
        marks = re.findall(r"[.,]", cell)
        if len(marks) > 1:  # as in 1,950.5 or 1,950,000
            other = "," if marks[0] == "." else "."
            return Marks(other, is_grouped=True)
    if telling := next((cell for cell in marked if not _EITHER.fullmatch(cell)), None):
        return Marks("," if "," in telling else ".")
    if not marked:
        return None
    mark = "," if "," in marked[0] else "."
    if mark == separator or any(map(_passes_a_thousand, numbers)):
        raise InputError(
            f"the {'comma' if mark == ',' else 'point'} in '{marked[0]}' may separate thousands "
            f"or be a decimal mark; {_SETTLE}"
        )
    if mark == "," and separator != ";":
        warn_once(
            f"the comma in '{marked[0]}' is read as a decimal mark. If it separates thousands, "
            + _SETTLE
        )
    return Marks(mark)


def _passes_a_thousand(cells: list[str]) -> bool:
    """Whether it has cells such as 995 and 1,005, and none with a mark that is so large."""
    sizes = [(len(re.match(r"[-+]?(\d*)", c)[1]), bool(_EITHER.fullmatch(c))) for c in cells]  # type: ignore[index]
    return {(3, False), (1, True)} <= set(sizes) and (3, True) not in sizes
