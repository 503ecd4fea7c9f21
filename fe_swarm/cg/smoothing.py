"""Smooths DG fields by one implicit step of diffusion, and gives their gradients."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import Cells
from fe_swarm.cg.implicit import Forms
from fe_swarm.cg.means import NodalMeans
from fe_swarm.cg.spaces import continuous_spaces, degree_beside
from fe_swarm.cg.sparse import Pattern
from fe_swarm.cg.turning import implicit_for, vector_space
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import slopes_to_gradients
from fe_swarm.host.petsc_options import SolverOptions
from fe_swarm.state.element import slopes


class Smoother:
    """For scalars, or else for vectors. A DG field has the shape (cells, nodes, components).

    The mean of u over a ball of radius R in n dimensions is u + AΔu + O(R⁴), with the area
    A = R²/(2n + 4). So is U with U − AΔU = u. Like that mean, U is bounded however rough u is,
    and knows nothing beyond a boundary.
    """

    def __init__(self, name: str, space: Space, options: SolverOptions, vectors: bool) -> None:
        self._name, self._space, self._options = name, space, options
        self.degree = degree_beside(space.partition, space.degree)
        self.continuous, of_vectors = continuous_spaces(space.partition, self.degree)
        self._of_forms = (
            vector_space(space, of_vectors, self.degree) if vectors else self.continuous
        )
        self._vectors = [0] if vectors else []
        self.stiffness: Callable[[Expr, Expr, Expr], Expr] = _laplacian
        """It gives the form of −Δ from a trial function, a test function and the cells' measure.

        Another may take its place before the first solve.
        """
        self.means = NodalMeans(space, self.continuous)
        """It gives the values of a continuous field that is near a DG one, without a solve."""

    @cached_property
    def implicit(self) -> Any:
        space, continuous = self._space, self.continuous
        self._field = space.function(self._of_forms.dofmap.bs)
        u, v = ufl.TrialFunction(self._of_forms), ufl.TestFunction(self._of_forms)
        degree = max(self.degree, space.degree) + self.degree + space.mesh.distortion
        dx = ufl.dx(domain=space.partition.mesh, degree=degree)
        field = self._field if u.ufl_shape else self._field[0]
        forms = Forms(ufl.inner(u, v) * dx, self.stiffness(u, v, dx), ufl.inner(field, v) * dx)
        pattern = Pattern(Cells(space, continuous.dofmap.list), continuous.dofmap)
        return implicit_for(self._name, pattern, self.means, forms, self._options)

    def solved(self, field: Array, area: float, t: float) -> tuple[Array, Array]:
        """The continuous values of the field's projection, and what smoothing adds to them."""
        implicit = self.implicit
        Space.view(self._field)[: len(field)] = field
        implicit.prepare(area / (self._space.narrowest / self.degree) ** 2)
        before = implicit.project(self.means(field, self._vectors), t)
        return before, implicit.change(before, area, t)

    def smoothed(self, field: Array, area: float, t: float) -> Array:
        """The continuous values of U."""
        return np.add(*self.solved(field, area, t)) if area else self.means(field, self._vectors)

    def excess(self, field: Array, area: float, t: float) -> Array:
        """U − u. Only the continuous part of u is smoothed, so that it vanishes with the area."""
        return self.at_nodes(self.solved(field, area, t)[1])

    def at_nodes(self, values: Array) -> Array:
        """Continuous values as a DG field."""
        return self.means.at_nodes(values, self._vectors)

    def gradient(self, values: Array) -> Array:
        """That of a scalar's continuous values, as a DG field."""
        space = self._space
        shape = len(space.cells), len(space.reference.nodes), space.mesh.cell_dim
        return (self._gradient @ values.ravel()).reshape(shape)

    @cached_property
    def _gradient(self) -> scipy.sparse.csr_array:
        mesh, nodes, dofs = self._space.mesh, self._space.reference.nodes, self.means.nodes
        inverses, count = slopes_to_gradients(mesh, nodes, self._space.cells), dofs.shape[1]
        entries = np.einsum("cnij,jnk->cnik", inverses, slopes(mesh.cell_type, self.degree, nodes))
        columns = np.broadcast_to(dofs[:, None, None], entries.shape)
        known = self.continuous.dofmap.index_map
        return scipy.sparse.csr_array(
            (entries.ravel(), columns.ravel(), np.arange(0, entries.size + 1, count)),
            shape=(entries.size // count, known.size_local + known.num_ghosts),
        )


def _laplacian(u: Expr, v: Expr, dx: Expr) -> Expr:
    return ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
