"""Turns every kind of field that users give into a number or a function of points."""

from typing import Any

import ufl

from fe_swarm.domain.fields.gridded import Gridded, from_labelled
from fe_swarm.domain.fields.symbolic import UflField
from fe_swarm.errors import InputError


def taken(name: str, field: Any) -> Any:
    """What is UFL is read now, and again by its `read`. Call this on every rank."""
    if isinstance(field, list | tuple):
        return [taken(name, item) for item in field]
    if isinstance(field, ufl.classes.Expr):
        return UflField(name, field)
    if isinstance(field, ufl.Form):
        raise InputError(f"{name} is a form; give its integrand, without the measure")
    if hasattr(field, "dims") and hasattr(field, "coords"):  # an xarray.DataArray
        return from_labelled(name, field)
    if _is_scipys(field):  # it takes points as rows
        return lambda x: field(x.T).T
    return field


def is_data(field: Any) -> bool:
    """Whether it holds values on a grid, and so cannot be a function of anything but the place."""
    is_labelled = hasattr(field, "dims") and hasattr(field, "coords")
    return is_labelled or isinstance(field, Gridded) or _is_scipys(field)


def _is_scipys(field: Any) -> bool:
    return type(field).__name__ == "RegularGridInterpolator"


def ufl_parts(field: Any) -> list[UflField]:
    """The parts in UFL of a field that was `taken`."""
    parts = field if isinstance(field, list) else [field]
    return [part for part in parts if isinstance(part, UflField)]


__all__ = ["Gridded", "UflField", "is_data", "taken", "ufl_parts"]
