"""Evaluates and checks the numbers and functions that users give as fields."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.fields import Gridded
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position

type VectorField = Callable[..., Any] | Sequence[Field]

_MIXED = (
    "mixes UFL with the NumPy array x; write it with NumPy alone, or give a UFL expression of "
    "ufl.SpatialCoordinate in place of the Python function"
)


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


def signature_of(timed: bool) -> inspect.Signature:
    """For a callable object, so that `takes_time` can tell."""
    return inspect.signature((lambda x, t: 0) if timed else (lambda x: 0))


def _call(field: Any, x: Array, t: float) -> Any:
    if not callable(field):
        return field
    try:
        with np.errstate(all="ignore"):  # what is not finite is reported with its position
            return field(x, t) if takes_time(field) else field(x)
    except ValueError as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith("ufl."):
            raise
        raise InputError(f"a field {_MIXED}") from None


def scalar(name: str, field: Field, x: Array, t: float = 0.0) -> Array:
    """The finite values of a field at points `x` of shape (dim, n)."""
    given = _call(field, x, t)
    first = given.flat[0] if isinstance(given, np.ndarray) and given.size else given
    if hasattr(first, "ufl_shape"):
        raise InputError(f"{name} {_MIXED}")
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
        theta = theta.as_angle if isinstance(theta, Gridded) else theta
        angle = scalar(f"{name} theta", theta, x, t)
        return np.array([np.cos(angle), np.sin(angle), np.zeros_like(angle)][: len(x)])
    assert omega is not None
    values = vector(f"{name} omega", omega, x, t)
    length = np.hypot.reduce(values, axis=0)
    return values / np.where(length > 0, length, 1.0)


def just_inside(mesh: MeshData, cells: Array, nodes: Array) -> Array:
    """Points (dim, n) next to the cells' nodes, where a field that jumps has that cell's value."""
    return mesh.map(nodes + 1e-8 * (nodes.mean(axis=0) - nodes), cells).reshape(-1, mesh.dim).T
