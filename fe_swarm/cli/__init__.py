"""The fe-swarm command. Commands import what they need when they run, so --help is instant."""

import sys
import warnings
from typing import Any

from fe_swarm.cli.stopping import fail, world
from fe_swarm.errors import InputError, RunError


def main() -> None:
    from fe_swarm.cli.commands import app

    warnings.showwarning = _warn
    try:
        app(prog_name="fe-swarm")
    except InputError as error:
        fail(error, 2)
    except RunError as error:
        fail(error, 1)
    except MemoryError:
        fail("out of memory; use a coarser mesh, fewer particles or more nodes", 1)


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    if world() is None or world().rank == 0:
        print(f"warning: {message}", file=sys.stderr)
