"""Calls the C kernels that find neighbours. swarm.h has the other side of these structures."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import load_library, target
from fe_swarm.particles.swarm import CHUNK, GONE, Agents

_HERE = Path(__file__).parent
_TILES = ("../dg/vector.h", "swarm.h", "sight.h", "tiles.h")
_HEADERS = {
    "bins": ("swarm.h",),
    "sight": ("swarm.h",),
    "density": ("swarm.h", "sight.h"),
    "alignment": _TILES,
    "repulsion": _TILES,
}
"""Each file is compiled by itself, so a run waits only for those that it uses."""


class Grid(ctypes.Structure):
    """Bins are numbered along x first, so the agents of a row of bins are contiguous."""

    _fields_ = (
        ("low", ctypes.c_double * 3),
        ("width", ctypes.c_double * 3),
        ("inverse", ctypes.c_double * 3),
        ("shape", ctypes.c_int64 * 3),
        ("bins", ctypes.c_int64),
    )


class _Agents(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in Agents._fields),
        ("stride", ctypes.c_int64),
        ("curved", ctypes.c_int64),
    )


def address(array: Array) -> int:
    """Quicker than `array.ctypes.data`, and refuses an array that is not contiguous."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0


def columns_of(agents: Agents) -> ctypes.Structure:
    """A swarm's arrays as C takes them, for as long as the swarm keeps those arrays."""
    return _Agents(*map(address, agents), len(agents.cell), len(agents.curvature))


@cache
def _library(file: str, dim: int) -> ctypes.CDLL:
    constants = {"DIM": dim, "W": target().lanes, "CHUNK": CHUNK, "GONE": GONE}
    lines = [f"#define {name} ({value})" for name, value in constants.items()]
    texts = [(_HERE / name).read_text() for name in (*_HEADERS[file], f"{file}.c")]
    return load_library("\n".join(lines + texts))


type Argument = Array | ctypes.Structure | float | None


def kernel(file: str, name: str, dim: int, *arguments: Argument) -> Callable[..., int]:
    """A function of `file`.c with its first arguments given. The others must be integers.

    An int goes as int64_t, a float as double, and the rest as pointers. Every function returns an
    int64_t, which is negative if it found no memory.
    """
    function, given = getattr(_library(file, dim), name), list(map(_for_c, arguments))
    function.restype = ctypes.c_int64

    def call(*integers: int, _alive: object = arguments) -> int:  # addresses keep nothing alive
        answer = function(*given, *map(ctypes.c_int64, integers))
        if answer < 0:
            raise MemoryError
        return answer

    return call


def _for_c(value: Argument) -> Any:
    if isinstance(value, (int, np.integer)):
        return ctypes.c_int64(int(value))
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(address(value))
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    return None if value is None else ctypes.c_double(value)
