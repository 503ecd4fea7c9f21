"""Keeps a run's time average in its checkpoints."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.host.parallel import together
from fe_swarm.output import folder
from fe_swarm.run.average import Average
from fe_swarm.run.solver import Solver


def record(solver: Solver) -> dict[str, Any]:
    return {"average": solver.average.record()} if solver.average else {}


def write(entry: Path, solver: Solver) -> None:
    if solver.average:
        arrays = {"cells": solver.partition.owned, **solver.average.arrays()}
        folder.write_arrays(entry / f"{folder.AVERAGE}-{solver.comm.rank}.npz", arrays)


def restore(entry: Path, solver: Solver, meta: Mapping[str, Any]) -> None:
    stored, solver.average = meta.get("average"), None
    if stored is None:
        return
    count, arrays = len(solver.partition.owned), dict[str, Array]()
    with together(solver.comm):
        for part in folder.read_parts(entry, folder.AVERAGE):
            rows = solver.partition.local(part.pop("cells"))
            mine = (rows >= 0) & (rows < count)
            for name, values in part.items():
                arrays.setdefault(name, np.zeros((count, *values.shape[1:])))
                arrays[name][rows[mine]] = values[mine]
    solver.average = Average(stored["from"])
    solver.average.restore(stored, arrays)
