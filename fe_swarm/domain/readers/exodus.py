"""Exodus II, with its side sets and node sets. meshio needs netCDF4, and drops side sets."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.netcdf import Variable, read_variables
from fe_swarm.domain.readers.raw import (
    FACET_SHAPES,
    Block,
    RawMesh,
    basix_block,
    occurrences,
    unsupported_cells,
)
from fe_swarm.errors import InputError, warn

_WANTED = re.compile(
    r"coord[xyz]?|(eb|ss|ns)_(prop1|names)|(connect|elem_ss|side_ss|node_ns|edge_es|face_fs)\d+"
)
_SHAPES = {
    "SPHERE|CIRCLE|POINT|NODE": "point",
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE|SHELL2": "interval",
    "TRI|SHELL[36]": "triangle",
    "QUAD|SHELL": "quadrilateral",
    "TET": "tetrahedron",
}
_SIDES = {
    "triangle": np.array([[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": np.array([[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": np.array([[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]]),
}

type _Variables = dict[str, Variable]
type _SideSets = list[tuple[str, Array, Array]]  # the name, the elements and their sides


@dataclass
class _ElementBlock:
    kind: str
    shape: str
    nodes: Array
    start: int
    """Side sets count elements through all the blocks."""

    def select(self, elements: Array, sides: Array) -> tuple[Array, Array]:
        """The nodes and the side of each member of a side set that is in this block."""
        ours = (elements >= self.start) & (elements < self.start + len(self.nodes))
        return self.nodes[elements[ours] - self.start], sides[ours]


def read(path: Path) -> RawMesh:
    variables = read_variables(path, _WANTED, "elem_type")
    raw = RawMesh(_points(variables), [])
    blocks: list[_ElementBlock] = []
    for number, name in _entities(variables, "eb", "connect").items():
        if stored := variables.get(f"connect{number}"):
            kind, nodes = stored.attribute.upper(), stored.values.astype(np.int64) - 1
            start = sum(len(block.nodes) for block in blocks)
            blocks.append(_ElementBlock(kind, _shape(kind), nodes, start))
            raw.blocks.append(basix_block(blocks[-1].shape, nodes, "vtk"))
            # Blocks and side sets are numbered apart.
            raw.blocks[-1].groups[f"block_{name}" if name.isdigit() else name] = slice(None)
    for number, name in _entities(variables, "ns", "node_ns").items():
        nodes = _integers(variables, f"node_ns{number}") - 1
        raw.node_sets[name] = np.union1d(raw.node_sets.get(name, nodes), nodes)
    side_sets = [
        (name, _integers(variables, f"elem_ss{n}") - 1, _integers(variables, f"side_ss{n}"))
        for n, name in _entities(variables, "ss", "elem_ss").items()
    ]
    if raw.dim >= 2:
        _add_side_sets(raw, blocks, side_sets)
    if any(name.startswith(("edge_es", "face_fs")) for name in variables):
        warn("its edge sets and face sets are not read; use side sets")
    return raw


def _points(variables: _Variables) -> Array:
    columns = [variables[f"coord{axis}"].values for axis in "xyz" if f"coord{axis}" in variables]
    if columns:
        return np.column_stack(columns).astype(float)
    if "coord" not in variables:
        raise InputError("it has no coordinates of nodes, so it is not an Exodus II mesh")
    return variables["coord"].values.T.astype(float)


def _integers(variables: _Variables, name: str) -> Array:
    """An empty set has no variable."""
    return np.asarray(variables[name].values if name in variables else [], dtype=np.int64)


def _entities(variables: _Variables, prefix: str, stem: str) -> dict[int, str]:
    """The place of each block or set, counted from 1 -> its name, or failing that its id."""
    ids = _integers(variables, f"{prefix}_prop1").tolist()
    stored = sum(name.startswith(stem) for name in variables)
    ids += range(len(ids) + 1, stored + 1)
    names = variables[f"{prefix}_names"].strings() if f"{prefix}_names" in variables else []
    given = dict(enumerate(names, 1))
    return {place: given.get(place) or str(number) for place, number in enumerate(ids, 1)}


def _shape(kind: str) -> str:
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, kind):
            return shape
    raise unsupported_cells(kind)


def _add_side_sets(raw: RawMesh, blocks: list[_ElementBlock], side_sets: _SideSets) -> None:
    dim, count = raw.dim, sum(len(block.nodes) for block in blocks)
    triangle_shells = dim == 2 and raw.points.shape[1] == 3 and _are_shells(blocks, side_sets)
    for name, elements, all_sides in side_sets:
        if not len(elements):
            raw.add_empty_group(name)
        elif not 0 <= elements.min() <= elements.max() < count:
            raise InputError(f"the side set '{name}' has an element that the file does not have")
        for block in blocks:
            nodes, sides = block.select(elements, all_sides)
            if not len(nodes):
                continue
            if Block(block.shape, nodes).dim < dim:  # a sheet or a line is its own side
                raw.blocks.append(basix_block(block.shape, nodes, "vtk"))
                raw.blocks[-1].groups[name] = slice(None)
                continue
            if "SHELL" in block.kind or (block.shape == "triangle" and triangle_shells):
                # Sides 1 and 2 are the faces of a shell, which in 2D make a region.
                nodes, sides = nodes[sides > 2], sides[sides > 2] - 2
            if len(nodes):
                corners = _corners(block.shape, nodes, sides)
                raw.blocks.append(Block(FACET_SHAPES[dim], corners, {name: slice(None)}))


def _corners(shape: str, nodes: Array, sides: Array) -> Array:
    if ((sides < 1) | (sides > len(_SIDES[shape]))).any():
        raise InputError(f"a side set has a side that a {shape} does not have")
    return np.take_along_axis(nodes, _SIDES[shape][sides - 1], axis=1)


def _are_shells(blocks: list[_ElementBlock], side_sets: _SideSets) -> bool:
    """With three coordinates a triangle's edges are sides 3 to 5; some programs write 1 to 3."""
    chosen = [
        block.select(elements, sides)
        for block in blocks
        for _, elements, sides in side_sets
        if block.shape == "triangle" and "SHELL" not in block.kind
    ]
    if not any(len(sides) for _, sides in chosen):
        return False
    if any((sides > 3).any() for _, sides in chosen):
        return True
    cells = [block for block in blocks if block.shape in _SIDES]
    edges = np.vstack([block.nodes[:, _SIDES[block.shape]].reshape(-1, 2) for block in cells])
    as_plain = np.vstack([_corners("triangle", nodes, sides) for nodes, sides in chosen])
    on_boundary = np.mean(occurrences(as_plain, edges) == 1)
    shells = bool(on_boundary < 0.5)
    if on_boundary < 1:
        warn(
            "it is not clear how its side sets number the edges of triangles, and they are taken "
            f"as sides {'3 to 5' if shells else '1 to 3'}; check the boundaries, or export the "
            "mesh with two coordinates"
        )
    return shells
