"""Reads a result folder."""

import contextlib
import copy
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain, storage
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number
from fe_swarm.front import inner
from fe_swarm.output import folder
from fe_swarm.output.summary import columns_of
from fe_swarm.run.average import warn_of_drift
from fe_swarm.state import Snapshot
from fe_swarm.state.detail import Parts, parts_of
from fe_swarm.state.earlier import as_parts
from fe_swarm.state.frame import ORDER_KEY, Frame
from fe_swarm.state.levels import level_of
from fe_swarm.state.pooling import chosen, with_populations
from fe_swarm.state.snapshot import as_snapshot


class Result:
    """A saved run. Each process that opens it reads it whole, whatever number of ranks wrote it.

    It shows the snapshots that were there when it was opened. If another run overwrites the folder,
    reading from it raises an error.

    Args:
        path: The result folder.

    Attributes:
        path: The same, as a `pathlib.Path`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not (self.path / folder.RUN).is_file():
            raise InputError(f"{path} is not a result folder: it has no {folder.RUN}")
        self._place = self.path.absolute()  # the working folder may change
        self._run = self._whole_run = folder.read_json(self._place / folder.RUN)
        self._name: str | None = None
        """That of the population, if it shows only one. `_run` and `_records` are then its own."""
        with self._reading():
            self._entries = folder.entries(self._place / folder.SNAPSHOTS)
            self._records = [folder.read_json(entry / folder.META) for entry in self._entries]
        if not self._entries:
            raise InputError(f"{path} has no snapshot yet; continue its run with --resume")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """A run that overwrites the folder replaces run.json before it writes anything else."""
        try:
            yield
        finally:
            if not self._is_current():
                raise InputError(
                    f"{self.path} has been overwritten or removed since this Result was opened; "
                    "open it again with fs.Result"
                ) from None

    def _is_current(self) -> bool:
        file = self._place / folder.RUN
        return file.exists() and folder.read_json(file) == self._whole_run

    def __repr__(self) -> str:
        times, run = self.times, self._run
        model = f", {run['model']['kind']}" if run["model"] else ""
        model = f", {' and '.join(self.populations)}" if self.populations else model
        model += f", {self._name} alone" if self._name else ""
        return (
            f"<Result '{self.path}': {run['level']}{model}, {len(times):,} snapshots from "
            f"t = {times[0]:g} to {times[-1]:g}>"
        )

    @property
    def times(self) -> Array:
        """The times of the snapshots."""
        return np.array([record["time"] for record in self._records])

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds; for one population, its entry there."""
        with self._reading():
            found = folder.read_json(self._place / folder.SUMMARY)
        return found["populations"][self._name] if self._name else found

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of its populations, if it has any. It then shows all agents as one."""
        return tuple(self._run.get("populations", ()))

    def population(self, name: str) -> "Result":
        """The result of one population alone.

        Args:
            name: One of `populations`.
        """
        name, part = chosen(name, self.populations, str(self.path)), copy.copy(self)
        run = {key: value for key, value in self._run.items() if key != "populations"}
        vars(part)["_mesh"] = self._mesh  # which is then read once, and is the same for all
        records = [
            {key: record.get(key) for key in ("steps", "particles")} | record["populations"][name]
            for record in self._records
        ]
        vars(part).update(_name=name, _run=run | self._run["populations"][name], _records=records)
        return part

    @property
    def diagnostics(self) -> dict[str, Array]:
        """The columns of diagnostics.csv, as `pandas.DataFrame` takes them."""
        for index, record in enumerate(self._records):
            if "order" not in record:  # earlier releases did not store it
                record["order"] = self._frame(index, folder.PART).diagnostics()["order"]
        rows = list(map(columns_of, self._records))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    @cached_property
    def domain(self) -> Domain:
        """The arena that it was run in."""
        return Domain(self._mesh)

    @cached_property
    def _mesh(self) -> MeshData:
        with self._reading(), folder.reading(self._place / folder.MESH):
            return storage.read(self._place / folder.MESH)

    def snapshot(self, time: float | None = None) -> Snapshot:
        """The fields at a saved time.

        Args:
            time: One of `times`; by default the last.
        """
        return as_snapshot(self._frame(self._index(time), folder.PART))

    def average(self, time: float | None = None) -> Snapshot:
        """The mean state from the run's `average_from` until a saved time, with its errors.

        Args:
            time: One of `times`; by default the last.
        """
        if self._run["settings"].get("timeless"):  # one measured field, of a steady flow
            return self.snapshot()
        index = self._index(time)
        if "average" not in (record := self._records[index]):
            times = [other["time"] for other in self._records if "average" in other]
            advice = (
                f"it has them for t = {times[0]:g} to {times[-1]:g}"
                if times
                else "run past a time that is given as average_from, in a case under [output]"
            )
            raise InputError(f"{self.path} has no average at t = {record['time']:g}; {advice}")
        return as_snapshot(warn_of_drift(self._frame(index, folder.AVERAGE)))

    def _frame(self, index: int, name: str) -> Frame:
        """`name` is that of the files of a snapshot, or of an average."""
        with self._reading():
            files = f"{name}-{self._name}" if self._name else name
            parts = list(folder.read_parts(self._entries[index], files))
        orders = [part.pop(ORDER_KEY) for part in parts if ORDER_KEY in part]
        orders = orders or [np.array(self._older_c1 if "coherence" in parts[0] else 1.0)]
        fields = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        cells, outflow, degree = fields.pop("cells"), fields.pop("outflow"), self._run["degree"]
        record, is_mean = self._records[index], name == folder.AVERAGE
        origin = self._run | ({"average": record["average"]} if is_mean else {})
        frame = Frame(
            record["time"], degree, self._mesh, MPI.COMM_SELF, cells, fields, outflow, origin
        )
        frame = replace(
            frame,
            detail=frame.detail if is_mean else partial(self._detail, index),
            home=lambda: inner(self.domain),
            folder=self._place.resolve().name,
            balance={key: record[key] for key in ("crossed", "born") if key in record},
            c1=np.concatenate(orders) if np.ndim(orders[0]) else float(orders[0]),
        )
        each = {own: self.population(own)._frame(index, name) for own in self.populations}  # noqa: SLF001
        return with_populations(frame, each)

    @cached_property
    def _older_c1(self) -> float:
        """The c1 of snapshots that lack it. It is not known where it depended on the density."""
        for checkpoint in folder.entries(self._place / folder.CHECKPOINTS)[-1:]:
            with contextlib.suppress(InputError):
                if "fitted" not in next(folder.read_parts(checkpoint)):
                    return float(self._run["coefficients"]["c1"])
        return math.nan

    def _detail(self, index: int) -> Parts | None:
        """None if it is gone, since a snapshot that was read in time is still of use."""
        if not (level_of(self._run).detail and self._is_current()):
            return None
        with self._reading():
            return self._stored_detail(self._entries[index], self._records[index])

    def _stored_detail(self, entry: Path, record: Mapping[str, Any]) -> Parts | None:
        """f or the agents: beside the snapshot, in the checkpoint, or saved for drawing."""
        if files := sorted(entry.glob("state-*.npz")):
            return self._own(map(folder.read_arrays, files))
        for checkpoint in folder.entries(self._place / folder.CHECKPOINTS):
            if folder.read_json(checkpoint / folder.META)["time"] == record["time"]:
                return self._own(folder.read_parts(checkpoint))
        return as_parts(self.particles(record["time"])) if record.get("particles") else None

    def _own(self, parts: Iterable[Mapping[str, Array]]) -> Parts:
        return list(parts_of(self._name, parts) if self._name else parts)

    def particles(self, time: float | None = None) -> dict[str, Array]:
        """The first run's agents: `positions`, `headings`, `numbers`, and for PTWA `curvatures`.

        An agent has the same number at all times, though not always the same row. With
        populations, `population` has the place of each one's in `populations`.

        Args:
            time: One of `times`; by default the last.
        """
        file = self._entries[self._index(time)] / "particles.npz"
        with self._reading():
            if not file.exists():
                raise InputError(f"{self.path} holds no particles; save them with particles = true")
            agents = folder.read_arrays(file)
        if self._name is None:
            return agents
        rows = agents.pop("population") == list(self._whole_run["populations"]).index(self._name)
        return {name: values[rows] for name, values in agents.items()}

    def _index(self, time: float | None) -> int:
        times = self.times
        if time is None:
            return len(times) - 1
        require_number("the time", time)
        nearest = np.argsort(np.abs(times - time))[:3]
        if abs(times[nearest[0]] - time) > 1e-6 * abs(time) + time_slack(self._run):
            listed = ", ".join(f"{value:.9g}" for value in sorted(times[nearest]))
            raise InputError(
                f"{self.path} has no snapshot at t = {time:g}; the nearest are {listed}"
            )
        return int(nearest[0])


def records_of(result: Result) -> list[dict[str, Any]]:
    """What each snapshot's meta.json holds."""
    return result._records  # noqa: SLF001


def time_slack(run: Mapping[str, Any]) -> float:
    """How far from a snapshot a time may lie, for this run.json: a film gives its nearest frame."""
    settings = run["settings"]
    return math.inf if settings.get("timeless") else float(settings.get("interval", 0)) / 2
