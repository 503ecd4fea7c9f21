"""Eigenpairs of J x = λ B x near a point of the complex plane, by SLEPc in real arithmetic."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from fe_swarm.arrays import Array
from fe_swarm.errors import RunError
from fe_swarm.host.petsc import configured, factorise_with, reported, require_exact
from fe_swarm.host.petsc_options import Options

_TASK = "the search for modes"
_GLIMPSE = 120
"""The size of the Krylov space from which a glimpse is taken."""


class Pair(NamedTuple):
    value: complex
    vector: Array
    """This rank's part."""
    doubt: float = 0.0
    """How far the value may be from an eigenvalue."""


def load_slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise RunError(
            f"modes need slepc4py, which cannot be imported ({error}). It comes with DOLFINx "
            "from conda-forge, from PyPI and in its Docker image"
        ) from None
    return SLEPc


class Spectrum:
    """The spectrum on the x that are orthogonal to all `invariants`, which the system conserves."""

    def __init__(
        self,
        jacobian: Any,
        mass: Any,
        invariants: Sequence[Array],
        comm: MPI.Comm,
        options: Options,
    ) -> None:
        self._options = options
        self._slepc, self._comm = load_slepc(), comm
        self._matrices, self._invariants = (jacobian, mass), invariants
        self.size = jacobian.size[0] - len(invariants)

    def nearest(self, point: complex, count: int) -> list[Pair]:
        """At least `count` eigenpairs, if so many converge, the nearest first."""
        matrices, invariants = self._matrices, self._invariants
        if point.imag:
            # The unknowns' real and imaginary parts, side by side, make J − iωB a real matrix.
            jacobian, mass = map(_local_rows, matrices)
            turn = point.imag * np.array([[0, 1], [-1, 0]])
            kron, same = scipy.sparse.kron, np.eye(2)
            rows = (kron(jacobian, same, "csr") + kron(mass, turn, "csr"), kron(mass, same, "csr"))
            matrices = tuple(_from_rows(part, matrices[0].comm) for part in rows)
            invariants = [np.kron(vector, part) for vector in invariants for part in same]
        wanted = min(2 * count, matrices[0].size[0] - len(invariants) - 2)
        solver = self._solver(matrices, invariants, point.real)
        solver.setDimensions(wanted, min(2 * wanted + 20, wanted + 200))
        solver.setTolerances(1e-9, 12)
        self._solve(solver)
        basis = self._basis(solver, matrices[0]) if solver.getConverged() else None
        for made in (solver, *(matrices if point.imag else ())):
            made.destroy()
        if basis is None:
            return []
        pairs = self._pairs_in(basis[::2] + 1j * basis[1::2] if point.imag else basis)
        return sorted(pairs, key=lambda pair: abs(pair.value - point))

    def glimpse(self, shift: float) -> list[Pair]:
        """Rough pairs from one pass of Arnoldi's method about a real shift.

        It comes first to those that lie furthest right, for frequencies near the shift.
        """
        solver, size = (
            self._solver(self._matrices, self._invariants, shift),
            min(_GLIMPSE, self.size - 1),
        )
        solver.setDimensions(size - 2, size)
        solver.setTolerances(1e30, 1)
        self._solve(solver)
        pairs, (real, imaginary) = [], self._matrices[0].createVecs()
        for i in range(solver.getConverged()):
            value = complex(solver.getEigenvalue(i))
            doubt = solver.getErrorEstimate(i) * abs(value - shift)
            if value.imag >= 0 and doubt < 0.1 * abs(value - shift):
                solver.getEigenvector(i, real, imaginary)
                pairs.append(Pair(value, real.array + 1j * imaginary.array, doubt))
        solver.destroy()
        return pairs

    def _solve(self, solver: Any) -> None:
        inverse = solver.getST().getKSP()
        with reported(_TASK, self._options), configured(inverse, {}, self._options):
            solver.setUp()
            require_exact(inverse, _TASK, self._options)  # SLEPc cannot clean up a failed search
            solver.solve()

    def _solver(self, matrices: Sequence[Any], invariants: Sequence[Array], shift: float) -> Any:
        slepc = self._slepc
        solver = slepc.EPS().create(matrices[0].comm)
        solver.setOperators(*matrices)
        solver.setProblemType(slepc.EPS.ProblemType.GNHEP)
        solver.setTarget(shift)
        solver.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
        solver.getST().setType(slepc.ST.Type.SINVERT)
        factorise_with(solver.getST().getKSP())
        vectors = [matrices[0].createVecRight() for _ in invariants]
        for vector, values in zip(vectors, invariants, strict=True):
            vector.array[:] = values
        if vectors:
            solver.setDeflationSpace(vectors)
        return solver

    def _basis(self, solver: Any, matrix: Any) -> Array:
        """Orthonormal columns that span the real and imaginary parts of its eigenvectors."""
        (real, imaginary), count = matrix.createVecs(), solver.getConverged()
        basis = self._slepc.BV().create(matrix.comm)
        basis.setSizesFromVec(real, count)
        basis.setFromOptions()
        for i in range(count):
            solver.getEigenvector(i, real, imaginary)
            basis.insertVec(i, imaginary if complex(solver.getEigenvalue(i)).imag < 0 else real)
        basis.orthogonalize()
        columns = np.zeros((real.local_size, count))
        for i in range(count):
            basis.copyVec(i, real)
            columns[:, i] = real.array
        basis.destroy()
        return columns

    def _pairs_in(self, basis: Array) -> list[Pair]:
        """Those of an invariant subspace. A complex one has each of its vectors twice."""
        sizes, mixes = np.linalg.eigh(self._dot(basis, basis))
        basis = basis @ self._comm.bcast(mixes[:, sizes > 0.25] / np.sqrt(sizes[sizes > 0.25]))
        small = [self._dot(basis, self._times(matrix, basis)) for matrix in self._matrices]
        values, vectors = self._comm.bcast(scipy.linalg.eig(*small))
        return [
            Pair(complex(v), basis @ vector) for v, vector in zip(values, vectors.T, strict=True)
        ]

    def _dot(self, a: Array, b: Array) -> Array:
        return self._comm.allreduce(a.conj().T @ b)

    def _times(self, matrix: Any, columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return self._times(matrix, columns.real) + 1j * self._times(matrix, columns.imag)
        (x, y), product = matrix.createVecs(), np.zeros(columns.shape)
        for given, result in zip(columns.T, product.T, strict=True):
            x.array[:] = given
            matrix.mult(x, y)
            result[:] = y.array
        return product


def _local_rows(matrix: Any) -> Any:
    starts, columns, values = matrix.getValuesCSR()
    return scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))


def _from_rows(rows: Any, comm: Any) -> Any:
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((rows.shape[0], None),) * 2, csr=csr, comm=comm)
