"""The files that list and sum up a folder's snapshots. They can be rebuilt from those."""

import math
import platform
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fe_swarm.output import folder, paraview
from fe_swarm.state.frame import Frame

_COLUMNS = ("time", "mass", "polarisation", "angular_momentum", "rho_min", "rho_max", "order")
_OPTIONAL = ("nematic", "coherence", "collided", "average", "steady", "change", "modes")
_SERIES = {folder.SERIES: "fields.pvtu", folder.PARTICLES: "particles.vtu"}


def versions() -> dict[str, str]:
    packages = ("fe_swarm", "dolfinx", "ufl", "basix", "ffcx", "petsc4py", "mpi4py", "numpy")
    found = {name: import_module(name).__version__ for name in packages}
    return {**found, "numba": version("numba"), "python": platform.python_version()}


def record_of(frame: Frame, mean: Frame | None, history: Mapping[str, Any]) -> dict[str, Any]:
    """What a snapshot's meta.json says of its state, and of each population."""
    record: dict[str, Any] = {**frame.diagnostics(), **history, **frame.balance}
    if mean is not None:
        record["average"] = mean.origin["average"]
    if frame.populations:
        record["populations"] = {
            name: record_of(
                own, mean and mean.populations[name], history.get("populations", {}).get(name, {})
            )
            for name, own in frame.populations.items()
        }
    return record


def columns_of(record: Mapping[str, Any]) -> dict[str, float]:
    """A snapshot's row of diagnostics.csv."""
    found = {name: record[name] for name in _COLUMNS}
    for population, own in record.get("populations", {}).items():
        found |= {f"{name}_{population}": own[name] for name in ("mass", "order")}
    return found


class Listing:
    """A folder's snapshots. Adding one costs the same however many there are.

    `records` maps their names to their records, oldest first.
    """

    def __init__(self, run: Mapping[str, Any], records: Mapping[str, Any]) -> None:
        self.run, self.records = run, dict(records)
        self._lowest = min(map(_lowest_coherence, records.values()), default=math.inf)
        self._unwritten: list[str] | None = None
        """The snapshots that the files lack, or None if those are to be written anew."""

    @property
    def last(self) -> str | None:
        return next(reversed(self.records), None)

    def add(self, name: str, record: Mapping[str, Any]) -> None:
        self.records[name] = record
        self._lowest = min(self._lowest, _lowest_coherence(record))
        if self._unwritten is not None:
            self._unwritten.append(name)

    def write(self, path: Path, status: str, error: BaseException | None = None) -> None:
        unwritten, self._unwritten = self._unwritten, None
        if unwritten is None:
            self._write_lists(path)
        for name in unwritten or []:
            self._extend_lists(path, name)
        self._unwritten = []
        folder.write_json(path / folder.SUMMARY, self._summary(status) | cause_of(error))

    def _write_lists(self, path: Path) -> None:
        rows = "".join(map(_row, self.records.values()))
        titles = ",".join(columns_of(next(iter(self.records.values()))))
        folder.write_text(path / folder.DIAGNOSTICS, titles + "\n" + rows)
        for series in _SERIES:
            if listed := [item for name in self.records if (item := self._item(series, name))]:
                paraview.write_series(path / series, listed)

    def _extend_lists(self, path: Path, name: str) -> None:
        items = {series: item for series in _SERIES if (item := self._item(series, name))}
        if not all((path / file).exists() for file in (folder.DIAGNOSTICS, *items)):
            return self._write_lists(path)
        folder.extend(path / folder.DIAGNOSTICS, _row(self.records[name]))
        for series, item in items.items():
            paraview.extend_series(path / series, *item)

    def _item(self, series: str, name: str) -> tuple[float, str] | None:
        record = self.records[name]
        if series == folder.PARTICLES and not record["particles"]:
            return None
        return record["time"], f"{folder.SNAPSHOTS}/{name}/{_SERIES[series]}"

    def _summary(self, status: str) -> dict[str, Any]:
        run, records = self.run, self.records.values()
        first, last = next(iter(records)), next(reversed(records))
        return {
            "level": run["level"],
            "status": status,
            "time": last["time"],
            "steps": last["steps"],
            "cells": run["cells"],
            "mass_initial": first["mass"],
            "mass": last["mass"],
            **_balance(first, last),
            **{name: last[name] for name in ("order", "rho_min", "rho_max", "norm_error")},
            "seconds": last["seconds"],
            **{name: last[name] for name in _OPTIONAL if name in last},
            **({"coherence_min": self._lowest} if self._lowest < math.inf else {}),
            **_populations(first, last),
            "ranks": last["parts"],
            **{name: run[name] for name in ("backend", "coefficients", "implied") if name in run},
            "versions": run["versions"],
        }


def cause_of(error: BaseException | None) -> dict[str, str]:
    return {"error": f"{type(error).__name__}: {error}"} if isinstance(error, Exception) else {}


def _row(record: Mapping[str, Any]) -> str:
    return ",".join(map(repr, columns_of(record).values())) + "\n"


def _balance(first: Mapping[str, Any], last: Mapping[str, Any]) -> dict[str, Any]:
    """The balance since the first snapshot, which need not be the level's start."""
    if "crossed" not in last:
        return {}
    before = first.get("crossed", {})
    crossed = {name: mass - before.get(name, 0) for name, mass in last["crossed"].items()}
    return {"born": last["born"] - first.get("born", 0), "crossed": crossed}


def _populations(first: Mapping[str, Any], last: Mapping[str, Any]) -> dict[str, Any]:
    each = {}
    for name, own in last.get("populations", {}).items():
        start = first["populations"][name]
        each[name] = {"mass_initial": start["mass"], "mass": own["mass"], **_balance(start, own)}
        each[name] |= {key: own[key] for key in ("order", "rho_min", "rho_max")}
    return {"populations": each} if each else {}


def _lowest_coherence(record: Mapping[str, Any]) -> float:
    """Snapshots of earlier releases know only their own."""
    return float(record.get("coherence_min", record.get("coherence", math.inf)))
