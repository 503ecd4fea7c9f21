"""The boundary of a mesh as smooth patches between sharp edges. In 2D, an edge is a corner."""

import itertools

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData

_SHARP = np.radians(30)
"""Facets that meet at a greater angle form an edge of the body, and not a curved face."""


class Surface:
    """Facets are numbered by their place in `codes`."""

    def __init__(self, mesh: MeshData) -> None:
        self.codes = mesh.exterior
        self.corners = mesh.corners(self.codes)
        cells, local = np.divmod(self.codes, len(mesh.facet_vertices))
        closure = np.array(mesh.element.entity_closure_dofs[mesh.cell_dim - 1])
        self.nodes = mesh.cells[cells[:, None], closure[local]]
        """All the nodes of each facet, the corners first."""
        normals = mesh.facet_quadrature(1, self.codes)[1].sum(axis=1)
        self.measures = np.linalg.norm(normals, axis=1)
        normals /= np.maximum(self.measures, 1e-300)[:, None]

        self.pairs, edges = _adjacent(self.corners)
        """The two facets at each edge."""
        ours, theirs = self.pairs.T
        angles = np.arccos(np.sum(normals[ours] * normals[theirs], axis=1).clip(-1, 1))
        centres = mesh.centres(self.codes)
        concave = np.sum(normals[ours] * (centres[theirs] - centres[ours]), axis=1) > 0
        self.folds = np.where(concave, -angles, angles)
        """The turn of the normal at each edge: positive where the mesh is convex."""
        self.sharp = angles > _SHARP
        self.on_sharp_edges = np.isin(self.corners, edges[self.sharp]).all(axis=1)
        """Whether all the corners of a facet lie on sharp edges."""
        self.patches = self.pieces(np.ones(len(self.codes), dtype=bool))

    def pieces(self, chosen: Array) -> Array:
        """A label for each facet, shared by the chosen ones that join without a sharp edge."""
        links = self.pairs[chosen[self.pairs].all(axis=1) & ~self.sharp]
        return components(len(chosen), links[:, 0], links[:, 1])


def _adjacent(corners: Array) -> tuple[Array, Array]:
    """The pairs of facets that share an edge, and the nodes of that edge."""
    dim = corners.shape[1]
    local = list(itertools.combinations(range(dim), dim - 1))
    edges = np.sort(corners[:, local], axis=2).reshape(-1, dim - 1)
    order = np.lexsort(edges.T)
    same = np.flatnonzero((edges[order[1:]] == edges[order[:-1]]).all(axis=1))
    return np.column_stack([order[same], order[same + 1]]) // dim, edges[order[same]]
