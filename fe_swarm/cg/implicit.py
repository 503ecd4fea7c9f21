"""Projection onto a continuous space, and implicit Euler steps there. PETSc does the solving."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import Vector
from fe_swarm.cg.linear import STIFF, AssembledSystem, LinearSolver
from fe_swarm.cg.shell import Nodes, Shell
from fe_swarm.cg.sparse import Matrix, Pattern
from fe_swarm.host.petsc_options import SolverOptions

_ACCURACY = 1e-6
"""The relative error of the change in a step, and so of all that diffusion does.

The splitting errs by far more.
"""
PROJECTED = 1e-3
"""The share of the jumps between cells that a projection may leave to the DG remainder."""
_ROUND_OFF = 1e-14
"""A field whose projection misses by less than this share has no jumps."""


def accuracy_of_change(ratio: float) -> float:
    """The condition number grows with the ratio of diffusion to mass."""
    return float(_ACCURACY / (1 + ratio) ** 0.5)


class Forms(NamedTuple):
    mass: Expr
    stiffness: Expr
    moments: Expr
    """The integrals of the DG field that is projected, against the basis."""
    held: Expr = None
    """What the boundary's values add to the right side."""


class Implicit:
    """One unknown u with mass matrix M and stiffness matrix K.

    Its values have shape (nodes, components), ghosts too. Mild steps are solved round a shell
    matrix. Multigrid needs the entries, and so may `options`, so DOLFINx assembles them for those.
    """

    def __init__(self, name: str, pattern: Pattern, forms: Forms, options: SolverOptions) -> None:
        self._name, self._forms, self._options = name, forms, options[""]
        cells, function_space = pattern.cells, forms.mass.arguments()[0].ufl_function_space()
        self._comm, self._size = cells.space.comm, (size := function_space.dofmap.bs)
        self._nodes = Nodes(pattern, size)
        mass, self._stiffness = (Matrix(pattern, form, size) for form in forms[:2])
        self._moments = Vector(cells, forms.moments)
        self._held = None if forms.held is None else Vector(cells, forms.held)
        self._mass, self._system = (
            Shell(pattern, self._nodes, mass, part) for part in (None, self._stiffness)
        )
        self._projector, self.solver = (
            LinearSolver(name, shell.matrix, {}, shell) for shell in (self._mass, self._system)
        )
        if projecting := options["projection_"]:
            self._projector = AssembledSystem(name, forms.mass, None, self._comm, projecting).solver
        self.assembled: AssembledSystem | None = None
        self._ratio = 0.0

    def prepare(self, ratio: float) -> None:
        """Take the greatest ratio of diffusion to mass, dt κ/width², the same on every rank."""
        self._ratio = ratio

    def assemble(self) -> None:
        self._stiffness.assemble()
        self._system.outdate()
        if self.assembled is not None:
            self.assembled.outdate()

    def project(self, means: Array, t: float) -> Array:
        """The DG field in the form of the moments, given its `NodalMeans`."""
        right = np.zeros(means.size)
        self._moments.add(1.0, right)
        right, tolerances = self._nodes.summed(right), (_ROUND_OFF, PROJECTED)
        return self._solve(self._projector, self._mass, right, means.ravel(), t, *tolerances)

    def change(
        self,
        u: Array,
        scale: float,
        t: float,
        extras: Sequence[tuple[float, Vector | None]] = (),
        guess: Array | None = None,
    ) -> Array:
        """δ, where (M + scale K) δ = scale (held − K u) + Σ rate × form over `extras`."""
        right, scale = np.empty(u.size), float(scale)
        self._stiffness.multiply(u, right)
        right *= -scale
        for rate, form in [(scale, self._held), *extras]:
            if form is not None:
                form.add(rate, right)
        right = self._nodes.summed(right)
        if self._options or self._ratio > STIFF:
            if self.assembled is None:
                forms = self._forms[:2]
                self.assembled = AssembledSystem(self._name, *forms, self._comm, self._options)
            self.assembled.take(scale, self._ratio)
            return self._nodes.with_ghosts(self.assembled.solver.solve(right, t)).reshape(u.shape)
        self._system.take(scale)
        guess = None if guess is None else guess.ravel()
        return self._solve(
            self.solver, self._system, right, guess, t, accuracy_of_change(self._ratio)
        )

    def _solve(
        self,
        solver: LinearSolver,
        shell: Shell,
        right: Array,
        guess: Array | None,
        t: float,
        accuracy: float,
        reduction: float = 0.0,
    ) -> Array:
        """Solve until the residual is `accuracy` times the right side, or `reduction` times the
        guess's.

        Each row is divided by its diagonal entry in these norms.
        """
        rest = right if guess is None else right - shell.times(guess)
        size, missed = shell.norms(right, rest)
        if missed > size:  # the guess is worse than none
            guess, rest = None, right
        found = solver.solve(rest, t, reduction, accuracy * size)
        found = self._nodes.with_ghosts(found)
        if guess is not None:
            found += guess
        return found.reshape(-1, self._size)
