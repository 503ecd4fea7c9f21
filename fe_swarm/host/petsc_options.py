"""Sorts a user's PETSc options by the solves that they are for. It does not load PETSc."""

from collections.abc import Mapping
from typing import Any

from fe_swarm.errors import InputError, warn

type Options = Mapping[str, Any]
"""PETSc's options by the names that the user gave them, without a leading dash."""

PREFIXES = ("projection_", "way_", "newton_", "modes_")
"""Options without one are for the implicit time steps, whose matrices are of another kind."""


def _prefix(key: str) -> str:
    return next((prefix for prefix in PREFIXES if key.startswith(prefix)), "")


def bare(key: str) -> str:
    """The name that PETSc knows an option by."""
    return key.removeprefix(_prefix(key))


class SolverOptions:
    def __init__(self, given: Options | None = None) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise InputError(f"petsc must be a table such as {{'pc_type': 'gamg'}}, not {given!r}")
        self._given = {key.lstrip("-"): value for key, value in given.items()}

    def __getitem__(self, prefix: str) -> Options:
        """The options that have this prefix."""
        return {key: value for key, value in self._given.items() if _prefix(key) == prefix}

    def warn_if_any(self, prefixes: tuple[str, ...], reason: str) -> None:
        """Warn of options for solves that a problem does not have."""
        if unused := [key for prefix in prefixes for key in self[prefix]]:
            warn(f"the PETSc options have no effect: {reason}, nothing uses {', '.join(unused)}")
