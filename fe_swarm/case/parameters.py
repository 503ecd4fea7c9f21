"""The names that a case gives to numbers and to gridded data, for use in its formulas."""

import keyword
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fe_swarm.case.chance import DRAWS
from fe_swarm.case.expressions import FUNCTIONS, NAMED, Expression
from fe_swarm.case.grids import Grids
from fe_swarm.errors import InputError
from fe_swarm.models.company import PREFIX

_RESERVED = {*"xyztra", "e", "pi", "rho", "current", *FUNCTIONS, *DRAWS, *keyword.kwlist}


class Parameters:
    """Those of a case's `tables`. Each may be a formula of the ones before it."""

    def __init__(self, tables: Mapping[str, Any], grids: Grids) -> None:
        table = tables.get("parameters", {})
        if not isinstance(table, dict):
            raise InputError("parameters must be a table, written as [parameters] with keys below")
        populations = tables.get("populations")
        self._densities = (
            {PREFIX + name for name in populations} if isinstance(populations, dict) else set()
        )
        self._table: dict[str, Any] = {}
        self._values: dict[str, Any] = {}
        for name, given in table.items():
            try:
                self._add(name, given, grids)
            except InputError as error:
                raise InputError(f"parameters.{name}: {error}") from None

    def _add(self, name: str, given: Any, grids: Grids) -> None:
        if not re.fullmatch(r"[a-z][a-z\d]*(_[a-z\d]+)*", name, re.ASCII):
            raise InputError(
                "a name is made of plain letters, digits and _, and starts with a letter"
            )
        if name in _RESERVED | self._densities:
            raise InputError(f"'{name}' has a meaning in formulas already; choose another name")
        if isinstance(given, dict) and set(given) == {"grid"} and isinstance(given["grid"], str):
            self._table[name], self._values[name] = given, grids.read(given["grid"])
            return
        if isinstance(given, str):
            with self.in_formulas():
                given = float(Expression(given, ())())
        if (
            isinstance(given, bool)
            or not isinstance(given, int | float)
            or not math.isfinite(given)
        ):
            raise InputError('it must be a finite number, a formula in quotes or { grid = "FILE" }')
        self._table[name] = self._values[name] = float(given)

    @contextmanager
    def in_formulas(self) -> Iterator[None]:
        """Formulas that are read meanwhile know the names."""
        token = NAMED.set(self._values)
        try:
            yield
        finally:
            NAMED.reset(token)

    def used_in(self, part: Any) -> dict[str, Any]:
        """The table of those that some formula in a part of the case names."""
        words = set(_words(part))
        return {name: value for name, value in self._table.items() if name in words}

    def unused_in(self, part: Any) -> list[str]:
        used = self.used_in(part)
        return [name for name in self._table if name not in used]


def _words(part: Any) -> Iterator[str]:
    if isinstance(part, str):
        yield from re.findall(r"\b[a-z]\w*", part.lower(), re.ASCII)
    elif isinstance(part, Mapping | list):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _words(item)
