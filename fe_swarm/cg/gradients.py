"""Conjugate gradients with Jacobi's preconditioner, for systems that the mass matrix dominates."""

import math

import dolfinx
import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.cg.sparse import Operator, Pattern, library, multiplier
from fe_swarm.compiling.kernels import Record, aligned, bind
from fe_swarm.errors import RunError

_MOST = 2000
_LEAST = 1e-140
"""Below this, squares underflow."""


class Jacobi:
    """The inverse of a matrix's diagonal, with whole blocks where a node's components are coupled.

    A wall holds the component along its normal. Unless that is an axis, the diagonal alone would
    need more than twice the iterations.
    """

    def __init__(self, pattern: Pattern, mass: Array, stiffness: Array, couplings: Array) -> None:
        """The diagonals of M and K, and K's other entries in each node's block."""
        size = couplings.shape[1]
        nodes = np.unique(np.flatnonzero(couplings) // size**2).astype(np.int32)
        self.inverse_diagonal, blocks = np.empty(len(mass)), np.empty((len(nodes), size, size))
        self.record = Record(self.inverse_diagonal, blocks, pattern.firsts(nodes), nodes)
        arrays = (mass, stiffness, np.ascontiguousarray(couplings[nodes]))
        self.take = bind(library().invert, self.record, len(mass), len(nodes), size, *arrays)
        """take(scale) makes it that of M + scale K."""


class ConjugateGradients:
    """In Chronopoulos and Gear's (1989) form, which sums over the ranks once in an iteration.

    Vectors are flat, with `size` components at each node, ghosts too.
    """

    def __init__(self, name: str, pattern: Pattern, size: int) -> None:
        self._name, self._comm, self._owned = name, pattern.cells.space.comm, pattern.owned * size
        self._shared = dolfinx.la.vector(pattern.index_map, size) if self._comm.size > 1 else None
        self._x, self._r, z, self._w, p, s = (aligned(pattern.nodes * size) for _ in range(6))
        if self._shared is not None:
            self._w = self._shared.array
        self._totals, sums = np.zeros(3), np.zeros((pattern.windows, 3))
        vectors = (self._x, self._r, z, self._w, p, s, sums, self._totals)
        self._record, self._pattern = Record(pattern.record.words, size, *vectors), pattern
        self.multiply = multiplier(pattern, size)
        self.iterations = 0

    def summed(self, shares: Array) -> Array:
        """The sum of all ranks' contributions to a vector. It may take their place."""
        if self._shared is not None:
            self._w[:] = shares
            self._exchange()
            shares[:] = self._w
        return shares

    def _exchange(self) -> None:
        if self._shared is not None:
            self._shared.scatter_reverse(dolfinx.la.InsertMode.add)
            self._shared.scatter_forward()

    def solve(
        self,
        a: Operator,
        jacobi: Jacobi,
        right: Array,
        guess: Array | None,
        t: float,
        accuracy: float,
        reduction: float = 0.0,
    ) -> Array:
        """Until the residual is `accuracy` times the right side, or `reduction` times the first.

        Each row is divided by its diagonal entry in these norms.
        """
        scaled = (right * jacobi.inverse_diagonal)[: self._owned]
        size = np.array([np.einsum("i,i", scaled, scaled)])
        self._comm.Allreduce(MPI.IN_PLACE, size)
        if guess is None:
            self._x[:], self._r[:] = 0, right
        else:
            self._x[:] = guess
            self.multiply(a, self._x, self._w)
            self._exchange()
            np.subtract(right, self._w, out=self._r)
        iterate = bind(library().iterate, self._record, *a, jacobi.record)
        alpha = beta = before = 0.0
        for self.iterations in range(_MOST):
            iterate(alpha, beta)
            if self._shared is not None:
                self._exchange()
                self._comm.Allreduce(MPI.IN_PLACE, self._totals)
            square, energy, curvature = self._totals.tolist()
            miss = math.sqrt(square)
            if not self.iterations:
                if guess is not None and square > size[0]:
                    return self.solve(a, jacobi, right, None, t, accuracy, reduction)
                goal = max(accuracy * math.sqrt(size[0]), reduction * miss, _LEAST)
            if miss <= goal:
                return self._x.copy()
            if self.iterations:
                beta = energy / before
                curvature -= beta * energy / alpha
            if not (curvature > 0 and energy > 0):
                break
            alpha, before = energy / curvature, energy
        raise RunError(
            f"the {self._name} solver did not converge at t = {t:.6g} (after {self.iterations} "
            'iterations); try a shorter dt, or the PETSc option pc_type = "gamg"'
        )
