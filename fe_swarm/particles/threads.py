"""How many threads each rank gets."""

import os
from collections import Counter
from collections.abc import Sequence

import numba
from mpi4py import MPI

from fe_swarm.system import machine


def share_cores(comm: MPI.Comm) -> int:
    """Divide a node's threads among its ranks, unless the user chose; return how many there are."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    claims = node.allgather(machine.cores())
    node.Free()
    if "NUMBA_NUM_THREADS" not in os.environ:
        ours = share(machine.cores(), claims, machine.core_quota())
        numba.set_num_threads(min(numba.get_num_threads(), ours))
    return len(claims)


def share(mine: set[int], claims: Sequence[set[int]], quota: float) -> int:
    """Each core is divided among the ranks that may run on it, and the job's quota among all."""
    claimants = Counter(core for cores in claims for core in cores)
    cores = sum(1 / claimants[core] for core in mine)
    return max(1, int(min(cores, quota / len(claims)) + 1e-9))
