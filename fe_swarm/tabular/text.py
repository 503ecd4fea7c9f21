"""Reads a table of text, a block at a time. Only blocks with odd lines are read row by row."""

import io
import math
import re
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.errors import require_choice
from fe_swarm.host import machine, threads
from fe_swarm.host.text import open_text
from fe_swarm.tabular.columns import Column, parsed
from fe_swarm.tabular.head import IsHeader, head_of
from fe_swarm.tabular.numerals import NUMBER, Marks, marks_of
from fe_swarm.tabular.oddities import Oddities, may_sum_up
from fe_swarm.tabular.rows import Row, is_hashed, rows_in, separator_of
from fe_swarm.tabular.table import Table

if TYPE_CHECKING:
    from fe_swarm.tabular.quick import Parser, Piece

_START, _BLOCK = 2**15, 2**22
"""The characters from which the layout is found, and those that are parsed at once."""


class TextTable(Table):
    """`knows` recognises the header by its titles, and `decimal` is the user's decimal mark."""

    def __init__(self, path: Path, knows: IsHeader, decimal: str | None = None) -> None:
        require_choice("decimal", "." if decimal is None else decimal, (".", ","))
        self._path, self._decimal = path, decimal
        with open_text(path) as file:
            lines = _some_text(file, _START, 50).rstrip("\x1a").split("\n")
            self._is_short = not file.read(1)
        self._separator = separator_of(lines)
        rows = list(rows_in("\n".join(lines), self._separator, 1))
        self.head = head_of(rows, lines, self._separator, knows)
        self.titles = list(self.head.titles)

    def is_text(self, place: int) -> bool:
        """Whether this column has no number in the first rows, but words or nothing at all."""
        cells = self._first_cells(place)
        has_number = any(NUMBER.fullmatch(cell) or cell.lower() == "nan" for cell in cells)
        return not has_number and (any(cells) or self._is_short)

    def read(
        self,
        numbers: Collection[int] = (),
        names: Collection[int] = (),
        complete: Collection[int] = (),
        only_start: bool = False,
    ) -> dict[int, Column]:
        from fe_swarm.tabular.quick import Labels, Parser  # pandas takes a while to load

        head, numbers = self.head, sorted({*numbers, *complete} - set(names))
        marks = Marks(self._decimal, True) if self._decimal else self._marks(numbers)
        width = min(head.width, len(self.titles))
        parser = Parser(self._separator, width, marks.decimal, numbers, names, complete)
        oddities = Oddities(head, self._separator, max([*numbers, *names]), 0 in numbers)
        labels, faults = {i: Labels() for i in names}, dict.fromkeys([*numbers, *names], "")
        cells = {i: _Growing(np.int32 if i in names else float) for i in faults}
        first, lines = head.body[0][0], list[Sequence[int]]()
        blocks = islice(self._blocks(first), 1 if only_start else None)
        for (text, count, found), is_last in _pieces(parser, blocks):
            if found is not None and not (is_last and may_sum_up(text)):
                lines.append(range(first, first + count))
                found |= {i: labels[i].of_parsed(found[i]) for i in names}
            else:
                rows = oddities.data_in(list(rows_in(text, self._separator, first)), is_last)
                lines.append([number for number, _ in rows])
                found = {i: labels[i].of_texts(_cells_in(rows, i)) for i in names}
                for i in numbers:
                    value = _number_reader(marks, i in complete)
                    column = parsed(head.titles[i], _cells_in(rows, i), value, lines[-1:])
                    found[i], faults[i] = column.cells, faults[i] or column.fault
            for i, values in found.items():
                cells[i].extend(values, self._path.stat().st_size / len(text))
            first += count
        if not only_start:
            oddities.report()
        texts = {i: list(own.places) for i, own in labels.items()}
        return {
            i: Column(self.titles[i], cells[i].values, texts.get(i), lines, faults[i])
            for i in cells
        }

    def _marks(self, numbers: list[int]) -> Marks:
        """Those of the first rows or, if those hold whole numbers, of the first that have any."""
        if marks := marks_of(map(self._first_cells, numbers), self._separator):
            return marks
        signs = '."' if self._separator == "," else ".,"
        for text, _ in self._blocks(self.head.body[0][0]):
            if not any(sign in text for sign in signs):
                continue
            # Some lines of each block will do, since other columns may have marks throughout.
            places = [found.start() for found in islice(re.finditer(f"[{signs}]", text), 500)]
            starts = dict.fromkeys(text.rfind("\n", 0, place) + 1 for place in places)
            lines = "".join(text[start : text.find("\n", start) + 1] for start in starts)
            rows = [row for row in rows_in(lines, self._separator, 1) if not is_hashed(row[1])]
            columns = (_cells_in(self.head.body + rows, i) for i in numbers)
            if rows and (marks := marks_of(columns, self._separator)):
                return marks
        return Marks()

    def _first_cells(self, place: int) -> list[str]:
        return _cells_in(self.head.body, place)

    def _blocks(self, first: int) -> Iterator[tuple[str, bool]]:
        """The text from the `first` line on, in blocks, and whether each is the last."""
        with open_text(self._path) as file:
            for _ in range(first - 1):
                file.readline()
            text = _some_text(file, _BLOCK)
            while text:
                following = _some_text(file, _BLOCK)
                if len(following) < _START:  # the last rows are judged by those before them
                    text, following = text + following, ""
                yield (text, False) if following else (text.rstrip("\n\x1a") + "\n", True)
                text = following


