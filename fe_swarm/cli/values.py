"""Reads option values, and prints results for people."""

import math
import re
from collections.abc import Mapping
from typing import Any

from fe_swarm.errors import InputError


def _numbers(text: str, separators: str) -> list[float]:
    """Empty unless all are finite numbers."""
    try:
        numbers = [float(part) for part in re.split(separators, text.strip())]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def line(text: str, dim: int) -> tuple[list[float], list[float]]:
    numbers = _numbers(text, r"[,:\s]+")
    if len(numbers) != 2 * dim:
        form = "X0,Y0:X1,Y1" if dim == 2 else "X0,Y0,Z0:X1,Y1,Z1"
        raise InputError(f"--line takes two points as {form}, not '{text}'")
    return numbers[:dim], numbers[dim:]


def point(name: str, text: str) -> list[float]:
    if len(numbers := _numbers(text, r"[,\s]+")) not in (2, 3):
        raise InputError(f"--{name} takes a point as X,Y or X,Y,Z, not '{text}'")
    return numbers


def view(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    if len(angles := _numbers(text, r"[,\s]+")) != 2:
        raise InputError(f"--view takes an elevation and an azimuth, as in 30,-60, not '{text}'")
    return angles[0], angles[1]


def span(name: str, text: str) -> list[float]:
    """One value, or COUNT values in geometric progression."""
    match _numbers(text, ":"):
        case [value]:
            return [value]
        case [low, high, count] if low > 0 and high > 0 and count in range(2, 10_001):
            return [low * (high / low) ** (i / (count - 1)) for i in range(int(count))]
    raise InputError(
        f"--{name} takes a number, or a positive range such as 0.01:10:20, not '{text}'"
    )


def describe(values: Mapping[str, Any], indent: str = "") -> str:
    width, rows = max(map(len, values), default=0), []
    for name, value in values.items():
        if isinstance(value, dict) and value:
            rows += [indent + name, describe(value, indent + "  ")]
        else:
            rows.append(f"{indent}{name:{width}}  {_plain(value)}")
    return "\n".join(rows)


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_plain, value))})"
    return f"{value:.10g}" if isinstance(value, float) else "none" if value == {} else str(value)
