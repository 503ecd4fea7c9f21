"""Gives PETSc's solvers their options, and reports what goes wrong inside them as what it is."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_swarm.errors import InputError, RunError, warn
from fe_swarm.host.petsc_options import Options, bare

TOLERANCE = 1e-6
"""The greatest true residual, relative to the right side, with each row scaled by its diagonal."""
_NUMBERS = itertools.count()
_ERRORS = (PETSc.Error, SystemError)
"""slepc4py may raise the second, with the first as its cause."""
_MEMORY = "use a coarser mesh, a lower degree or more nodes"
_NO_MEMORY = 55
"""PETSC_ERR_MEM."""
_MUMPS_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)
"""The values of its INFOG(1) that say that memory, or its own workspace, ran out."""
_MUMPS_SINGULAR = (-6, -10)


class SingularError(RunError):
    """A matrix has no inverse. That is a fact about the problem, and no fault of the solver."""


def factorise_with(solver: Any) -> None:
    """Make a KSP a direct solver. MUMPS pivots, and works on several ranks."""
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.setTolerances(rtol=1e-10)  # in case options make it iterate
    for package in ("mumps", "superlu_dist"):
        if PETSc.Sys.hasExternalPackage(package):
            solver.getPC().setFactorSolverType(package)
            return
    if solver.comm.size > 1:
        raise RunError("this PETSc has neither MUMPS nor SuperLU_DIST; run on one rank")


@contextmanager
def configured(solver: Any, defaults: Options, options: Options) -> Iterator[None]:
    """Give a KSP its options. Nested solvers read theirs late, so solve with it inside this."""
    if not (defaults or options):
        yield
        return
    solver.setOptionsPrefix(f"fe_swarm_{next(_NUMBERS)}_")
    database = PETSc.Options(solver.getOptionsPrefix())
    chosen = {bare(key): value for key, value in (*defaults.items(), *options.items())}
    for key, value in chosen.items():
        database[key] = value
    try:
        solver.setFromOptions()
        yield
        for key in options:
            if not PETSc.Options().used(database.prefix + bare(key)):
                warn(f"PETSc did not use the option '{key}'")
    finally:
        for key in chosen:
            del database[key]


def require_exact(solver: Any, task: str, options: Options) -> None:
    """Try a direct solver that has options. If they make it inexact, PETSc reports no failure."""
    if not options:
        return
    matrix = solver.getOperators()[0]
    solution, right = matrix.createVecs()
    solution.array[:] = np.random.default_rng(matrix.comm.rank).normal(size=solution.local_size)
    matrix.mult(solution, right)
    solver.solve(right, solution)
    require_solution(solver, task)
    miss, size = residual_and_right(matrix, solution, right)
    if not miss <= TOLERANCE * size:
        direct = solver.getType() == "preonly"
        advice = "pc_type lu, or an iterative ksp_type" if direct else "a smaller ksp_rtol"
        raise InputError(
            f"with the PETSc options {options}, a solve in {task} left a relative residual of "
            f"{miss / size:.2g}; use {advice}"
        )


def residual_and_right(matrix: Any, solution: Any, right: Any) -> tuple[float, float]:
    """The norms of the true residual and the right side, with each row scaled by its diagonal."""
    work, diagonal = right.duplicate(), matrix.getDiagonal()
    matrix.mult(solution, work)
    work.axpy(-1, right)
    work.pointwiseDivide(work, diagonal)
    diagonal.pointwiseDivide(right, diagonal)
    norms = work.norm(), diagonal.norm()
    work.destroy()
    diagonal.destroy()
    return norms


@contextmanager
def reported(task: str, options: Options | None = None) -> Iterator[None]:
    """petsc4py wraps whatever a callback raises, an interrupt too, in an error of its own.

    If the user has given `options`, they are taken to be the cause of PETSc's own errors.
    """
    try:
        yield
    except _ERRORS as error:
        cause: BaseException = error
        while isinstance(cause, _ERRORS) and cause.__cause__ is not None:
            cause = cause.__cause__
        if not isinstance(cause, PETSc.Error):
            raise cause from None
        if cause.ierr == _NO_MEMORY:
            raise RunError(f"PETSc ran out of memory in {task}; {_MEMORY}") from None
        if found := re.search(r"MUMPS.*INFOG\(1\)=(-\d+)", str(cause)):
            raise _of_mumps(int(found[1]), task) from None
        if options:
            raise InputError(f"PETSc refused the options {options}: {_last_words(cause)}") from None
        raise RunError(f"PETSc failed in {task}: {_last_words(cause)}") from None


def _last_words(error: Exception) -> str:
    """An error's message without PETSc's call stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines() if "() at " not in line]
    return " ".join(line.strip() for line in lines if line.strip()) or str(error)


def require_solution(
    solver: Any, task: str, when: str = "", advice: str = "try other PETSc options"
) -> None:
    """A KSP that has failed raises nothing, and only takes note of it."""
    if (reason := solver.getConvergedReason()) > 0:
        return
    if solver.getPC().getType() in ("lu", "cholesky"):
        _require_factors(solver.getPC(), task + when)
    reasons = vars(PETSc.KSP.ConvergedReason).items()
    name = next((name for name, code in reasons if name.isupper() and code == reason), reason)
    raise RunError(
        f"{task} did not converge{when} "
        f"({name} after {solver.getIterationNumber()} iterations); {advice}"
    )


def _require_factors(pc: Any, task: str) -> None:
    reasons = PETSc.PC.FailedReason
    if (reason := pc.getFailedReason()) == reasons.NOERROR:
        return
    if (package := pc.getFactorSolverType()) == "mumps":
        raise _of_mumps(pc.getFactorMatrix().getMumpsInfog(1), task)
    singular = reason in (reasons.FACTOR_NUMERIC_ZEROPIVOT, reasons.FACTOR_STRUCT_ZEROPIVOT)
    raise _of_factors(package, task, reason == reasons.FACTOR_OUTMEMORY, singular)


def _of_mumps(code: int, task: str) -> RunError:
    return _of_factors(f"MUMPS, error {code}", task, code in _MUMPS_MEMORY, code in _MUMPS_SINGULAR)


def _of_factors(package: str, task: str, too_large: bool, singular: bool) -> RunError:
    failed = f"the linear solver ({package}) failed in {task}"
    if too_large:
        return RunError(f"{failed}: its factors do not fit in the memory that it has; {_MEMORY}")
    if singular:
        return SingularError(f"{failed}: the matrix is singular")
    return RunError(f"{failed}; check any options that PETSC_OPTIONS gives it")
