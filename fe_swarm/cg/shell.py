"""Lets PETSc multiply by our sparse matrices, and by their preconditioners, on all threads."""

from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from fe_swarm.arrays import Array
from fe_swarm.cg.sparse import Matrix, Pattern, library, multiplier
from fe_swarm.compiling.kernels import Record, bind


class Nodes:
    """Flat vectors with `size` components at each node of a `pattern`, the ghost nodes last."""

    def __init__(self, pattern: Pattern, size: int) -> None:
        self.owned, self.size = pattern.owned * size, size
        self.is_shared = pattern.cells.space.comm.size > 1
        self._ghosted = dolfinx.la.vector(pattern.index_map, size) if self.is_shared else None

    def summed(self, shares: Array) -> Array:
        """The sum of all ranks' contributions, at the owned nodes."""
        if self._ghosted is None:
            return shares
        self._ghosted.array[:] = shares
        self._ghosted.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._ghosted.array[: self.owned].copy()

    def with_ghosts(self, owned: Array) -> Array:
        if self._ghosted is None:
            return owned
        self._ghosted.array[: self.owned] = owned
        self._ghosted.scatter_forward()
        return self._ghosted.array.copy()


class Shell:
    """M + scale K, as the context of a PETSc matrix and of its preconditioner.

    That is Jacobi's, with whole blocks where a node's components are coupled. A wall holds the
    component along its normal; unless that is an axis, the diagonal alone would need more than
    twice the iterations.
    """

    def __init__(
        self, pattern: Pattern, nodes: Nodes, mass: Matrix, stiffness: Matrix | None
    ) -> None:
        self._nodes, self._mass, self._stiffness = nodes, mass, stiffness
        self._multiply = multiplier(pattern, nodes.size)
        self._mass_diagonal = nodes.summed(mass.diagonal)
        self.inverse_diagonal = 1 / self._mass_diagonal
        self._entries, self._scale = mass.entries, 0.0
        self._shares = np.empty(pattern.nodes * nodes.size)
        self._coupled, self._blocks = np.zeros(0, np.int32), np.zeros((0, nodes.size, nodes.size))
        self._bind_preconditioner()
        if stiffness is not None:
            self._sum = np.zeros(pattern.size)
            self._combine = bind(library().combine, pattern.size, mass.values, stiffness.values)
            self.outdate()

    def matrix(self, comm: Any) -> Any:
        sizes = (self._nodes.owned, None)
        return PETSc.Mat().createPython((sizes, sizes), self, comm)

    def outdate(self) -> None:
        """Take K, which has been assembled anew."""
        assert self._stiffness is not None
        nodes, size = self._nodes, self._nodes.size
        self._diagonal, self._scale = nodes.summed(self._stiffness.diagonal), np.nan
        if size > 1:
            columns = [nodes.summed(part).reshape(-1, size) for part in self._stiffness.couplings()]
            couplings = np.stack(columns, axis=2)
            self._coupled = np.flatnonzero(couplings.any(axis=(1, 2))).astype(np.int32)
            self._couplings = couplings[self._coupled]
            self._blocks = np.empty(self._couplings.shape)
            self._bind_preconditioner()

    def take(self, scale: float) -> None:
        if self._stiffness is None or scale == self._scale:
            return
        self._combine(scale, self._sum)
        self._entries = self._stiffness.entries._replace(values=self._sum, edge_scale=scale)
        diagonal, self._scale = self._mass_diagonal + scale * self._diagonal, scale
        np.reciprocal(diagonal, out=self.inverse_diagonal)
        if len(self._coupled):
            size = self._nodes.size
            on_diagonal = diagonal.reshape(-1, size, 1)[self._coupled] * np.eye(size)
            self._blocks[:] = np.linalg.inv(on_diagonal + scale * self._couplings)

    def times(self, ghosted: Array) -> Array:
        """The product with a vector, at the owned nodes. The next product may overwrite it."""
        self._multiply(self._entries, ghosted, self._shares)
        return self._nodes.summed(self._shares)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's call for y = A x."""
        if self._nodes.is_shared:
            y.array_w[:] = self.times(self._nodes.with_ghosts(x.array_r))
        else:
            self._multiply(self._entries, x.array_r, y.array_w)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's call for the preconditioner."""
        self.precondition(x.array_r, y.array_w)

    def _bind_preconditioner(self) -> None:
        counts = self._nodes.owned, self._nodes.size, len(self._coupled)
        jacobi = Record(*counts, self.inverse_diagonal, self._blocks, self._coupled)
        self.precondition = bind(library().precondition, jacobi)
        """precondition(x, y) puts the preconditioner's product with x in y."""
