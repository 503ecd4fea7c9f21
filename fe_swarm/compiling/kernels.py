"""Loads C kernels that work on vectors and threads, and calls them."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.compiling.compiler import load_library, target


def table(name: str, values: Array) -> str:
    """A constant array of C."""
    kind = "int" if values.dtype.kind == "i" else "double"
    if kind == "double":  # exact zeros let the compiler drop their terms
        values = np.where(np.abs(values) < 1e-14 * np.abs(values).max(initial=0), 0.0, values)
    shape = "".join(f"[{size}]" for size in values.shape)
    numbers = str(values.tolist()).replace("[", "{").replace("]", "}")
    return f"static const {kind} {name}{shape} = {numbers};"


def load_kernel(sizes: Mapping[str, int], parts: Sequence[str]) -> ctypes.CDLL:
    """Compile C that uses these `sizes`, and vector.h."""
    lines = [f"#define {name} {int(size)}" for name, size in {"W": target().lanes, **sizes}.items()]
    header = Path(__file__).with_name("vector.h").read_text()
    library = load_library("\n".join([*lines, header, *parts]))
    team.lend(library)
    return library


type Argument = Array | int | float | None


class Record:
    """A C struct of arrays and records (as pointers), None (as NULL) and integers (as int64_t)."""

    def __init__(self, *fields: "Array | Record | int | None") -> None:
        self._fields = fields  # keeps the arrays alive
        self.words = np.array([_converted(field).value or 0 for field in fields], dtype=np.int64)


def bind(function: Any, *first: Argument | Record) -> Callable[..., int]:
    """Call a kernel with what a `Record` holds, and floats (as double). `first` never change."""
    fixed = [_converted(value) for value in first]

    def call(*arguments: Argument, _alive: object = first) -> int:
        return function(*fixed, *map(_converted, arguments))

    return call


def _converted(value: Argument | Record) -> Any:
    value = value.words if isinstance(value, Record) else value
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        if value.size and value.flags.writeable:  # then there is a far quicker way to its address
            return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(value)))
        return ctypes.c_void_p(value.ctypes.data)
    if value is None:
        return ctypes.c_void_p()
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    storage = np.zeros(size + 8)
    start = -storage.ctypes.data % 64 // 8
    return storage[start : start + size].reshape(shape)
