"""The gradients of a field, and the length over which it varies, on which diffusion acts."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.compiling.rowwise import rowwise
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import slopes_to_gradients
from fe_swarm.host.parallel import together
from fe_swarm.state.element import nodes, slopes

_FAINT = 1e-4
"""A variation of this share of a field is not worth a shorter step."""


@cache
def _gradients(cell_type: str, degree: int, dim: int, size: int) -> Program:
    """A program of a cell's values, which have `size` components, and its J⁻ᵀ."""
    points = nodes(cell_type, degree)
    along = slopes(cell_type, degree, points.mean(axis=0, keepdims=True))[:, 0]

    def matrix(flat: Expr, columns: int) -> Expr:
        return ufl.as_matrix(np.reshape(np.array(list(flat), dtype=object), (-1, columns)).tolist())

    def gradients(values: Expr, geometry: Expr) -> Expr:
        reference = ufl.as_matrix(along.tolist()) * matrix(values, size)
        return (matrix(geometry, len(along)) * reference).T

    return Program(gradients, [(len(points) * size,), (dim * len(along),)])


class Ripples:
    """Fields have shape (cells, nodes, components). Call its methods on every rank."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.shortest = min(10 * space.narrowest / max(space.degree, 1), space.mesh.diameter)
        """The least length that the mesh resolves, which is about three edges."""
        self._geometry = slopes_to_gradients(space.mesh, space.mesh.middle, space.cells)
        self._kernels: dict[int, Callable[..., Array]] = {}

    def gradients(self, values: Array) -> Array:
        """The gradients in the middle of each cell: shape (cells, components, dim)."""
        space, mesh, size = self._space, self._space.mesh, values.shape[2]
        if size not in self._kernels:
            with together(space.comm):
                program = _gradients(mesh.cell_type, space.degree, mesh.cell_dim, size)
                (self._kernels[size],) = rowwise({"gradients": (program, (1, 1))})
        return self._kernels[size](values, self._geometry).reshape(len(values), size, mesh.cell_dim)

    def wavelength(self, values: Array, gradients: Array) -> float:
        """2π/k, where k² = ∫|∇u|²/∫|u − mean|², but no more than the arena's diameter."""
        space, measures = self._space, self._space.measures
        means = space.means(values)
        squares = np.einsum("cki,cki->c", gradients, gradients), np.einsum("ck,ck->c", means, means)
        sums = np.array([*(measures @ part for part in squares), measures.sum(), *measures @ means])
        space.comm.Allreduce(MPI.IN_PLACE, sums)
        steepness, size, volume, *totals = sums
        variation = size - np.sum(np.square(totals)) / volume + _FAINT**2 * size
        length = 2 * math.pi * math.sqrt(max(variation, 0) / steepness) if steepness else math.inf
        return min(max(length, self.shortest), space.mesh.diameter)
