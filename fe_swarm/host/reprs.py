"""Short descriptions of what users give, for `repr`. None of them communicates between ranks."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np


def brief(value: object) -> str:
    """Like `repr`, without memory addresses and without whole arrays or UFL expressions."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(brief, value))
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    if isinstance(value, np.ndarray | np.generic):
        return brief(value.tolist()) if value.size <= 3 else f"<array of shape {value.shape}>"
    if inspect.isroutine(value):
        name = getattr(value, "__name__", "<lambda>")
        return name if name == "<lambda>" else f"<function {name}>"
    if hasattr(value, "ufl_shape"):
        is_dolfinx = type(value).__module__.startswith("dolfinx")
        return f"<{type(value).__name__}>" if is_dolfinx else "<UFL expression>"
    text = repr(value)
    return f"<{type(value).__name__}>" if " at 0x" in text or "\n" in text else text


def as_call(thing: object, arguments: Mapping[str, object]) -> str:
    listed = ", ".join(f"{name}={brief(value)}" for name, value in arguments.items())
    return f"{type(thing).__name__}({listed})"


def given_fields(thing: Any) -> dict[str, object]:
    """A dataclass's fields that differ from their defaults, with the keyword-only ones last."""
    fields = sorted(dataclasses.fields(thing), key=lambda field: bool(field.kw_only))
    values = ((field, getattr(thing, field.name, field.default)) for field in fields if field.repr)
    return {field.name: value for field, value in values if not _same(value, field.default)}


def _same(value: object, default: object) -> bool:
    """Arrays and UFL give no truth value for ==."""
    return value is default or (isinstance(value, str | int | float) and value == default)
