"""Sorts a user's PETSc options by the solves that they are for. It does not load PETSc."""

from collections.abc import Mapping
from typing import Any

from fe_swarm.errors import InputError, warn

type Options = Mapping[str, Any]
"""PETSc's options by their names, without the leading dash."""

PREFIXES = ("projection_", "way_", "newton_", "modes_")
"""Options without one are for the implicit time steps, whose matrices are of another kind."""


class SolverOptions:
    def __init__(self, given: Options | None = None) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise InputError(f"petsc must be a table such as {{'pc_type': 'gamg'}}, not {given!r}")
        self._groups: dict[str, dict[str, Any]] = {prefix: {} for prefix in ("", *PREFIXES)}
        for key, value in given.items():
            prefix = next((prefix for prefix in PREFIXES if key.lstrip("-").startswith(prefix)), "")
            self._groups[prefix][key.lstrip("-").removeprefix(prefix)] = value

    def __getitem__(self, prefix: str) -> Options:
        """The options that have this prefix, without it."""
        return self._groups[prefix]

    def warn_if_any(self, prefixes: tuple[str, ...], reason: str) -> None:
        """Warn of options for solves that a problem does not have."""
        if unused := [prefix + key for prefix in prefixes for key in self[prefix]]:
            warn(f"the PETSc options have no effect: {reason}, nothing uses {', '.join(unused)}")
