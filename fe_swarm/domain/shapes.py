"""Built-in arenas."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.domain import Domain
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.periodic import join_axes
from fe_swarm.errors import require_choice, require_number
from fe_swarm.host.limits import require_cells

_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
_CELLS = ("triangle", "quadrilateral")


def rectangle(
    width: float,
    height: float,
    *,
    h: float,
    periodic: Sequence[str] = (),
    cell: str = "triangle",
    comm: MPI.Comm | None = None,
) -> Domain:
    """The arena [0, width] × [0, height], with the boundaries left, right, bottom and top.

    Args:
        width: The extent in x.
        height: The extent in y.
        h: The size of the cells. A side of length L is cut into ceil(L/h) parts.
        periodic: The axes along which opposite sides are joined, as in "x" or "xy".
        cell: "triangle" or "quadrilateral".
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    require_choice("cell", cell, _CELLS)
    return Domain(join_axes(grid((width, height), h, cell), periodic), comm)


def box(
    width: float,
    height: float,
    depth: float,
    *,
    h: float,
    periodic: Sequence[str] = (),
    comm: MPI.Comm | None = None,
) -> Domain:
    """The arena [0, width] × [0, height] × [0, depth], meshed with tetrahedra.

    Its boundaries are left and right (in x), bottom and top (in y), and front and back (in z).

    Args:
        width: The extent in x.
        height: The extent in y.
        depth: The extent in z.
        h: The size of the cells. A side of length L is cut into ceil(L/h) parts.
        periodic: The axes along which opposite sides are joined, as in "z" or "xyz".
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    return Domain(join_axes(grid((width, height, depth), h, "tetrahedron"), periodic), comm)


def disk(
    radius: float, *, h: float, cell: str = "triangle", order: int = 2, comm: MPI.Comm | None = None
) -> Domain:
    """A disk about the origin, whose boundary is called outer.

    Args:
        radius: The radius of the disk.
        h: The approximate length of the cells' edges.
        cell: "triangle" or "quadrilateral".
        order: 2 curves the cells along the circle, and 1 leaves them straight.
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    require_number("radius", radius, above=0)
    return Domain(_rings(0.0, radius, h, cell, order), comm)


