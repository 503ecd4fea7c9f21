"""The layout of a result folder, and writes that either complete or leave no trace."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import BadZipFile, ZipFile

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain import storage
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.host.files import sync_folder
from fe_swarm.host.parallel import together
from fe_swarm.state.frame import ORDER_KEY, Frame

FORMAT = 1
"""The version of the folder, its snapshots and its checkpoints.

A new one needs a migration from the old.
"""

RUN, MESH, CASE = "run.json", "mesh.npz", "case.toml"
SUMMARY, DIAGNOSTICS, SERIES, PARTICLES = (
    "summary.json",
    "diagnostics.csv",
    "series.pvd",
    "particles.pvd",
)
SNAPSHOTS, CHECKPOINTS, INITIAL = "snapshots", "checkpoints", "initial"
CONTENTS = (
    CHECKPOINTS,
    SNAPSHOTS,
    INITIAL,
    SUMMARY,
    DIAGNOSTICS,
    SERIES,
    PARTICLES,
    CASE,
    MESH,
    RUN,
)
META, BALANCE = "meta.json", "balance.npz"
PART, AVERAGE, COUPLED = "part", "average", "coupled"
"""What the files of a snapshot or checkpoint are called, before the number of the rank."""


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that takes the place of `path` only once it is whole and on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def extend(path: Path, text: str, ending: str = "") -> None:
    """Insert text before the `ending` of a file, in one write, however long the file is."""
    with path.open("r+b", buffering=0) as file:
        place, added = file.seek(-len(ending), os.SEEK_END), (text + ending).encode()
        try:
            if file.write(added) < len(added):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            file.truncate(place)
            os.pwrite(file.fileno(), ending.encode(), place)
            raise


def write_json(path: Path, values: Mapping[str, Any]) -> None:
    write_text(path, json.dumps({"format": FORMAT, **values}, indent=2) + "\n")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Do what `numpy.savez` does, which would take some names for its own arguments."""
    with replacing(path) as file, ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(values), allow_pickle=False)


def write_part(entry: Path, frame: Frame, name: str = PART) -> None:
    arrays = {"cells": frame.cells, "outflow": frame.outflow, **frame.fields}
    arrays |= {ORDER_KEY: np.asarray(frame.c1)} if "coherence" in frame.fields else {}
    write_arrays(entry / f"{name}-{frame.comm.rank}.npz", arrays)
    for population, own in frame.populations.items():
        write_part(entry, own, f"{name}-{population}")


def write_detail(entry: Path, parts: Iterable[Mapping[str, Array]], first: int = 0) -> None:
    """Keep parts of a checkpoint beside a snapshot, for a run that starts from it."""
    for number, part in enumerate(parts, first):
        write_arrays(entry / f"state-{number}.npz", part)


def begin(path: Path, run: Mapping[str, Any], mesh: MeshData) -> None:
    """Mark a folder as a result, with an `id` that tells it from any other that was there."""
    path.mkdir(exist_ok=True)
    write_json(path / RUN, {**run, "id": uuid.uuid4().hex})
    with replacing(path / MESH) as file:
        storage.write(file, mesh)
    sync_folder(path)
    if os.access(path.parent, os.R_OK):
        sync_folder(path.parent)


def write_entry(
    comm: MPI.Comm, entry: Path, meta: Mapping[str, Any], fill: Callable[[Path], None]
) -> None:
    """Make a snapshot or checkpoint, which every rank helps to `fill`, appear all at once.

    `fill` syncs its files. On return the whole entry is on the disk, so an older one may go.
    """
    partial = entry.with_name(".partial")
    try:
        with together(comm):
            if comm.rank == 0:
                remove(partial)
                partial.mkdir(parents=True)
        with together(comm):
            fill(partial)
        with together(comm):
            if comm.rank == 0:
                write_json(partial / META, {**meta, "parts": comm.size})
                sync_folder(partial)
                partial.rename(entry)
                sync_folder(entry.parent)
                sync_folder(entry.parent.parent)
    finally:
        if comm.rank == 0:
            shutil.rmtree(partial, ignore_errors=True)


def remove(path: Path) -> None:
    if path.is_dir():  # renamed first, so that a kill cannot leave half of it under its own name
        doomed = path.with_name(".removed")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path.rename(doomed))
    else:
        path.unlink(missing_ok=True)


def entries(parent: Path) -> list[Path]:
    """The complete snapshots or checkpoints, oldest first."""
    found = [path for path in parent.glob("[0-9]*") if path.name.isdigit()]
    return sorted(found, key=lambda path: int(path.name))


def next_entry(parent: Path, last: str | None) -> Path:
    return parent / f"{0 if last is None else int(last) + 1:06d}"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}); restore it from a copy"
        ) from None


def read_json(path: Path) -> dict[str, Any]:
    with reading(path):
        values = json.loads(path.read_bytes())
        if values["format"] > FORMAT:
            raise InputError(
                f"it has format {values['format']}, and this fe_swarm reads up to {FORMAT}; upgrade"
            )
        return values


def read_arrays(path: Path) -> dict[str, Array]:
    with reading(path), np.load(path) as stored:
        return dict(stored)


def read_parts(entry: Path, name: str = PART) -> Iterator[dict[str, Array]]:
    """What each rank wrote, one at a time."""
    for rank in range(read_json(entry / META)["parts"]):
        yield read_arrays(entry / f"{name}-{rank}.npz")
