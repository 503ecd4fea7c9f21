"""Keeps the MPI ranks in step when something fails on only some of them."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from fe_swarm.errors import RunError


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    failures = [item for item in comm.allgather(_portable(failure)) if item is not None]
    if failures:
        raise failure or failures[0]


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give its result or its error to every rank."""
    if comm.size == 1:
        return task()
    with together(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
