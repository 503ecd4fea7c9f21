"""numba's threads: which kind, and how many for each rank."""

import os
import threading
from collections import Counter
from collections.abc import Sequence

import numba
from mpi4py import MPI

from fe_swarm import machine
from fe_swarm.errors import RunError

ONE_AT_A_TIME = threading.Lock()
"""numba's fork-safe threads abort if two Python threads use them at once."""

_openmp_owner: int | None = None


def start(comm: MPI.Comm) -> int:
    """Start this rank's share of the node's threads, and return how many ranks the node has."""
    global _openmp_owner
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    claims = node.allgather(machine.cores())
    node.Free()
    if numba.config.THREADING_LAYER == "default":  # OpenMP kills the workers of a process pool
        numba.config.THREADING_LAYER = "forksafe"
    threads = numba.get_num_threads()
    if "NUMBA_NUM_THREADS" not in os.environ:
        numba.set_num_threads(min(threads, share(machine.cores(), claims, machine.core_quota())))
    if numba.threading_layer() == "omp":
        _openmp_owner = _openmp_owner or os.getpid()
        if _openmp_owner != os.getpid():
            raise RunError(
                "numba's OpenMP threads cannot run in a forked process; set "
                'NUMBA_THREADING_LAYER=forksafe, or use multiprocessing.get_context("spawn")'
            )
    return len(claims)


def share(mine: set[int], claims: Sequence[set[int]], quota: float) -> int:
    """Each core is divided among the ranks that may run on it, and the job's quota among all."""
    claimants = Counter(core for cores in claims for core in cores)
    cores = sum(1 / claimants[core] for core in mine)
    return max(1, int(min(cores, quota / len(claims)) + 1e-9))
