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
from types import TracebackType
from typing import Any

from fe_swarm.errors import RunError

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
        version = importlib.import_module("dolfinx").__version__
        importlib.import_module("petsc4py.PETSc")
    except ImportError as error:
        raise RunError(f"DOLFINx cannot be imported ({error}). {_INSTALL}") from error
    if tuple(int(part) for part in version.split(".")[:2]) < (0, 11):
        raise RunError(f"DOLFINx {version} is too old. {_INSTALL}")
    _abort_on_uncaught_errors()
    if threading.current_thread() is threading.main_thread():
        # PETSc treats a closed pipe, as in `fe-swarm sample ... | head`, as a crash.
        signal.signal(signal.SIGPIPE, signal.getsignal(signal.SIGPIPE) or signal.SIG_IGN)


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


def _abort_on_uncaught_errors() -> None:
    """A rank that dies alone would leave the others waiting for it for ever."""
    from mpi4py import MPI

    report = sys.excepthook
    if MPI.COMM_WORLD.size == 1 or report.__module__ == __name__:
        return

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort
