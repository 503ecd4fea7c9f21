"""Compiles forms and generated C into a cache that ranks, jobs and different CPUs can share.

Everything is built in a folder of its own and then renamed into the cache, where nothing is ever
deleted. So neither a killed job nor a file system without locks can spoil it for another.
"""

import ctypes
import os
import subprocess
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Expr
from fe_swarm.compiling.cache import cache_folder, digest
from fe_swarm.errors import RunError
from fe_swarm.host.files import sync_file, taking_turns
from fe_swarm.host.parallel import together
from fe_swarm.host.runtime import c_compiler

# The parts of -ffast-math that keep NaN detectable and leave the process's denormal mode alone.
_FLAGS = (
    *("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"),
    *("-fassociative-math", "-freciprocal-math", "-ffp-contract=fast"),
)
_FORM_FILES = ("*.so", "*.c", "*.c.cached")
"""What FFCx needs to load a form without compiling it."""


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
    return Target((*_FLAGS, *native), lanes, cache_folder(digest(macros)))


def compile_form(form: Expr, comm: MPI.Comm) -> Any:
    """`dolfinx.fem.form`, tuned for this CPU."""
    with together(comm):
        folder = target().folder / digest(form.signature() + _toolchain())
        if not _is_built(folder):
            with taking_turns(folder.with_suffix(".lock")):
                if not _is_built(folder):
                    _build_form(form, folder)
    return dolfinx.fem.form(
        form, dtype=np.float64, jit_options=_jit_options(folder), jit_comm=MPI.COMM_SELF
    )


def _toolchain() -> str:
    """All else that goes into FFCx's name for a module, so that a folder holds just one."""
    versions = [module.__version__ for module in (basix, dolfinx, ffcx, ufl)]
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    debug = dolfinx.jit.get_options()["cffi_debug"]
    return str([versions, python, debug, target().flags, sorted(ffcx.get_options().items())])


def _jit_options(folder: Path) -> dict[str, Any]:
    return {"cache_dir": folder, "cffi_extra_compile_args": list(target().flags)}


def _is_built(folder: Path) -> bool:
    return all(any(folder.glob(pattern)) for pattern in _FORM_FILES)


def _build_form(form: Expr, folder: Path) -> None:
    try:
        with _scratch() as scratch:
            # The type, as DOLFINx gives it: the string "float64" would name another module.
            scalar = {"scalar_type": np.float64}
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalar, _jit_options(Path(scratch)))
            folder.mkdir(exist_ok=True)
            for pattern in _FORM_FILES:
                (built,) = Path(scratch).glob(pattern)
                _publish(built, folder / built.name)
    except Exception as error:
        raise RunError(
            f"a form failed to compile ({error}). A C compiler and Python's headers "
            f"(python3-dev) are needed, and free space in {folder.parent}"
        ) from error


def load_library(source: str) -> ctypes.CDLL:
    """Compile C source, unless it is in the cache, and load it."""
    library = target().folder / f"kernel-{digest(source)}.so"
    if not library.exists():
        with taking_turns(library.with_suffix(".lock")):
            if not library.exists():
                _build_library(source, library)
    return ctypes.CDLL(str(library))


def _build_library(source: str, library: Path) -> None:
    with _scratch() as scratch:
        built = Path(scratch) / library.name
        text = built.with_suffix(".c")
        text.write_text(source)
        command = [*c_compiler(), *target().flags, "-shared", "-fPIC", "-pthread", str(text)]
        done = subprocess.run([*command, "-o", built, "-lm"], capture_output=True, text=True)
        _publish(text, library.with_suffix(".c"))
        if done.returncode:
            raise RunError(f"a generated kernel failed to compile:\n{done.stderr[:2000]}")
        _publish(built, library)


def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(dir=target().folder, ignore_cleanup_errors=True)


def _publish(built: Path, place: Path) -> None:
    if not place.exists():  # another job may have been quicker, and be using its copy
        sync_file(built)
        built.replace(place)
