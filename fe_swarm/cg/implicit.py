"""Projection onto a continuous space, and implicit Euler steps there."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import Vector
from fe_swarm.cg.gradients import ConjugateGradients, Jacobi
from fe_swarm.cg.linear import STIFF, StiffSystem
from fe_swarm.cg.sparse import Matrix, Operator, Pattern, library
from fe_swarm.compiling.kernels import bind

_ACCURACY = 1e-6
"""Of the change in a step, and so of all that diffusion does. The splitting errs by far more."""
_PROJECTED = 1e-3
"""The share of the jumps between cells that a projection may leave to the DG remainder."""


class Forms(NamedTuple):
    mass: Expr
    stiffness: Expr
    moments: Expr
    """Of the DG field that is projected."""
    held: Expr = None
    """What the boundary's values add to the right side."""


class Implicit:
    """One unknown u with mass matrix M and stiffness matrix K.

    Its values have shape (nodes, components), ghosts too. PETSc takes the steps that are stiff,
    and all of them if it is given `options`.
    """

    def __init__(
        self, name: str, pattern: Pattern, forms: Forms, options: Mapping[str, Any]
    ) -> None:
        self._name, self._forms, self._options = name, forms, options
        cells, function_space = pattern.cells, forms.mass.arguments()[0].ufl_function_space()
        self._space, self._size = cells.space, (size := function_space.dofmap.bs)
        self._mass, self._stiffness = (Matrix(pattern, form, size) for form in forms[:2])
        self._moments = Vector(cells, forms.moments)
        self._held = None if forms.held is None else Vector(cells, forms.held)
        self._solver = solver = ConjugateGradients(name, pattern, size)
        self._pattern, self._mass_diagonal = pattern, solver.summed(self._mass.diagonal)
        alone = np.zeros((0, size, size))
        self._diagonal = np.zeros(len(self._mass_diagonal))
        self._mass_jacobi, self._jacobi = (
            Jacobi(pattern, self._mass_diagonal, self._diagonal, alone) for _ in range(2)
        )
        self._mass_jacobi.take(0.0)
        self._take_stiffness()
        self._system = np.zeros(pattern.size)
        self._combine = bind(library().combine, pattern.size, self._mass.values)
        self.petsc: StiffSystem | None = None
        self._ratio = 0.0

    def prepare(self, ratio: float) -> None:
        """Take the greatest ratio of diffusion to mass, dt κ/width², the same on every rank."""
        self._ratio = ratio

    def assemble(self) -> None:
        self._stiffness.assemble()
        self._take_stiffness()
        if self.petsc is not None:
            self.petsc.outdate()

    def _take_stiffness(self) -> None:
        summed, size = self._solver.summed, self._size
        self._diagonal[:], self._scale = summed(self._stiffness.diagonal), np.nan
        if size > 1:
            columns = [summed(column).reshape(-1, size) for column in self._stiffness.couplings()]
            couplings = np.stack(columns, axis=2)
            self._jacobi = Jacobi(self._pattern, self._mass_diagonal, self._diagonal, couplings)

    def project(self, means: Array, t: float) -> Array:
        """The DG field in the form of the moments, given its `NodalMeans`."""
        solver, right, means = self._solver, np.zeros(means.size), means.ravel()
        self._moments.add(1.0, right)
        right = solver.summed(right)
        found = solver.solve(
            self._mass.operator, self._mass_jacobi, right, means, t, 1e-14, _PROJECTED
        )
        return found.reshape(-1, self._size)

    def change(
        self,
        u: Array,
        scale: float,
        t: float,
        extras: Sequence[tuple[float, Vector | None]] = (),
        guess: Array | None = None,
    ) -> Array:
        """δ, where (M + scale K) δ = scale (held − K u) + Σ rate × form over `extras`."""
        solver, right, scale = self._solver, np.empty(u.size), float(scale)
        solver.multiply(self._stiffness.operator, u, right)
        right *= -scale
        for rate, form in [(scale, self._held), *extras]:
            if form is not None:
                form.add(rate, right)
        right = solver.summed(right)
        if self._options or self._ratio > STIFF:
            if self.petsc is None:
                self.petsc = StiffSystem(
                    self._name, *self._forms[:2], self._space.comm, self._options
                )
            change = self.petsc.solve(scale, self._ratio, right, t)
            return solver.summed(change).reshape(u.shape)
        if scale != self._scale:
            self._combine(scale, self._stiffness.values, self._system)
            self._jacobi.take(scale)
            self._scale = scale
        system = Operator(self._stiffness.operator.edge, self._system, scale)
        accuracy = _ACCURACY / (1 + self._ratio) ** 0.5  # the condition number grows with the ratio
        guess = None if guess is None else guess.ravel()
        return solver.solve(system, self._jacobi, right, guess, t, accuracy).reshape(u.shape)
