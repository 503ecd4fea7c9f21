"""The threads that all kernels share. team.c has them."""

import ctypes
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path

from mpi4py import MPI

from fe_swarm.compiling.compiler import load_library
from fe_swarm.host import threads
from fe_swarm.host.parallel import together

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_PIECES = 6
"""Each thread gets this many pieces.

A slow piece then holds the others up little, and Python's calls stay few.
"""
_thread = threading.local()


@cache
def _library() -> ctypes.CDLL:
    library = load_library(Path(__file__).with_name("team.c").read_text())
    library.share.argtypes, library.share.restype = (_Task, ctypes.c_void_p, ctypes.c_int64), None
    os.register_at_fork(after_in_child=lambda: resize(threads.asked() or 1))
    return library


@cache
def _size() -> ctypes.c_int:
    return ctypes.c_int.in_dll(_library(), "threads")


def size() -> int:
    return _size().value


def resize(count: int) -> None:
    _size().value = count


def share_cores(comm: MPI.Comm) -> int:
    """Take this rank's share of its node's cores. Returns how many ranks the node has."""
    claims = threads.claims_on_node(comm)
    with together(comm):
        resize(threads.asked() or threads.usual(comm, claims))
    return len(claims)


def lend(kernel: ctypes.CDLL) -> None:
    """Give a generated kernel the function `share` that vector.h declares."""
    address = ctypes.cast(_library().share, ctypes.c_void_p).value
    ctypes.c_void_p.in_dll(kernel, "share").value = address


def _keep_thread_state() -> None:
    """Without this, Python makes a state for each call from a helper, which is slow."""
    if not hasattr(_thread, "kept"):
        _thread.kept = True
        ctypes.pythonapi.PyGILState_Ensure()


def each[T](task: Callable[[slice], T], count: int, least: int) -> list[T]:
    """`task` of the consecutive parts of range(count), which have `least` items or more.

    It should spend its time in NumPy or in a numba kernel with `nogil=True`, and must not
    communicate. The parts depend on the number of threads, so the answer must not depend on them.
    """
    pieces = min(count // least, _PIECES * size())
    if pieces < 2 or size() == 1:
        return [task(slice(0, count))]
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}
    caller = threading.get_ident()

    def run(_: object, piece: int) -> None:
        try:
            if threading.get_ident() != caller:
                _keep_thread_state()
            results[piece] = task(slice(piece * count // pieces, (piece + 1) * count // pieces))
        except BaseException as error:
            errors[piece] = error

    _library().share(_Task(run), None, pieces)
    if len(results) < pieces:  # with no error, Ctrl-C came just outside the try, and ctypes ate it
        raise errors[min(errors)] if errors else KeyboardInterrupt
    return [results[piece] for piece in range(pieces)]
