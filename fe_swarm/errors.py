"""The errors that users see, and the checks that raise them."""

import difflib
import math
import os
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path


class InputError(ValueError):
    """Something that you gave is wrong. It is a `ValueError`, and the command line exits with 2."""


class RunError(RuntimeError):
    """A run could not go on. It is a `RuntimeError`, and the command line exits with 1."""


class ReadOnlyError(InputError, AttributeError):
    """An assignment that could not take effect."""


class CollisionWarning(UserWarning):
    """Much of a swarm has been through collisions."""


class DriftWarning(UserWarning):
    """A flow has not settled in the time that it is averaged over."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's own line."""
    warnings.warn(message, category, skip_file_prefixes=(f"{Path(__file__).parent}{os.sep}",))


def position(point: Iterable[float]) -> str:
    """A point as messages print it."""
    return "(" + ", ".join(f"{float(value):.6g}" for value in point) + ")"


def suggestion(name: object, known: Iterable[object]) -> str:
    """The tail of a message about an unknown name: the nearest known one, and all of them."""
    names = [str(item) for item in known]
    lowered = {item.lower(): item for item in names}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f"did you mean '{lowered[near[0]]}'? " if near else ""
    return f"{hint}Choose from: {', '.join(names)}"


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    known = list(choices)
    if not any(value == item and not isinstance(value, float) for item in known):
        raise InputError(f"{name} cannot be {value!r}; {suggestion(value, known)}")


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    integer: bool = False,
) -> None:
    """Refuse anything but a finite number within the given bounds."""
    kind = "a whole number" if integer else "a finite number"
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not math.isfinite(value)
        or (integer and not isinstance(value, Integral))
    ):
        raise InputError(f"{name} must be {kind}, not {value!r}")
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {number:g}")
    if at_least is not None and number < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {number:g}")
    if at_most is not None and number > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {number:g}")
