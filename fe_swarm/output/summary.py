"""The files that list and sum up a folder's snapshots. They can be rebuilt from those."""

import platform
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fe_swarm.output import folder, paraview

COLUMNS = ("time", "mass", "polarisation", "angular_momentum", "rho_min", "rho_max")
_OPTIONAL = ("coherence", "collided", "average", "steady", "change", "modes")


def versions() -> dict[str, str]:
    packages = ("fe_swarm", "dolfinx", "ufl", "basix", "ffcx", "petsc4py", "mpi4py", "numpy")
    found = {name: import_module(name).__version__ for name in packages}
    return {**found, "numba": version("numba"), "python": platform.python_version()}


def write(path: Path, run: Mapping[str, Any], snapshots: Mapping[str, Any], status: str) -> None:
    """`snapshots` maps their names to their records, oldest first."""
    records = list(snapshots.values())
    rows = [COLUMNS, *([repr(record[name]) for name in COLUMNS] for record in records)]
    folder.write_text(path / folder.DIAGNOSTICS, "".join(",".join(row) + "\n" for row in rows))
    for series, file in ((folder.SERIES, "fields.pvtu"), (folder.PARTICLES, "particles.vtu")):
        listed = [
            (record["time"], f"{folder.SNAPSHOTS}/{name}/{file}")
            for name, record in snapshots.items()
            if series == folder.SERIES or record["particles"]
        ]
        if listed:
            paraview.write_series(path / series, listed)
    last = records[-1]
    summary = {
        "level": run["level"],
        "status": status,
        "time": last["time"],
        "steps": last["steps"],
        "cells": run["cells"],
        "mass_initial": records[0]["mass"],
        **{name: last[name] for name in ("mass", "rho_min", "rho_max", "norm_error", "seconds")},
        **{name: last[name] for name in _OPTIONAL if name in last},
        **_lowest_coherence(records),
        "ranks": last["parts"],
        **{name: run[name] for name in ("backend", "coefficients", "implied") if name in run},
        "versions": run["versions"],
    }
    folder.write_json(path / folder.SUMMARY, summary)


def _lowest_coherence(records: list[Any]) -> dict[str, float]:
    """Snapshots of earlier releases know only their own."""
    known = [r.get("coherence_min", r["coherence"]) for r in records if "coherence" in r]
    return {"coherence_min": min(known)} if known else {}
