"""The mean of a DG field at the nodes of a continuous space."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.domain import tangents
from fe_swarm.state.element import basis


class NodalMeans:
    """The mean of a field over the cells that have each node.

    It is the projection, if the field has no jumps. On a surface, each node has a frame of its own
    for its vectors, and a list of `vectors` says where those start among a field's components.
    """

    def __init__(self, space: Space, continuous: Any) -> None:
        index_map, nodes = continuous.dofmap.index_map, continuous.dofmap.list[: len(space.cells)]
        values = basis(space.mesh.cell_type, space.degree, continuous.element.interpolation_points)
        ours, theirs = np.nonzero(np.abs(values) > 1e-12)
        rows, first = nodes[:, ours], values.shape[1] * np.arange(len(nodes))[:, None]
        weights = np.broadcast_to(values[ours, theirs], rows.shape)
        places = rows.ravel(), (first + theirs).ravel()
        self._sums = scipy.sparse.csr_array(
            (weights.ravel(), places),
            shape=(index_map.size_local + index_map.num_ghosts, len(nodes) * values.shape[1]),
        )
        self._index_map, self._shared = index_map, dict[int, Any]()
        self._shares: Array | float = 1.0
        self._shares = 1 / self(np.ones_like(space.zeros(1)))
        self.nodes, self._is_surface = nodes, space.mesh.is_surface
        points = continuous.element.interpolation_points
        self._at_nodes = continuous.element.basix_element.tabulate(0, space.reference.nodes)[
            0, ..., 0
        ]
        self._share_nodes = np.array_equal(self._at_nodes.round(12), np.eye(len(self._at_nodes)))
        if self._is_surface:
            self.turns = self._turns(space, points)
            """From the frame of each cell's continuous nodes to its own: shape (cells, nodes)."""
            entries = weights * self.turns[:, ours].conj()
            self._turned_sums = scipy.sparse.csr_array((entries.ravel(), places), self._sums.shape)

    def _turns(self, space: Space, points: Array) -> Array:
        normals = self(tangents.normals(space.mesh, space.reference.nodes, space.cells))
        normals[~normals.any(axis=1)] = 1  # a knife's edge has none, and any will do
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        own = tangents.frames_about(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
        return tangents.least_turns(
            own[self.nodes], tangents.frames(space.mesh, points, space.cells)
        )

    @cached_property
    def spreading(self) -> scipy.sparse.csr_array:
        """On a surface, it takes a flat vector's values to each cell's nodes and frame."""
        cos, sin = self.turns.real.ravel(), self.turns.imag.ravel()
        blocks = np.column_stack([cos, -sin, sin, cos]).reshape(-1, 2, 2)
        layout = blocks, self.nodes.ravel(), np.arange(len(blocks) + 1)
        return scipy.sparse.bsr_array(layout, (2 * len(blocks), 2 * self._sums.shape[0])).tocsr()

    def at_nodes(self, values: Array, vectors: Sequence[int] = ()) -> Array:
        """Continuous values as a DG field."""
        found = values.take(self.nodes, axis=0)
        if self._is_surface:
            found = tangents.turned(found, self.turns, vectors)
        return found if self._share_nodes else self._at_nodes @ found

    def __call__(self, field: Array, vectors: Sequence[int] = ()) -> Array:
        """The means, in the shape (nodes, components), ghosts too."""
        size = field.shape[2]
        if not size:
            return np.zeros((self._sums.shape[0], 0))
        if size not in self._shared:
            self._shared[size] = dolfinx.la.vector(self._index_map, size)
        shared = self._shared[size]
        shared.array[:] = (self._sums @ field.reshape(-1, size)).ravel()
        for first in vectors if vectors and self._is_surface else ():
            sums = self._turned_sums @ tangents.as_complex(field[..., first : first + 2]).ravel()
            shared.array.reshape(-1, size)[:, first : first + 2] = tangents.as_pairs(sums)
        shared.scatter_reverse(dolfinx.la.InsertMode.add)
        shared.scatter_forward()
        return shared.array.reshape(-1, size) * self._shares
