"""The gradient of a Python function at the nodes of cells, from values inside those cells."""

from collections.abc import Callable

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData, inverse_transposed

_REACH = 2e-4
"""Differences are taken over this share of a cell.

Truncation and round-off then stay under about 1e-8.
"""


class Differences:
    """A small simplex beside each node gives a slope, and one twice as large cancels its error.

    No point lies on a facet, so none is outside the arena or beyond a kink along the mesh's lines.
    """

    def __init__(self, mesh: MeshData, cells: Array, nodes: Array) -> None:
        corners = basix.geometry(mesh.basix_cell)
        inside = (corners[: mesh.cell_dim + 1] + corners.mean(axis=0)) / 2
        offsets = _REACH * np.multiply.outer([1, 2], inside - nodes[:, None])
        x = mesh.map((nodes[:, None] + offsets).reshape(-1, mesh.cell_dim), cells)
        self._x = x.reshape(-1, mesh.dim).T
        self._shape = (len(cells), *offsets.shape[:3])
        x = x.reshape(*self._shape, mesh.dim)
        edges = (x[..., 1:, :] - x[..., :1, :]).swapaxes(-1, -2)
        self._weights = inverse_transposed(edges)
        self._weights *= np.reshape([2, -1], (2, 1, 1, 1))

    def gradient(self, function: Callable[[Array], Array]) -> Array:
        """The gradient, in the shape (cells, nodes, dim)."""
        values = function(self._x).reshape(self._shape)
        return np.einsum("csnij,csnj->cni", self._weights, values[..., 1:] - values[..., :1])
