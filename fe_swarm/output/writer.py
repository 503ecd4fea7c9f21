"""Writes a result folder as a run goes, and continues one."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, RunError, require_number, warn
from fe_swarm.host.parallel import on_root, together
from fe_swarm.output import averages, folder, paraview, resume, summary
from fe_swarm.output.claim import Claim
from fe_swarm.output.fingerprints import Fingerprints
from fe_swarm.output.result import Result
from fe_swarm.run.solver import Solver
from fe_swarm.state.frame import Frame


class _Stored(NamedTuple):
    """A run that is in the folder."""

    run: dict[str, Any]
    checkpoint: str


class Writer:
    """The object behind a `Save`."""

    def __init__(
        self, path: Path, overwrite: bool, resume: bool, particles: bool, checkpoint_minutes: float
    ) -> None:
        if overwrite and resume:
            raise InputError("choose either to overwrite or to resume, not both")
        require_number("checkpoint_minutes", checkpoint_minutes, above=0)
        self.path = path
        self._overwrite, self._resume, self._particles = overwrite, resume, particles
        self.pause_seconds = 60 * checkpoint_minutes
        self.case: dict[str, Any] | None = None
        """The resolved case, when the run comes from a case file."""
        self.sources: Mapping[str, Frame] = {}
        """The earlier states that the case starts from, by where the folder keeps their copies."""
        self.mesh_source: dict[str, str] | None = None
        """Digests of what the case's mesh was made from."""
        self.attachments: Mapping[str, Mapping[str, Array]] = {}
        """Files of arrays that the case names."""
        self._listing = summary.Listing({}, {})
        self._checkpoint: str | None = None
        self._seen: float | None = None
        """A time that needs no snapshot: it has one, or the run only paused there."""
        self._unwritable = False
        self._began: float | None = None
        """The time at which it took up a stored run."""

    def start(self, solver: Solver) -> None:
        again = getattr(self, "_solver", None) is solver
        c = dataclasses.asdict(solver.coefficients) if solver.coefficients else {}
        run = resume.identity(solver) | {
            "degree": solver.degree,
            "cells": len(solver.mesh.cells),
            "backend": solver.backend,
            "coefficients": c,
            "versions": summary.versions(),
            "mesh_source": self.mesh_source,
        }
        self._lock = Claim(self.path)
        broken, self._unwritable, self._began = self._unwritable, False, None
        try:
            with self._writing():
                stored = on_root(solver.comm, lambda: self._claim(solver, again))
                if stored is None:
                    self._begin(solver, run)
                elif again:
                    self._go_on(solver, run, stored, broken)
                else:
                    self._take_up(solver, run, stored)
        except BaseException:
            self._lock.release()
            raise
        self._solver = solver

    def check(self) -> None:
        require_free(self.path, self._overwrite or self._resume)

    def _claim(self, solver: Solver, again: bool) -> _Stored | None:
        """On rank 0: claim the folder, and find the run in it that is to be continued."""
        path = self.path
        if not again:
            self.check()
        try:
            path.mkdir(parents=True, exist_ok=True)
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        self._lock.acquire()
        checkpoints = folder.entries(path / folder.CHECKPOINTS)
        if checkpoints and (again or self._resume):
            resume.require_same(path, solver, self.case, self.sources)
            return _Stored(folder.read_json(path / folder.RUN), checkpoints[-1].name)
        if self._resume and folder.entries(path / folder.SNAPSHOTS):
            raise InputError(
                f"{path} has lost its checkpoint, or like a steady state or tracks never had one; "
                "start a new run from its last snapshot"
            )
        if self._resume:
            warn(f"{path} has nothing to resume, so the run starts afresh")
        return None

    def _begin(self, solver: Solver, run: dict[str, Any]) -> None:
        self._prints = Fingerprints(solver)
        run = run | {"given": self._prints.first}

        def write() -> dict[str, Any]:
            for name in folder.CONTENTS[:-1]:
                folder.remove(self.path / name)
            folder.begin(self.path, run, solver.mesh)
            for name, source in self.sources.items():
                _write_source(self.path / name, source)
            for name, arrays in self.attachments.items():
                folder.write_arrays(self.path / name, arrays)
            self._write_case(solver)
            return folder.read_json(self.path / folder.RUN)

        self._stored_run = on_root(solver.comm, write)
        self._listing, self._checkpoint, self._seen = summary.Listing(run, {}), None, None

    def _go_on(self, solver: Solver, run: dict[str, Any], stored: _Stored, broken: bool) -> None:
        """The level that this has saved is run again. A `broken` write may have left an entry."""
        if broken and stored.run == self._stored_run:
            records = on_root(solver.comm, lambda: _records_in(self.path))
            self._listing, self._checkpoint = summary.Listing(run, records), stored.checkpoint
        if stored != (self._stored_run, self._checkpoint):
            raise InputError(
                f"another run has written to {self.path} since this one did; "
                "save to another folder, or make a new Save with overwrite=True"
            )
        self._listing.run, self._began = run, solver.time

    def _take_up(self, solver: Solver, run: dict[str, Any], stored: _Stored) -> None:
        path, entry = self.path, self.path / folder.CHECKPOINTS / stored.checkpoint
        records, record = on_root(
            solver.comm, lambda: (_records_in(path), folder.read_json(entry / folder.META))
        )
        self._prints = Fingerprints(solver, stored.run.get("given"))
        self._prints.require_same(path, record.get("given"))
        first = next(iter(records.items()), None)
        # A case has been compared key by key.
        if first and not (self.case is not None and (path / folder.CASE).exists()):
            resume.warn_of_another_start(solver, path / folder.SNAPSHOTS / first[0], first[1])
        resume.restore(solver, entry, record, first and first[1])
        self._stored_run, self._checkpoint = stored
        self._listing, self._began = summary.Listing(run, records), solver.time
        self._seen = solver.time if self._has_snapshot(solver.time) or not record["due"] else None

    def _has_snapshot(self, time: float) -> bool:
        last = self._listing.last
        return last is not None and self._listing.records[last]["time"] == time

    def observe(self, frame: Frame) -> None:
        if frame.time == self._seen:
            return
        solver = self._solver
        comm, agents = solver.comm, solver.agents() if self._particles else {}
        self._write_checkpoint(due=True)  # first, so that no snapshot is ever ahead of it
        ranks = ranks_with_cells(frame)
        mean = solver.average_frame() if solver.average and solver.average.is_ready else None
        record = summary.record_of(frame, mean, solver.history()) | self._progress()
        record |= solver.steadiness | {"parts": comm.size}
        record["particles"] = len(agents.get("positions", ())) > 0

        def fill(entry: Path) -> None:
            write_snapshot(entry, frame, mean, agents, ranks)
            if solver.kind.has_distribution:
                folder.write_detail(entry, [solver.state()], comm.rank)

        entry = folder.next_entry(self.path / folder.SNAPSHOTS, self._listing.last)
        with self._writing():
            folder.write_entry(comm, entry, record, fill)
        self._listing.add(entry.name, record)
        self._seen = frame.time
        self._summarise("running")

    def finish(self, error: BaseException | None, observe: Callable[[], None]) -> None:
        """`observe` shows the present state to the observer, if that is still to be saved."""
        time = self._solver.time
        status = (
            "failed" if isinstance(error, Exception) else "interrupted" if error else "finished"
        )
        # A stored run is left as it was if what was asked of it is refused before the first step.
        refused = isinstance(error, InputError) and time == self._began
        try:
            if not (self._unwritable or refused):
                try:
                    if not self._has_snapshot(time):
                        self._seen = None
                        observe()
                finally:
                    if self._listing.records and not self._unwritable:
                        self._summarise(status, error)
        finally:
            self._lock.release()

    def abandon(self, error: BaseException) -> None:
        """The last checkpoint stands. The lock ends with the job."""
        with contextlib.suppress(OSError, InputError):
            found = folder.read_json(self.path / folder.SUMMARY)
            found |= {"status": "failed"} | summary.cause_of(error)
            folder.write_json(self.path / folder.SUMMARY, found)

    def pause(self) -> None:
        self._write_checkpoint(due=False)

    def _progress(self) -> dict[str, Any]:
        solver = self._solver
        return {"time": solver.time, "steps": solver.steps, "seconds": dict(solver.seconds)}

    def _write_checkpoint(self, due: bool) -> None:
        solver, parent = self._solver, self.path / folder.CHECKPOINTS
        comm, entry = solver.comm, folder.next_entry(parent, self._checkpoint)
        coupled = solver.coupling.part() if solver.coupling else {}
        balance = solver.balance.state()

        def fill(entry: Path) -> None:
            if comm.rank == 0:
                folder.write_arrays(entry / folder.BALANCE, balance)
            folder.write_arrays(entry / f"part-{comm.rank}.npz", solver.state())
            averages.write(entry, solver)
            if coupled:
                folder.write_arrays(entry / f"{folder.COUPLED}-{comm.rank}.npz", coupled)

        record = self._progress() | averages.record(solver) | {"due": due}
        record |= {"given": self._prints.now(), "owed": solver.coupling and solver.coupling.owed}
        with self._writing():
            folder.write_entry(comm, entry, record, fill)
            self._checkpoint = entry.name
            with together(comm):
                for old in folder.entries(parent)[:-1] if comm.rank == 0 else []:
                    folder.remove(old)

    def _summarise(self, status: str, error: BaseException | None = None) -> None:
        comm = self._solver.comm
        with self._writing(), together(comm):
            if comm.rank == 0:
                self._listing.write(self.path, status, error)
                if status != "running":  # a resume may have moved the end time
                    self._write_case(self._solver)

    def _write_case(self, solver: Solver) -> None:
        if (case := self.case) is None:
            return
        if average := solver.average:  # a resume goes on with it, even unasked
            case = case | {"output": case["output"] | {"average_from": average.start}}
        folder.write_text(self.path / folder.CASE, tomli_w.dumps(case))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._unwritable = True
            raise RunError(
                f"cannot write to {self.path} ({error.strerror or error}). What was saved before "
                "is intact; mend the cause, then continue with --resume"
            ) from None


