"""What every table offers, and tables that are in memory."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, suggestion
from fe_swarm.tabular.columns import Column, Title, parsed
from fe_swarm.tabular.numerals import Marks, marks_of

type Roles = Mapping[str, str]
"""For each role, the names of the columns that can have it, with the best first."""


class Table(ABC):
    """Its titles are known first, so that a long file is read once, for just what is needed."""

    titles: list[Title]
    """Their text is empty if it has no header."""

    @abstractmethod
    def read(
        self,
        numbers: Collection[int] = (),
        names: Collection[int] = (),
        complete: Collection[int] = (),
        only_start: bool = False,
    ) -> dict[int, Column]:
        """These columns. The `complete` ones are numbers that may have no gaps.

        With `only_start`, the first few megabytes will do.
        """

    @property
    def listing(self) -> str:
        """The titles, for a message."""
        return ", ".join(title.text for title in self.titles[:20] if title.text)

    def rename(self, given: Sequence[str], roles: Roles, others: str = "$^") -> None:
        """Follow a user's `columns`: names in order, or each as role=title.

        `others` is a pattern for further names that may be given in order.
        """
        known = {name: role for role, names in roles.items() for name in names.split()}
        if all("=" in name for name in given):
            return self._rename_by_title(given, roles, known)
        if len(given) > len(self.titles):
            raise InputError(f"it has {len(self.titles)} columns, and {len(given)} are named")
        for name in (Title(text).name for text in given):
            if name and name not in known and not re.fullmatch(others, name):
                raise InputError(f"a column cannot be '{name}'; {suggestion(name, [*roles, '-'])}")
        texts = [*given, *["-"] * (len(self.titles) - len(given))]
        self.titles = [title.renamed(text) for title, text in zip(self.titles, texts, strict=True)]

    def _rename_by_title(self, given: Sequence[str], roles: Roles, known: dict[str, str]) -> None:
        places = {t.text.strip().lower(): i for i, t in reversed(list(enumerate(self.titles)))}
        chosen = {}
        for name, _, text in (item.partition("=") for item in given):
            if (role := known.get(Title(name).name)) is None:
                raise InputError(f"a column cannot be '{name}'; {suggestion(name, roles)}")
            if (place := places.get(text.strip().lower())) is None:
                raise InputError(f"it has no column '{text}'; {suggestion(text, places)}")
            chosen[place] = role
        for place, title in enumerate(self.titles):
            if place in chosen or known.get(title.name) in chosen.values():
                self.titles[place] = title.renamed(chosen.get(place, "-"))


def places_of(titles: Sequence[Title], roles: Roles) -> dict[str, list[int]]:
    """The columns that could have each role, with the best first."""
    names = [title.name for title in titles]
    found = {
        role: [i for name in known.split() for i, own in enumerate(names) if own == name]
        for role, known in roles.items()
    }
    return {role: places for role, places in found.items() if places}


class _InMemory(Table):
    def __init__(self, titles: list[Title], cells: list[Array]) -> None:
        self.titles, self._cells = titles, cells

    def read(
        self,
        numbers: Collection[int] = (),
        names: Collection[int] = (),
        complete: Collection[int] = (),
        only_start: bool = False,
    ) -> dict[int, Column]:
        columns = {i: _numbers(self.titles[i], self._cells[i]) for i in (*numbers, *complete)}
        for column in (columns[i] for i in complete):
            if len(bad := np.flatnonzero(~np.isfinite(column.numbers()))):
                raise InputError(f"{column.place(bad[0])} has no {column.title.text}")
        return columns | {i: Column(self.titles[i], self._cells[i]) for i in names}


def _numbers(title: Title, cells: Array) -> Column:
    if cells.dtype.kind in "mM":
        known = cells[~np.isnat(cells)]
        start = known.min() if len(known) else cells
        return Column(title, (cells - start) / np.timedelta64(1, "s"))
    try:
        return Column(title, np.asarray(cells, dtype=float))
    except (TypeError, ValueError):
        texts = [str(cell).strip() for cell in cells]
    return parsed(title, texts, (marks_of([texts], None) or Marks()).value)


def table_of(source: Any) -> Table:
    """A DataFrame, a mapping, a structured array, or a plain one with no titles."""
    if hasattr(source, "index") and hasattr(source, "items") and hasattr(source, "columns"):
        index = source.index  # pandas keeps frame or id there as often as in a column
        pairs = [*source.items()]
        pairs += [(n, index.get_level_values(n)) for n in index.names if n and n not in source]
    elif isinstance(source, np.ndarray) and source.dtype.names:
        pairs = [(name, source[name]) for name in source.dtype.names]
    elif isinstance(source, np.ndarray):
        pairs = [("", cells) for cells in source.T]
    else:
        pairs = [(name, source[name]) for name in getattr(source, "columns", source)]
    texts = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name, _ in pairs]
    cells = [_as_array(values) for _, values in pairs]
    if len({column.shape for column in cells}) != 1 or cells[0].ndim != 1:
        raise InputError("its columns must be lists of one length")
    return _InMemory([Title(text if isinstance(text, str) else "") for text in texts], cells)


def _as_array(values: Any) -> Array:
    """pandas would make floats of whole numbers with gaps, and so merge long ids."""
    if str(getattr(values, "dtype", "")) in ("Int64", "UInt64"):
        return np.asarray(values.astype(object))
    return (
        np.ma.filled(values.astype(float), np.nan)
        if np.ma.is_masked(values)
        else np.asarray(values)
    )


def as_names(columns: str | Sequence[str] | None) -> list[str] | None:
    """A user's `columns`, as a list."""
    if columns is None:
        return None
    return columns.split(",") if isinstance(columns, str) else list(map(str, columns))
