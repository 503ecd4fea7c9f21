"""Has pandas parse a block of text, if each of its lines is a plain row of data."""

import io
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fe_swarm.arrays import Array
from fe_swarm.tabular.rows import tidy

_GAPS = ["nan", "NaN", "NA", "N/A", "#N/A", "None", "null"]
_SHORT = "S8"
"""Labels of under eight bytes are compared as whole numbers, which is twice as fast."""
_LEAST = 2**14
"""Fewer characters than this are read row by row as quickly as pandas starts."""
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_SMALL = 2**20
"""Earlier releases can misread a 17th digit. Their exact way is slow, and is for small blocks."""


class Piece(NamedTuple):
    text: str
    lines: int
    columns: dict[int, Array] | None
    """None if some line is odd."""


@dataclass(frozen=True)
class Parser:
    separator: str | None
    width: int
    decimal: str
    numbers: Collection[int]
    names: Collection[int]
    complete: Collection[int]

    def pieces(self, text: str) -> list[Piece]:
        """The text, halved until its odd lines are in small pieces. Threads may call this."""
        count, found = self._parse(text)
        cut = text.find("\n", len(text) // 2) + 1
        if found is not None or min(cut, len(text) - cut) < _LEAST or text.count('"', 0, cut) % 2:
            return [Piece(text, count, found)]
        return self.pieces(text[:cut]) + self.pieces(text[cut:])

    def _parse(self, text: str) -> tuple[int, dict[int, Array] | None]:
        raw, width = text.encode(), self.width
        count = _count(raw, "\n")
        if b"#" in raw or b"\0" in raw or max([*self.numbers, *self.names]) >= width:
            return count, None
        if self.separator and _count(raw, self.separator) != count * (width - 1):
            return count, None
        found = self._columns(raw, count, _SHORT)
        if found is None or not self.names:
            return count, found
        short = {i: np.ascontiguousarray(found[i], dtype=_SHORT) for i in self.names}
        if any(labels.view(np.uint8)[7::8].any() for labels in short.values()):
            return count, self._columns(raw, count, object)
        return count, found | {i: labels.view(np.uint64) for i, labels in short.items()}

    def _columns(self, raw: bytes, count: int, label_type: Any) -> dict[int, Array] | None:
        gaps = _GAPS if self.separator is None else [*_GAPS, ""]
        try:
            block = pd.read_csv(
                io.BytesIO(raw),
                sep=self.separator or r"\s+",
                header=None,
                decimal=self.decimal,
                dtype=dict.fromkeys(self.names, label_type),
                keep_default_na=False,
                na_values={i: gaps for i in self.numbers if i not in self.complete},
                skipinitialspace=b" " in raw,
                **({} if _IS_EXACT or len(raw) > _SMALL else {"float_precision": "round_trip"}),
            )
        except ValueError:
            return None
        if block.shape != (count, self.width):
            return None
        found = {i: block[i].to_numpy() for i in (*self.numbers, *self.names)}
        if any(found[i].dtype.kind not in "iuf" for i in self.numbers):
            return None
        last = block[self.width - 1].to_numpy()
        is_short = not self.separator and last.dtype.kind in "OS" and not last.astype(bool).all()
        is_blank = np.logical_and.reduce([np.isnan(found[i]) for i in self.numbers]).any()
        has_gaps = not all(np.isfinite(found[i]).all() for i in self.complete)
        return None if is_short or is_blank or has_gaps else found


def _count(raw: bytes, letter: str) -> int:
    return int(np.count_nonzero(np.frombuffer(raw, dtype=np.uint8) == ord(letter)))


class Labels:
    """Gives each label of a column a place, in the order in which they come."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self._short, self._of_short = pd.Index([], dtype=np.uint64), np.zeros(0, dtype=np.int32)

    def of_texts(self, labels: list[str]) -> Array:
        places = [self.places.setdefault(label, len(self.places)) for label in labels]
        return np.array(places, dtype=np.int32)

    def of_parsed(self, cells: Array) -> Array:
        if cells.dtype != np.uint64:
            index, labels = pd.factorize(cells)
            return self.of_texts(list(map(tidy, labels)))[index]
        if (index := self._short.get_indexer(cells)).min() < 0:
            new = pd.unique(cells[index < 0])
            places = self.of_texts([tidy(label.decode()) for label in new.view(_SHORT).tolist()])
            self._short = self._short.append(pd.Index(new))
            self._of_short = np.append(self._of_short, places)
            index = self._short.get_indexer(cells)
        return self._of_short[index]
