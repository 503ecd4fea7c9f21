"""Has Mmg cover a surface anew with even triangles (Dapogny, Dobrzynski and Frey, 2014)."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number
from fe_swarm.host.limits import require_cells

_DEVIATION = 0.1
"""The new surface stays within about this share of h from the old one."""


def remesh(mesh: MeshData, h: float) -> MeshData:
    """Triangles with edges of about h. Named boundaries and sharp edges are kept."""
    import mmgpy

    require_number("h", h, above=0)
    require_cells(2.4 * mesh.measures.sum() / h / h, f"h = {h:g}")
    if mesh.order > 1 or mesh.inside:
        kind = "curved cells" if mesh.order > 1 else f"inner line '{next(iter(mesh.inside))}'"
        raise InputError(f"remeshing would lose its {kind}; leave out h")
    corners = mesh.cells if mesh.is_simplex else mesh.cells[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
    # Each combination of names is one label, which Mmg hands on to the new edges.
    named = np.array([np.isin(mesh.exterior, codes) for codes in mesh.boundaries.values()])
    kinds, labels = np.unique(
        named.reshape(len(named), len(mesh.exterior)), axis=1, return_inverse=True
    )

    surface = mmgpy.MmgMeshS()
    surface.set_mesh_size(len(mesh.points), len(corners), len(mesh.exterior))
    surface.set_vertices(np.ascontiguousarray(mesh.points))
    surface.set_triangles(np.ascontiguousarray(corners, dtype=np.int32))
    if len(mesh.exterior):
        edges = np.ascontiguousarray(mesh.corners(mesh.exterior), dtype=np.int32)
        surface.set_edges(edges, labels.ravel().astype(np.int64) + 1)
    try:
        surface.remesh(hsiz=float(h), hausd=_DEVIATION * h, verbose=-1)
    except RuntimeError as error:
        raise InputError(f"it cannot be remeshed with h = {h:g} ({error}); try another h") from None
    new = MeshData(surface.get_vertices(), surface.get_triangles().astype(np.int64), "triangle")
    if not len(new.exterior):
        return new
    labels = _labels(new, *surface.get_edges_with_refs())
    groups = zip(mesh.boundaries, kinds, strict=True)
    return new.with_boundaries({name: new.exterior[has[labels - 1]] for name, has in groups})


def _labels(mesh: MeshData, edges: Array, labels: Array) -> Array:
    """Those of the boundary's facets."""
    from scipy.spatial import KDTree

    middles = mesh.points[edges[labels > 0]].mean(axis=1)
    return labels[labels > 0][KDTree(middles).query(mesh.centres(mesh.exterior))[1]]
