"""Projection onto a continuous space, and implicit Euler steps there."""

from collections.abc import Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_swarm.arrays import Array
from fe_swarm.cg.linear import LinearSolver


class Implicit:
    """One unknown u with mass matrix M and stiffness matrix K."""

    def __init__(self, name: str, u: Any, forms: list[Any], options: Mapping[str, Any]) -> None:
        mass, self._stiffness_form, self._moments, self._held = forms
        self._mass = petsc.assemble_matrix(mass)
        self._mass.assemble()
        self._stiffness, self._system = self._mass.duplicate(), self._mass.duplicate()
        self._projector = LinearSolver(f"{name} projection", self._mass, {})
        self.solver = LinearSolver(name, self._system, options)
        self._right = dolfinx.fem.Function(u.function_space)
        self._x, self._y = self._mass.createVecs()
        self._shape = (-1, u.function_space.dofmap.bs)
        self._scale = np.nan
        self.assemble()

    def assemble(self) -> None:
        self._stiffness.zeroEntries()
        petsc.assemble_matrix(self._stiffness, self._stiffness_form)
        self._stiffness.assemble()
        self._scale = np.nan

    def project(self, t: float) -> Array:
        return self._solve(self._projector, self._vector(self._moments), t)

    def euler(
        self,
        u: Array,
        scale: float,
        t: float,
        extras: Sequence[tuple[float, Any]] = (),
    ) -> Array:
        """u + δ, where (M + scale K) δ = scale (held − K u) + Σ rate × form over `extras`."""
        if abs(scale - self._scale) > 1e-14 * scale or np.isnan(self._scale):
            same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            self._mass.copy(self._system, same)
            self._system.axpy(scale, self._stiffness, same)
            self._scale = scale
        self._x.array[:] = u.ravel()
        self._stiffness.mult(self._x, self._y)
        right = scale * (self._vector(self._held) - self._y.array)
        for rate, form in extras:
            right += rate * self._vector(form)
        return u + self._solve(self.solver, right, t)

    def _vector(self, form: Any) -> Array:
        self._right.x.array[:] = 0
        if form is not None:
            dolfinx.fem.assemble_vector(self._right.x.array, form)
            self._right.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._right.x.array[: self._x.local_size].copy()

    def _solve(self, solver: LinearSolver, right: Array, t: float) -> Array:
        self._y.array[:] = right
        solver.solve(self._y, self._x, t)
        return self._x.array.reshape(self._shape).copy()


def assign(function: Any, owned: Array) -> None:
    function.x.array[: owned.size] = owned.ravel()
    function.x.scatter_forward()
