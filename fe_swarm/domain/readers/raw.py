"""What a mesh file holds, before any of it is trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import facet_numbers
from fe_swarm.errors import InputError

DIMENSIONS = {"point": 0, "interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3}
FACET_SHAPES = {2: "interval", 3: "triangle"}
"""The shape of a facet, by the dimension of the cells."""


@dataclass
class Block:
    """Elements of one shape, with their nodes in Basix's order."""

    shape: str
    nodes: Array
    groups: dict[str, Array | slice] = field(default_factory=dict)
    """Name -> the rows that belong to the group."""
    arrays: dict[str, Array] = field(default_factory=dict)
    """Values for each element, among which there may be tags."""

    @property
    def dim(self) -> int:
        return DIMENSIONS.get(self.shape, 3)

    def add_group(self, name: str, rows: Array) -> None:
        """Several tags may have one name."""
        if name in self.groups:
            rows = np.union1d(np.arange(len(self.nodes))[self.groups[name]], rows)
        self.groups[name] = rows

    def add_tags(self, tags: Array, names: Mapping[int, str] | None = None) -> None:
        """Make a group of each tag, zero and negative ones too. NaN stands for no tag."""
        tags = np.asarray(tags, dtype=float)
        sentinel = 2**31 - 1  # programs write the largest integer that they have for "none"
        for tag in np.unique(tags[np.abs(tags) < sentinel]).astype(int).tolist():
            self.add_group((names or {}).get(tag, str(tag)), np.flatnonzero(tags == tag))


@dataclass
class RawMesh:
    points: Array
    blocks: list[Block]
    node_sets: dict[str, Array] = field(default_factory=dict)
    periodic: list[Array] = field(default_factory=list)
    """For each pair of periodic entities, rows (node, its image)."""
    tag_names: dict[tuple[int, int], str] = field(default_factory=dict)
    """(dimension, tag) -> name, for the tags among the blocks' arrays."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def add_empty_group(self, name: str) -> None:
        """A facet group that the file declares and gives no elements."""
        if self.dim in FACET_SHAPES:
            nodes = np.zeros((0, self.dim), dtype=np.int64)
            self.blocks.append(Block(FACET_SHAPES[self.dim], nodes, {name: slice(None)}))

    def add_points(self, points: Array) -> Array:
        """Append points, and return their indices."""
        start = len(self.points)
        self.points = np.vstack([self.points, points])
        return np.arange(start, len(self.points))

    def adopt(self, other: "RawMesh") -> None:
        """Take the facet groups of a second file, which may number the points differently."""
        from scipy.spatial import KDTree

        blocks = [block for block in other.blocks if block.dim == self.dim - 1 and block.groups]
        if not blocks and not other.node_sets:
            raise InputError("it has no tagged facets")
        width = min(self.points.shape[1], other.points.shape[1])
        ours, theirs = self.points[:, :width], other.points[:, :width]
        if np.array_equal(ours[: len(theirs)], theirs):  # then coincident nodes stay apart
            nearest = index = np.arange(len(theirs))
        else:
            distance, nearest = KDTree(ours).query(theirs)
            used = [*(block.nodes for block in blocks), *other.node_sets.values()]
            if any((distance[nodes] > 1e-6 * np.ptp(ours, axis=0).max()).any() for nodes in used):
                raise InputError("its facets do not lie on the mesh; it belongs to another mesh")
            # Copies are matched by position later, which finds both sides of a slit.
            index = self.add_points(self.points[nearest])
        self.blocks += [Block(block.shape, index[block.nodes], block.groups) for block in blocks]
        self.node_sets |= {name: nearest[nodes] for name, nodes in other.node_sets.items()}


def unsupported_cells(kind: str) -> InputError:
    return InputError(
        f"it has {kind} cells; in 2D only triangles and quadrilaterals are supported, and "
        "in 3D only tetrahedra. Mesh it again with those"
    )


def unsupported_order(shape: str, nodes: int) -> InputError:
    return InputError(
        f"{shape}s with {nodes} nodes are not supported; "
        "save the mesh with complete cells of order 1, 2 or 3"
    )


def find_labels(labels: Array, wanted: Array) -> Array:
    """The position in `labels` of each of `wanted`, or -1."""
    if not len(labels):
        return np.full(np.shape(wanted), -1)
    order = np.argsort(labels)
    rows = order[np.searchsorted(labels, wanted, sorter=order).clip(max=len(labels) - 1)]
    return np.where(labels[rows] == wanted, rows, -1)


def occurrences(facets: Array, among: Array) -> Array:
    """How many rows of `among` have the same nodes as each facet."""
    numbers = facet_numbers(np.vstack([among, facets]))
    return np.bincount(numbers[: len(among)], minlength=len(numbers))[numbers[len(among) :]]


def basix_block(shape: str, nodes: Array, convention: str) -> Block:
    """A block from nodes ordered as "vtk" or "gmsh" orders them."""
    nodes = np.asarray(nodes, dtype=np.int64)
    if shape == "quadrilateral" and nodes.shape[1] == 8:
        nodes = nodes[:, [0, 1, 3, 2, 4, 7, 5, 6]]
    elif DIMENSIONS.get(shape, 0) >= 2:
        io = dolfinx.io.utils
        permutation = io.cell_perm_gmsh if convention == "gmsh" else io.cell_perm_vtk
        try:
            nodes = nodes[:, permutation(dolfinx.mesh.to_type(shape), nodes.shape[1])]
        except RuntimeError:
            raise unsupported_order(shape, nodes.shape[1]) from None
    return Block(shape, nodes)
