"""Puts a C kernel together from a template, tables and pointwise programs."""

import ctypes
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team
from fe_swarm.compiling.compiler import load_library, target
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.reference_cell import ReferenceCell


def build_kernel(
    template: Path,
    cell: ReferenceCell,
    sizes: Mapping[str, int],
    programs: Mapping[str, Program],
) -> ctypes.CDLL:
    facets, facet_points, facet_nodes = cell.trace.shape
    sizes = {
        "W": target().lanes,
        "DIM": cell.nodes.shape[1],
        "NODES": len(cell.nodes),
        "POINTS": len(cell.points),
        "FACETS": facets,
        "FACET_POINTS": facet_points,
        "FACET_NODES": facet_nodes,
        **sizes,
    }
    tables = {
        "MEASURE": np.array([cell.measure]),
        "MEAN": cell.mean,
        "BERNSTEIN": cell.bernstein,
        "VALUES": cell.values,
        "STIFFNESS": cell.stiffness,
        "NORMALS": cell.normals,
        "ON_FACET": cell.facet_nodes,
        "TRACE": cell.trace,
        "FACET_WEIGHTS": cell.facet_weights,
        "LIFT": cell.lift,
    }
    parts = [f"#define {name} {int(size)}" for name, size in sizes.items()]
    parts.append(Path(__file__).with_name("vector.h").read_text())
    for name, table in tables.items():
        kind = "int" if table.dtype.kind == "i" else "double"
        if kind == "double":  # exact zeros let the compiler drop their terms
            table = np.where(np.abs(table) < 1e-14 * np.abs(table).max(initial=0), 0.0, table)
        shape = "".join(f"[{size}]" for size in table.shape)
        values = str(table.tolist()).replace("[", "{").replace("]", "}")
        parts.append(f"static const {kind} {name}{shape} = {values};")
    parts += [program.c(name) for name, program in programs.items()]
    library = load_library("\n".join([*parts, template.read_text()]))
    team.lend(library)
    return library


type Argument = Array | int | float | None


class Record:
    """A C struct of arrays (as pointers), None (as NULL) and integers (as int64_t)."""

    def __init__(self, *fields: Array | int | None) -> None:
        self._fields = fields  # keeps the arrays alive
        self.words = np.array([_converted(field).value or 0 for field in fields], dtype=np.int64)


def bind(function: Any, *first: Argument | Record) -> Callable[..., int]:
    """Call a kernel with what a `Record` holds, and floats (as double). `first` never change."""
    fixed = [_converted(value.words if isinstance(value, Record) else value) for value in first]

    def call(*arguments: Argument, _alive: object = first) -> int:
        return function(*fixed, *map(_converted, arguments))

    return call


def _converted(value: Argument) -> Any:
    if isinstance(value, np.ndarray):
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
