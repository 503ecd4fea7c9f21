"""The mean of a DG field at the nodes of a continuous space."""

from typing import Any

import dolfinx
import numpy as np
import scipy.sparse

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.state.element import basis


class NodalMeans:
    """The mean of a field over the cells that have each node.

    It is the projection, if the field has no jumps.
    """

    def __init__(self, space: Space, continuous: Any) -> None:
        index_map, nodes = continuous.dofmap.index_map, continuous.dofmap.list[: len(space.cells)]
        values = basis(space.mesh.cell_type, space.degree, continuous.element.interpolation_points)
        ours, theirs = np.nonzero(np.abs(values) > 1e-12)
        rows, first = nodes[:, ours], values.shape[1] * np.arange(len(nodes))[:, None]
        weights = np.broadcast_to(values[ours, theirs], rows.shape)
        self._sums = scipy.sparse.csr_array(
            (weights.ravel(), (rows.ravel(), (first + theirs).ravel())),
            shape=(index_map.size_local + index_map.num_ghosts, len(nodes) * values.shape[1]),
        )
        self._index_map, self._shared = index_map, dict[int, Any]()
        self._shares: Array | float = 1.0
        self._shares = 1 / self(np.ones_like(space.zeros(1)))

    def __call__(self, field: Array) -> Array:
        """The means, in the shape (nodes, components), ghosts too."""
        size = field.shape[2]
        if not size:
            return np.zeros((self._sums.shape[0], 0))
        if size not in self._shared:
            self._shared[size] = dolfinx.la.vector(self._index_map, size)
        shared = self._shared[size]
        shared.array[:] = (self._sums @ field.reshape(-1, size)).ravel()
        shared.scatter_reverse(dolfinx.la.InsertMode.add)
        shared.scatter_forward()
        return shared.array.reshape(-1, size) * self._shares
