"""Keeps the MPI ranks in step when something fails on only some of them."""

import gc
import pickle
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.errors import InputError, RunError, warn
from fe_swarm.host.sharing import broadcast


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


class Stranded(BaseException):
    """This rank has failed, and the others have not come to hear of it. Its cause is the error."""


PATIENCE = 10.0
"""Seconds for which a rank that has failed waits for the others."""
_ASIDE = MPI.Comm.Create_keyval(delete_fn=lambda _, __, aside: aside.Free())


@contextmanager
def agreeing(comm: MPI.Comm) -> Iterator[None]:
    """Like `together`, for a block that may communicate, as a user's code does.

    The other ranks may then be waiting for the failed one inside the block. So it waits for them
    on a communicator of its own, and only for a while; after that it raises `Stranded`.
    """
    if comm.size == 1:
        yield
        return
    aside: Any = comm.Get_attr(_ASIDE)
    if aside is None:
        comm.Set_attr(_ASIDE, aside := comm.Dup())
    failure = None
    try:
        yield
    except (GeneratorExit, Stranded):
        raise
    except BaseException as error:
        failure = error
    failed = np.array([failure is not None], dtype=np.int32)
    request, deadline = aside.Iallreduce(MPI.IN_PLACE, failed), time.monotonic() + PATIENCE
    while failure is not None and not request.Test():
        if time.monotonic() > deadline:
            raise Stranded from failure
        time.sleep(0.001)
    request.Wait()
    if failed[0]:
        others = [item for item in aside.allgather(_portable(failure)) if item is not None]
        raise failure or others[0]


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give its result or its error to every rank.

    A node holds the large arrays of the result only once.
    """
    if comm.size == 1:
        return task()
    with together(comm):
        result = task() if comm.rank == 0 else None
    return broadcast(comm, result)


_HELD: list[tuple[MPI.Comm, weakref.ref[object], object]] = []


def free_in_step(comm: MPI.Comm, owner: object, held: object) -> None:
    """Keep `held` until a later call finds its `owner` gone on every rank.

    The garbage collector runs at different times on each rank, and some objects communicate when
    they are freed, as DOLFINx's `LinearProblem` does.
    """
    if comm.size == 1:
        return
    gc.collect()
    ours = [i for i, (other, _, _) in enumerate(_HELD) if other == comm]
    for i in reversed(ours):
        if not comm.allreduce(_HELD[i][1]() is not None):
            del _HELD[i]
    _HELD.append((comm, weakref.ref(owner), held))


def require_communicators(count: int) -> None:
    """DOLFINx's objects each hold a few of MPI's communicators, and it aborts when none is left."""
    if not _can_make(count):
        gc.collect()
        if not _can_make(count):
            raise RunError(
                "too many levels, meshes or GCIs are alive: MPI has run out of communicators for "
                "them. Keep snapshots instead (level.snapshot()), and let the levels go"
            )


def _can_make(count: int) -> bool:
    made: list[MPI.Comm] = []
    try:
        for _ in range(count):
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for comm in made:
            comm.Free()
    return True


def picklable(comm: MPI.Comm) -> MPI.Comm:
    """The predefined communicator with the same ranks; no other can be pickled."""
    if comm == MPI.COMM_SELF or (comm.size == 1 and MPI.COMM_WORLD.size > 1):
        return MPI.COMM_SELF
    if comm.Compare(MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT):
        return MPI.COMM_WORLD
    raise InputError("what lives on some of the MPI ranks cannot be pickled; save it with fs.Save")


def _portable(error: BaseException | None) -> BaseException | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")


def warn_once(message: str) -> None:
    """Warn on the first rank, of what every rank has found."""
    if MPI.COMM_WORLD.rank == 0:
        warn(message)
