"""Velocities in arrays: xarray's datasets, NetCDF, NumPy's files and dictionaries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.host.runtime import optional
from fe_swarm.tabular import Title, table_of
from fe_swarm.tracks.formats.arrays import load_numpy
from fe_swarm.tracks.sightings import Choices
from fe_swarm.velocities.layout import rows_of
from fe_swarm.velocities.vectors import Rows


def from_numpy(path: Path, choices: Choices) -> Rows:
    return from_memory(load_numpy(path), choices)


def from_netcdf(path: Path, choices: Choices) -> Rows:
    xarray = optional("xarray")
    try:
        dataset = xarray.load_dataset(path)
    except (OSError, ValueError, ImportError) as error:
        raise InputError(
            f"xarray cannot read it, perhaps for lack of `pip install netCDF4` ({error})"
        ) from None
    return from_memory(dataset, choices)


def from_memory(source: Any, choices: Choices) -> Rows:
    """A dataset, a DataFrame, an array with a row for each vector, or a dictionary of arrays."""
    choices.require_only("columns", "no table of text")
    units: dict[str, str] = {}
    if hasattr(source, "dims"):
        source, units = _from_xarray(source)
    if isinstance(source, Mapping):
        source = _as_columns(source)
    elif not hasattr(source, "columns"):
        source = np.asarray(source)
        if source.ndim != 2 and not source.dtype.names:
            raise InputError(
                "velocities are files, an xarray dataset, a table, or a dictionary of x, y, u and "
                f"v; this is an array of shape {source.shape}, with no coordinates"
            )
    table = table_of(source)
    table.titles = [Title(title.text, units.get(title.text, "")) for title in table.titles]
    return rows_of(table, choices.columns)


def _as_columns(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Arrays of one shape, as from `numpy.meshgrid`. Single numbers hold for all."""
    given = {name: np.asanyarray(values) for name, values in arrays.items()}
    if len(shapes := {values.shape for values in given.values()} - {()}) != 1:
        listed = ", ".join(f"{name} {values.shape}" for name, values in given.items())
        raise InputError(f"its arrays need one shape, as from numpy.meshgrid, and have {listed}")
    size = int(np.prod(shapes.pop()))
    return {name: v.ravel() if v.ndim else v.repeat(size) for name, v in given.items()}


def _from_xarray(data: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """Its variables and coordinates on one grid, and their units."""
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="velocity")
    if "velocity" in data and "component" in data["velocity"].dims:  # as `to_xarray` gives it
        parts = data["velocity"].transpose("component", ...).drop_vars("component", errors="ignore")
        data = data.drop_dims("component").assign(dict(zip("uvw", parts, strict=False)))
    if not data.data_vars:
        raise InputError("it holds no variables")
    widest = max(data.data_vars.values(), key=lambda variable: variable.ndim)
    sizes = dict(widest.sizes)
    if lacking := [
        str(d) for d in sizes if d not in data.coords and str(d).lower() in ("t", "time")
    ]:
        data = data.assign(frame=(lacking[0], np.arange(sizes[lacking[0]])))
    own = {str(n): v for n, v in data.variables.items() if set(v.dims) <= set(sizes)}
    columns = {name: variable.set_dims(sizes).values for name, variable in own.items()}
    return columns, {name: str(variable.attrs.get("units", "")) for name, variable in own.items()}
