"""What walls inside a mesh keep apart: the nodes of continuous fields, and whole compartments."""

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData


def compartments(mesh: MeshData) -> Array:
    """For each cell, the number of the connected part of the arena that it lies in."""
    cells, facets = np.nonzero(mesh.neighbours >= 0)
    beyond = mesh.neighbours[cells, facets] // len(mesh.facet_vertices)
    return components(len(mesh.cells), cells, beyond)


def vertex_numbers(mesh: MeshData) -> Array:
    """Each cell's vertices, numbered from 0, with one on a barrier counted once for each side."""
    side = sides(mesh, 1)[0]
    return np.unique(mesh.vertices * (side.max() + 1) + side, return_inverse=True)[1]


def sides(mesh: MeshData, degree: int) -> tuple[Array, Array]:
    """For each cell's vertices and, at degree 2, its edges: which side it is, and how many exist.

    The cells round a node are on one side if they can reach each other without crossing a barrier.
    So a node on a barrier has two sides, more where barriers meet, and one at a free end.
    """
    topology = basix.topology(mesh.basix_cell)
    ends = np.array([2 * vertex for vertex in topology[0]] + (topology[1] if degree == 2 else []))
    side = np.zeros((len(mesh.cells), len(ends)), dtype=np.int32)
    count = np.ones_like(side)
    if not len(mesh.barriers):
        return side, count
    on_facet = np.array([np.flatnonzero(np.isin(ends, f).all(axis=1)) for f in mesh.facet_vertices])
    pairs = np.sort(mesh.vertices[:, ends], axis=2).astype(np.int64)
    names = (pairs[..., 0] * len(mesh.points) + pairs[..., 1]).ravel()

    def nodes(codes: Array) -> Array:
        """Indices into `names`, in an order on which both sides of a facet agree."""
        cells, facets = np.divmod(codes, len(on_facet))
        index = cells[:, None] * len(ends) + on_facet[facets]
        return np.take_along_axis(index, np.argsort(names[index], axis=1), axis=1).ravel()

    touching = np.isin(names, names[nodes(mesh.barriers)])
    near = touching.reshape(side.shape).any(axis=1, keepdims=True)
    passable = np.flatnonzero(near & (mesh.neighbours >= 0))
    labels = components(len(names), nodes(passable), nodes(mesh.neighbours.ravel()[passable]))

    # Sorted by name, the sides of one node follow each other.
    rows = np.column_stack([names[touching], labels[touching]])
    found, index = np.unique(rows, axis=0, return_inverse=True)
    first, last = (np.searchsorted(found[:, 0], rows[:, 0], end) for end in ("left", "right"))
    side.ravel()[touching], count.ravel()[touching] = index - first, last - first
    return side, count
