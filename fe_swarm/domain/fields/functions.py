"""A user's DOLFINx functions, copied to every rank as a polynomial on each cell."""

import zlib
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.locate import locate_from_other_mesh
from fe_swarm.domain.meshdata import MeshData, inverse_transposed, lagrange
from fe_swarm.errors import InputError

_SHAPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


class WholeMesh:
    """A DOLFINx mesh with the cells of one rank after another. Make it on all of them."""

    def __init__(self, name: str, mesh: Any) -> None:
        self.name, self.comm, shape = name, mesh.comm, mesh.topology.cell_name()
        if shape not in _SHAPES:
            raise InputError(f"{name} is on a mesh of {shape} cells; use {', '.join(_SHAPES)}")
        dim, layout = mesh.topology.dim, mesh.ufl_domain().ufl_coordinate_element().basix_element
        self.owned = mesh.topology.index_map(dim).size_local
        shapes = layout.tabulate(0, lagrange(shape, layout.degree).points)[0, :, :, 0]
        nodes = self.gather(shapes @ mesh.geometry.x[mesh.geometry.dofmaps[0][: self.owned]])
        if np.ptp(nodes[..., 2]) > 1e-9 * np.ptp(nodes):
            dim = 3
        self._may_be_surface = mesh.geometry.dim > dim
        cells = np.arange(nodes[..., 0].size).reshape(nodes.shape[:2])
        self.data = MeshData(nodes[..., :dim].reshape(-1, dim), cells, shape, layout.degree)
        self._last: tuple[Array, tuple[Array, Array]] | None = None

    def gather(self, mine: Array) -> Array:
        return mine.copy() if self.comm.size == 1 else np.concatenate(self.comm.allgather(mine))

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The cells and reference coordinates of points (dim, n), which mostly stay the same."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            if len(x) != self.data.dim and not self._may_be_surface:
                raise InputError(f"{self.name} is on a {self.data.dim}D mesh, in a {len(x)}D arena")
            subject = f"{self.name} is on a mesh that"
            cells, reference = locate_from_other_mesh(self.data, x[: self.data.dim], subject)
            self._last = x.copy(), (cells, np.ascontiguousarray(reference))
        return self._last[1]


class Copy:
    """A copy of one DOLFINx function.

    `read` it on every rank of its mesh; the rest needs no other rank.
    """

    def __init__(self, function: Any, mesh: WholeMesh) -> None:
        self._function, self._mesh = function, mesh
        space = function.function_space
        if function.dtype.kind != "f":
            raise InputError(f"{mesh.name} must be real, not {function.dtype}")
        self._degree = max(1, space.ufl_element().embedded_superdegree)
        self._element = lagrange(mesh.data.cell_type, self._degree)
        self._parts = [(part, self._twin(part)) for part in _unmixed(function)]
        self._checksum: int | None = None
        self._nodal: list[Array] = []
        """The function, its gradient and so on: each of shape (cells, nodes, components)."""
        self._table: tuple[Array, Array] | None = None

    def _twin(self, part: Any) -> Any:
        space, shape = part.function_space, self._mesh.data.cell_type
        nodal = basix.ufl.element(
            "P",
            shape,
            self._degree,
            basix.LagrangeVariant.equispaced,
            discontinuous=True,
            shape=part.ufl_shape or None,
            dtype=part.dtype,
        )
        return dolfinx.fem.Function(dolfinx.fem.functionspace(space.mesh, nodal), dtype=part.dtype)

    def read(self) -> bool:
        """Whether it has changed."""
        self._function.x.scatter_forward()
        checksum = zlib.crc32(self._function.x.array)
        # Not by allreduce, whose hidden communicator deadlocks if an error frees the mesh's.
        changed = np.array([checksum != self._checksum], dtype=np.int8)
        self._mesh.comm.Allreduce(MPI.IN_PLACE, changed, MPI.MAX)
        if changed[0]:
            self._checksum, columns = checksum, []
            for part, twin in self._parts:
                try:
                    twin.interpolate(part)
                except RuntimeError as error:
                    raise InputError(f"{self._mesh.name} has no point values ({error})") from None
                dofmap = twin.function_space.dofmap
                columns.append(twin.x.array.reshape(-1, dofmap.bs)[dofmap.list[: self._mesh.owned]])
            self._nodal = [self._mesh.gather(np.concatenate(columns, axis=2).astype(float))]
        return bool(changed[0])

    def at(self, x: Array, derivatives: int) -> Array:
        """The values (components, n), in the order of UFL's `grad` taken that many times."""
        while len(self._nodal) <= derivatives:
            self._nodal.append(self._gradient(self._nodal[-1]))
        cells, reference = self._mesh.locate(x)
        if self._table is None or self._table[0] is not reference:
            self._table = reference, self._element.tabulate(0, reference)[0, :, :, 0]
        return np.einsum("pn,pnk->kp", self._table[1], self._nodal[derivatives][cells])

    def _gradient(self, nodal: Array) -> Array:
        mesh, points = self._mesh.data, self._element.points
        if not hasattr(self, "_inverses"):
            jacobians = mesh.jacobians(points[: None if mesh.distortion else 1])
            self._inverses = inverse_transposed(jacobians).swapaxes(-1, -2)
        slopes = self._element.tabulate(1, points)[1:, :, :, 0]
        gradient = np.tensordot(nodal, slopes, axes=(1, 2)).transpose(0, 3, 1, 2) @ self._inverses
        flat = self._function.function_space.mesh.geometry.dim - mesh.dim
        gradient = np.pad(gradient, [(0, 0)] * 3 + [(0, flat)]) if flat else gradient
        return gradient.reshape(*nodal.shape[:2], -1)


def _unmixed(function: Any) -> list[Any]:
    element = function.function_space.ufl_element()
    if not element.is_mixed:
        return [function]
    return [part for i in range(element.num_sub_elements) for part in _unmixed(function.sub(i))]
