"""PETSc's solves of M + scale K, whose results are checked."""

from typing import Any

from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.shell import Shell
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.errors import RunError, warn
from fe_swarm.host.petsc import (
    TOLERANCE,
    configured,
    reported,
    require_solution,
    residual_and_right,
)
from fe_swarm.host.petsc_options import Options, bare

STIFF = 1000
"""The ratio of diffusion to mass, dt κ/width², beyond which multigrid repays its set-up."""
_LEAST = 1e-140
"""Below this, squares underflow."""
_MOST_ITERATIONS = 2000
"""Jacobi's preconditioner needs a few hundred where multigrid takes over."""


class AssembledSystem:
    """M + scale K, as DOLFINx assembles it for PETSc."""

    def __init__(
        self, name: str, mass: Expr, stiffness: Expr, comm: MPI.Comm, options: Options
    ) -> None:
        self._mass = self._system = petsc.assemble_matrix(compile_form(mass, comm))
        self._mass.assemble()
        if stiffness is not None:
            self._form = compile_form(stiffness, comm)
            self._stiffness, self._system = self._mass.duplicate(), self._mass.duplicate()
        self.solver = LinearSolver(name, self._system, options)
        self.outdate()

    def outdate(self) -> None:
        """Have K assembled before the next solve."""
        self._scale: float | None = None

    def take(self, scale: float, ratio: float) -> None:
        """`ratio` is that of diffusion to mass, the same on every rank."""
        if self._scale is None:
            self._stiffness.zeroEntries()
            petsc.assemble_matrix(self._stiffness, self._form)
            self._stiffness.assemble()
        if scale != self._scale:
            same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            self._mass.copy(self._system, same)
            self._system.axpy(scale, self._stiffness, same)
            self._scale = scale
        self.solver.is_stiff = bool(ratio > STIFF)


class LinearSolver:
    """Conjugate gradients on a matrix that changes in place, unless `options` say otherwise.

    A shell matrix comes with its `shell`, which preconditions it. Options can make PETSc report
    success without a solution, and multigrid can, so with those the true residual decides.
    """

    def __init__(
        self, name: str, matrix: Any, options: Options, shell: Shell | None = None
    ) -> None:
        self._name, self._options, self._matrix = name, options, matrix
        self._chosen = set(map(bare, options))
        self._right, self._solution = matrix.createVecs()
        self._ksp, self._shell = PETSc.KSP().create(matrix.comm), shell
        # Some options make PETSc scale or factor its system in place, so it then gets a copy.
        self._copy = matrix.duplicate(copy=True) if options else matrix
        self._versions: tuple[int, int] | None = None
        self._ksp.setOperators(self._copy)
        if shell is not None:
            shell.give_preconditioner(self._ksp.getPC())
        self._fallback: LinearSolver | None = None
        self.is_stiff = False
        """Whether the default preconditioner is to be multigrid."""
        self.multigrid: bool | None = None
        """Whether it is; None before the first solve."""
        self._fresh_iterations = 0
        self.iterations = 0

    def solve(
        self, right: Array, t: float, reduction: float | None = None, enough: float = 0.0
    ) -> Array:
        """The solution at the owned nodes.

        It may stop once the preconditioned residual has fallen by `reduction`, or to `enough`.
        """
        task, when = f"the {self._name} solver", f" at t = {t:.6g}"
        with reported(task + when, self._options):
            self._iterate(right, reduction, max(enough, _LEAST))
        advice = 'try a shorter dt, or other PETSc options such as pc_type = "gamg"'
        require_solution(self._ksp, task, when, advice)
        self.iterations = self._ksp.getIterationNumber()
        if self.multigrid:
            self._keep_hierarchy()
        is_trusted = self._shell or not (self._options or self.multigrid or reduction is None)
        miss = 0.0 if is_trusted else self._miss(right, enough)
        if miss <= max(TOLERANCE, 2 * (reduction or 0)):
            return self._solution.array_r.copy()
        problem = f"{task} left a relative residual of {miss:.2g}{when}"
        if not self._options:
            raise RunError(f"{problem}, so it did not converge; try a shorter dt")
        if self._fallback is None:
            self._fallback = LinearSolver(self._name, self._matrix, {})
            warn(
                f"with the PETSc options {self._options}, {problem}; "
                "every solve that misses its tolerance is repeated with the default solver"
            )
        self._fallback.is_stiff = self.is_stiff
        return self._fallback.solve(right, t, reduction, enough)

    def _iterate(self, right: Array, reduction: float | None, enough: float) -> None:
        ksp, multigrid = self._ksp, self.is_stiff and "pc_type" not in self._chosen
        if self._options and self._versions != (self._matrix.stateGet(), self._copy.stateGet()):
            self._matrix.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self._versions = self._matrix.stateGet(), self._copy.stateGet()
        if reduction is None:
            # An old hierarchy must not show in the answer, or a resumed run would differ.
            reduction = 1e-13 if multigrid else 1e-10
        ksp.setTolerances(
            rtol=None if "ksp_rtol" in self._chosen else reduction,
            atol=None if "ksp_atol" in self._chosen else enough,
        )
        self._right.array_w[:] = right
        if multigrid != self.multigrid:
            self._configure_and_solve(multigrid)
            return
        ksp.solve(self._right, self._solution)
        if multigrid and self._fresh_iterations and ksp.getConvergedReason() <= 0:
            # The matrix has moved so far that the kept hierarchy no longer smooths it.
            self._configure_and_solve(multigrid)

    def _configure_and_solve(self, multigrid: bool) -> None:
        defaults = {"ksp_type": "cg", "ksp_max_it": _MOST_ITERATIONS}
        if not self._shell:
            defaults["pc_type"] = "gamg" if multigrid else "jacobi"
        self.multigrid, self._fresh_iterations = multigrid, 0
        self._ksp.getPC().setReusePreconditioner(False)
        with configured(self._ksp, defaults, self._options):
            self._ksp.solve(self._right, self._solution)

    def _keep_hierarchy(self) -> None:
        """Keep the multigrid hierarchy until it has grown stale."""
        self._fresh_iterations = self._fresh_iterations or self.iterations
        stale = self.iterations > 2 * self._fresh_iterations
        self._ksp.getPC().setReusePreconditioner(not stale)
        self._fresh_iterations *= not stale

    def _miss(self, right: Array, enough: float) -> float:
        """The true residual over the right side, or 0 if it is about as small as is `enough`."""
        self._right.array_w[:] = right
        miss, size = residual_and_right(self._matrix, self._solution, self._right)
        return 0.0 if miss <= 2 * enough else float(miss / (size + _LEAST))
