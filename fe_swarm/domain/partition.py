"""A mesh as DOLFINx has distributed it over the MPI ranks, and this rank's share of it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.barriers import compartments
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, suggestion
from fe_swarm.host.parallel import on_root, require_communicators, together


class _SharedParts(NamedTuple):
    codes: dict[int, Array]
    parts: list[tuple[int, Array]]


class Partition:
    """`data` is the whole mesh, the same on every rank. Those of a node come to share one copy."""

    def __init__(self, data: MeshData, comm: MPI.Comm) -> None:
        self.data, self.comm, self.dim = data, comm, data.dim
        self.spaces: dict[Any, Any] = {}
        self.shared = _SharedParts({}, [])

    @cached_property
    def mesh(self) -> Any:
        """The DOLFINx mesh, with ghost cells and, if periodic, its sides joined."""
        with together(self.comm):
            require_communicators(32)
        data = self.data
        data.share(self.comm)
        if data.merged is None:
            return self._distribute(data.cells, data.points, data.order)

        def joined() -> tuple[Array, Array]:
            vertices, used = data.vertices, np.zeros(len(data.points), dtype=bool)
            used[vertices] = True
            return (np.cumsum(used) - 1)[vertices], data.points[used]

        return self._unfold(self._distribute(*on_root(self.comm, joined), 1).topology)

    def group(self, name: str | int) -> str:
        """A boundary's name as the mesh spells it."""
        groups = self.data.boundaries
        matches = [key for key in groups if key == str(name)] or [
            key for key in groups if key.casefold() == str(name).casefold()
        ]
        if len(matches) != 1:
            known = suggestion(name, groups) if groups else "it has no named boundaries"
            raise InputError(f"the mesh has no boundary '{name}'; {known}")
        return matches[0]

    def facets(self, name: str | int) -> Array:
        """The codes of a named boundary's facets, with both sides of those that are barriers."""
        data, group = self.data, self.group(name)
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

    def space(self, element: Any) -> Any:
        """A DOLFINx function space. Levels share them, since each takes a communicator."""
        if element not in self.spaces:
            self.spaces[element] = dolfinx.fem.functionspace(self.mesh, element)
        return self.spaces[element]

    @cached_property
    def cells(self) -> Array:
        """The index in `data` of each local cell of `mesh`: those owned, then the ghosts."""
        return np.array(self.mesh.topology.original_cell_index)

    @cached_property
    def owned(self) -> Array:
        return self.cells[: self.mesh.topology.index_map(self.data.cell_dim).size_local]

    @cached_property
    def compartments(self) -> Array:
        """For each cell of `data`, the number of the connected part of the arena that it is in."""
        return on_root(self.comm, lambda: compartments(self.data))

    def local(self, cells: Array) -> Array:
        """The local index of cells of `data`, or -1 for those that this rank does not have."""
        lookup = np.full(len(self.data.cells), -1, dtype=np.int32)
        lookup[self.cells] = np.arange(len(self.cells))
        return lookup[cells]

    def owns(self, codes: Array) -> Array:
        """For each facet, whether this rank owns its cell."""
        rows = self.local(codes // len(self.data.facet_vertices))
        return (rows >= 0) & (rows < len(self.owned))

    def owned_facets(self, codes: Array) -> Array:
        """Rows (local cell, local facet) for those of the facets whose cell this rank owns."""
        cells, facets = np.divmod(codes, len(self.data.facet_vertices))
        rows = np.column_stack([self.local(cells), facets]).astype(np.int32)
        return rows[(rows[:, 0] >= 0) & (rows[:, 0] < len(self.owned))]

    def measure(self, groups: Sequence[Array]) -> Any:
        """A boundary measure whose subdomain `i` is the facets `groups[i]`."""
        parts = [(i, self.owned_facets(codes).ravel()) for i, codes in enumerate(groups)]
        return ufl.Measure("ds", domain=self.mesh, subdomain_data=parts)

    def shared_measure(self, groups: Sequence[Array], first: int) -> Callable[[int], Any]:
        """The same for users' forms, in which all boundary measures must have one set of parts.

        A part's number is in a form's signature, so they count from `first` if those are free.
        """
        numbers = []
        for number, codes in enumerate(groups, first):
            while not np.array_equal(self.shared.codes.setdefault(number, codes), codes):
                number += 10_000
            if len(self.shared.parts) < len(self.shared.codes):
                self.shared.parts.append((number, self.owned_facets(codes).ravel()))
            numbers.append(number)
        whole = ufl.Measure("ds", domain=self.mesh, subdomain_data=self.shared.parts)
        return lambda part: whole(numbers[part])

    @cached_property
    def interior_measure(self) -> Any:
        """`dS` without the barriers, which DOLFINx takes for interior facets like any other."""
        data = self.data
        if not len(data.barriers):
            return ufl.Measure("dS", domain=self.mesh)
        count, across = len(data.facet_vertices), data.neighbours[self.owned]
        cells, facets = np.nonzero(across > self.owned[:, None] * count + np.arange(count))
        others, other_facets = np.divmod(across[cells, facets], count)
        rows = np.column_stack([cells, facets, self.local(others), other_facets])
        parts = [(0, rows.astype(np.int32).ravel())]
        return ufl.Measure("dS", domain=self.mesh, subdomain_id=0, subdomain_data=parts)

    def _ufl_domain(self, order: int) -> Any:
        variant = basix.LagrangeVariant.equispaced
        cell = self.data.cell_type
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
        data, cell_map = self.data, topology.index_map(self.data.cell_dim)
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
