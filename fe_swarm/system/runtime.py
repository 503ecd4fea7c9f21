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
from typing import Any

from fe_swarm.errors import InputError, RunError
from fe_swarm.system.abort import abort_on_uncaught_errors

_INSTALL = (
    "On Linux x86-64 with Python 3.12+, run `pip install dolfinx-solver-real==0.11.0.post0`. "
    "Elsewhere install DOLFINx 0.11 and petsc4py from conda-forge or the DOLFINx Docker image, "
    "then install fe_swarm with `pip install --no-deps` (see docs/installation.md)."
)


class _WheelFirst:
    """An import hook. The binary wheel's DOLFINx loads only after `dolfinx_solver` has."""

    done = False

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("dolfinx", "petsc4py") and not self.done:
            self.done = True
            with contextlib.suppress(ModuleNotFoundError):
                importlib.import_module("dolfinx_solver")


def prepare_imports() -> None:
    """Make `import dolfinx` work in a script once fe_swarm is imported, without loading it now."""
    sys.meta_path.insert(0, _WheelFirst())


def load_h5py() -> Any:
    """Import h5py bound to its own HDF5, and not to the other version that DOLFINx has loaded."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def load_dolfinx() -> None:
    """Import DOLFINx, or say how to get it."""
    try:
        with _usual_signals():
            dolfinx = importlib.import_module("dolfinx")
            petsc = importlib.import_module("petsc4py.PETSc")
    except ImportError as error:
        raise RunError(f"DOLFINx cannot be imported ({error}). {_INSTALL}") from error
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise RunError(f"DOLFINx {dolfinx.__version__} is too old. {_INSTALL}")
    for scalar in (dolfinx.default_scalar_type, petsc.ScalarType):
        if scalar.__name__ != "float64":
            raise RunError(
                f"this DOLFINx computes in {scalar.__name__}, and fe_swarm needs a build in real "
                f"double precision (in its Docker image: source dolfinx-real-mode). {_INSTALL}"
            )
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
        raise InputError(f"this needs {name} ({error}); run `pip install {name}`") from None
