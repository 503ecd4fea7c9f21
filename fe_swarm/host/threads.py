"""How many threads each rank gets."""

import multiprocessing
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache

import threadpoolctl
from mpi4py import MPI

from fe_swarm.errors import InputError
from fe_swarm.host import machine

_MOST = 1024


def asked() -> int | None:
    """The number that the user chose."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if text := os.environ.get(name, "").strip():
            first = text.split(",")[0].strip()  # OpenMP's may list those of nested loops too
            if not first.isdecimal() or not 1 <= int(first) <= _MOST:
                raise InputError(f"{name} must be a whole number from 1 to {_MOST}, not {text!r}")
            return int(first)
    return None


def claims_on_node(comm: MPI.Comm) -> list[set[int]]:
    """The cores that each rank on this node may run on."""
    if comm.size == 1:
        return [machine.cores()]
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    claims = node.allgather(machine.cores())
    node.Free()
    return claims


def usual(comm: MPI.Comm, claims: Sequence[set[int]]) -> int:
    """A pool's workers fill the cores themselves. Ranks outside `comm` may be on this node too."""
    if multiprocessing.parent_process() is not None:
        return 1
    groups = -(-MPI.COMM_WORLD.size // comm.size)
    return share(machine.cores(), list(claims) * groups, machine.core_quota())


def without_blas_threads() -> AbstractContextManager[object]:
    """BLAS's threads would spin for a tenth of a second after each call, on the kernels' cores."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def share(mine: set[int], claims: Sequence[set[int]], quota: float) -> int:
    """Each core is divided among the ranks that may run on it, and the job's quota among all."""
    claimants = Counter(core for cores in claims for core in cores)
    cores = sum(1 / claimants[core] for core in mine)
    return max(1, int(min(cores, quota / len(claims)) + 1e-9))
