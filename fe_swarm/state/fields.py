"""Evaluates and checks the numbers and functions that users give as fields."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position

type VectorField = Callable[..., Any] | Sequence[Field]


def takes_time(field: Field | VectorField | None) -> bool:
    """Whether a field is a function of (x, t), or has such a component."""
    if isinstance(field, list | tuple):
        return any(takes_time(item) for item in field)
    if not callable(field):
        return False
    try:
        parameters = list(inspect.signature(field).parameters.values())
    except (TypeError, ValueError):
        return False
    return len(parameters) > 1 and (
        parameters[1].name == "t"
        or (
            parameters[1].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
            and parameters[1].default is inspect.Parameter.empty
        )
    )


def _call(field: Any, x: Array, t: float) -> Any:
    if not callable(field):
        return field
    with np.errstate(all="ignore"):  # what is not finite is reported with its position
        return field(x, t) if takes_time(field) else field(x)


def scalar(name: str, field: Field, x: Array, t: float = 0.0) -> Array:
    """The finite values of a field at points `x` of shape (dim, n)."""
    given = _call(field, x, t)
    if hasattr(given, "ufl_shape"):
        raise InputError(f"{name} is a Python function that returns UFL; give the UFL itself")
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), x.shape[1:])
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, or a function that gives one number for each column of x"
            + ("; wrap an array in fs.Gridded" if isinstance(field, np.ndarray) else "")
        ) from None
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        raise InputError(f"{name} is {values[bad[0]]} at {position(x[:, bad[0]])}")
    return values


def density(name: str, field: Field, x: Array, t: float = 0.0) -> Array:
    values = scalar(name, field, x, t)
    if values.min(initial=0) < 0:
        worst = values.argmin()
        raise InputError(f"{name} is negative, {values[worst]:.6g}, at {position(x[:, worst])}")
    return values


def vector(name: str, field: VectorField, x: Array, t: float = 0.0) -> Array:
    """The values, of shape (dim, n), of a vector function or a sequence of scalar fields."""
    parts = _call(field, x, t)
    if not hasattr(parts, "__len__") or len(parts) != len(x):
        raise InputError(f"{name} must have {len(x)} components on this {len(x)}D mesh")
    return np.array([scalar(name, part, x, t) for part in parts])


def direction(
    name: str, theta: Field | None, omega: VectorField | None, x: Array, t: float = 0.0
) -> Array:
    """Unit vectors from an angle in the xy plane or from a vector; zero where that is zero."""
    if theta is not None:
        angle = scalar(f"{name} theta", theta, x, t)
        return np.array([np.cos(angle), np.sin(angle), np.zeros_like(angle)][: len(x)])
    assert omega is not None
    values = vector(f"{name} omega", omega, x, t)
    length = np.hypot.reduce(values, axis=0)
    return values / np.where(length > 0, length, 1.0)


def just_inside(mesh: MeshData, cells: Array, nodes: Array) -> Array:
    """Points (dim, n) next to the cells' nodes, where a field that jumps has that cell's value."""
    return mesh.map(nodes + 1e-8 * (nodes.mean(axis=0) - nodes), cells).reshape(-1, mesh.dim).T
