"""The size and quality of a mesh."""

from typing import Any

import numpy as np

from fe_swarm.domain.barriers import compartments
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData


def report(mesh: MeshData) -> dict[str, Any]:
    """Quality is a cell's measure against its surface: 1 for a regular cell, 0 for a flat one."""
    mesh = mesh.without_barriers()  # they are listed as inside
    count, dim = len(mesh.facet_vertices), mesh.cell_dim
    surface = np.concatenate(
        [
            mesh.facet_measures(codes)
            for codes in np.array_split(np.arange(len(mesh.cells) * count), len(mesh.batches()))
        ]
    )
    regular = {"triangle": 3**0.5 / 36, "quadrilateral": 1 / 16, "tetrahedron": 1 / 72 / 3**1.5}
    ratio = mesh.measures ** (dim - 1) / surface.reshape(-1, count).sum(axis=1) ** dim
    quality = ratio / regular[mesh.cell_type]
    inside = {name: float(surface[sides].sum()) / 2 for name, sides in mesh.inside.items()}
    return {
        "dim": mesh.dim,
        **({"surface": topology(mesh)} if mesh.is_surface else {}),
        "cells": len(mesh.cells),
        "cell_type": mesh.cell_type,
        "order": mesh.order,
        "measure": float(mesh.measures.sum()),
        "boundary_measure": float(surface[mesh.exterior].sum()),
        "boundaries": {name: float(surface[v].sum()) for name, v in mesh.boundaries.items()},
        **({"inside": inside} if inside else {}),
        "bounds": [mesh.points.min(axis=0).tolist(), mesh.points.max(axis=0).tolist()],
        "quality": {
            "min": float(quality.min()),
            "mean": float(quality.mean()),
            "worst_at": mesh.centre(int(quality.argmin())).tolist(),
        },
    }


def topology(mesh: MeshData) -> dict[str, Any]:
    """The shape of a surface, apart from all lengths."""
    vertices, ends = np.unique(mesh.vertices), mesh.corners(mesh.exterior)
    ends = ends if mesh.merged is None else mesh.merged[ends]
    edges = (mesh.neighbours.size + len(ends)) // 2
    return {
        "vertices": len(vertices),
        "euler": len(vertices) - edges + len(mesh.cells),
        "closed": not len(ends),
        "boundary_loops": len(np.unique(components(len(mesh.points), *ends.T)[ends])),
        "pieces": int(compartments(mesh).max()) + 1,
    }
