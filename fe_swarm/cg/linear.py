"""PETSc solves whose result is checked."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.errors import InputError, RunError
from fe_swarm.system.petsc import NO_MEMORY, last_words, reported, require_factors

_NUMBERS = itertools.count()
_NOT_THE_OPTIONS = (-1, NO_MEMORY)
"""PETSc's codes for an error in Python, and for a lack of memory."""
STIFF = 1000
"""The ratio of diffusion to mass, dt κ/width², beyond which multigrid repays its set-up."""
_TOLERANCE = 1e-6
"""The greatest true residual, relative to the right side, with each row scaled by its diagonal."""


def factorise_with(solver: Any) -> None:
    """Make a KSP a direct solver. MUMPS pivots, and works on several ranks."""
    solver.setType("preonly")
    solver.getPC().setType("lu")
    for package in ("mumps", "superlu_dist"):
        if PETSc.Sys.hasExternalPackage(package):
            solver.getPC().setFactorSolverType(package)
            return
    if solver.comm.size > 1:
        raise RunError("this PETSc has neither MUMPS nor SuperLU_DIST; run on one rank")


class StiffSystem:
    """M + scale K, as DOLFINx assembles it for PETSc."""

    def __init__(
        self, name: str, mass: Expr, stiffness: Expr, comm: MPI.Comm, options: Mapping[str, Any]
    ) -> None:
        self._mass = petsc.assemble_matrix(compile_form(mass, comm))
        self._mass.assemble()
        self._form = compile_form(stiffness, comm)
        self._stiffness, self._system = self._mass.duplicate(), self._mass.duplicate()
        self.solver = LinearSolver(name, self._system, options)
        self._x, self._y = self._mass.createVecs()
        self.outdate()

    def outdate(self) -> None:
        """Have K assembled before the next solve."""
        self._scale: float | None = None

    def solve(self, scale: float, stiffness: float, right: Array, t: float) -> Array:
        """The vectors have ghost nodes, at which the solution is left zero."""
        if self._scale is None:
            self._stiffness.zeroEntries()
            petsc.assemble_matrix(self._stiffness, self._form)
            self._stiffness.assemble()
        if scale != self._scale:
            same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            self._mass.copy(self._system, same)
            self._system.axpy(scale, self._stiffness, same)
            self._scale = scale
        owned, solution = self._x.local_size, np.zeros(len(right))
        self._y.array[:] = right[:owned]
        self.solver.prepare(stiffness)
        self.solver.solve(self._y, self._x, t)
        solution[:owned] = self._x.array
        return solution


