"""The mean of a DG field at the nodes of a continuous space."""

from typing import Any

import dolfinx
import numpy as np
import scipy.sparse

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.state.element import basis


class NodalMeans:
    """Over the cells that have each node. It is the projection, if the field has no jumps."""

    def __init__(self, space: Space, continuous: Any, components: int) -> None:
        index_map, nodes = continuous.dofmap.index_map, continuous.dofmap.list[: len(space.cells)]
        values = basis(space.mesh.cell_type, space.degree, continuous.element.interpolation_points)
        ours, theirs = np.nonzero(np.abs(values) > 1e-12)
        rows, first = nodes[:, ours], values.shape[1] * np.arange(len(nodes))[:, None]
        weights = np.broadcast_to(values[ours, theirs], rows.shape)
        self._sums = scipy.sparse.csr_array(
            (weights.ravel(), (rows.ravel(), (first + theirs).ravel())),
            shape=(index_map.size_local + index_map.num_ghosts, len(nodes) * values.shape[1]),
        )
        self._shared, self._components = dolfinx.la.vector(index_map, components), components
        self._shares: Array | float = 1.0
        self._shares = 1 / self(np.ones_like(space.zeros(components)))

    def __call__(self, field: Array) -> Array:
        """Shape (nodes, components), ghosts too."""
        shared = self._shared
        shared.array[:] = (self._sums @ field.reshape(-1, self._components)).ravel()
        shared.scatter_reverse(dolfinx.la.InsertMode.add)
        shared.scatter_forward()
        return shared.array.reshape(-1, self._components) * self._shares
