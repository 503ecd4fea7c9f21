"""Checks that a run is the stored one, and restores it."""

import hashlib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.domain import storage
from fe_swarm.errors import InputError, warn
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root, together
from fe_swarm.models.compatibility import has_own_speed
from fe_swarm.output import averages, folder
from fe_swarm.output.result import Result
from fe_swarm.run.solver import Solver
from fe_swarm.run.swarm import SwarmSolver
from fe_swarm.state.frame import Frame
from fe_swarm.state.means import moments_of


def identity(solver: Solver) -> dict[str, Any]:
    """What a resumed run must share with the stored one, besides its mesh."""
    digests = {
        kind: hashlib.sha256(np.sort(codes).astype("<i8").tobytes()).hexdigest()[:12]
        for kind, codes in solver.facets().items()
        if len(codes)
    }
    return solver.origin() | {"boundaries": digests}


def require_same(
    path: Path, solver: Solver, case: Mapping[str, Any] | None, sources: Mapping[str, Frame]
) -> None:
    stored, now = folder.read_json(path / folder.RUN), identity(solver)
    parts = ("level", "model", "settings", "boundaries")
    before, after = ({name: run[name] for name in parts} for run in (stored, now))
    for run, found in ((stored, before), (now, after)):
        each = run.get("populations", {})
        found["the list of populations"] = list(each)
        found |= {f"population '{name}':": own["model"] for name, own in each.items()}
    if case is not None and (path / folder.CASE).exists():  # only a case spells out its functions
        with folder.reading(path / folder.CASE):
            earlier = tomllib.loads((path / folder.CASE).read_text(encoding="utf-8"))
        for run, tables in ((before, earlier), (after, case)):
            for table in ("parameters", "initial", "boundary", "model", "populations"):
                run[f"[{table}]"] = _without_paths(tables.get(table, {}))
    for name in ("model", "[model]"):
        if "speed" in after.get(name, {}):  # older results of models that had none moved at 1
            earlier_speed = after[name]["speed"] if has_own_speed(solver.model) else 1.0
            before[name] = {"speed": earlier_speed} | before[name]
    if "alignment" in after.get("[model]", {}):  # older rules were all polar
        before["[model]"] = {"alignment": "polar"} | before["[model]"]
    conflicts = list(_differences(before, after, ""))
    if stored.get("coupled") != now.get("coupled"):
        was, is_now = (", ".join(run.get("coupled", ["nothing"])) for run in (stored, now))
        conflicts.insert(0, f"it was coupled to {was}, and is now to {is_now}")
    with folder.reading(path / folder.MESH):
        if not storage.same(storage.read(path / folder.MESH), solver.mesh):
            conflicts.insert(0, "the mesh is different")
    if case is not None and not _same_sources(sources, path):
        conflicts.insert(0, "it started from other initial data")
    if conflicts:
        raise InputError(
            f"cannot resume {path}: {'; '.join(conflicts[:3])}. Only the end time and the output "
            "may change; to go on with other settings, start a new run from this result"
        )


def _without_paths(table: Any) -> Any:
    """An earlier result is compared by its contents, and not by its path."""
    if not isinstance(table, dict):
        return table
    is_path = isinstance(table.get("result"), str)
    return {k: _without_paths(v) for k, v in table.items() if not (is_path and k == "result")}


def _same_sources(sources: Mapping[str, Frame], path: Path) -> bool:
    copies = {file.parent for file in (path / folder.INITIAL).rglob(folder.RUN)}
    if copies != {path / name for name in sources}:
        return False
    kept = {name: inner(Result(path / name).snapshot()).fields for name in sources}
    return all(
        np.array_equal(source.fields[field], kept[name][field])
        for name, source in sources.items()
        for field in ("rho", "omega")
    )


def _differences(before: Any, after: Any, name: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in dict.fromkeys([*before, *after]):
            yield from _differences(before.get(key), after.get(key), f"{name} {key}".strip())
    elif name.startswith("boundaries") and before != after:
        population, _, kind = name.split()[-1].rpartition("/")
        whose = f" of population '{population}'" * bool(population)
        yield f"the {kind} boundaries{whose} are different"
    elif before != after and "<function " in f"{before}{after}":
        yield f"{name} is not the same function"
    elif before != after and str(before).replace(" ", "") != str(after).replace(" ", ""):
        yield f"{name.removeprefix('settings ')} was {before!r} and is now {after!r}"


def warn_of_another_start(solver: Solver, entry: Path, record: Mapping[str, Any]) -> None:
    """`entry` is the first snapshot. The checkpoint replaces the start, so it is no conflict."""
    if record["time"] != solver.time:
        return
    now, sizes = moments_of(solver.fields()), np.zeros(2)
    with together(solver.comm):
        for part in folder.read_parts(entry):
            rows = solver.partition.local(part["cells"])
            mine = (rows >= 0) & (rows < len(now))
            if mine.any():
                then = moments_of(part)[mine]
                sizes = np.maximum(sizes, [np.abs(now[rows[mine]] - then).max(), then.max()])
    solver.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
    if sizes[0] > 1e-9 * sizes[1] and solver.comm.rank == 0:
        warn("the initial data differ from those of the run being resumed, and have no effect")


def restore(
    solver: Solver, entry: Path, record: Mapping[str, Any], first: Mapping[str, Any] | None
) -> None:
    """Restore a run from the checkpoint `entry` and its record.

    `first` is that of the first snapshot.
    """
    comm = solver.comm
    solver.detach_snapshots()
    if solver.coupling is not None:
        with together(comm):
            solver.coupling.restore(folder.read_parts(entry, folder.COUPLED))
        solver.coupling.owed = tuple(record["owed"]) if record.get("owed") else None
    start = {"start_mass": np.array(first["mass"])} if first and first["steps"] == 0 else {}
    solver.restore({**part, **start} for part in folder.read_parts(entry))
    averages.restore(entry, solver, record)
    solver.time, solver.steps = record["time"], record["steps"]
    solver.seconds["stepping"] = record["seconds"]["stepping"]
    if "given" in record:
        solver.balance.restore(on_root(comm, lambda: folder.read_arrays(entry / folder.BALANCE)))
    else:  # earlier releases kept no balance
        assert isinstance(solver, SwarmSolver)
        gained = solver.frame().diagnostics()["mass"] - first["mass"] if first else 0.0
        solver.balance.begin_late(solver.time, gained, solver.source is not None)
