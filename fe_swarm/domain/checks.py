"""Names what is wrong with a mesh, and where, before it can become a wall or a NaN."""

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.locate import holders, locate
from fe_swarm.domain.meshdata import MeshData, determinant
from fe_swarm.errors import InputError, position, warn


def check(mesh: MeshData) -> None:
    """Raise `InputError` unless the cells are sound and meet facet to facet."""
    if mesh.is_surface:
        _cells(mesh)
        check_manifold(mesh)
        return
    check_cells(mesh)
    _overlaps(mesh)
    _seams(mesh)


def check_manifold(mesh: MeshData) -> None:
    """Raise `InputError` unless a surface is like a piece of the plane around each point."""
    _repeats(mesh)
    count, vertices = len(mesh.facet_vertices), mesh.vertices
    codes = np.flatnonzero(mesh.neighbours.ravel() >= 0)

    def ends(side: Array) -> Array:
        """Places in `vertices`, in an order on which both sides of an edge agree."""
        places = (side // count)[:, None] * count + mesh.facet_vertices[side % count]
        return np.take_along_axis(places, vertices.ravel()[places].argsort(axis=1), axis=1).ravel()

    fans = components(vertices.size, ends(codes), ends(mesh.neighbours.ravel()[codes]))
    pinched = np.bincount(vertices.ravel()[np.unique(fans, return_index=True)[1]]) > 1
    problem = "a non-manifold vertex, where sheets of the surface touch in a point,"
    _refuse(mesh.points[np.flatnonzero(pinched)], problem, "separate them, or remove one")
    # Two sheets that share no nodes would each get a wall there.
    named = np.concatenate([codes[:0], *mesh.boundaries.values()])
    middles = mesh.centres(np.setdiff1d(mesh.exterior, named))
    _refuse_seam(middles[_coinciding(middles, 1e-7 * mesh.diameter)])


def _coinciding(x: Array, reach: float) -> Array:
    from scipy.spatial import KDTree

    return KDTree(x).query_pairs(reach, output_type="ndarray")[:, 0]


def check_cells(mesh: MeshData) -> None:
    """The part of `check` that is enough for a mesh whose boundary is known to be right."""
    _cells(mesh)
    _repeats(mesh)
    _folds(mesh)


def _refuse(places: Array, problem: str, remedy: str) -> None:
    if len(places):
        others = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        raise InputError(f"{problem} at {position(places[0])}{others}; {remedy}")


def _cells(mesh: MeshData) -> None:
    lattice = basix.create_lattice(
        mesh.basix_cell, max(1, 2 * mesh.distortion), basix.LatticeType.equispaced, True
    )
    flat, tangled = [], []
    for part in mesh.batches(10_000):
        nodes = mesh.points[mesh.cells[part]]
        scale = 1e-12 * np.ptp(nodes, axis=1).max(axis=1) ** mesh.cell_dim
        sizes = determinant(mesh.jacobians(lattice, part))
        low, high = sizes.min(axis=1), sizes.max(axis=1)
        crossed = (low < -scale) & (high > scale)
        tangled.append(nodes[crossed].mean(axis=1))
        flat.append(nodes[~crossed & (np.abs(sizes).min(axis=1) <= scale)].mean(axis=1))
    remedy = "remesh there" + ", or save it as STL, which is mended" * mesh.is_surface
    _refuse(np.vstack(flat), "a degenerate cell, with no size or a flat corner,", remedy)
    _refuse(np.vstack(tangled), "a tangled cell, partly turned inside out,", "remesh there")


def _repeated(keys: Array, times: int) -> Array:
    """The rows that are the first of `times` equal ones."""
    keys = np.sort(keys, axis=1)
    order = np.lexsort(keys.T)
    same = (keys[order[times - 1 :]] == keys[order[: len(order) + 1 - times]]).all(axis=1)
    return order[np.flatnonzero(same)]


def _repeats(mesh: MeshData) -> None:
    twice = _repeated(mesh.vertices, 2)
    _refuse(mesh.points[mesh.cells[twice]].mean(axis=1), "a duplicated cell", "remove the copy")
    thrice = _repeated(mesh.vertices[:, mesh.facet_vertices].reshape(-1, mesh.cell_dim), 3)
    facet = "edge" if mesh.cell_dim == 2 else "face"
    problem = f"a non-manifold {facet}, shared by more than two cells,"
    _refuse(mesh.centres(thrice), problem, "remove the cells that overlap")


def _folds(mesh: MeshData) -> None:
    """Either orientation is fine, but two neighbours must lie on opposite sides of their facet."""
    across = mesh.neighbours.ravel()
    codes = np.flatnonzero(across > np.arange(len(across)))
    folded = [codes[:0]]
    for part in np.array_split(codes, len(codes) // 100_000 + 1):
        ours, theirs = (mesh.facet_quadrature(1, side)[1] for side in (part, across[part]))
        folded.append(part[np.sum(ours * theirs, axis=(1, 2)) > 0])
    problem = "a tangled cell, folded over its neighbour,"
    _refuse(mesh.centres(np.concatenate(folded)), problem, "remesh there")


def _along_boundary(mesh: MeshData, degree: int) -> tuple[Array, Array, Array]:
    """Quadrature points of the boundary facets, their cells, and a short step outwards."""
    codes = mesh.exterior
    reference, normals = mesh.facet_quadrature(degree, codes)
    cells = codes // len(mesh.facet_vertices)
    shapes = mesh.element.tabulate(0, reference.reshape(-1, mesh.cell_dim))[0, :, :, 0]
    x = shapes.reshape(*reference.shape[:2], shapes.shape[1]) @ mesh.points[mesh.cells[cells]]
    size = np.linalg.norm(mesh.points[mesh.corners(codes)[:, 0]] - mesh.centres(codes), axis=1)
    steps = 1e-3 * size[:, None, None] * normals / np.linalg.norm(normals, axis=2, keepdims=True)
    return x.reshape(-1, mesh.dim), np.repeat(cells, x.shape[1]), steps.reshape(-1, mesh.dim)


def _overlaps(mesh: MeshData) -> None:
    """Without folds, cells overlap only where one part's boundary runs through another."""
    x, _, steps = _along_boundary(mesh, 9 if mesh.cell_dim == 2 else 4)
    rows = holders(mesh, x - steps, tolerance=-1e-9)[0]
    covered = np.flatnonzero(np.bincount(rows, minlength=len(x)) > 1)
    if len(covered):
        facets = mesh.exterior[covered // (len(x) // len(mesh.exterior))]
        names = [name for name, codes in mesh.boundaries.items() if facets[0] in codes]
        part = f"the part bounded by '{names[0]}'" if names else "a part with an unmerged seam"
        _refuse(
            x[covered[np.unique(facets, return_index=True)[1]]],
            f"cells overlap: {part} lies on top of other cells",
            "cut a hole for an obstacle (in Gmsh, with BooleanDifference or a second Curve Loop), "
            "or join the parts (with BooleanFragments)",
        )


def _seams(mesh: MeshData) -> None:
    """Just outside a true boundary there is no mesh."""
    codes = mesh.exterior
    x, cells, steps = _along_boundary(mesh, 1)
    found = locate(mesh, x + steps, tolerance=1e-9)[0]
    touching = (found >= 0) & (found != cells)
    # Many programs give 0 or −1 to whatever nobody marked, a seam that nobody meant included.
    meant = [facets for name, facets in mesh.boundaries.items() if name not in ("0", "-1")]
    named = np.isin(codes, np.concatenate([codes[:0], *meant]))
    _refuse_seam(x[touching & ~named])
    if touching.any():
        warn(
            f"the mesh has an unmerged seam at {position(x[touching][0])}; "
            "it belongs to a named boundary, so it is taken as a thin wall"
        )


def _refuse_seam(places: Array) -> None:
    _refuse(
        places,
        "an unmerged seam, where cells touch without sharing nodes,",
        "merge the nodes (in Gmsh, with Coherence or BooleanFragments), or, "
        "if it is meant to be a thin wall, put both its sides in a named boundary",
    )
