"""Makes a domain of a user's own DOLFINx mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import basix
import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.checks import check
from fe_swarm.domain.domain import Domain
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.orientation import oriented
from fe_swarm.domain.periodic import join_axes
from fe_swarm.domain.readers.facets import with_facet_groups
from fe_swarm.domain.readers.plane import axis_order, require_surface
from fe_swarm.domain.readers.raw import FACET_SHAPES, Block
from fe_swarm.domain.readers.scans import with_rims
from fe_swarm.errors import InputError, require_choice
from fe_swarm.front import inner


def from_dolfinx(
    mesh: Any,
    facet_tags: Any = None,
    names: Mapping[str, int] | None = None,
    *,
    periodic: Sequence[str] = (),
    surface: bool = False,
) -> Domain:
    """Make an arena of a DOLFINx mesh of your own.

    Results live on `mesh` itself if it can carry them: not periodic, in double precision, with as
    many coordinates as dimensions and, in parallel, with `GhostMode.shared_facet`. Otherwise they
    live on a copy, `domain.mesh`.

    Args:
        mesh: A `dolfinx.mesh.Mesh` of triangles, quadrilaterals or tetrahedra.
        facet_tags: `MeshTags` on its facets. Each value becomes a boundary, named by that number.
        names: Further names for those values, as in `{"inlet": 1}`.
        periodic: The axes along which opposite sides are joined, as in "x" or "xy".
        surface: Whether its cells are a surface in space. Results then live on a copy, whose cells
            all face one way.
    """
    comm, topology, geometry = mesh.comm, mesh.topology, mesh.geometry
    dim, cell_type = topology.dim, topology.cell_name()
    require_choice("the cell type", cell_type, ("triangle", "quadrilateral", "tetrahedron"))
    owned, node_map = topology.index_map(dim).size_local, geometry.index_map()

    def gather(part: Array) -> Array:
        return np.concatenate(comm.allgather(part))

    # Numbered as in the input, so that the domain is the same on any number of ranks.
    inputs = gather(geometry.input_global_indices[: node_map.size_local])
    node_rank = np.argsort(np.argsort(inputs, kind="stable"))
    node_ids = node_rank[_global(node_map)]
    points = gather(geometry.x[: node_map.size_local]).astype(float)[np.argsort(node_rank)]
    cells = gather(node_ids[geometry.dofmaps[0][:owned]])
    order = np.lexsort(cells.T)
    cells, cell_rank = cells[order], np.argsort(order)
    layout = mesh.ufl_domain().ufl_coordinate_element().basix_element
    if surface:
        require_surface(dim, points)
    else:
        points = np.ascontiguousarray(points[:, axis_order(points, dim)[:dim]])
    data = MeshData(points, cells, cell_type, layout.degree)
    if layout.lagrange_variant != basix.LagrangeVariant.equispaced and layout.degree > 2:
        data.points[cells] = (
            layout.tabulate(0, data.element.points)[0, :, :, 0] @ data.points[cells]
        )

    corners, values = np.zeros((0, dim), dtype=np.int64), np.zeros(0, dtype=np.int64)
    if facet_tags is not None:
        if facet_tags.dim != dim - 1:
            raise InputError(f"facet_tags must have dimension {dim - 1}, not {facet_tags.dim}")
        topology.create_connectivity(dim - 1, dim)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facet_tags.indices)
        corners, values = gather(node_ids[nodes[:, :dim]]), gather(facet_tags.values)
    data = _with_tags(data, corners, values, names or {})
    check(data)
    if surface:
        return Domain(join_axes(with_rims(oriented(data)), periodic), comm)

    domain = Domain(join_axes(data, periodic), comm)
    ghosted = comm.size == 1 or comm.allreduce(topology.index_map(dim).num_ghosts) > 0
    if ghosted and not periodic and geometry.dim == dim and geometry.x.dtype == np.float64:
        partition = inner(domain)
        partition.mesh, partition.cells = mesh, cell_rank[_global(topology.index_map(dim))]
    return domain


def _with_tags(mesh: MeshData, corners: Array, values: Array, names: Mapping[str, int]) -> MeshData:
    """A group for each value, and the same again under its name."""
    block = Block(FACET_SHAPES[mesh.cell_dim], corners)
    block.add_tags(values)
    for name, tag in names.items():
        require_choice(f"the facet tag of '{name}'", str(tag), block.groups)
    mesh = with_facet_groups(mesh, [block], mesh.points, np.arange(len(mesh.points)))
    boundaries, inside = dict(mesh.boundaries), dict(mesh.inside)
    for name, tag in names.items():
        boundaries[name] = mesh.boundaries.get(str(tag), np.zeros(0, dtype=np.int64))
        if str(tag) in mesh.inside:
            inside[name] = mesh.inside[str(tag)]
    return mesh.with_boundaries(boundaries, inside=inside, loose=mesh.loose)


def _global(index_map: Any) -> Array:
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
