"""Gives the cells of a mesh the nodes of another order."""

from dataclasses import replace

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import facet_numbers
from fe_swarm.domain.meshdata import MeshData, lagrange


def with_order(mesh: MeshData, order: int) -> MeshData:
    """The same cells and facet codes, with no periodic side joined.

    The cells keep their shape if `order` is at least the mesh's own.
    """
    cells = _numbers(mesh, order)
    reference = lagrange(mesh.cell_type, order).points
    points = np.zeros((cells.max() + 1, mesh.dim))
    for part in mesh.batches():
        points[cells[part]] = mesh.map(reference, part)
    return replace(mesh, points=points, cells=cells, order=order, merged=None, periods=())


def corner_weights(cell_type: str, order: int) -> Array:
    """Each node as a sum of the cell's corners, times `order`: shape (nodes, corners).

    These are whole numbers on a simplex, and on the edges of a quadrilateral.
    """
    weights = lagrange(cell_type, 1).tabulate(0, lagrange(cell_type, order).points)[0, :, :, 0]
    return np.rint(order * weights).astype(np.int64)


def _numbers(mesh: MeshData, order: int) -> Array:
    """Cells agree on a node of a shared edge or face by its weights on the sorted corners."""
    weights = corner_weights(mesh.cell_type, order)
    numbers = np.zeros((len(mesh.cells), len(weights)), dtype=np.int64)
    entity_nodes, count = lagrange(mesh.cell_type, order).entity_dofs, 0
    for dim, entities in enumerate(basix.topology(mesh.basix_cell)):
        nodes, corners = np.array(entity_nodes[dim], dtype=int), np.array(entities)
        if not nodes.size:
            continue
        if dim == mesh.cell_dim:
            keys = np.arange(len(mesh.cells) * nodes.size).reshape(-1, *nodes.shape)
        else:
            vertices = mesh.cells[:, corners]
            entity = facet_numbers(vertices.reshape(-1, dim + 1)).reshape(-1, len(corners), 1)
            digits = (order + 1) ** vertices.argsort(axis=2).argsort(axis=2)
            place = np.einsum("cev,env->cen", digits, weights[nodes[:, :, None], corners[:, None]])
            keys = entity * (order + 1) ** (dim + 1) + place
        distinct, index = np.unique(keys, return_inverse=True)
        numbers[:, nodes] = count + index
        count += len(distinct)
    return numbers
