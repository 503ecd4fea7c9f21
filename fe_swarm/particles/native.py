"""Calls the C kernels of the particles. swarm.h has the other side of these structures."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import load_library
from fe_swarm.compiling.kernels import Argument, Record, bind, load_kernel
from fe_swarm.particles.arena import DOOR
from fe_swarm.particles.swarm import CHUNK, GONE, Agents

_HEADERS = {
    "bins": ("swarm.h",),
    "sight": ("swarm.h",),
    "motion": ("swarm.h", "cells.h"),
    "deposit": ("swarm.h", "cells.h"),
    "density": ("swarm.h", "sight.h"),
    "alignment": ("swarm.h", "sight.h", "tiles.h"),
    "repulsion": ("swarm.h", "sight.h", "tiles.h"),
}
"""Each file is compiled by itself, so a run waits only for those that it uses."""


class Grid:
    """Bins are numbered along x first, so the agents of a row of bins are contiguous."""

    def __init__(self, low: Array, extent: Array, shape: Array) -> None:
        self.width, self.shape, self.bins = extent / shape, shape, int(shape.prod())
        lengths = np.concatenate([low, self.width, shape / extent])
        self.words = np.concatenate([lengths.view(np.int64), shape, [self.bins]])


def columns_of(agents: Agents) -> Record:
    return Record(*agents, len(agents.cell), len(agents.curvature))


@cache
def _library(file: str, dim: int) -> ctypes.CDLL:
    sizes = {"DIM": dim, "CHUNK": CHUNK, "GONE": GONE, "DOOR": DOOR}
    texts = [Path(__file__).with_name(name).read_text() for name in (*_HEADERS[file], f"{file}.c")]
    if "tiles.h" in _HEADERS[file]:
        return load_kernel(sizes, texts)
    # The others do without vector.h, which takes longer to compile than they do.
    return load_library("\n".join([f"#define {name} {n}" for name, n in sizes.items()] + texts))


def routine(file: str, name: str, dim: int, *first: Argument | Record) -> Callable[..., int]:
    """A function of `file`.c, with its `first` arguments given.

    Each returns an int64_t, which is negative if it found no memory.
    """
    function = getattr(_library(file, dim), name)
    function.restype = ctypes.c_int64
    bound = bind(function, *first)

    def call(*others: Argument) -> int:
        if (answer := bound(*others)) < 0:
            raise MemoryError
        return answer

    return call
