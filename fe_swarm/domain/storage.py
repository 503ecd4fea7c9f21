"""The mesh as a result folder stores it."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError

FORMAT = 1


def write(file: BinaryIO, mesh: MeshData) -> None:
    np.savez(
        file,
        format=FORMAT,
        points=mesh.points,
        cells=mesh.cells,
        cell_type=mesh.cell_type,
        order=mesh.order,
        merged=np.zeros(0, dtype=int) if mesh.merged is None else mesh.merged,
        periods=np.reshape(mesh.periods, (-1, mesh.dim)),
        names=np.array(list(mesh.boundaries), dtype=str),
        sizes=np.array([len(codes) for codes in mesh.boundaries.values()], dtype=int),
        facets=np.concatenate([np.zeros(0, dtype=int), *mesh.boundaries.values()]),
    )


def read(path: Path) -> MeshData:
    with np.load(path) as stored:
        if stored["format"] > FORMAT:
            raise InputError("it was written by a newer fe_swarm; upgrade to read it")
        groups = np.split(stored["facets"], np.cumsum(stored["sizes"]))
        return MeshData(
            stored["points"],
            stored["cells"],
            str(stored["cell_type"]),
            int(stored["order"]),
            dict(zip(stored["names"].tolist(), groups, strict=False)),
            stored["merged"] if len(stored["merged"]) else None,
            tuple(map(tuple, stored["periods"].tolist())),
        )


def same(a: MeshData, b: MeshData) -> bool:
    """Equal but for the round-off of another machine."""
    return (
        (a.cell_type, a.points.shape, len(a.periods))
        == (b.cell_type, b.points.shape, len(b.periods))
        and np.array_equal(a.cells, b.cells)
        and np.array_equal(a.vertices, b.vertices)
        and np.allclose(a.points, b.points, rtol=0, atol=1e-12 * a.diameter)
    )
