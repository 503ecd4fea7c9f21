"""The mesh as a result folder stores it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError

FORMAT = 4
"""Format 1 has no facets inside the mesh, format 2 no permanent barriers, and 3 no surfaces."""


def write(file: BinaryIO, mesh: MeshData) -> None:
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "points": mesh.points,
        "cells": mesh.cells,
        "cell_type": mesh.cell_type,
        "order": mesh.order,
        "merged": np.zeros(0, dtype=int) if mesh.merged is None else mesh.merged,
        "periods": np.reshape(mesh.periods, (-1, mesh.dim)),
        "barriers": mesh.barriers,
        "permanent": mesh.permanent,
        "loose_names": np.array(list(mesh.loose), dtype=str),
        "loose_points": np.reshape(list(mesh.loose.values()), (-1, mesh.dim)),
    }
    np.savez(file, **arrays, **_packed(mesh.boundaries, ""), **_packed(mesh.inside, "inside_"))


def read(path: Path) -> MeshData:
    with np.load(path) as stored:
        if stored["format"] > FORMAT:
            raise InputError("it was written by a newer fe_swarm; upgrade to read it")
        mesh = MeshData(
            stored["points"],
            stored["cells"],
            str(stored["cell_type"]),
            int(stored["order"]),
            _unpacked(stored, ""),
            stored["merged"] if len(stored["merged"]) else None,
            tuple(map(tuple, stored["periods"].tolist())),
        )
        if stored["format"] == 1:
            return mesh
        places = map(tuple, stored["loose_points"].tolist())
        return replace(
            mesh,
            inside=_unpacked(stored, "inside_"),
            loose=dict(zip(stored["loose_names"].tolist(), places, strict=True)),
            barriers=stored["barriers"],
            permanent=stored["permanent"] if stored["format"] > 2 else mesh.permanent,
        )


def _packed(groups: Mapping[str, Array], prefix: str) -> dict[str, Any]:
    return {
        f"{prefix}names": np.array(list(groups), dtype=str),
        f"{prefix}sizes": np.array([len(codes) for codes in groups.values()], dtype=int),
        f"{prefix}facets": np.concatenate([np.zeros(0, dtype=int), *groups.values()]),
    }


def _unpacked(stored: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    groups = np.split(stored[f"{prefix}facets"], np.cumsum(stored[f"{prefix}sizes"]))
    return dict(zip(stored[f"{prefix}names"].tolist(), groups, strict=False))


def same(a: MeshData, b: MeshData) -> bool:
    """Equal but for the round-off of another machine."""
    return (
        (a.cell_type, a.points.shape, len(a.periods))
        == (b.cell_type, b.points.shape, len(b.periods))
        and np.array_equal(a.cells, b.cells)
        and np.array_equal(a.vertices, b.vertices)
        and np.allclose(a.points, b.points, rtol=0, atol=1e-12 * a.diameter)
    )
