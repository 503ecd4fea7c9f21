"""Copies the values of ghost cells from the ranks that own them."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.partition import Partition


class Halo:
    """It serves flat arrays in any layout. `places(local cells)` says where their values are."""

    def __init__(self, partition: Partition, places: Callable[[Array], Array]) -> None:
        comm, cells = partition.comm, partition.mesh.topology.index_map(partition.data.cell_dim)
        ghosts = [np.flatnonzero(cells.owners == rank) for rank in range(comm.size)]
        wanted = comm.alltoall([cells.ghosts[rows] for rows in ghosts])
        self._comm = comm
        self._receives = self._routes([cells.size_local + rows for rows in ghosts], places)
        self._sends = self._routes([rows - cells.local_range[0] for rows in wanted], places)

    @staticmethod
    def _routes(
        cells: list[Array], places: Callable[[Array], Array]
    ) -> list[tuple[int, Array, Array]]:
        indices = {rank: places(rows).ravel() for rank, rows in enumerate(cells) if len(rows)}
        return [(rank, index, np.empty(len(index))) for rank, index in indices.items()]

    def exchange(self, values: Array) -> None:
        if not (self._receives or self._sends):
            return
        requests = [self._comm.Irecv(buffer, rank, 7) for rank, _, buffer in self._receives]
        for rank, index, buffer in self._sends:
            values.take(index, out=buffer, mode="clip")
            requests.append(self._comm.Isend(buffer, rank, 7))
        MPI.Request.Waitall(requests)
        for _, index, buffer in self._receives:
            values.put(index, buffer, mode="clip")
