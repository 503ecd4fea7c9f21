"""Tells a table's rows of data from its comments, totals and repeated headers."""

import re
from collections import Counter

from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular.head import Head
from fe_swarm.tabular.rows import Row, count_numbers, is_comment, is_hashed

_SUMS = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min|max|minimum|maximum|sd|std|count|summe"
    r"|gesamt|mittelwert|somme|moyenne|suma|totale|合計|合计)[:.]?",
    re.I,
)


def may_sum_up(text: str) -> bool:
    """Whether its last line could be a total, since it starts with a word."""
    return bool(re.match(r"\W*[^\W\d]", text[text.rfind("\n", 0, -1) + 1 :]))


class Oddities:
    """It remembers what it leaves out, to say so once.

    `needed` is the last column that is read, and `starts_with_number` says so of the first.
    """

    def __init__(
        self, head: Head, separator: str | None, needed: int, starts_with_number: bool
    ) -> None:
        self._head, self._separator = head, separator
        self._needed, self._starts_with_number = needed, starts_with_number
        self._lines: dict[str, list[int]] = {}

    def data_in(self, rows: list[Row], is_last: bool) -> list[Row]:
        width, data = self._head.width, []
        for number, cells in rows:
            if cells in self._head.above:  # files that were joined repeat their headers
                continue
            if not (is_hashed(cells) and (self._starts_with_number or is_comment(cells, width))):
                data.append((number, cells))
            elif len(cells) >= width and count_numbers(cells) >= max(1, width - 1):
                self._note("is marked as a comment by its #, and is left out", number)
        if is_last:
            self._drop_foot(data)
        for row in data:
            if len(row[1]) != width or width > len(self._head.titles):
                self._check_width(row, is_last and row is data[-1])
        return data

    def _drop_foot(self, data: list[Row]) -> None:
        """A total is the only row with its label. An agent that is called Max has many."""
        labels = Counter(next(filter(None, cells)) for _, cells in data)
        firsts = [cells[0] for _, cells in data[-50:]]
        are_numbers = count_numbers(firsts) > max(2, 0.8 * len(firsts))
        while len(data) > 1:
            number, cells = data[-1]
            filled = list(filter(None, cells))
            is_word = (
                are_numbers and re.fullmatch(r"\D+", cells[0]) and not count_numbers(cells[:1])
            )
            if (
                (is_word or _SUMS.fullmatch(filled[0]))
                and labels[filled[0]] == 1
                and count_numbers(cells)
            ):
                self._note("sums up the others, and is left out", number)
            elif len(filled) < self._head.width and not count_numbers(cells):
                self._note("holds no numbers, and is left out", number)
            else:
                return
            data.pop()

    def _check_width(self, row: Row, is_last: bool) -> None:
        (number, cells), most, usual = row, len(self._head.titles), self._head.width
        count = f"line {number} has {len(cells)} values where {min(most, usual)} are expected"
        if any(cells[most:]) and not cells[most].startswith("#"):
            advice = {
                ",": "; with decimal commas, separate the values by semicolons",
                None: "; give each column a title, and put values that have spaces in quotes",
            }
            raise InputError(count + advice.get(self._separator, ""))
        lacks_numbers = any(count_numbers(own[len(cells) :]) for _, own in self._head.body[:9])
        if len(cells) >= min(most, usual) or (len(cells) > self._needed and not lacks_numbers):
            return
        if is_last:  # the last value that it has may be cut short too
            raise InputError(f"{count}; line {number}, its last, is not whole")
        if self._separator is None:
            raise InputError(f"{count}; between spaces, write nan for one that is missing")
        if len(cells) <= self._needed:
            self._note("has too few values, so the last ones count as missing", number)

    def _note(self, what: str, number: int) -> None:
        self._lines.setdefault(what, []).append(number)

    def report(self) -> None:
        for what, numbers in self._lines.items():
            more = f" (like {len(numbers) - 1:,} more)" * (len(numbers) > 1)
            warn_once(f"line {min(numbers)} of the table {what}{more}")
