"""Compiles forms and generated C into a cache that ranks, jobs and different CPUs can share."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx
from filelock import FileLock
from mpi4py import MPI

from fe_swarm.arrays import Expr
from fe_swarm.errors import RunError
from fe_swarm.parallel import together
from fe_swarm.runtime import c_compiler

# The parts of -ffast-math that keep NaN detectable and leave the process's denormal mode alone.
_FLAGS = (
    *("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"),
    *("-fassociative-math", "-freciprocal-math", "-ffp-contract=fast"),
)


@dataclass(frozen=True)
class Target:
    """This compiler on this CPU."""

    flags: tuple[str, ...]
    lanes: int
    """How many doubles fit in a vector register."""
    folder: Path


@cache
def target() -> Target:
    for native in (["-march=native"], ["-mcpu=native"], []):
        probe = [*c_compiler(), *_FLAGS, *native, "-dM", "-E", "-x", "c", os.devnull]
        done = subprocess.run(probe, capture_output=True, text=True)
        if done.returncode == 0:
            break
    else:
        raise RunError(f"the C compiler does not work; set CC to gcc or clang.\n{done.stderr}")
    # The predefined macros name the compiler's version and every instruction set it will use.
    macros = "\n".join(sorted(done.stdout.splitlines()))
    lanes = 8 if "__AVX512F__" in macros else 4 if "__AVX__" in macros else 2
    return Target((*_FLAGS, *native), lanes, _cache_folder(_digest(macros)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _cache_folder(name: str) -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("FE_SWARM_CACHE") or base / "fe_swarm") / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise RunError(
            f"compiled kernels cannot be cached in {folder} ({error.strerror}); "
            "set FE_SWARM_CACHE to a folder that you can write to"
        ) from None
    return folder


def compile_form(form: Expr, comm: MPI.Comm) -> Any:
    """`dolfinx.fem.form`, tuned for this CPU and proof against a compilation that was killed."""
    with together(comm):
        folder = target().folder / _digest(form.signature())
        options = {"cache_dir": folder, "cffi_extra_compile_args": list(target().flags)}
        with FileLock(folder.with_suffix(".lock")):
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()  # FFCx would wait for its dead writer, then give up
            try:
                dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": "float64"}, options)
            except Exception as error:
                raise RunError(
                    f"a form failed to compile ({error}). A C compiler and Python's headers "
                    "(python3-dev) are needed, and free space in " + str(folder.parent)
                ) from error
    return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def load_library(source: str) -> ctypes.CDLL:
    """Compile C source, unless it is in the cache, and load it."""
    library = target().folder / f"kernel-{_digest(source)}.so"
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            library.with_suffix(".c").write_text(source)
            # Renamed only when whole, in case the file system ignores the lock.
            with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
                built = Path(scratch) / library.name
                command = [*c_compiler(), *target().flags, "-shared", "-fPIC", "-x", "c", "-"]
                done = subprocess.run(
                    [*command, "-o", built, "-lm"], input=source, capture_output=True, text=True
                )
                if done.returncode:
                    raise RunError(f"a generated kernel failed to compile:\n{done.stderr[:2000]}")
                built.replace(library)
    return ctypes.CDLL(str(library))