class LinearSolver:
    """Conjugate gradients on a matrix that changes in place, unless `options` say otherwise.

    Options can make PETSc report success without a solution, so the true residual decides.
    """

    def __init__(self, name: str, matrix: Any, options: Mapping[str, Any]) -> None:
        self._name, self._options = name, {key.lstrip("-"): v for key, v in options.items()}
        self._matrix, (self._residual, self._diagonal) = matrix, matrix.createVecs()
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(f"fe_swarm_{next(_NUMBERS)}_")
        # Some options make PETSc scale or factor its system in place, so it then gets a copy.
        self._lent = matrix.duplicate(copy=True) if options else matrix
        self._versions: tuple[int, int] | None = None
        self._ksp.setOperators(self._lent)
        self._fallback: LinearSolver | None = None
        self._multigrid: bool | None = None
        self._stiffness = 0.0
        self._fresh_iterations = 0
        self.iterations = 0

    def prepare(self, stiffness: float) -> None:
        """Choose the default preconditioner; `stiffness` is the same on every rank."""
        self._stiffness = stiffness

    def solve(self, right: Any, solution: Any, t: float) -> None:
        with reported(f"the {self._name} solver at t = {t:.6g}"):
            try:
                self._iterate(self._lend(right), solution, t)
            except PETSc.Error as error:
                if not self._options or error.ierr in _NOT_THE_OPTIONS:
                    raise
                raise InputError(
                    f"PETSc refused the options {self._options}: {last_words(error)}"
                ) from None
        miss = self._miss(right, solution)
        if miss <= _TOLERANCE:
            return
        problem = f"the {self._name} solver left a relative residual of {miss:.2g} at t = {t:.6g}"
        if not self._options:
            raise RunError(f"{problem}, so it did not converge; try a shorter dt")
        if self._fallback is None:
            self._fallback = LinearSolver(self._name, self._matrix, {})
            warnings.warn(
                f"with the PETSc options {self._options}, {problem}; "
                f"every solve that misses {_TOLERANCE:g} is repeated with the default solver",
                stacklevel=2,
            )
        self._fallback.prepare(self._stiffness)
        self._fallback.solve(right, solution, t)

    def _lend(self, right: Any) -> Any:
        """Bring the copy of the matrix up to date, and return a right side that may be spoilt."""
        if not self._options:
            return right
        if self._versions != (self._matrix.stateGet(), self._lent.stateGet()):
            self._matrix.copy(self._lent, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self._versions = self._matrix.stateGet(), self._lent.stateGet()
        return right.copy(self._residual)

    def _miss(self, right: Any, solution: Any) -> float:
        residual, diagonal = self._residual, self._diagonal
        self._matrix.getDiagonal(diagonal)
        self._matrix.mult(solution, residual)
        residual.axpy(-1.0, right)
        residual.pointwiseDivide(residual, diagonal)
        diagonal.pointwiseDivide(right, diagonal)
        return float(residual.norm() / (diagonal.norm() + 1e-140))  # below that, squares underflow

    def _iterate(self, right: Any, solution: Any, t: float) -> None:
        multigrid = bool(self._stiffness > STIFF) and "pc_type" not in self._options
        if multigrid != self._multigrid:
            self._configure(multigrid, right, solution)
        else:
            self._ksp.solve(right, solution)
            if multigrid and self._fresh_iterations and self._ksp.getConvergedReason() <= 0:
                # The matrix has moved so far that the kept hierarchy no longer smooths it.
                self._configure(multigrid, right, solution)
        reason, self.iterations = self._ksp.getConvergedReason(), self._ksp.getIterationNumber()
        if reason <= 0:
            if self._ksp.getPC().getType() in ("lu", "cholesky"):
                require_factors(self._ksp, f"the {self._name} solve at t = {t:.6g}")
            names = {
                code: name
                for name, code in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise RunError(
                f"the {self._name} solver did not converge at t = {t:.6g} "
                f"({names.get(reason, reason)} after {self.iterations} iterations); "
                "try other PETSc options or a shorter dt"
            )
        if multigrid:  # keep the hierarchy until it has grown stale
            self._fresh_iterations = self._fresh_iterations or self.iterations
            stale = self.iterations > 2 * self._fresh_iterations
            self._ksp.getPC().setReusePreconditioner(not stale)
            self._fresh_iterations *= not stale

    def _configure(self, multigrid: bool, right: Any, solution: Any) -> None:
        """Nested solvers read their options during the first solve, so that is done here too."""
        chosen = {
            "ksp_type": "cg",
            "pc_type": "gamg" if multigrid else "jacobi",
            # An old hierarchy must not show in the answer, or a resumed run would differ.
            "ksp_rtol": 1e-13 if multigrid else 1e-10,
            "ksp_atol": 1e-300,
            "ksp_max_it": 2000,
            **self._options,
        }
        self._multigrid, self._fresh_iterations = multigrid, 0
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        for key, value in chosen.items():
            database[key] = value
        try:
            self._ksp.getPC().setReusePreconditioner(False)
            self._ksp.setFromOptions()
            self._ksp.solve(right, solution)
            for key in self._options:
                if not PETSc.Options().used(database.prefix + key):
                    warnings.warn(f"PETSc did not use the option '{key}'", stacklevel=2)
        finally:
            for key in chosen:
                del database[key]
