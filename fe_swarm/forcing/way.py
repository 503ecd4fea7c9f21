"""The direction of the shortest way to a boundary, from the eikonal equation |∇φ| = 1.

It is solved with the viscosity δΔφ, for δ in proportion to the cells, and ∂n φ = 0 at all other
boundaries. So the way is the viscosity solution, and runs along the walls that it touches.
"""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.spaces import continuous_spaces
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError, RunError, position, warn
from fe_swarm.host.petsc import (
    configured,
    factorise_with,
    reported,
    require_exact,
    require_solution,
)
from fe_swarm.host.petsc_options import Options

_TASK = "the search for the shortest way"
_FLAT = 0.05
"""A gradient shorter than this lies on a ridge between two ways, where it fades to zero."""


def directions(partition: Partition, names: Sequence[str | int], options: Options) -> Array:
    """Unit vectors at the vertices of the owned cells: shape (cells, vertices, dim)."""
    try:
        goal = np.unique(np.concatenate([partition.facets(name) for name in names]))
    except InputError as error:
        raise InputError(f"toward: {error}") from None
    mesh, comm = partition.data, partition.comm
    rooms = partition.compartments
    closed = ~np.isin(rooms, rooms[goal // len(mesh.facet_vertices)])
    if closed.any() and comm.rank == 0:
        warn(
            f"no way leads from {position(mesh.centre(int(closed.argmax())))} to "
            f"{' or '.join(map(repr, names))}, so toward does not steer in that part of the arena"
        )
    scalars, vectors = continuous_spaces(partition, 1)
    dx = ufl.dx(domain=partition.mesh, degree=2 + mesh.distortion)
    size = _nodal_mean(_on_cells(partition, mesh.widths(partition.cells)), scalars, dx, comm)
    distance = _distance(
        partition, goal, size, _on_cells(partition, closed[partition.cells]), dx, options
    )
    slope = _nodal_mean(-ufl.grad(distance), vectors, dx, comm).x.array.reshape(-1, mesh.dim)
    slope = slope / np.linalg.norm(slope, axis=1, keepdims=True).clip(min=_FLAT)
    return slope[vectors.dofmap.list[: len(partition.owned)]]


def _distance(
    partition: Partition, goal: Array, width: Any, closed: Any, dx: Expr, options: Options
) -> Any:
    """Solve for the distance by Newton's method, from the solution of Poisson's equation."""
    space, comm = width.function_space, partition.comm
    distance, u, v = dolfinx.fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    slope = ufl.grad(distance)
    uphill = slope / ufl.sqrt(ufl.dot(slope, slope) + 1e-12)
    viscosity = 1.5 * width  # about half an edge: with less, the solution would oscillate
    a = ufl.dot(ufl.grad(u), ufl.grad(viscosity * v)) * dx + ufl.dot(uphill, ufl.grad(u)) * v * dx
    a += closed * u * v / width * dx + 1e8 * u * v * partition.measure([goal])(0, degree=2)
    left, right = compile_form(a, comm), _assembled((1 - closed) * v * dx, space, comm)

    matrix = petsc.create_matrix(left)
    solver, (x, b) = PETSc.KSP().create(matrix.comm), matrix.createVecs()
    solver.setOperators(matrix)
    factorise_with(solver)
    b.array[:] = right
    for step in range(100):
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, left)
        matrix.assemble()
        with reported(_TASK, options), configured(solver, {}, {} if step else options):
            require_exact(solver, _TASK, options)
            solver.solve(b, x)
            require_solution(solver, _TASK)
        change = np.abs(x.array - distance.x.array[: x.local_size]).max(initial=0)
        _assign(distance, x.array)
        if comm.allreduce(change, MPI.MAX) < 1e-10 * x.norm(PETSc.NormType.INFINITY) < np.inf:
            solver.destroy()
            matrix.destroy()
            return distance
    raise RunError("the shortest way for toward was not found; check the mesh for very flat cells")


def _on_cells(partition: Partition, values: Array) -> Any:
    function = dolfinx.fem.Function(partition.space(("DG", 0)))
    function.x.array[function.function_space.dofmap.list[:, 0]] = values
    return function


def _nodal_mean(field: Expr, space: Any, dx: Expr, comm: MPI.Comm) -> Any:
    """The mean of a field over the cells around each node."""
    v, mean = ufl.TestFunction(space), dolfinx.fem.Function(space)
    ones = ufl.as_vector([1] * len(v)) if v.ufl_shape else 1
    total, room = (_assembled(ufl.inner(f, v) * dx, space, comm) for f in (field, ones))
    _assign(mean, total / room)
    return mean


def _assign(function: Any, owned: Array) -> None:
    function.x.array[: owned.size] = owned.ravel()
    function.x.scatter_forward()


def _assembled(form: Expr, space: Any, comm: MPI.Comm) -> Array:
    vector = dolfinx.fem.assemble_vector(compile_form(form, comm))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: space.dofmap.index_map.size_local * space.dofmap.bs].copy()
