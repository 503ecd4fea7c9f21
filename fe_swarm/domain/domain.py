"""The arena: a mesh with named boundaries, and its distribution over the MPI ranks."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.extrusion import extrude
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.refinement import refine
from fe_swarm.errors import InputError, suggestion
from fe_swarm.system.parallel import picklable, require_communicators, together


class Domain:
    """An arena. Make one with `polygon`, `rectangle`, `read_mesh`, `from_dolfinx` and the like."""

    def __init__(self, data: MeshData, comm: MPI.Comm | None = None) -> None:
        self._data = data
        self._comm = MPI.COMM_WORLD if comm is None else comm
        self._spaces: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """The DOLFINx mesh is made anew when it is needed."""
        return Domain, (self._data, picklable(self.comm))

    @property
    def comm(self) -> MPI.Comm:
        return self._comm

    @property
    def dim(self) -> int:
        return self._data.dim

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the boundaries."""
        return tuple(self._data.boundaries)

    @cached_property
    def mesh(self) -> Any:
        """The DOLFINx mesh, with ghost cells and, if periodic, its sides joined."""
        with together(self.comm):
            require_communicators(32)
        data = self._data
        if data.merged is None:
            return self._distribute(data.cells, data.points, data.order)
        used, cells = np.unique(data.vertices, return_inverse=True)
        return self._unfold(self._distribute(cells, data.points[used], 1).topology)

    def ds(self, name: str | int) -> Any:
        """The UFL measure of a named boundary."""
        return self._measure([self._facets(name)])(0)

    def refine(self, times: int = 1) -> "Domain":
        """The same arena with every edge halved, `times` times over.

        It keeps its names, periodic sides, barriers and curved boundaries.
        """
        return Domain(refine(self._data, times), self.comm)

    def extrude(
        self, depth: float, *, layers: int | None = None, periodic: bool = False
    ) -> "Domain":
        """This plane arena, from its `front` at z = 0 to its `back` at z = `depth`.

        By default the `layers` are as thick as the cells are wide. `periodic` joins the two ends.
        """
        return Domain(extrude(self._data, depth, layers, periodic), self.comm)

    def _group(self, name: str | int) -> str:
        """A boundary's name as the mesh spells it."""
        groups = self._data.boundaries
        matches = [key for key in groups if key == str(name)] or [
            key for key in groups if key.casefold() == str(name).casefold()
        ]
        if len(matches) != 1:
            known = suggestion(name, groups) if groups else "it has no named boundaries"
            raise InputError(f"the mesh has no boundary '{name}'; {known}")
        return matches[0]

    def _facets(self, name: str | int) -> Array:
        """The codes of a named boundary's facets, with both sides of those that are barriers."""
        data, group = self._data, self._group(name)
        codes = data.boundaries[group]
        if group in data.inside:
            codes = np.union1d(codes, np.intersect1d(data.inside[group], data.barriers))
        if len(codes) == 0:
            hint = ', where it can only be a "wall"'
            if group not in data.inside:
                hint = " (in a mesh file, a wall inside must be a group of facets, not a node set)"
            raise InputError(
                f"'{name}' has no facet on the boundary: it is periodic or lies inside the mesh"
                + hint
            )
        return codes

    def _with_barriers(self, codes: Array) -> "Domain":
        """On the same DOLFINx mesh, so that its functions go into forms with this domain's."""
        data = self._data.with_barriers(codes)
        if data is self._data:
            return self
        walled = Domain(data, self.comm)
        walled.mesh, walled._cells, walled._spaces = self.mesh, self._cells, self._spaces
        return walled

    def _space(self, element: Any) -> Any:
        """A DOLFINx function space. Levels share them, since each takes a communicator."""
        if element not in self._spaces:
            self._spaces[element] = dolfinx.fem.functionspace(self.mesh, element)
        return self._spaces[element]

    @cached_property
    def _cells(self) -> Array:
        """The index in `_data` of each local cell of `mesh`: those owned, then the ghosts."""
        return np.array(self.mesh.topology.original_cell_index)

    @cached_property
    def _owned(self) -> Array:
        return self._cells[: self.mesh.topology.index_map(self.dim).size_local]

    def _local(self, cells: Array) -> Array:
        """The local index of cells of `_data`, or -1 for those that this rank does not have."""
        lookup = np.full(len(self._data.cells), -1, dtype=np.int32)
        lookup[self._cells] = np.arange(len(self._cells))
        return lookup[cells]

    def _owned_facets(self, codes: Array) -> Array:
        """Rows (local cell, local facet) for those of the facets whose cell this rank owns."""
        cells, facets = np.divmod(codes, len(self._data.facet_vertices))
        rows = np.column_stack([self._local(cells), facets]).astype(np.int32)
        return rows[(rows[:, 0] >= 0) & (rows[:, 0] < len(self._owned))]

    def _measure(self, groups: Sequence[Array]) -> Any:
        """A boundary measure whose subdomain `i` is the facets `groups[i]`."""
        parts = [(i, self._owned_facets(codes).ravel()) for i, codes in enumerate(groups)]
        return ufl.Measure("ds", domain=self.mesh, subdomain_data=parts)

    def _interior_measure(self) -> Any:
        """`dS` without the barriers, which DOLFINx takes for interior facets like any other."""
        data = self._data
        if not len(data.barriers):
            return ufl.Measure("dS", domain=self.mesh)
        count, across = len(data.facet_vertices), data.neighbours[self._owned]
        cells, facets = np.nonzero(across > self._owned[:, None] * count + np.arange(count))
        others, other_facets = np.divmod(across[cells, facets], count)
        rows = np.column_stack([cells, facets, self._local(others), other_facets])
        parts = [(0, rows.astype(np.int32).ravel())]
        return ufl.Measure("dS", domain=self.mesh, subdomain_id=0, subdomain_data=parts)

    def _ufl_domain(self, order: int) -> Any:
        variant = basix.LagrangeVariant.equispaced
        cell = self._data.cell_type
        return ufl.Mesh(basix.ufl.element("P", cell, order, variant, shape=(self.dim,)))

    def _distribute(self, cells: Array, points: Array, order: int) -> Any:
        rank, size = self.comm.rank, self.comm.size
        ghosts = dolfinx.mesh.GhostMode.shared_facet
        return dolfinx.mesh.create_mesh(
            self.comm,
            np.array_split(cells, size)[rank],
            self._ufl_domain(order),
            np.array_split(points, size)[rank],
            dolfinx.mesh.create_cell_partitioner(ghosts, 2) if size > 1 else None,
        )

    def _unfold(self, topology: Any) -> Any:
        """Give a topology with merged sides a geometry in which every cell has its own nodes."""
        data, cell_map = self._data, topology.index_map(self.dim)
        original = np.asarray(topology.original_cell_index)
        count = data.cells.shape[1]
        ghosts = (cell_map.ghosts[:, None] * count + np.arange(count)).ravel()
        owners = np.repeat(cell_map.owners, count).astype(np.int32)
        geometry = dolfinx.mesh.create_geometry(
            dolfinx.common.IndexMap(self.comm, cell_map.size_local * count, ghosts, owners, 1101),
            np.arange(len(original) * count, dtype=np.int32).reshape(-1, count),
            dolfinx.fem.coordinate_element(data.element),
            data.points[data.cells[original].ravel()],
            (original[:, None] * count + np.arange(count)).ravel(),
        )
        joined = dolfinx.cpp.mesh.Mesh_float64(
            self.comm, topology._cpp_object, geometry._cpp_object
        )
        return dolfinx.mesh.Mesh(joined, self._ufl_domain(data.order))