def require_free(path: Path, may_exist: bool, resumable: bool = True) -> None:
    """Refuse a folder that must not be written to. Cheap, so it can come before the set-up."""
    present = [name for name in folder.CONTENTS if (path / name).exists()]
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; name a folder for the result")
    if present and folder.RUN not in present:
        raise InputError(
            f"{path} is not a result, but has its own {present[0]}; choose another folder"
        )
    if present and not may_exist:
        ways = "replace it with --overwrite (overwrite=True in Python)"
        if resumable:
            ways = (
                "continue it with --resume, replace it with "
                "--overwrite (resume=True or overwrite=True in Python)"
            )
        raise InputError(f"{path} already holds a result; {ways}, or choose another folder")


def _records_in(path: Path) -> dict[str, Any]:
    """The records of the snapshots, by name."""
    entries = folder.entries(path / folder.SNAPSHOTS)
    records = {entry.name: folder.read_json(entry / folder.META) for entry in entries}
    if any("order" not in record for record in records.values()):  # of an earlier release
        for record, order in zip(records.values(), Result(path).diagnostics["order"], strict=True):
            record["order"] = float(order)
    return records


def ranks_with_cells(frame: Frame) -> list[int]:
    return [rank for rank, size in enumerate(frame.comm.allgather(len(frame.cells))) if size]


