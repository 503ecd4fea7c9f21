"""Writes a result folder of states that no run led to, such as modes and tracks."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from fe_swarm.arrays import Array
from fe_swarm.errors import RunError
from fe_swarm.host.parallel import on_root
from fe_swarm.output import folder, summary
from fe_swarm.output.claim import Claim
from fe_swarm.output.writer import ranks_with_cells, require_free, write_snapshot
from fe_swarm.state.frame import Frame


class StoredState(NamedTuple):
    frame: Frame
    findings: Mapping[str, Any]
    """What the summary is to say of it."""
    agents: Mapping[str, Array]
    mean: Frame | None


def write_states(path: Path, states: Iterable[StoredState], overwrite: bool) -> None:
    first = next(states := iter(states))
    comm, mesh, lock = first.frame.comm, first.frame.mesh, Claim(path)
    run = {**first.frame.origin, "degree": first.frame.degree, "cells": len(mesh.cells)}
    run["versions"] = summary.versions()
    ranks, listed = ranks_with_cells(first.frame), summary.Listing(run, {})

    def begin() -> None:
        require_free(path, overwrite, resumable=False)
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        for name in folder.CONTENTS[:-1]:
            folder.remove(path / name)
        folder.begin(path, run, mesh)

    try:
        on_root(comm, begin)
        for frame, findings, agents, mean in chain([first], states):
            record = summary.record_of(frame, mean, findings) | {"steps": 0, "seconds": {}}
            record |= {"particles": len(agents.get("positions", ())) > 0, "parts": comm.size}
            entry = folder.next_entry(path / folder.SNAPSHOTS, listed.last)
            fill = partial(write_snapshot, frame=frame, mean=mean, agents=agents, ranks=ranks)
            folder.write_entry(comm, entry, record, fill)
            listed.add(entry.name, record)
        on_root(comm, lambda: listed.write(path, "finished"))
    except OSError as error:
        raise RunError(f"cannot write to {path} ({error.strerror or error})") from None
    finally:
        lock.release()
