"""Turns the contents of a mesh file into cells of one kind with named boundary facets."""

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.readers.facets import with_facet_groups
from fe_swarm.domain.readers.node_sets import with_node_sets
from fe_swarm.domain.readers.plane import axis_order, require_surface
from fe_swarm.domain.readers.raw import (
    DIMENSIONS,
    Block,
    RawMesh,
    unsupported_cells,
    unsupported_order,
)
from fe_swarm.domain.shapes import add_centres
from fe_swarm.errors import InputError, warn
from fe_swarm.host.limits import require_cells

_ORDERS = {
    "triangle": {3: 1, 6: 2, 10: 3},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
}


def build(raw: RawMesh, surface: bool = False) -> MeshData:
    """A plane mesh that is not parallel to x–y is turned, in `raw` too, unless a `surface`."""
    dim = raw.dim
    if dim < 2:
        raise InputError(
            "it has no triangles, quadrilaterals or tetrahedra. If it comes from Gmsh, which "
            "saves only physical groups once there are any, add a Physical Surface (or Volume)"
        )
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    count = sum(len(block.nodes) for block in blocks)
    require_cells(count, "the file")
    for block in raw.blocks:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(raw.points):
            raise InputError(
                f"one of its {block.shape}s refers to a node that the file does not have"
            )
    order = _one_order(blocks)
    points = np.asarray(raw.points, dtype=float)
    in_cells = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    if surface:
        require_surface(dim, points[in_cells])
        raw.points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    else:
        raw.points = points[:, axis_order(points[in_cells], dim)]

    points, cells, shape = _one_shape(raw.points, blocks, order)
    used, cells = np.unique(cells, return_inverse=True)
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    mesh = MeshData(np.ascontiguousarray(points[used, : dim + surface]), cells, shape, order)

    facets = [block for block in raw.blocks if block.dim == dim - 1]
    mesh = with_facet_groups(mesh, facets, points, renumber, cuts=len(cells) - count)
    node_sets = _distinct_node_sets(raw, facets)
    return with_node_sets(mesh, {name: renumber[nodes] for name, nodes in node_sets.items()})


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


def _distinct_node_sets(raw: RawMesh, facets: list[Block]) -> dict[str, Array]:
    """The node sets but those that repeat a facet group of their name, which is more exact."""
    sets = {}
    for name, nodes in raw.node_sets.items():
        nodes = np.asarray(nodes, dtype=np.int64)
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(raw.points):
            raise InputError(f"the node set '{name}' has a node that the file does not have")
        namesakes = [block.nodes[block.groups[name]] for block in facets if name in block.groups]
        if not namesakes:
            sets[name] = nodes
            continue
        others = np.setdiff1d(nodes, np.concatenate([part.ravel() for part in namesakes]))
        if _has_vertices(raw, others):
            warn(
                f"a node set and a different group of facets are both called '{name}'; "
                f"the node set is listed as '{name}_nodes'"
            )
            sets[f"{name}_nodes"] = nodes
    return sets


def _has_vertices(raw: RawMesh, nodes: Array) -> bool:
    """Whether any of the nodes is a corner of a cell."""
    for block in raw.blocks:
        corners = 3 if block.shape == "triangle" else 4
        if block.dim == raw.dim and np.isin(nodes, block.nodes[:, :corners]).any():
            return True
    return False


def _one_order(blocks: list[Block]) -> int:
    orders = set()
    for block in blocks:
        if block.shape not in DIMENSIONS:
            raise unsupported_cells(block.shape)
        if block.nodes.shape[1] not in _ORDERS[block.shape]:
            raise unsupported_order(block.shape, block.nodes.shape[1])
        orders.add(_ORDERS[block.shape][block.nodes.shape[1]])
    if len(orders) > 1:
        raise InputError(f"it mixes cells of orders {sorted(orders)}; save it with one order")
    return orders.pop()


def _one_shape(points: Array, blocks: list[Block], order: int) -> tuple[Array, Array, str]:
    shapes = {block.shape for block in blocks}
    parts = []
    for block in blocks:
        cells = block.nodes
        if block.shape == "quadrilateral" and cells.shape[1] == 8:
            points, cells = add_centres(points, cells)
        if block.shape == "quadrilateral" and len(shapes) > 1:
            cells = _halve(points, cells, order)
        parts.append(cells)
    return points, np.vstack(parts), "triangle" if len(shapes) > 1 else shapes.pop()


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
    x = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])[quadrilaterals[:, halves]]
    areas = np.cross(x[..., 1, :] - x[..., 0, :], x[..., 2, :] - x[..., 0, :])
    products = areas.prod(axis=2).sum(axis=2)  # negative where a diagonal lies outside the cell
    better = products.argmax(axis=1)
    rows = np.arange(len(quadrilaterals))[:, None, None]
    return quadrilaterals[rows, picks[better]].reshape(-1, len(triangle))
