"""The ranks of a node hold the whole mesh only once."""

from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
from helpers import on_ranks
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.host import sharing
from fe_swarm.host.parallel import on_root


def file_behind(array):
    """The inode of the mapping that an array lies in; 0 for a process's own memory."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, _, _, _, inode, *_ = line.split()
        first, last = (int(end, 16) for end in span.split("-"))
        if first <= array.ctypes.data < last:
            return int(inode)


def share():
    comm, large = MPI.COMM_WORLD, np.arange(3_000_001.0)
    value = {"large": large, "turned": large[1:].reshape(3, -1).T, "small": large[:9], "text": "é"}
    for has_room in (True, False):
        with mock.patch.object(
            sharing, "_reserve", sharing._reserve if has_room else lambda *_: None
        ):
            found = on_root(comm, lambda: value)
        assert all(np.array_equal(found[key], value[key]) for key in value)
        inodes = set(comm.allgather(file_behind(found["large"])))
        assert (len(inodes), inodes != {0}) == (1, has_room)
        found["large"][0] = comm.rank + 1
        comm.Barrier()
        assert found["large"][0] == comm.rank + 1

    domain = fs.rectangle(1, 1, h=0.01)
    fs.Macro(domain, fs.Vicsek(0.2), fs.Initial(theta=0))
    for array in (domain._inner.data.cells, domain._inner.data.neighbours):
        (inode,) = set(comm.allgather(file_behind(array)))
        assert inode

    before = psutil.Process().num_fds()
    for _ in range(20):
        on_root(comm, lambda: large)
    assert psutil.Process().num_fds() < before + 5


@pytest.mark.long
def test_large_arrays_are_shared_until_written_and_freed_when_unused():
    on_ranks(share, 2)
