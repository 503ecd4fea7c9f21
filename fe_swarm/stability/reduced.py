"""The system in unknowns that cannot break |Ω| = 1: at each node a density and dim − 1 turns."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.dg.space import Space
from fe_swarm.macro.residual import Residual
from fe_swarm.state.frame import unit


class Reduced:
    """B ẋ = G(x), where x measures the change from a base state, relative to its density.

    With ε there is no constraint, and x holds the changes of ρ and of m.
    """

    def __init__(self, residual: Residual, space: Space) -> None:
        self.residual, self.space, self.comm = residual, space, space.comm
        q, form = residual.q, residual.form
        self.values = Space.view(q)[: len(space.cells)]
        """q on the owned cells, in place: (cells, nodes, 1 + dim)."""
        self.width = self.values.shape[2] - residual.constrained
        """The unknowns at a node."""
        u, v = ufl.TrialFunction(q.function_space), ufl.TestFunction(q.function_space)
        dx = ufl.dx(domain=space.partition.mesh, degree=2 * space.degree + space.mesh.distortion)
        self._forms = [self._with_jacobian(form)]
        self._smoothing: Any = None
        self._full = petsc.create_matrix(self._forms[0][1])
        self._mass = petsc.assemble_matrix(compile_form(ufl.dot(u, v) * dx, self.comm))
        self._mass.assemble()
        PETSc.garbage_cleanup(self._mass.comm)  # in parallel, earlier studies' matrices wait for it
        self._rates = dolfinx.fem.Function(q.function_space)
        self.rebase()

    def _with_jacobian(self, form: Expr) -> list[Any]:
        return [compile_form(f, self.comm) for f in (form, ufl.derivative(form, self.residual.q))]

    def smooth(self, diffusivity: float) -> None:
        """Add this much artificial diffusion to the system, in place of any before."""
        if diffusivity and self._smoothing is None:
            strength = dolfinx.fem.Constant(self.space.partition.mesh, 0.0)
            self._smoothing = strength, self._with_jacobian(strength * self.residual.smoothing())
        del self._forms[1:]
        if diffusivity:
            self._smoothing[0].value = diffusivity
            self._forms.append(self._smoothing[1])

    def rebase(self) -> None:
        """Make the present state that of x = 0."""
        self._base = base = self.values.reshape(-1, self.values.shape[2]).copy()
        self._sides = _perpendiculars(unit(base[:, 1:]))
        room = np.repeat(self.space.measures / self.values.shape[1], self.values.shape[1])
        self._weights = 1 / (room * base[:, 0])
        """They make each equation a relative rate."""
        self.move(np.zeros(len(base) * self.width))

    def move(self, x: Array) -> None:
        """Set q to the state x."""
        x, base = x.reshape(-1, self.width), self._base
        scale = base[:, 0, None, None]
        if self.residual.constrained:
            rho = base[:, :1] * (1 + x[:, :1])
            heading = unit(base[:, 1:]) + np.einsum("nij,nj->ni", self._sides, x[:, 1:])
            omega, length = unit(heading), np.linalg.norm(heading, axis=1)[:, None, None]
            sides = (
                self._sides
                - omega[:, :, None] * np.einsum("ni,nij->nj", omega, self._sides)[:, None]
            )
            q = np.hstack([rho, rho * omega])
            self._slopes = np.zeros((*q.shape, self.width))
            self._slopes[:, 0, 0], self._slopes[:, 1:, 1:] = 1, sides
            self._tests = self._slopes.transpose(0, 2, 1).copy()
            self._slopes[:, 1:, 0] = omega
            self._slopes[:, :, :1] *= scale
            self._slopes[:, :, 1:] *= rho[:, :, None] / length
        else:
            q = base + base[:, :1] * x
            self._tests = np.broadcast_to(np.eye(self.width), (len(q), self.width, self.width))
            self._slopes = scale * self._tests
        self.values[:] = q.reshape(self.values.shape)
        self.residual.q.x.scatter_forward()

    def rates(self) -> Array:
        """G at the present state."""
        full = self._rates.x
        full.array[:] = 0
        for form, _ in self._forms:
            dolfinx.fem.assemble_vector(full.array, form)
        full.scatter_reverse(dolfinx.la.InsertMode.add)
        owned = full.array[: self.values.size].reshape(len(self._base), self.values.shape[2])
        return (self._weights[:, None] * np.einsum("nij,nj->ni", self._tests, owned)).ravel()

    def matrices(self) -> tuple[Any, Any]:
        """∂G/∂x and B at the present state."""
        self._full.zeroEntries()
        for _, jacobian in self._forms:
            petsc.assemble_matrix(self._full, jacobian)
        self._full.assemble()
        left = self._block_diagonal(self._weights[:, None, None] * self._tests)
        right = self._block_diagonal(self._slopes)
        made = [left.matMatMult(matrix, right) for matrix in (self._full, self._mass)]
        for matrix in (left, right):
            matrix.destroy()
        return made[0], made[1]

    def change(self, x: Array) -> Array:
        """The change of q, to first order in x: shape (cells, nodes, components)."""
        change = np.einsum("nij,nj->ni", self._slopes, x.reshape(-1, self.width))
        return change.reshape(self.values.shape)

    def mass_in(self, cells: Array) -> Array:
        """The vector whose product with x is the change of mass in the cells that are marked."""
        shares = self.space.cell_matrices(np.arange(len(cells)))[1]
        masses = (cells * self.space.measures)[:, None] * shares
        return (masses.reshape(-1, 1) * self._slopes[:, 0]).ravel()

    def _block_diagonal(self, blocks: Array) -> Any:
        count, height, width = blocks.shape
        first = width * sum(self.comm.allgather(count)[: self.comm.rank])
        columns = first + np.arange(count * width).reshape(count, 1, width)
        csr = (
            np.arange(count * height + 1, dtype=PETSc.IntType) * width,
            np.broadcast_to(columns, blocks.shape).astype(PETSc.IntType).ravel(),
            blocks.ravel(),
        )
        sizes = ((count * height, None), (count * width, None))
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._full.comm)


def _perpendiculars(omega: Array) -> Array:
    """Orthonormal vectors across each direction: shape (n, dim, dim − 1)."""
    if omega.shape[1] == 2:
        return (omega[:, ::-1] * [-1, 1])[..., None]
    first = unit(np.cross(omega, np.eye(3)[np.abs(omega).argmin(axis=1)]))
    return np.stack([first, np.cross(omega, first)], axis=2)