def write_snapshot(
    entry: Path, frame: Frame, mean: Frame | None, agents: Mapping[str, Array], ranks: list[int]
) -> None:
    """This rank's files."""
    _write_fields(entry, frame, folder.PART, "fields.pvtu", ranks)
    if mean is not None:
        _write_fields(entry, mean, folder.AVERAGE, "average.pvtu", ranks)
    if agents:
        folder.write_arrays(entry / "particles.npz", agents)
    if len(agents.get("positions", ())):
        paraview.write_particles(entry / "particles.vtu", agents)


def _write_fields(entry: Path, frame: Frame, name: str, whole: str, ranks: list[int]) -> None:
    """`ranks` are those that have cells."""
    folder.write_part(entry, frame, name)
    if len(frame.cells):
        paraview.write_piece(entry / f"{name}-{frame.comm.rank}.vtu", frame)
    if frame.comm.rank == 0:
        paraview.write_whole(entry / whole, frame, [f"{name}-{rank}.vtu" for rank in ranks])


def _write_source(path: Path, source: Frame) -> None:
    """A result folder with just this snapshot."""

    def fill(entry: Path) -> None:
        folder.write_part(entry, source)
        folder.write_detail(entry, source.detail() or [])

    path.parent.mkdir(exist_ok=True)
    folder.begin(path, {**source.origin, "degree": source.degree}, source.mesh)
    entry = folder.next_entry(path / folder.SNAPSHOTS, None)
    folder.write_entry(source.comm, entry, summary.record_of(source, None, {}), fill)
