"""Continuous vectors on a surface.

A node has a frame of its own, which is tilted onto that of each cell around it. So within a cell
such a field is one of a discontinuous *twin* of the space, in which its forms are written. The
frames of a curved cell hardly turn within it, and leaving that out is an error of second order.
"""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import scipy.sparse
from petsc4py import PETSc

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import CellIntegral, Cells, Vector, on_cells, on_facets
from fe_swarm.cg.implicit import PROJECTED, Forms, Implicit, accuracy_of_change
from fe_swarm.cg.linear import STIFF, LinearSolver
from fe_swarm.cg.means import NodalMeans
from fe_swarm.cg.shell import Nodes
from fe_swarm.cg.sparse import Pattern
from fe_swarm.dg.space import Space
from fe_swarm.host.petsc_options import SolverOptions


def vector_space(space: Space, continuous: Any, degree: int) -> Any:
    """The space for the forms of vectors: the `continuous` one or, on a surface, its twin."""
    if not space.mesh.is_surface:
        return continuous
    twin = basix.ufl.element("P", space.mesh.cell_type, degree, discontinuous=True, shape=(2,))
    return space.partition.space(twin)


class _Blocks:
    """A bilinear form of the twin, as blocks between the frames of each cell's pairs of nodes."""

    def __init__(self, cells: Cells, form: Expr, turns: Array) -> None:
        count, nodes = turns.shape
        self._entries = np.zeros((count, nodes, nodes))
        places = np.arange(self._entries.size, dtype=np.int32)
        self._inside = CellIntegral(cells, on_cells(form), places)
        self._facets = on_facets(form, cells)
        matrices = np.array([[turns.real, -turns.imag], [turns.imag, turns.real]])
        self._turns = np.moveaxis(matrices, [0, 1], [2, 3])
        self._between = np.einsum("ciab,cjad->cijbd", self._turns, self._turns, order="C")

    def assembled(self) -> Array:
        self._entries[:] = 0
        self._inside.add(1.0, self._entries)
        blocks = self._entries[..., None, None] * self._between
        if self._facets is not None:
            matrix, nodes = dolfinx.fem.assemble_matrix(self._facets), blocks.shape[1]
            rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
            entries = matrix.data.reshape(-1, 2, 2)
            used = np.flatnonzero(entries.any(axis=(1, 2)))
            (cells, i), j = np.divmod(rows[used], nodes), matrix.indices[used] % nodes
            left, right = self._turns[cells, i].swapaxes(1, 2), self._turns[cells, j]
            blocks[cells, i, j] += left @ entries[used] @ right
        return blocks.ravel()


class TurnedImplicit:
    """It does what `Implicit` does, for forms of the twin. PETSc holds the matrices."""

    def __init__(
        self, name: str, pattern: Pattern, means: NodalMeans, forms: Forms, options: SolverOptions
    ) -> None:
        cells, self._nodes, self._spread = pattern.cells, Nodes(pattern, 2), means.spreading
        self._gather = scipy.sparse.csr_array(self._spread.T)
        self._size = 2 * means.turns.shape[1] * len(cells.space.partition.cells)
        self._moments = Vector(cells, forms.moments)
        self._held = None if forms.held is None else Vector(cells, forms.held)
        self._blocks = _Blocks(cells, forms.stiffness, means.turns)

        numbers = pattern.index_map.local_to_global(means.nodes.ravel()).reshape(means.nodes.shape)
        rows, columns = np.broadcast_arrays(
            2 * numbers[:, :, None, None, None] + np.arange(2)[:, None],
            2 * numbers[:, None, :, None, None] + np.arange(2),
        )
        sizes = (self._nodes.owned, None)
        self._comm = cells.space.comm
        self._mass = PETSc.Mat().create(self._comm)
        self._mass.setSizes((sizes, sizes), bsize=2)
        self._mass.setType("aij")
        self._mass.setPreallocationCOO(*(i.astype(PETSc.IntType).ravel() for i in (rows, columns)))
        self._mass.setValuesCOO(_Blocks(cells, forms.mass, means.turns).assembled())
        self._stiffness, self._system = self._mass.duplicate(), self._mass.duplicate()
        self._in, self._out = self._mass.createVecs()
        self._projector = LinearSolver(name, self._mass, options["projection_"])
        self.solver = LinearSolver(name, self._system, options[""])
        self._ratio = 0.0
        self.assemble()

    def prepare(self, ratio: float) -> None:
        self._ratio = ratio

    def assemble(self) -> None:
        self._stiffness.setValuesCOO(self._blocks.assembled())
        self._scale: float | None = None

    def project(self, means: Array, t: float) -> Array:
        rest = self._summed([(1.0, self._moments)]) - self._times(self._mass, means)
        return means + self._with_ghosts(self._projector.solve(rest, t, PROJECTED))

    def change(
        self,
        u: Array,
        scale: float,
        t: float,
        extras: Sequence[tuple[float, Vector | None]] = (),
        guess: Array | None = None,
    ) -> Array:
        if scale != self._scale:
            same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            self._mass.copy(self._system, same)
            self._system.axpy(scale, self._stiffness, same)
            self._scale = scale
        right = self._summed([(scale, self._held), *extras])
        right -= scale * self._times(self._stiffness, u)
        self.solver.is_stiff = bool(self._ratio > STIFF)
        if self.solver.is_stiff:
            return self._with_ghosts(self.solver.solve(right, t))
        accuracy = accuracy_of_change(self._ratio)
        if guess is not None:
            rest = right - self._times(self._system, guess)
            size, missed = np.sqrt(self._comm.allreduce(np.array([right @ right, rest @ rest])))
            if 0 < missed < size:
                reduction = min(0.5, accuracy * size / missed)
                return guess + self._with_ghosts(self.solver.solve(rest, t, reduction))
        return self._with_ghosts(self.solver.solve(right, t, accuracy))

    def _summed(self, forms: Sequence[tuple[float, Vector | None]]) -> Array:
        """Σ rate × form, at the owned nodes."""
        if not (present := [(rate, form) for rate, form in forms if form is not None]):
            return np.zeros(self._nodes.owned)
        total = np.zeros(self._size)
        for rate, form in present:
            form.add(rate, total)
        return self._nodes.summed(self._gather @ total[: self._gather.shape[1]])

    def _times(self, matrix: Any, values: Array) -> Array:
        self._in.array_w[:] = values.ravel()[: self._nodes.owned]
        matrix.mult(self._in, self._out)
        return self._out.array_r

    def _with_ghosts(self, owned: Array) -> Array:
        return self._nodes.with_ghosts(owned).reshape(-1, 2)


def implicit_for(
    name: str, pattern: Pattern, means: NodalMeans, forms: Forms, options: SolverOptions
) -> Implicit | TurnedImplicit:
    if pattern.cells.space.mesh.is_surface and forms.mass.arguments()[0].ufl_shape:
        return TurnedImplicit(name, pattern, means, forms, options)
    return Implicit(name, pattern, forms, options)
