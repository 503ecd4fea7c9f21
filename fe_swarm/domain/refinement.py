"""Halves every edge of a mesh."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData, lagrange
from fe_swarm.domain.nodes import with_order
from fe_swarm.domain.periodic import glue, seams_of
from fe_swarm.errors import require_number
from fe_swarm.host.limits import require_cells

# The children's corners among the parent's nodes of order 2. A tetrahedron's middle is an
# octahedron, which can be cut along any of its diagonals: 4–9, 5–8 or 6–7.
_TIPS = [[0, 9, 8, 7], [9, 1, 6, 5], [8, 6, 2, 4], [7, 5, 4, 3]]
_CUTS = {
    "triangle": [[[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]],
    "quadrilateral": [[[0, 4, 5, 8], [4, 1, 8, 6], [5, 8, 2, 7], [8, 6, 7, 3]]],
    "tetrahedron": [
        [*_TIPS, [4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]],
        [*_TIPS, [5, 8, 4, 6], [5, 8, 6, 9], [5, 8, 9, 7], [5, 8, 7, 4]],
        [*_TIPS, [6, 7, 4, 5], [6, 7, 5, 9], [6, 7, 9, 8], [6, 7, 8, 4]],
    ],
}


def refine(mesh: MeshData, times: int) -> MeshData:
    require_number("refine", times, at_least=0, integer=True)
    require_cells(len(mesh.cells) * 2.0 ** (mesh.cell_dim * min(times, 100)), f"refine = {times}")
    for _ in range(times):
        mesh = _halve(mesh)
    return mesh


def _halve(mesh: MeshData) -> MeshData:
    # The nodes of twice the order are those of all the children.
    nodes = with_order(mesh, 2 * mesh.order)
    if mesh.dim == 2 and mesh.order > 1:
        _follow_circles(mesh, nodes)
    if mesh.periods:
        nodes = glue(nodes, seams_of(mesh))

    children = lagrange(mesh.cell_type, 2).points[_CUTS[mesh.cell_type]]
    shapes = lagrange(mesh.cell_type, 1).tabulate(0, mesh.element.points)[0, :, :, 0]
    gaps = (shapes @ children)[..., None, :] - nodes.element.points
    picks, cut = np.linalg.norm(gaps, axis=-1).argmin(axis=-1), _best_cut(mesh)
    cells = nodes.cells[np.arange(len(cut))[:, None, None], picks[cut]]
    parts = np.array([mesh.facet_parts(pieces[:, mesh.facet_vertices]) for pieces in children])

    def halves(codes: Array) -> Array:
        parents, facets = np.divmod(codes, len(mesh.facet_vertices))
        first = parents * children.shape[1] * len(mesh.facet_vertices)
        return np.sort(first[:, None] + parts[cut[parents], facets], axis=None)

    return replace(
        mesh.with_facets_mapped(halves),
        points=nodes.points,
        cells=cells.reshape(-1, cells.shape[2]),
        merged=nodes.merged,
    )


def _best_cut(mesh: MeshData) -> Array:
    """The shortest diagonal keeps tetrahedra from flattening as they are refined again."""
    if mesh.cell_dim == 2:
        return np.zeros(len(mesh.cells), dtype=int)
    diagonals = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    lengths = np.linalg.norm(diagonals @ mesh.points[mesh.cells[:, :4]], axis=2)
    return (lengths * [1, 1 + 1e-6, 1 + 2e-6]).argmin(axis=1)  # round-off must not break ties


def _follow_circles(mesh: MeshData, nodes: MeshData) -> None:
    """Put the new nodes of round boundaries on their circles, so that the geometry converges too.

    An edge is round if the edge next to it goes on along the same circle.
    """
    lines = [mesh.exterior, mesh.seams, *mesh.inside.values()]
    codes = np.unique(np.concatenate(lines))
    codes = codes[np.unique(np.sort(mesh.corners(codes)), axis=0, return_index=True)[1]]
    old = mesh.facet_nodes(codes)
    z = mesh.points[old] @ [1, 1j]
    start, chord = z[:, :1], z[:, 1:2] - z[:, :1]
    # With the ends at 0 and 1, the circles through both are Im w = bend (Re w − |w|²).
    w = (z[:, 2:3] - start) / chord
    bend = w.imag / (w.real - np.abs(w) ** 2)

    def misfit(x: Array, rows: Array) -> Array:
        """The step from its edge's circle to each point, over the chord, to first order."""
        w = (x - start[rows]) / chord[rows]
        slope = 1j + bend[rows] * (2 * w - 1)
        return (w.imag - bend[rows] * (w.real - np.abs(w) ** 2)) / slope.conj()

    ends = old[:, :2].ravel()
    order = np.argsort(ends, kind="stable")
    pairs = np.vstack([np.column_stack([order[:-k], order[k:]]) for k in range(1, 4)])
    ours, theirs = pairs[ends[pairs[:, 0]] == ends[pairs[:, 1]]].T // 2
    alike = np.abs(misfit(np.hstack([z[ours], z[theirs]]), ours)).max(axis=1) < 1e-5
    rows = np.union1d(ours[alike], theirs[alike])
    rows = rows[np.abs(bend[rows, 0]) > 1e-6]

    new = nodes.facet_nodes(codes[rows])[:, 2:]
    x = nodes.points[new] @ [1, 1j]
    for _ in range(3):  # Newton's method
        x -= misfit(x, rows) * chord[rows]
    nodes.points[new] = np.stack([x.real, x.imag], axis=-1)