def _some_text(file: io.TextIOBase, size: int, lines: int = 1) -> str:
    """Whole lines, which do not end inside quotes."""
    text = "".join([file.read(size), *(file.readline() for _ in range(lines))])
    is_open = '"' in text and text.count('"') % 2
    for line in islice(iter(file.readline, ""), 20 if is_open else 0):
        text += line
        if line.count('"') % 2:
            break
    return text


def _pieces(parser: "Parser", blocks: Iterable[tuple[str, bool]]) -> Iterator[tuple["Piece", bool]]:
    """Each piece of the blocks, and whether it is the last of all."""
    for (_, is_last), pieces in _ahead(lambda block: parser.pieces(block[0]), blocks):
        yield from ((piece, is_last and piece is pieces[-1]) for piece in pieces)


def _ahead[A, B](work: Callable[[A], B], items: Iterable[A]) -> Iterator[tuple[A, B]]:
    """Each item with the result of its work, which threads do a few items ahead."""
    workers = min(4, threads.usual(MPI.COMM_SELF, [machine.cores()]))
    waiting: deque[tuple[A, Future[B]]] = deque()
    # Once glibc has freed so much at a time, it keeps the blocks' memory for the next ones.
    np.empty(7 * _BLOCK, dtype=np.uint8)
    with ThreadPoolExecutor(workers) as pool, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Columns .* have mixed types")  # we look at them anyway
        for item in items:
            waiting.append((item, pool.submit(work, item)))
            if len(waiting) > 2 * workers:
                ready, future = waiting.popleft()
                yield ready, future.result()
        yield from ((item, future.result()) for item, future in waiting)


def _cells_in(rows: list[Row], place: int) -> list[str]:
    return [cells[place] if place < len(cells) else "" for _, cells in rows]


def _number_reader(marks: Marks, is_complete: bool) -> Callable[[str], float]:
    plain = re.compile(rf"-?\d{{1,30}}([{marks.decimal}]\d*)?([eE][-+]?\d\d?)?")

    def value(cell: str) -> float:
        if plain.fullmatch(cell):
            return float(cell.replace(",", "."))
        if not math.isfinite(number := marks.value(cell)) and is_complete:
            raise ValueError("is not a number")
        return number

    return value


class _Growing:
    """An array that is filled block by block, so that a long column is never held twice."""

    def __init__(self, dtype: type) -> None:
        self._store: Array = np.empty(0, dtype=dtype)
        self.values = self._store

    def extend(self, values: Array, blocks: float) -> None:
        """`blocks` is how many like this one are expected in all."""
        start, end = len(self.values), len(self.values) + len(values)
        if end > len(self._store):
            size = max(int(1.1 * blocks * len(values)), end, 2 * start)
            self._store = np.empty(size, dtype=self._store.dtype)
            self._store[:start] = self.values
        self._store[start:end] = values
        self.values = self._store[:end]
