"""Stacks layers of tetrahedra on a plane mesh of triangles."""

import math
from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.nodes import corner_weights
from fe_swarm.domain.periodic import join_axes
from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.host.limits import require_cells

# A prism's three tetrahedra: the corner of the triangle under each vertex, and its level. With
# the corners in the order of their numbers, two prisms cut the side between them alike.
_UNDER = np.array([[0, 1, 2, 2], [0, 1, 1, 2], [0, 0, 1, 2]])
_LEVEL = np.array([[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]])
# Their facets, as 4 * tetrahedron + facet: on the side opposite each corner, below, and above.
_SIDES, _BELOW, _ABOVE = np.array([[0, 4], [1, 10], [7, 11]]), 3, 8


def extrude(plane: MeshData, depth: float, layers: int | None, periodic: bool) -> MeshData:
    _require_extrudable(plane)
    require_choice("periodic", periodic, (True, False))
    layers = layer_count(plane, depth, layers, periodic)
    if periodic and layers < 3:
        raise InputError(f"a period in z needs at least 3 layers, not {layers}")
    require_cells(3.0 * layers * len(plane.cells), f"depth = {depth:g} in {layers:.3g} layers")
    order, count = plane.order, len(plane.points)
    ranks = plane.vertices.argsort(axis=1).argsort(axis=1)

    # Each node of a tetrahedron lies over a node of the triangle, at a multiple of 1 / order.
    # That node is known by its weights on the sorted corners, read as the digits of one number.
    weights = corner_weights("tetrahedron", order)
    digits = (order + 1) ** np.arange(3)
    sorting = (digits[ranks] @ corner_weights("triangle", order).T).argsort(axis=1)
    wanted = np.unique(digits[_UNDER] @ weights.T, return_inverse=True)[1]
    under = np.take_along_axis(plane.cells, sorting, axis=1)[:, wanted]
    heights = order * np.arange(layers)[:, None, None, None] + _LEVEL @ weights.T
    used, cells = np.unique(heights * count + under, return_inverse=True)
    height, below = np.divmod(used, count)
    merged = None
    if plane.merged is not None:
        images = height * count + plane.merged[below]
        _, first, index = np.unique(images, return_index=True, return_inverse=True)
        merged = first[index]

    def upright(codes: Array) -> Array:
        triangles, facets = np.divmod(codes, 3)
        prisms = np.arange(layers)[:, None] * len(plane.cells) + triangles
        return np.sort(12 * prisms[:, :, None] + _SIDES[ranks[triangles, facets]], axis=None)

    sides, bottom = plane.with_facets_mapped(upright), 12 * np.arange(len(plane.cells))
    top = bottom + 12 * (layers - 1) * len(plane.cells)
    solid = replace(
        sides,
        points=np.column_stack([plane.points[below], height / (order * layers) * depth]),
        cells=cells.reshape(-1, len(weights)),
        cell_type="tetrahedron",
        boundaries={**sides.boundaries, "front": bottom + _BELOW, "back": top + _ABOVE},
        merged=merged,
        periods=tuple((*period, 0.0) for period in plane.periods),
        loose={name: (*point, 0.0) for name, point in plane.loose.items()},
    )
    return join_axes(solid, ["z"] if periodic else [])


def layer_count(plane: MeshData, depth: float, layers: int | None, periodic: bool) -> int:
    """`layers`, or enough for them to be no thicker than a typical cell is wide."""
    require_number("depth", depth, above=0)
    if layers is not None:
        require_number("layers", layers, at_least=1, integer=True)
        return layers
    edges = np.sqrt(4 / 3**0.5 * plane.measures)
    count = min(depth / float(np.average(edges, weights=plane.measures)), 1e30)
    return max(3 if periodic else 1, math.ceil(count - 1e-9))


def _require_extrudable(plane: MeshData) -> None:
    if plane.is_surface:
        raise InputError("only a plane mesh can be extruded, and this is a surface")
    if plane.cell_type != "triangle":
        raise InputError(
            f"only a plane mesh of triangles can be extruded, and its cells are {plane.cell_type}s"
        )
    for name in plane.boundaries:
        if name.casefold() in ("front", "back"):
            raise InputError(
                f"the ends of an extruded arena are called front and back, so a side cannot be "
                f"called '{name}'; rename it"
            )