def annulus(
    inner: float,
    outer: float,
    *,
    h: float,
    cell: str = "triangle",
    order: int = 2,
    comm: MPI.Comm | None = None,
) -> Domain:
    """A ring about the origin, whose boundaries are called inner and outer.

    Args:
        inner: The radius of the hole.
        outer: The outer radius.
        h: The approximate length of the cells' edges.
        cell: "triangle" or "quadrilateral".
        order: 2 curves the cells along the circles, and 1 leaves them straight.
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    require_number("the inner radius", inner, above=0)
    require_number("the outer radius", outer, above=inner)
    return Domain(_rings(inner, outer, h, cell, order), comm)


def grid(size: Sequence[float], h: float, cell: str) -> MeshData:
    """A rectangle or box with ceil(length / h) divisions a side."""
    dim = len(size)
    require_number("h", h, above=0)
    for length in size:
        require_number("size", length, above=0)
    per_box = 1 if cell == "quadrilateral" else math.factorial(dim)
    require_cells(per_box * math.prod(max(1, length / h) for length in size), f"h = {h:g}")
    counts = np.array([max(1, math.ceil(length / h - 1e-9)) for length in size])
    index = np.indices(tuple(counts + 1)).reshape(dim, -1).T
    strides = np.array([np.prod(counts[axis + 1 :] + 1) for axis in range(dim)])
    corners = np.flatnonzero((index < counts).all(axis=1))
    if cell == "quadrilateral":
        offsets = np.array([[0, strides[0], strides[1], strides.sum()]])
    else:  # Kuhn's simplices: one for each order in which to walk the axes
        offsets = np.array([np.cumsum([0, *walk]) for walk in itertools.permutations(strides)])
    cells = (corners[:, None, None] + offsets).reshape(-1, offsets.shape[1])
    mesh = MeshData(index / counts * size, cells, cell)
    codes = mesh.exterior
    where = index[mesh.corners(codes)]
    return mesh.with_boundaries(
        {
            name: codes[(where[:, :, axis] == end).all(axis=1)]
            for axis in range(dim)
            for name, end in zip(_SIDES[axis], (0, counts[axis]), strict=True)
        }
    )


def _rings(inner: float, outer: float, h: float, cell: str, order: int) -> MeshData:
    """Nearly equilateral triangles between concentric rings of points."""
    from scipy.spatial import Delaunay

    require_number("h", h, above=0)
    require_choice("cell", cell, _CELLS)
    require_choice("order", order, (1, 2))
    size = min(h * (2 if cell == "quadrilateral" else 1), 2 * (outer - inner))
    require_cells(7.3 * ((outer - inner) / size) * ((outer + inner) / size), f"h = {h:g}")
    radii = np.linspace(inner, outer, math.ceil((outer - inner) / (0.87 * size) - 1e-9) + 1)
    rings = []
    for i, radius in enumerate(radii):
        count = max(12 if inner else 6, math.ceil(2 * np.pi * radius / size)) if radius else 1
        rings.append(radius * np.exp(2j * np.pi * (np.arange(count) + i % 2 / 2) / count))
    points = np.concatenate(rings).view(float).reshape(-1, 2)
    cells = Delaunay(points).simplices.astype(np.int64)
    mesh = MeshData(points, cells[(cells >= len(rings[0])).any(axis=1)], "triangle")
    if cell == "quadrilateral":
        halved = _onto_circles(second_order(mesh))
        centres = len(halved.points) + np.arange(len(mesh.cells))
        nodes = np.column_stack([halved.cells, centres])
        mesh = MeshData(
            np.vstack([halved.points, halved.points[halved.cells[:, 3:]].mean(axis=1)]),
            nodes[:, [[0, 5, 4, 6], [1, 3, 5, 6], [2, 4, 3, 6]]].reshape(-1, 4),
            cell,
        )
    if order == 2:
        mesh = _onto_circles(second_order(mesh))
    codes = mesh.exterior
    outside = np.linalg.norm(mesh.points[mesh.corners(codes)[:, 0]], axis=1) > (inner + outer) / 2
    hole = {"inner": codes[~outside]} if inner else {}
    return mesh.with_boundaries({**hole, "outer": codes[outside]})


def second_order(mesh: MeshData) -> MeshData:
    """A first-order mesh of triangles or quadrilaterals with nodes added at the midpoints.

    `nodes.with_order` numbers them otherwise, and stored disks and annuli resume only on these.
    """
    ends = np.sort(mesh.cells[:, mesh.facet_vertices], axis=2).reshape(-1, 2)
    keys, index = np.unique(ends[:, 0] * len(mesh.points) + ends[:, 1], return_inverse=True)
    middles = mesh.points[np.column_stack(np.divmod(keys, len(mesh.points)))].mean(axis=1)
    points = np.vstack([mesh.points, middles])
    cells = np.hstack([mesh.cells, len(mesh.points) + index.reshape(len(mesh.cells), -1)])
    if mesh.cell_type == "quadrilateral":
        points, cells = add_centres(points, cells)
    return replace(mesh, points=points, cells=cells, order=2)


def add_centres(points: Array, cells: Array) -> tuple[Array, Array]:
    """Give eight-node quadrilaterals the ninth node that keeps their shape."""
    centres = np.repeat([-0.25, 0.5], 4) @ points[cells[:, :8]]
    added = len(points) + np.arange(len(cells))
    return np.vstack([points, centres]), np.column_stack([cells[:, :8], added])


def _onto_circles(mesh: MeshData) -> MeshData:
    """Move the midpoints of the boundary edges onto the circle that their ends lie on."""
    cells, facets = np.divmod(mesh.exterior, len(mesh.facet_vertices))
    middles = mesh.cells[cells, len(mesh.facet_vertices) + facets]
    radius = np.linalg.norm(mesh.points[mesh.corners(mesh.exterior)[:, 0]], axis=1)
    points = mesh.points.copy()
    points[middles] *= (radius / np.linalg.norm(points[middles], axis=1))[:, None]
    if mesh.cell_type == "quadrilateral":
        points[mesh.cells[:, 8]] = add_centres(points, mesh.cells)[0][len(points) :]
    return replace(mesh, points=points)
