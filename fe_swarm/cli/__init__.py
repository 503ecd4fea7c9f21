"""The fe-swarm command. Commands import what they need when they run, so --help is instant."""

import sys
import time
import warnings
from typing import Any, NoReturn

from fe_swarm.errors import InputError, RunError


def main() -> None:
    from fe_swarm.cli.commands import app

    warnings.showwarning = _warn
    try:
        app(prog_name="fe-swarm")
    except InputError as error:
        _fail(error, 2)
    except RunError as error:
        _fail(error, 1)
    except MemoryError:
        _fail("out of memory; use a coarser mesh, fewer particles or more nodes", 1)


def _world() -> Any:
    """The communicator, if MPI has been started."""
    return getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    if _world() is None or _world().rank == 0:
        print(f"warning: {message}", file=sys.stderr)


def _fail(error: object, code: int) -> NoReturn:
    """Report once if every rank has failed; otherwise end them all."""
    world, alone = _world(), False
    if world is not None and world.size > 1:
        others, deadline = world.Ibarrier(), time.monotonic() + 5
        while (alone := not others.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
    if world is None or world.rank == 0 or alone:
        print(f"error: {error}", file=sys.stderr, flush=True)
    if alone:
        world.Abort(code)
    sys.exit(code)
