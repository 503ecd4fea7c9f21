"""Continuous spaces, which may jump across a wall inside the mesh."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.barriers import sides
from fe_swarm.domain.partition import Partition
from fe_swarm.host.parallel import on_root


def degree_beside(partition: Partition, dg_degree: int) -> int:
    """Their steps are split off at second order, so a degree above 2 would gain nothing."""
    return 2 if dg_degree >= 2 and partition.data.has_distinct_edges else 1


def continuous_spaces(partition: Partition, degree: int) -> tuple[Any, Any]:
    """Lagrange spaces of scalars and of vectors, whose nodes are numbered alike."""
    scalars, vectors = (
        partition.space(basix.ufl.element("P", partition.data.cell_type, degree, shape=shape))
        for shape in (None, (partition.dim,))
    )
    if not len(partition.data.barriers):
        return scalars, vectors
    index_map, dofs = _split(partition, scalars, degree)
    return _renumbered(scalars, index_map, dofs), _renumbered(vectors, index_map, dofs)


def _split(partition: Partition, space: Any, degree: int) -> tuple[Any, Array]:
    """A numbering in which a node has one copy for each of its sides, all with its owner."""
    tables = on_root(partition.comm, lambda: sides(partition.data, degree))
    side, count = (table[partition.cells] for table in tables)
    dofs, nodes = space.dofmap.list, space.dofmap.index_map
    shared = slice(side.shape[1])  # a quadrilateral's middle node has one side
    copies = np.ones(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
    copies[dofs[:, shared]] = count
    starts = np.cumsum(copies) - copies
    new_dofs = starts[dofs]
    new_dofs[:, shared] += side

    owned = int(copies[: nodes.size_local].sum())
    global_starts = dolfinx.la.vector(nodes, dtype=np.int64)
    global_starts.array[:] = starts + sum(partition.comm.allgather(owned)[: partition.comm.rank])
    global_starts.scatter_forward()
    local = np.arange(copies.sum())
    ghosts = (np.repeat(global_starts.array - starts, copies) + local)[owned:]
    owners = np.repeat(nodes.owners, copies[nodes.size_local :]).astype(np.int32)
    index_map = dolfinx.common.IndexMap(partition.comm, owned, ghosts, owners, 1102)
    return index_map, new_dofs.astype(np.int32)


def _renumbered(space: Any, index_map: Any, dofs: Array) -> Any:
    cpp, size = dolfinx.cpp, space.dofmap.bs
    table = cpp.graph.AdjacencyList_int32(dofs)
    dofmap = cpp.fem.DofMap(space.dofmap.dof_layout, index_map, size, table, size)
    made = cpp.fem.FunctionSpace_float64(space.mesh._cpp_object, space.element._cpp_object, dofmap)
    return dolfinx.fem.FunctionSpace(space.mesh, space.ufl_element(), made)


def greatest_around(space: Any, per_cell: Array, comm: MPI.Comm) -> Array:
    """At each node, the greatest value of the cells that have it, on whichever rank.

    `comm` must not be the mesh's own: once used here, mpi4py deadlocks if an error frees it.
    """
    nodes = space.dofmap.index_map
    values = np.full(nodes.size_local + nodes.num_ghosts, -np.inf)
    np.maximum.at(values, space.dofmap.list, per_cell[:, None])
    owned, ghosts = values[: nodes.size_local], values[nodes.size_local :]
    routes = [nodes.owners == rank for rank in range(comm.size)]
    for index, theirs in comm.alltoall([(nodes.ghosts[rows], ghosts[rows]) for rows in routes]):
        np.maximum.at(owned, index - nodes.local_range[0], theirs)
    shared = dolfinx.la.vector(nodes)
    shared.array[: nodes.size_local] = owned
    shared.scatter_forward()
    return shared.array.copy()
