"""Data on a rectilinear grid, as a field."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import ufl
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.compiling.pointwise import FieldSymbol
from fe_swarm.errors import InputError, position


class Gridded:
    """A field from data on a rectilinear grid, which is linear between the grid's points.

    It reaches one spacing beyond the grid in space, so the centres of pixels will do as
    coordinates. The coordinates may also have the shape of `values`, as from `numpy.meshgrid`, and
    then the axes may come in any order.

    Args:
        values: `values[i, j]` is the value at (`x[i]`, `y[j]`). Further axes are `z` and then `t`,
            if those are given. NaN marks a missing value, for which its neighbours stand in.
        x: The grid's coordinates along x.
        y: The grid's coordinates along y.
        z: The grid's coordinates along z. Without them the field is the same at all depths.
        t: The times of the data. Without them the field is constant in time.
    """

    def __init__(
        self,
        values: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
    ) -> None:
        from scipy.interpolate import RegularGridInterpolator

        given = {name: v for name, v in zip("xyzt", (x, y, z, t), strict=True) if v is not None}
        data, self._axes = _arranged(_numbers("values", values), given)
        self._data, known = data, ~np.isnan(data)
        table = np.stack([np.where(known, data, 0), known], axis=-1)
        self._interpolate = RegularGridInterpolator(list(self._axes.values()), table)
        parts = (np.ascontiguousarray(part).tobytes() for part in (data, *self._axes.values()))
        self._digest = hashlib.sha256(b"".join(parts)).hexdigest()[:12]
        # Levels tell from its signature whether a field depends on time.
        self.__signature__ = inspect.signature((lambda x: 0) if t is None else (lambda x, t: 0))

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(axis)} in {name}" for name, axis in self._axes.items())
        return f"<Gridded {self._digest}: {sizes}>"

    @cached_property
    def as_angle(self) -> Callable[..., Array]:
        """The same data as a direction, which takes the short way round a jump of 2π."""
        data = self._data
        if not any((np.abs(np.diff(data, axis=i)) > np.pi).any() for i in range(data.ndim)):
            return self
        sine, cosine = (Gridded(part(data), **self._axes) for part in (np.sin, np.cos))
        return partial(_angle, sine, cosine)

    def __call__(self, x: Array, t: float = 0.0) -> Array:
        """The field's values, of shape (n,). In a `Rule`, it takes the rule's own `x` too.

        Args:
            x: Points of shape (dim, n).
            t: The time.
        """
        if hasattr(x, "ufl_shape"):
            as_it_is = isinstance(t, ufl.Constant) or "t" not in self._axes
            if not (isinstance(x, ufl.SpatialCoordinate) and as_it_is):
                raise InputError("in a rule, gridded data take x and t just as they are")
            return cast(Array, FieldSymbol(self))
        if "z" in self._axes and len(x) < 3:
            raise InputError("the gridded data have a z, and the mesh is 2D")
        where = dict(zip("xyz", x, strict=False)) | {"t": np.full(x.shape[1], t)}
        columns = []
        for name, axis in self._axes.items():
            reach = 1e-9 if name == "t" else 1
            low, high = axis[[0, -1]] + reach * (axis[[0, -1]] - axis[[1, -2]])
            if len(outside := np.flatnonzero((where[name] < low) | (where[name] > high))):
                place = f"t = {t:g}" if name == "t" else position(x[:, outside[0]])
                raise InputError(
                    f"the gridded data do not cover {place}: their {name} runs from "
                    f"{axis[0]:g} to {axis[-1]:g}"
                )
            columns.append(where[name].clip(axis[0], axis[-1]))
        total, weight = self._interpolate(np.column_stack(columns)).T
        return np.divide(total, weight, out=np.full(len(total), np.nan), where=weight > 0)


def _angle(sine: Gridded, cosine: Gridded, x: Array, t: float) -> Array:
    return np.arctan2(sine(x, t), cosine(x, t))


def from_labelled(name: str, array: Any) -> Gridded:
    """Read a grid from an xarray.DataArray."""
    axes = {"t" if dim == "time" else str(dim).lower(): dim for dim in array.dims}
    if not {"x", "y"} <= set(axes) <= set("xyzt") or not set(array.dims) <= set(array.coords):
        raise InputError(
            f"{name} has the dimensions {array.dims}; it needs x and y, and may have z and t, "
            "each with its coordinates"
        )
    order = [axis for axis in "xyzt" if axis in axes]
    values = array.transpose(*(axes[axis] for axis in order)).values
    return Gridded(values, **{axis: array.coords[axes[axis]].values for axis in order})


def _numbers(name: str, given: Any) -> Array:
    array = np.ma.asarray(given)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the grid's {name} must be an array of real numbers")
    return np.array(np.ma.filled(array.astype(float), np.nan))


def _arranged(values: Array, given: dict[str, Any]) -> tuple[Array, dict[str, Array]]:
    """The grid with its axes in the order x, y, z, t, and each ascending."""
    axes = {name: _numbers(name, axis) for name, axis in given.items()}
    names = ", ".join(axes)
    if values.ndim != len(axes):
        raise InputError(
            f"the values have {values.ndim} axes, for the coordinates {names}; "
            "give a vector as one Gridded for each component"
        )
    if all(axis.shape == values.shape for axis in axes.values()):
        along = [_varying(name, axis) for name, axis in axes.items()]
        if len(set(along)) < len(along):
            raise InputError(f"{names} must each vary along an axis of their own")
        values = values.transpose(along)
        axes = {
            name: np.moveaxis(axis, i, 0).reshape(axis.shape[i], -1)[:, 0]
            for (name, axis), i in zip(axes.items(), along, strict=True)
        }
    sizes = tuple(axis.size if axis.ndim == 1 else axis.shape for axis in axes.values())
    if sizes != values.shape:
        hint = "; an image has y first, so transpose it" if sizes[::-1] == values.shape else ""
        raise InputError(f"the values have the shape {values.shape}, and {names} {sizes}{hint}")
    for i, (name, axis) in enumerate(axes.items()):
        steps = np.diff(axis)
        if len(axis) < 2 or not np.isfinite(axis).all() or not (steps * steps[0] > 0).all():
            raise InputError(f"the grid's {name} must be two or more numbers that rise or fall")
        if steps[0] < 0:
            axes[name], values = axis[::-1], np.flip(values, i)
    return values, axes


def _varying(name: str, coordinates: Array) -> int:
    spreads = np.array([np.ptp(coordinates, axis=i).max() for i in range(coordinates.ndim)])
    if np.sum(spreads > 1e-9 * spreads.max()) != 1:
        raise InputError(f"the grid's {name} must vary along one axis only, as from meshgrid")
    return int(spreads.argmax())


def grid_lines(coordinates: Array) -> tuple[Array, Array]:
    """The distinct coordinates, and the place of each. Those within round-off count as one."""
    distinct, places = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(distinct)
    is_first = np.append(True, gaps > 1e-5 * gaps.max(initial=0))
    return distinct[is_first], (np.cumsum(is_first) - 1)[places]
