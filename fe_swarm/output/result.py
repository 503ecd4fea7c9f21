"""Reads a result folder."""

import os
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain, storage
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number
from fe_swarm.output import folder
from fe_swarm.output.summary import COLUMNS
from fe_swarm.state import Snapshot
from fe_swarm.state.frame import Frame
from fe_swarm.state.loan import Parts
from fe_swarm.state.snapshot import as_snapshot


class Result:
    """A saved run. Each process that opens it reads it whole, whatever number of ranks wrote it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not (self.path / folder.RUN).is_file():
            raise InputError(f"{path} is not a result folder: it has no {folder.RUN}")
        self._run = folder.read_json(self.path / folder.RUN)
        self._entries = folder.entries(self.path / folder.SNAPSHOTS)
        if not self._entries:
            raise InputError(f"{path} has no snapshot yet; continue its run with --resume")
        self._records = [folder.read_json(entry / folder.META) for entry in self._entries]

    @property
    def times(self) -> Array:
        return np.array([record["time"] for record in self._records])

    @property
    def summary(self) -> dict[str, Any]:
        return folder.read_json(self.path / folder.SUMMARY)

    @property
    def diagnostics(self) -> dict[str, Array]:
        """The columns of diagnostics.csv."""
        return {name: np.array([record[name] for record in self._records]) for name in COLUMNS}

    @cached_property
    def domain(self) -> Domain:
        return Domain(self._mesh)

    @cached_property
    def _mesh(self) -> MeshData:
        with folder.reading(self.path / folder.MESH):
            return storage.read(self.path / folder.MESH)

    def snapshot(self, time: float | None = None) -> Snapshot:
        """The fields at one of `times`; by default the last."""
        index = self._index(time)
        parts = list(folder.read_parts(self._entries[index]))
        fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        cells, outflow, degree = fields.pop("cells"), fields.pop("outflow"), self._run["degree"]
        frame = Frame(
            float(self.times[index]),
            degree,
            self._mesh,
            MPI.COMM_SELF,
            cells,
            fields,
            outflow,
            self._run,
            partial(self._detail, index),
        )
        return as_snapshot(frame)

    def _detail(self, index: int) -> Parts | None:
        """f or the agents: beside the snapshot, in the checkpoint, or saved for drawing."""
        entry, record = self._entries[index], self._records[index]
        if self._run["level"] == "macro" or not entry.exists():
            return None
        if folder.read_json(entry / folder.META) != record:  # replaced since it was opened
            return None
        if files := sorted(entry.glob("state-*.npz")):
            return [folder.read_arrays(file) for file in files]
        for checkpoint in folder.entries(self.path / folder.CHECKPOINTS):
            if folder.read_json(checkpoint / folder.META)["time"] == record["time"]:
                return list(folder.read_parts(checkpoint))
        if not record.get("particles"):
            return None
        saved = self.particles(record["time"])
        numbers = saved["numbers"]
        first_run = {
            "x": saved["positions"].T,
            "heading": saved["headings"].T,
            "curvature": saved.get("curvatures", np.zeros(0)).reshape(-1, len(numbers)),
            "cell": np.zeros_like(numbers),
            "number": numbers,
            "born": numbers.max() + 1,
        }
        return [{f"0-{name}": values for name, values in first_run.items()}]

    def particles(self, time: float | None = None) -> dict[str, Array]:
        """The first run's positions, headings and numbers, and for PTWA its curvatures."""
        file = self._entries[self._index(time)] / "particles.npz"
        if not file.exists():
            raise InputError(f"{self.path} holds no particles; save them with particles = true")
        return folder.read_arrays(file)

    def _index(self, time: float | None) -> int:
        times = self.times
        if time is None:
            return len(times) - 1
        require_number("the time", time)
        nearest = np.argsort(np.abs(times - time))[:3]
        if abs(times[nearest[0]] - time) > 1e-6 * abs(time):
            listed = ", ".join(f"{value:.9g}" for value in sorted(times[nearest]))
            raise InputError(
                f"{self.path} has no snapshot at t = {time:g}; the nearest are {listed}"
            )
        return int(nearest[0])
