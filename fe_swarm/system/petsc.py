"""Reports what goes wrong inside PETSc, and the libraries that it drives, as what it is."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from fe_swarm.errors import RunError

_ERRORS = (PETSc.Error, SystemError)
"""slepc4py may raise the second, with the first as its cause."""
_MEMORY = "use a coarser mesh, a lower degree or more nodes"
NO_MEMORY = 55
"""PETSC_ERR_MEM."""
_MUMPS_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)
"""The values of its INFOG(1) that say that memory, or its own workspace, ran out."""
_MUMPS_SINGULAR = (-6, -10)


class SingularError(RunError):
    """A matrix has no inverse. That is a fact about the problem, and no fault of the solver."""


@contextmanager
def reported(task: str) -> Iterator[None]:
    """petsc4py wraps whatever a callback raises, an interrupt too, in an error of its own."""
    try:
        yield
    except _ERRORS as error:
        cause: BaseException = error
        while isinstance(cause, _ERRORS) and cause.__cause__ is not None:
            cause = cause.__cause__
        if not isinstance(cause, PETSc.Error):
            raise cause from None
        if cause.ierr == NO_MEMORY:
            raise RunError(f"PETSc ran out of memory in {task}; {_MEMORY}") from None
        if found := re.search(r"MUMPS.*INFOG\(1\)=(-\d+)", str(cause)):
            raise _of_mumps(int(found[1]), task) from None
        raise RunError(f"PETSc failed in {task}: {last_words(cause)}") from None


def last_words(error: Exception) -> str:
    """An error's message without PETSc's call stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines() if "() at " not in line]
    return " ".join(line.strip() for line in lines if line.strip()) or str(error)


def require_factors(solver: Any, task: str) -> None:
    """A direct KSP whose factorisation has failed raises nothing, and only takes note of it."""
    pc, reasons = solver.getPC(), PETSc.PC.FailedReason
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
