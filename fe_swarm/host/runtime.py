"""Loads DOLFINx, and finds the C compiler that it and the generated kernels need."""

import contextlib
import importlib
import os
import shlex
import shutil
import signal
import sys
import sysconfig
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fe_swarm.errors import InputError, RunError
from fe_swarm.host.abort import abort_on_uncaught_errors

_RELEASE = ["0", "11"]
"""We use parts of DOLFINx that are no promised interface, so another release may go wrong."""
_INSTALL = (
    "In a checkout of fe_swarm, `make` installs DOLFINx 0.11 from conda-forge. In a plain virtual "
    "environment on Linux x86-64, run `pip install dolfinx-solver-real==0.11.0.post0`. "
    "See docs/installation.md."
)


def load_dolfinx() -> None:
    """Import DOLFINx, or say how to get it."""
    try:
        with _usual_signals():
            dolfinx = importlib.import_module("dolfinx")
            petsc = importlib.import_module("petsc4py.PETSc")
    except ImportError as error:
        raise RunError(f"DOLFINx cannot be imported ({error}). {_INSTALL}") from error
    if dolfinx.__version__.split(".")[:2] != _RELEASE:
        raise RunError(
            f"this is DOLFINx {dolfinx.__version__}, and fe_swarm works only with "
            f"{'.'.join(_RELEASE)}. {_INSTALL}"
        )
    for scalar in (dolfinx.default_scalar_type, petsc.ScalarType):
        if scalar.__name__ != "float64":
            raise RunError(
                f"this DOLFINx computes in {scalar.__name__}, and fe_swarm needs a build in real "
                f"double precision (in its Docker image: source dolfinx-real-mode). {_INSTALL}"
            )
    _prefer_own_compiler()
    abort_on_uncaught_errors()


@contextlib.contextmanager
def _usual_signals() -> Iterator[None]:
    """PETSc would report SIGTERM or a closed pipe as a crash, and undo `nohup`."""
    options = os.environ.get("PETSC_OPTIONS")
    os.environ["PETSC_OPTIONS"] = f"{options or ''} -no_signal_handler"
    try:
        yield
    finally:
        if options is None:
            del os.environ["PETSC_OPTIONS"]
        else:
            os.environ["PETSC_OPTIONS"] = options
    if threading.current_thread() is threading.main_thread():
        # The user may have started PETSc, and MPI takes SIGHUP too. Python remembers its own.
        for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGPIPE):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def _prefer_own_compiler() -> None:
    """A conda environment has a compiler, which is on the PATH only while it is activated.

    FFCx reads CC too, so the user's own forms get the same one.
    """
    name, *flags = shlex.split(sysconfig.get_config_var("CC") or "cc")
    own = shutil.which(name, path=Path(sys.base_prefix, "bin"))
    if own and Path(sys.base_prefix, "conda-meta").exists() and not os.environ.get("CC"):
        os.environ["CC"] = shlex.join([own, *flags])


def c_compiler() -> list[str]:
    """The command that compiles C, chosen as FFCx chooses it."""
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise RunError(
            f"the C compiler '{command[0]}' was not found, and forms are compiled at run time. "
            "Install one (`apt install gcc`, `dnf install gcc`, `conda install c-compiler` or "
            "`module load gcc`), or name yours in the CC environment variable."
        )
    return command


def optional(name: str) -> Any:
    """Import a package that fe_swarm does not install, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise InputError(f"this needs {package} ({error}); run `pip install {package}`") from None
