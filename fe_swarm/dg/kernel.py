"""Puts a C kernel together from a template, tables and pointwise programs."""

import ctypes
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.kernels import load_kernel, table
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.space import Space


def build_kernel(
    template: Path,
    space: Space,
    sizes: Mapping[str, int],
    programs: Mapping[str, Program],
    tables: Mapping[str, Array],
) -> ctypes.CDLL:
    cell = space.reference
    facets, facet_points, facet_nodes = cell.trace.shape
    sizes = {
        "DIM": space.mesh.cell_dim,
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
        "LOAD": cell.load,
        "NORMALS": cell.normals,
        "ON_FACET": cell.facet_nodes,
        "TRACE": cell.trace,
        "FACET_WEIGHTS": cell.facet_weights,
        "LIFT": cell.lift,
        **tables,
    }
    parts = [table(name, values) for name, values in tables.items()]
    parts += [program.c(name) for name, program in programs.items()]
    return load_kernel(sizes, [*parts, template.read_text()])
