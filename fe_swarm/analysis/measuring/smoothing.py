"""How fields pass into pixels, and how much the fields of agents have blurred them."""

from typing import Any

import numpy as np

from fe_swarm.analysis.measuring.arenas import BATCH, divisions
from fe_swarm.analysis.measuring.pixels import Pixels
from fe_swarm.arrays import Array
from fe_swarm.domain.barriers import vertex_numbers
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.state.element import basis, nodes


def to_pixels(mesh: MeshData, degree: int, pixels: Pixels) -> Any:
    """The sparse matrix that takes a field's nodal values to its integral over each pixel.

    Every cell is covered with points, so none is missed, however small it is. A sliver of a pixel
    at a wall that no point hits is taken out of the `coverage`.
    """
    from scipy import sparse

    size, blocks, order = int(np.prod(pixels.shape)), [], []
    corners = mesh.points[mesh.cells[:, : mesh.vertices.shape[1]]]
    parts = divisions(corners, pixels.widths.min() / 2).clip(min=degree + 1)
    for count in np.unique(parts):
        reference, weights = _midpoints(mesh, count)
        shapes, group = basis(mesh.cell_type, degree, reference), np.flatnonzero(parts == count)
        for cells in np.array_split(group, min(len(group), 1 + len(group) * shapes.size // BATCH)):
            values = mesh.place_rule(reference, weights, cells)[1][..., None] * shapes
            rows = pixels.index(mesh.map(reference, cells).reshape(-1, mesh.dim))
            columns = np.arange(len(cells) * shapes.shape[1]).reshape(len(cells), 1, -1)
            places = np.broadcast_arrays(rows.reshape(len(cells), -1, 1), columns)
            entries = (values.ravel(), tuple(place.ravel() for place in places))
            blocks.append(sparse.csc_array(entries, shape=(size, columns.size)))
            order.append((cells[:, None] * shapes.shape[1] + np.arange(shapes.shape[1])).ravel())
    matrix = sparse.hstack(blocks, format="csc")[:, np.argsort(np.concatenate(order))]
    # The points fall unevenly into the pixels, which would give a uniform field a pattern.
    scale = pixels.volume * pixels.coverage.ravel() / np.maximum(matrix.sum(axis=1), 1e-300)
    pixels.coverage.flat[matrix.sum(axis=1) == 0] = 0
    return (sparse.diags_array(scale) @ matrix).tocsr()


def _midpoints(mesh: MeshData, count: int) -> tuple[Array, Array]:
    """The midpoint rule of a cube with so many parts to a side, folded into the reference cell."""
    dim = mesh.dim
    points = (np.indices((count,) * dim).reshape(dim, -1).T + 0.5) / count
    if not mesh.is_simplex:
        return points, np.full(len(points), 1 / len(points))
    folded, copies = np.unique(np.sort(points, axis=1), axis=0, return_counts=True)
    return np.diff(folded, axis=1, prepend=0), copies / len(points) / (2 if dim == 2 else 6)


class Smoothing:
    """An agent is shared among its cell's vertices, and each share spreads over the cells there."""

    def __init__(self, mesh: MeshData, transfer: Any) -> None:
        from scipy import sparse

        points, weights = mesh.quadrature(3)
        shapes, corners = basis(mesh.cell_type, 1, points), mesh.map(nodes(mesh.cell_type, 1))
        x, spreads = mesh.map(points), np.zeros((len(mesh.cells), mesh.dim, mesh.dim))
        for shape, corner in zip(shapes.T, corners.transpose(1, 0, 2), strict=True):
            away = x - corner[:, None]
            spreads += 2 * np.einsum("cp,cpi,cpj->cij", weights * shape, away, away)
        self.spread = spreads.sum(axis=0) / mesh.measures.sum()
        """The covariance of the cloud that an agent becomes, on average over the arena."""
        widths = np.sqrt(np.linalg.eigvalsh(spreads)[:, -1] / mesh.measures)
        self.width = float(np.quantile(widths, 0.9, weights=mesh.measures, method="inverted_cdf"))
        """Its standard deviation where the mesh is coarse. It is about 0.6 of a cell's edge."""

        vertices = vertex_numbers(mesh)
        entries = (np.ones(vertices.size), (np.arange(vertices.size), vertices.ravel()))
        local = np.einsum("cp,pi,pj->cij", weights, shapes, shapes)
        rows, columns = np.broadcast_arrays(vertices[:, :, None], vertices[:, None])
        self._overlaps = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
        per_agent = sparse.diags_array(1 / self._overlaps.sum(axis=1))
        self._shares = transfer @ sparse.csr_array(entries) @ per_agent

    def squares(self, boxes: Array) -> float:
        """The mean of ∫g² over boxes, where g(x) is the share that one gets of an agent at x.

        Without smoothing it would be a box's volume. Each row of `boxes` lists a box's pixels.
        """
        from scipy import sparse

        starts = np.arange(0, boxes.size + 1, boxes.shape[1])
        shape = (len(boxes), self._shares.shape[0])
        g = sparse.csr_array((np.ones(boxes.size), boxes.ravel(), starts), shape) @ self._shares
        return float(((g @ self._overlaps) * g).sum()) / len(boxes)
