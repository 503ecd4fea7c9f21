"""Ends all MPI ranks from one of them, without losing its last words."""

import contextlib
import fcntl
import os
import stat
import sys
import termios
import time
from types import TracebackType

_PATIENCE = 10.0
"""Seconds to wait for a launcher that does not read our output."""


def abort(code: int) -> None:
    """The launcher drops what it has not yet read from a rank when the abort reaches it."""
    from mpi4py import MPI

    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    deadline = time.monotonic() + _PATIENCE
    while (_unread(1) or _unread(2)) and time.monotonic() < deadline:
        time.sleep(0.005)
    # MPICH's launcher passes on what it has read in order. Others use a second channel.
    time.sleep(0.1)
    MPI.COMM_WORLD.Abort(code)


def _unread(descriptor: int) -> bool:
    try:
        is_pipe = stat.S_ISFIFO(os.fstat(descriptor).st_mode)
        return is_pipe and any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
    except OSError:
        return False


def abort_on_uncaught_errors() -> None:
    """A rank that dies alone would leave the others waiting for it for ever."""
    from mpi4py import MPI

    report = sys.excepthook
    if MPI.COMM_WORLD.size == 1 or report.__module__ == __name__:
        return

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            report(kind, error, trace)
        finally:
            abort(1)

    sys.excepthook = hook
