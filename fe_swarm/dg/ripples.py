"""The length over which a field varies, which sets the rate at which diffusion acts on it."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.state.element import slopes

_FAINT = 1e-4
"""A variation of this share of a field is not worth a shorter step."""


class Ripples:
    def __init__(self, space: Space) -> None:
        self._space = space
        self.shortest = min(10 * space.narrowest / max(space.degree, 1), space.mesh.diameter)
        """The least length that the mesh resolves, which is about three edges."""

    def wavelength(self, values: Array) -> float:
        """2π/k, where k² = ∫|∇u|²/∫|u − mean|², but no more than the arena's diameter.

        `values` has shape (cells, nodes, components).
        """
        space, (along, geometry) = self._space, self._tables
        means, gradients = space.means(values), geometry @ (along @ values)
        squares = (np.sum(gradients**2, axis=(1, 2)), np.sum(means**2, axis=1))
        sums = space.measures @ np.column_stack([*squares, np.ones(len(means)), means])
        space.comm.Allreduce(MPI.IN_PLACE, sums)
        steepness, size, volume, *totals = sums
        variation = size - np.sum(np.square(totals)) / volume + _FAINT**2 * size
        length = 2 * math.pi * math.sqrt(max(variation, 0) / steepness) if steepness else math.inf
        return min(max(length, self.shortest), space.mesh.diameter)

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """The reference gradients of the basis in the middle of a cell, and each cell's J⁻ᵀ."""
        space, mesh = self._space, self._space.mesh
        middle = space.reference.nodes.mean(axis=0, keepdims=True)
        geometry = space.geometry(np.arange(len(space.cells)), False)
        along = slopes(mesh.cell_type, space.degree, middle)[:, 0]
        return along, geometry.reshape(-1, mesh.dim, mesh.cell_dim)
