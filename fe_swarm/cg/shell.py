"""Lets PETSc multiply by our sparse matrices, and by their preconditioners, on all threads."""

import ctypes
from functools import cache
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fe_swarm.arrays import Array
from fe_swarm.cg.sparse import Matrix, Pattern, library
from fe_swarm.compiling.kernels import Record, bind

_MULTIPLY = 3
"""PETSc's MATOP_MULT."""
_NEEDED = (
    "MatShellGetContext",
    "PCShellGetContext",
    "VecGetArrayRead",
    "VecRestoreArrayRead",
    "VecGetArrayWrite",
    "VecRestoreArrayWrite",
)


@cache
def _petsc() -> ctypes.CDLL:
    """The library behind petsc4py, which has no way to give a shell a function of C."""
    petsc = ctypes.CDLL(PETSc.__file__)
    for name in _NEEDED:
        pointer = ctypes.c_void_p.in_dll(library(), f"p{name}")
        pointer.value = ctypes.cast(getattr(petsc, name), ctypes.c_void_p).value
    return petsc


def _call(name: str, owner: Any, *arguments: Any) -> None:
    if code := getattr(_petsc(), name)(ctypes.c_void_p(owner.handle), *arguments):
        raise PETSc.Error(code)


class Nodes:
    """Flat vectors with `size` components at each node of a `pattern`, the ghost nodes last."""

    def __init__(self, pattern: Pattern, size: int) -> None:
        self.owned, self.size = pattern.owned * size, size
        is_shared = pattern.cells.space.comm.size > 1
        self._ghosted = dolfinx.la.vector(pattern.index_map, size) if is_shared else None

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
    """M + scale K, as a PETSc `matrix` that has no entries of its own, with a preconditioner.

    That is Jacobi's, with whole blocks where a node's components are coupled. A wall holds the
    component along its normal; unless that is an axis, the diagonal alone would need more than
    twice the iterations.
    """

    def __init__(
        self, pattern: Pattern, nodes: Nodes, mass: Matrix, stiffness: Matrix | None
    ) -> None:
        self._nodes, self._stiffness = nodes, stiffness
        self._comm, self._scale, self._sums = pattern.cells.space.comm, np.zeros(1), np.zeros(2)
        self._mass_diagonal = nodes.summed(mass.diagonal)
        self._inverse_diagonal = 1 / self._mass_diagonal
        uncoupled = np.zeros((0, nodes.size, nodes.size))
        self._jacobi = self._jacobi_of(0 * self._mass_diagonal, uncoupled)
        self._invert = bind(library().invert, self._jacobi)
        self._squares = bind(library().scaled_squares, self._jacobi, self._sums)
        self._values = mass.values if stiffness is None else np.zeros(pattern.size)
        self._record = (stiffness or mass).record(self._values, self._scale)
        self._multiply = bind(library().multiply, self._record)
        self._shares = np.empty(pattern.nodes * nodes.size)
        self.matrix = self._matrix(pattern)
        if stiffness is not None:
            self._combine = bind(library().combine, pattern.size, mass.values, stiffness.values)
            self.outdate()

    def _matrix(self, pattern: Pattern) -> Any:
        """On several ranks, PETSc's type IS sums the products of their own matrices."""
        comm, size = self._comm, self._nodes.size
        mine = PETSc.Mat().create(PETSc.COMM_SELF)
        mine.setSizes([len(self._shares)] * 2)
        mine.setType("shell")
        mine.setUp()
        _call("MatShellSetContext", mine, ctypes.c_void_p(self._record.words.ctypes.data))
        _call("MatShellSetOperation", mine, _MULTIPLY, library().shell_multiply)
        if comm.size == 1:
            return mine
        nodes = pattern.index_map.local_to_global(np.arange(pattern.nodes, dtype=np.int32))
        rows = (size * nodes[:, None] + np.arange(size)).astype(PETSc.IntType)
        numbering, sizes = PETSc.LGMap().create(rows.ravel(), comm=comm), (self._nodes.owned, None)
        whole = PETSc.Mat().createIS((sizes, sizes), lgmapr=numbering, lgmapc=numbering, comm=comm)
        whole.setISLocalMat(mine)
        whole.assemble()
        PETSc.garbage_cleanup(whole.comm)  # in parallel, earlier levels' objects wait for it
        return whole

    def give_preconditioner(self, pc: Any) -> None:
        pc.setType("shell")
        _call("PCShellSetContext", pc, ctypes.c_void_p(self._jacobi.words.ctypes.data))
        _call("PCShellSetApply", pc, library().shell_precondition)

    def outdate(self) -> None:
        """Take K, which has been assembled anew."""
        assert self._stiffness is not None
        nodes, size = self._nodes, self._nodes.size
        couplings = np.zeros((0, size, size))
        if size > 1:
            columns = [nodes.summed(part).reshape(-1, size) for part in self._stiffness.couplings()]
            couplings = np.stack(columns, axis=2)
        # PETSc knows the place of the record, so that must stay.
        self._latest = self._jacobi_of(nodes.summed(self._stiffness.diagonal), couplings)
        self._jacobi.words[:], self._scale[0] = self._latest.words, np.nan

    def take(self, scale: float) -> None:
        if scale != self._scale[0]:
            self._combine(scale, self._values)
            self._invert(scale)
            self._scale[0] = scale

    def norms(self, first: Array, second: Array) -> list[float]:
        """The norms of two owned vectors, with each row divided by its diagonal entry."""
        self._squares(first, second)
        self._comm.Allreduce(MPI.IN_PLACE, self._sums)
        return np.sqrt(self._sums).tolist()

    def times(self, ghosted: Array) -> Array:
        """The product with a vector, at the owned nodes. The next product may overwrite it."""
        self._multiply(ghosted, self._shares)
        return self._nodes.summed(self._shares)

    def _jacobi_of(self, diagonal: Array, couplings: Array) -> Record:
        """The preconditioner, from K's diagonal and its other entries in each node's block."""
        size = self._nodes.size
        coupled = np.unique(np.flatnonzero(couplings) // size**2).astype(np.int32)
        inverses = self._inverse_diagonal, np.empty((len(coupled), size, size))
        entries = self._mass_diagonal, diagonal, couplings[coupled]
        return Record(self._nodes.owned, size, len(coupled), *inverses, coupled, *entries)
