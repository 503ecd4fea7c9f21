"""What a mesh file holds, before any of it is trusted."""

from dataclasses import dataclass, field

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError

DIMENSIONS = {"point": 0, "interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3}


@dataclass
class Block:
    """Elements of one shape, with their nodes in Basix's order."""

    shape: str
    nodes: Array
    groups: dict[str, Array | slice] = field(default_factory=dict)
    """Name -> the rows that belong to the group."""

    @property
    def dim(self) -> int:
        return DIMENSIONS.get(self.shape, 3)

    def add_tags(self, tags: Array, names: dict[int, str] | None = None) -> None:
        """Make a group of each tag. Zero, negative and huge values stand for no tag."""
        for tag in np.unique(tags[(tags > 0) & (tags < 2**31 - 1)]).astype(int).tolist():
            self.groups[(names or {}).get(tag, str(tag))] = np.flatnonzero(tags == tag)


@dataclass
class RawMesh:
    points: Array
    blocks: list[Block]
    node_sets: dict[str, Array] = field(default_factory=dict)
    periodic: list[Array] = field(default_factory=list)
    """For each pair of periodic entities, rows (node, its image)."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def adopt(self, other: "RawMesh") -> None:
        """Take the facet groups of a second file, which may number the points differently."""
        from scipy.spatial import KDTree

        width = min(self.points.shape[1], other.points.shape[1])
        distance, index = KDTree(self.points[:, :width]).query(other.points[:, :width])
        blocks = [block for block in other.blocks if block.dim == self.dim - 1 and block.groups]
        if not blocks:
            raise InputError("it has no tagged facets")
        for block in blocks:
            if distance[block.nodes].max() > 1e-6 * np.ptp(self.points, axis=0).max():
                raise InputError("its facets do not lie on the mesh; it belongs to another mesh")
            same = np.array_equal(other.points, self.points)  # then coincident nodes stay apart
            nodes = block.nodes if same else index[block.nodes]
            self.blocks.append(Block(block.shape, nodes, block.groups))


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
            raise InputError(f"{shape}s with {nodes.shape[1]} nodes are not supported") from None
    return Block(shape, nodes)
