"""Gridded data that a case names as a field, in a NumPy archive or a table."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.case.points import read_columns
from fe_swarm.domain import Gridded
from fe_swarm.domain.fields.gridded import grid_lines
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import on_root
from fe_swarm.host.text import naming

_AXES = ("x", "y", "z", "t")


class Grids:
    """`beside` finds a file that the case names."""

    def __init__(self, beside: Callable[[str], Path]) -> None:
        self.beside = beside
        self._copies: dict[str, str] = {}
        self.files: dict[str, dict[str, Array]] = {}
        """The arrays of each grid, for a result folder, under a name that their contents decide."""

    def read(self, name: str) -> Gridded:
        path = self.beside(name)
        arrays = on_root(MPI.COMM_WORLD, lambda: _arrays(path))
        with naming(path):
            grid = Gridded(**arrays)
        self._copies[name] = f"grid-{hashlib.sha256(repr(grid).encode()).hexdigest()[:12]}.npz"
        self.files[self._copies[name]] = arrays
        return grid

    def attach(self, kind: str, arrays: dict[str, Array]) -> str:
        """Add other data to the `files`, and give their name."""
        content = b"".join(np.ascontiguousarray(a).tobytes() for a in arrays.values())
        self.files[name := f"{kind}-{hashlib.sha256(content).hexdigest()[:12]}.npz"] = arrays
        return name

    def with_copies(self, value: Any) -> Any:
        """A part of a case, naming the `files` in place of the originals."""
        if isinstance(value, list):
            return [self.with_copies(item) for item in value]
        if not isinstance(value, Mapping):
            return value
        if set(value) == {"grid"} and isinstance(value["grid"], str):
            return {"grid": self._copies.get(value["grid"], value["grid"])}
        return {key: self.with_copies(item) for key, item in value.items()}


def _arrays(path: Path) -> dict[str, Array]:
    if path.suffix.lower() == ".npy":
        raise InputError(f"{path} has no coordinates; save np.savez(file, x=x, y=y, values=values)")
    is_archive = path.suffix.lower() == ".npz"
    try:
        given = _archive(path) if is_archive else read_columns(path)
    except (OSError, BadZipFile, EOFError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if set(given) == {"x", "y", "z"}:  # as terrain comes
        given = {"x": given["x"], "y": given["y"], "values": given["z"]}
    others = [name for name in given if name not in _AXES]
    if not {"x", "y"} <= set(given) or len(others) != 1:
        raise InputError(
            f"{path} must hold x, y, perhaps z and t, and one more for the values; "
            f"it holds {', '.join(given) or 'nothing'}"
        )
    axes = {name: given[name] for name in _AXES if name in given}
    return (
        axes | {"values": given[others[0]]}
        if is_archive
        else _on_grid(path, axes, given[others[0]])
    )


def _archive(path: Path) -> dict[str, Array]:
    try:
        with np.load(path, allow_pickle=False) as stored:
            return {name.lower(): stored[name] for name in stored}
    except (ValueError, TypeError):
        raise InputError(f"{path} is not a NumPy archive of plain arrays") from None


def _on_grid(path: Path, columns: dict[str, Array], values: Array) -> dict[str, Array]:
    """Rows in any order. Points that have none are missing values."""
    found = {name: grid_lines(column) for name, column in columns.items()}
    shape = [len(axis) for axis, _ in found.values()]
    if np.prod(shape, dtype=float) > 10 * len(values):
        raise InputError(f"{path}: its points do not lie on a grid; interpolate them onto one")
    places = np.ravel_multi_index([index for _, index in found.values()], shape)
    if len(np.unique(places)) < len(places):
        raise InputError(f"{path}: a point of the grid has more than one row")
    grid = np.full(shape, np.nan)
    grid.flat[places] = values
    return {name: axis for name, (axis, _) in found.items()} | {"values": grid}
