"""How a command ends when it fails or is told to stop, on one rank or on all."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from fe_swarm.host.abort import abort
from fe_swarm.host.runtime import load_dolfinx

_STOPS = (signal.SIGINT, signal.SIGTERM)


def world() -> Any:
    """The communicator, if MPI has been started."""
    mpi: Any = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if hasattr(mpi, "Is_initialized") and mpi.Is_initialized() else None


def fail(error: object, code: int) -> NoReturn:
    """Report once if every rank has failed; otherwise end them all."""
    comm, alone = world(), False
    if comm is not None and comm.size > 1:
        others, deadline = comm.Ibarrier(), time.monotonic() + 5
        while (alone := not others.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
    if comm is None or comm.rank == 0 or alone:
        print(f"error: {error}", file=sys.stderr, flush=True)
    if alone:
        abort(code)
    sys.exit(code)


@contextmanager
def stopping_at_once(advice: str) -> Iterator[None]:
    """Let a signal end the command before and after the run loop, when there is nothing to save."""

    def stop(number: int, _: object) -> None:
        if isinstance(sys.exception(), KeyboardInterrupt):
            return  # an earlier signal has stopped the run, which is about to say so
        ignore_further_signals()
        os.write(2, f"stopped by {signal.Signals(number).name}; {advice}\n".encode())
        if world() is not None and world().size > 1:
            abort(128 + number)
        os._exit(128 + number)  # an exception could be swallowed by a compiler's callback

    usual = {number: signal.signal(number, stop) for number in _STOPS}
    try:
        yield
    finally:
        for number, handler in usual.items():
            if signal.getsignal(number) is stop:
                signal.signal(number, handler)


def ignore_further_signals() -> None:
    """Schedulers repeat theirs, and the command is already ending."""
    for number in (*_STOPS, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def first_rank_only() -> None:
    """End the command on the other ranks."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        load_dolfinx()  # which waits for all the ranks
    if MPI.COMM_WORLD.rank:
        sys.exit(0)
