"""Built-in surfaces."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.domain import Domain
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.nodes import with_order
from fe_swarm.domain.orientation import oriented
from fe_swarm.errors import require_choice, require_number
from fe_swarm.host.limits import require_cells

_PER_SQUARE = 4 / math.sqrt(3)
"""Equilateral triangles, in a square whose side is as long as their edges."""


def sphere(
    radius: float = 1.0, *, h: float, order: int = 2, comm: MPI.Comm | None = None
) -> Domain:
    """The surface of a sphere about the origin, with a vertex at each pole.

    Args:
        radius: The radius of the sphere.
        h: The approximate length of the cells' edges.
        order: 2 or 3 curves the cells, and 1 leaves them flat.
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    require_number("radius", radius, above=0)
    _require_sense(h, order, 4 * math.pi * radius**2)

    def onto(x: Array) -> Array:
        return radius * x / np.linalg.norm(x, axis=1, keepdims=True)

    parts = max(2, math.ceil(1.2 * radius / h))  # of each edge of an icosahedron
    return Domain(_curved(_icosahedron(parts), order, onto), comm)


def torus(
    major: float, minor: float, *, h: float, order: int = 2, comm: MPI.Comm | None = None
) -> Domain:
    """The surface of a torus about the z axis.

    Args:
        major: The distance from the axis to the middle of the tube.
        minor: The radius of the tube.
        h: The approximate length of the cells' edges.
        order: 2 or 3 curves the cells, and 1 leaves them flat.
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    require_number("the tube's radius", minor, above=0)
    require_number("the torus's first radius", major, above=minor)
    _require_sense(h, order, 4 * math.pi**2 * major * minor)

    def onto(x: Array) -> Array:
        core = major * x * [1, 1, 0] / np.linalg.norm(x[:, :2], axis=1, keepdims=True)
        return core + minor * (x - core) / np.linalg.norm(x - core, axis=1, keepdims=True)

    count = 2 * max(3, math.ceil(math.pi * minor / (0.87 * h)))
    tube = major + minor * np.exp(2j * np.pi * np.arange(count) / count)
    size = min(h, 1.5 * minor)
    sizes = np.ceil(2 * np.pi * tube.real / size).clip(min=8).astype(int)
    shares = [(np.arange(n) + ring % 2 / 2) / n for ring, n in enumerate(sizes)]
    around = np.repeat(tube.real, sizes) * np.exp(2j * np.pi * np.concatenate(shares))
    points = np.column_stack([around.real, around.imag, np.repeat(tube.imag, sizes)])
    starts = np.cumsum(sizes) - sizes
    cells = [_band(shares[i - 1], shares[i], starts[i - 1], starts[i]) for i in range(count)]
    return Domain(_curved(MeshData(points, np.vstack(cells), "triangle"), order, onto), comm)


def _require_sense(h: float, order: int, area: float) -> None:
    require_number("h", h, above=0)
    require_choice("order", order, (1, 2, 3))
    require_cells(_PER_SQUARE * area / h / h, f"h = {h:g}")


def _curved(mesh: MeshData, order: int, onto: Callable[[Array], Array]) -> MeshData:
    mesh = with_order(oriented(replace(mesh, points=onto(mesh.points))), order)
    return replace(mesh, points=onto(mesh.points))


def _icosahedron(parts: int) -> MeshData:
    """Its faces are cut into `parts`² triangles."""
    from scipy.spatial import ConvexHull

    ring = 2 * np.exp(1j * np.pi * np.arange(10) / 5)
    belt = np.column_stack([ring.real, ring.imag, (-1.0) ** np.arange(10)]) / math.sqrt(5)
    corners = np.vstack([belt, [[0, 0, 1], [0, 0, -1]]])
    faces = np.unique(np.sort(ConvexHull(corners).simplices, axis=1), axis=0)
    i, j = (index.ravel() for index in np.indices((parts, parts)))
    up = np.array([[i, j], [i + 1, j], [i, j + 1]])[..., i + j < parts]
    down = np.array([[i + 1, j + 1], [i, j + 1], [i + 1, j]])[..., i + j < parts - 1]
    a, b = np.concatenate([up, down], axis=2).transpose(1, 2, 0)
    weights = np.stack([parts - a - b, a, b], axis=-1)
    # Faces agree on a point by the corners that it is made of, and their weights.
    codes = np.sort((faces[:, None, None] * (parts + 1) + weights) * (weights > 0), axis=-1)
    names = codes @ (12 * (parts + 1)) ** np.arange(3)
    _, first, cells = np.unique(names, return_index=True, return_inverse=True)
    # With sines for weights, the cells are about as large near the corners as between them.
    points = np.sin(weights / parts * math.atan(2)) @ corners[faces][:, None]
    return MeshData(points.reshape(-1, 3)[first], cells.reshape(-1, 3), "triangle")


def _band(lower: Array, upper: Array, first_lower: int, first_upper: int) -> Array:
    """The triangles between two rings of points, which lie at these shares of a turn."""
    middles = np.concatenate([ring + 0.5 / len(ring) for ring in (lower, upper)])
    is_upper = np.argsort(middles.round(12), kind="stable") >= len(lower)
    i, j = np.cumsum(~is_upper) - ~is_upper, np.cumsum(is_upper) - is_upper
    below, next_below = (first_lower + (i + step) % len(lower) for step in (0, 1))
    above, next_above = (first_upper + (j + step) % len(upper) for step in (0, 1))
    return np.column_stack([below, np.where(is_upper, next_above, next_below), above])
