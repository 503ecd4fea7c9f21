"""Turns the contents of a mesh file into cells of one kind with named boundary facets."""

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData, determinant
from fe_swarm.domain.readers.raw import DIMENSIONS, Block, RawMesh
from fe_swarm.domain.shapes import add_centres
from fe_swarm.errors import InputError, position
from fe_swarm.limits import require_cells

_ORDERS = {
    "triangle": {3: 1, 6: 2, 10: 3},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
}


def build(raw: RawMesh) -> MeshData:
    dim = raw.dim
    if dim < 2:
        raise InputError(
            "it has no triangles, quadrilaterals or tetrahedra. If it comes from Gmsh, which "
            "saves only physical groups once there are any, add a Physical Surface (or Volume)"
        )
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    require_cells(sum(len(block.nodes) for block in blocks), "the file")
    for block in raw.blocks:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(raw.points):
            raise InputError(f"a {block.shape} refers to a node that the file does not have")
    points, cells, shape, order = _one_kind(np.asarray(raw.points, dtype=float), blocks)
    used, cells = np.unique(cells, return_inverse=True)
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    mesh = MeshData(flatten(points[used], dim), cells, shape, order)

    parts: dict[str, list[Array]] = {}
    for block in raw.blocks:
        for name, rows in block.groups.items():
            if block.dim == dim - 1 and block.shape != "quadrilateral":
                parts.setdefault(name, []).append(renumber[block.nodes[rows, :dim]])
    groups = {name: match_facets(mesh, np.vstack(rows)) for name, rows in parts.items()}
    for name, nodes in raw.node_sets.items():
        within = np.isin(mesh.corners(mesh.exterior), renumber[nodes]).all(axis=1)
        groups.setdefault(name, mesh.exterior[within])
    return mesh.with_boundaries(groups)


def flatten(points: Array, dim: int) -> Array:
    """Drop the z column of a plane mesh."""
    broken = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(broken):
        raise InputError(f"a node has the coordinates {position(points[broken[0]])}")
    extent = np.ptp(points, axis=0)
    if points.shape[1] > dim and extent[2] > 1e-6 * extent.max():
        raise InputError(
            f"it is a non-planar surface, or a plane other than xy: z runs from "
            f"{points[:, 2].min():.6g} to {points[:, 2].max():.6g}. Swarms on surfaces are not "
            "supported; give a mesh with constant z, or fill the volume with tetrahedra"
        )
    return np.ascontiguousarray(points[:, :dim])


def match_facets(mesh: MeshData, corners: Array) -> Array:
    """The codes of the boundary facets that have the given corners. Others are passed over."""
    codes = mesh.exterior
    rows = np.sort(np.vstack([mesh.corners(codes), corners]), axis=1)
    index = np.unique(rows, axis=0, return_inverse=True)[1]
    return codes[np.isin(index[: len(codes)], index[len(codes) :])]


def stated_periods(offsets: list[Array], mesh: MeshData) -> Array:
    """Independent translations, from the offsets between the nodes of each periodic pair."""
    tolerance = 1e-6 * mesh.diameter
    periods: list[Array] = []
    for group in sorted(offsets, key=lambda group: (-len(group), np.linalg.norm(group[0]))):
        if np.ptp(group, axis=0).max() > tolerance:
            raise InputError("its periodic sides are related by a rotation, which is not supported")
        period = np.median(group, axis=0)[: mesh.dim]
        period[np.abs(period) < 1e-3 * tolerance] = 0
        if np.linalg.matrix_rank(np.array([*periods, period]), tol=tolerance) > len(periods):
            periods.append(period * np.sign(period[np.abs(period).argmax()]))
    return np.array(periods)


def _one_kind(points: Array, blocks: list[Block]) -> tuple[Array, Array, str, int]:
    orders = set()
    for block in blocks:
        if block.shape not in DIMENSIONS:
            raise InputError(f"it has {block.shape} cells; in 3D only tetrahedra are supported")
        if block.nodes.shape[1] not in _ORDERS[block.shape]:
            raise InputError(
                f"{block.shape}s with {block.nodes.shape[1]} nodes are not supported; "
                "save the mesh with complete cells of order 1, 2 or 3"
            )
        orders.add(_ORDERS[block.shape][block.nodes.shape[1]])
    if len(orders) > 1:
        raise InputError(f"it mixes cells of orders {sorted(orders)}; save it with one order")
    order, shapes = orders.pop(), {block.shape for block in blocks}
    parts = []
    for block in blocks:
        cells = block.nodes
        if block.shape == "quadrilateral" and cells.shape[1] == 8:
            points, cells = add_centres(points, cells)
        if block.shape == "quadrilateral" and len(shapes) > 1:
            cells = _halve(points, cells, order)
        parts.append(cells)
    return points, np.vstack(parts), "triangle" if len(shapes) > 1 else shapes.pop(), order


def _halve(points: Array, quadrilaterals: Array, order: int) -> Array:
    """Two triangles for each, along the better diagonal. Their nodes are among its own."""
    square, triangle = (
        MeshData(points, quadrilaterals, shape, order).element.points
        for shape in ("quadrilateral", "triangle")
    )
    halves = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
    corners = basix.geometry(basix.CellType.quadrilateral)[halves]
    images = corners[:, :, :1] + triangle @ (corners[:, :, 1:] - corners[:, :, :1])
    picks = np.linalg.norm(images[..., None, :] - square, axis=-1).argmin(axis=-1)
    x = points[quadrilaterals[:, halves], :2]
    areas = determinant(x[..., 1:, :] - x[..., :1, :])
    better = areas.prod(axis=2).argmax(axis=1)  # negative where a diagonal lies outside the cell
    rows = np.arange(len(quadrilaterals))[:, None, None]
    return quadrilaterals[rows, picks[better]].reshape(-1, len(triangle))
