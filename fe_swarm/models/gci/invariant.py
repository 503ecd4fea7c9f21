"""A solved GCI, and the steps that the GCI problems share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.errors import RunError
from fe_swarm.front import Front
from fe_swarm.host.parallel import require_communicators


class Shape(NamedTuple):
    invariant: Callable[..., Array]
    """ψ at flat arrays of θ in [−π, π), and for PTWA of κ."""
    equilibrium: Callable[[Array], Array]
    """The density of headings at θ in [0, π], up to a factor."""
    dim: int
    curvatures: float = 0.0
    """For PTWA, the range of κ that holds nearly all agents."""


@dataclass(frozen=True)
class GCI(Front[Shape]):
    """A generalized collision invariant ψ, with the equilibrium and the coefficients that it gives.

    A model's `gci` method returns one. For what it means, see docs/gci.md.

    Attributes:
        c1: The mean of cos θ in the equilibrium, where θ is the angle to the mean direction Ω.
        c2: The speed at which changes of direction are carried, as a share of an agent's.
        error: An estimate of the error in c2, which is how much it changed from a coarser mesh.
        function: The `dolfinx.fem.Function` that was solved for, or None if ψ was found without
            finite elements.
    """

    c1: float
    c2: float
    error: float
    function: Any = field(repr=False)
    _inner: Shape = field(repr=False)

    def __repr__(self) -> str:
        numbers = f"c1 = {self.c1:.6g}, c2 = {self.c2:.6g}, error {self.error:.1g}"
        return f"<GCI in {self._inner.dim}D: {numbers}>"

    def __call__(self, theta: ArrayLike, kappa: ArrayLike | None = None) -> Array:
        """The values of ψ, as in `gci(theta)`.

        Args:
            theta: Angles to the mean direction Ω.
            kappa: Curvatures, for `PTWA` only. They are broadcast against `theta`.
        """
        given = [_wrapped(theta)]
        given += [] if kappa is None else [np.asarray(kappa, dtype=float)]
        arguments = np.broadcast_arrays(*given)
        return self._inner.invariant(*(a.ravel() for a in arguments)).reshape(arguments[0].shape)

    def equilibrium(self, theta: ArrayLike) -> Array:
        """The density of headings at equilibrium, with integral 1 on the circle or sphere.

        Args:
            theta: Angles to the mean direction Ω.
        """
        law, dim = self._inner.equilibrium, self._inner.dim
        points, weights = np.polynomial.legendre.leggauss(4)
        ends = np.pi * np.linspace(0, 1, 8193) ** 2
        halves = np.diff(ends)[:, None] / 2
        angles = (ends[:-1, None] + halves * (1 + points)).ravel()
        circles = 2 if dim == 2 else 2 * np.pi * np.sin(angles)
        total = (halves * weights).ravel() @ (circles * law(angles))
        folded = np.abs(_wrapped(theta))
        return law(folded.ravel()).reshape(folded.shape) / total


def _wrapped(theta: ArrayLike) -> Array:
    return np.asarray((np.asarray(theta, dtype=float) + np.pi) % (2 * np.pi) - np.pi)


def serial_mesh(cell: str, cells: Array, points: Array, order: int = 1) -> Any:
    """These problems are small, so every rank solves its own copy."""
    require_communicators(32)
    element = basix.ufl.element("P", cell, order, shape=(points.shape[1],))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points)


def solve_pinned(a: Expr, source: Expr, space: Any, zeros: Array) -> Any:
    """Solve a(ψ, v) = source(v) directly, with ψ = 0 at the given degrees of freedom."""
    a, source = (compile_form(form, MPI.COMM_SELF) for form in (a, source))
    return solve_compiled(a, source, space, zeros)


def solve_compiled(a: Any, source: Any, space: Any, zeros: Array) -> Any:
    """The same, for forms that are solved many times."""
    from dolfinx.fem import petsc
    from petsc4py import PETSc

    from fe_swarm.host.petsc import reported

    pins = [dolfinx.fem.dirichletbc(0.0, zeros.astype(np.int32), space)]
    matrix = petsc.assemble_matrix(a, pins)
    matrix.assemble()
    right = petsc.assemble_vector(source)
    right.array[zeros] = 0
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    psi = dolfinx.fem.Function(space, name="gci")
    with reported("the GCI solve"):
        solver.solve(right, psi.x.petsc_vec)
    reason = solver.getConvergedReason()
    for item in (solver, matrix, right):
        item.destroy()
    if reason <= 0 or not np.isfinite(psi.x.array).all():
        raise RunError(f"the GCI solve failed (PETSc reason {reason})")
    return psi


def quadrature(psi: Any, degree: int) -> tuple[Array, Array, Array]:
    """Points (dim, n), weights and ψ there, for integrals over the mesh of ψ."""
    space, mesh = psi.function_space, psi.function_space.mesh
    reference, weights = basix.make_quadrature(mesh.basix_cell(), degree)
    shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, reference)[..., 0]
    image = shapes[:, None] @ mesh.geometry.x[mesh.geometry.dofmaps[0]]
    size = np.sqrt(np.linalg.det(np.einsum("icqk,jcqk->cqij", image[1:], image[1:])))
    values = (
        psi.x.array[space.dofmap.list]
        @ space.element.basix_element.tabulate(0, reference)[0, :, :, 0].T
    )
    return image[0].reshape(-1, 3).T, (size * weights).ravel(), values.ravel()


def moments(weight: Array, cosine: Array, across: Array, psi: Array) -> tuple[float, float]:
    """c1 = ⟨cos θ⟩ and c2 = ⟨cos θ s ψ⟩/⟨s ψ⟩, where s is the component of ω across Ω."""
    paired = weight * across * psi
    return float(weight @ cosine / weight.sum()), float(paired @ cosine / paired.sum())


def evaluate(psi: Any, cells: Array, reference: Array) -> Array:
    """ψ at reference points of cells, which are numbered as they were given to the mesh."""
    space = psi.function_space
    local = np.argsort(space.mesh.topology.original_cell_index)[cells]
    shapes = space.element.basix_element.tabulate(0, np.ascontiguousarray(reference))[0, :, :, 0]
    return np.sum(shapes * psi.x.array[space.dofmap.list[local]], axis=1)
