"""Gives all ranks a value whose large arrays each node holds only once."""

import contextlib
import mmap
import pickle
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array

_LARGE = 2**18
"""Bytes. Smaller arrays are simply sent."""
_PIECE = 2**24
"""Large arrays go in pieces of this size, since MPI counts in 32 bits."""


def broadcast(comm: MPI.Comm, value: Any) -> Any:
    """Rank 0's value. A rank that writes to one of its arrays changes its own copy alone."""
    large: list[memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes >= _LARGE:
            large.append(buffer.raw())
        return buffer.raw().nbytes < _LARGE

    text = pickle.dumps(value, 5, buffer_callback=is_small) if comm.rank == 0 else None
    text, sizes = comm.bcast((text, [view.nbytes for view in large]))
    if not sizes:
        return pickle.loads(text)
    starts = np.cumsum([0, *(-(-size // 64) * 64 for size in sizes)]).tolist()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    with _memory(node, starts[-1]) as (filled, finished):
        writers = comm.Split(int(filled is None))
        for i, size in enumerate(sizes if filled is not None else []):
            for start in range(0, size, _PIECE):
                piece = filled[starts[i] + start : starts[i] + min(size, start + _PIECE)]
                if large:
                    piece[:] = large[i][start : start + _PIECE]
                writers.Bcast(piece)
        node.Barrier()
        memory = finished()
    node.Free()
    writers.Free()
    views = [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]
    return pickle.loads(text, buffers=views)


def is_shared(array: Array) -> bool:
    """Whether it has come through `broadcast`."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    return isinstance(owner, mmap.mmap)


@contextlib.contextmanager
def _memory(node: MPI.Comm, size: int) -> Iterator[tuple[Any, Callable[[], memoryview]]]:
    """What this rank is to fill, if anything, and a function that gives the bytes after that.

    A private map need not show what is written to its file later, so it is made only then.
    A file is freed with its last user, where MPI's own shared memory needs all ranks to agree.
    """
    with contextlib.ExitStack() as stack:
        path = node.bcast(_reserve(stack, size) if node.rank == 0 else None)
        try:
            file = stack.enter_context(Path(path or "").open("r+b"))
            shared = memoryview(mmap.mmap(file.fileno(), size))
        except OSError:
            path = None
        if node.allreduce(path is not None, MPI.LAND):
            private = partial(mmap.mmap, file.fileno(), size, access=mmap.ACCESS_COPY)
            yield shared if node.rank == 0 else None, lambda: memoryview(private())
        else:
            own = memoryview(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE))
            yield own, lambda: own


def _reserve(stack: contextlib.ExitStack, size: int) -> str | None:
    """A file that has its space already, since a full disk would otherwise end in SIGBUS."""
    for folder in ("/dev/shm", None):
        with contextlib.suppress(OSError), contextlib.ExitStack() as attempt:
            file = attempt.enter_context(tempfile.NamedTemporaryFile(prefix="fe_swarm", dir=folder))
            for start in range(0, size, _PIECE):
                file.write(bytes(min(_PIECE, size - start)))
            file.flush()
            stack.push(attempt.pop_all())
            return file.name
    return None
