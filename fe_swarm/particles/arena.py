"""The mesh as the agents see it: straight simplices that know their neighbours."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.shapes import grid
from fe_swarm.particles.swarm import Agents
from fe_swarm.particles.vectors import Vector, dot, entry, inline, subtract
from fe_swarm.state.boundaries import Boundaries

WALL, DOOR = -1, -2


class Simplices(NamedTuple):
    """What the kernels need to follow an agent. Facet i is opposite vertex i."""

    frames: Array
    """(cells, dim + 1, dim): vertex 0, then the gradients of the other barycentric coordinates.

    A surface has one more row, of zeros.
    """
    beyond: Array
    """(cells, dim + 1): the next cell, WALL, or DOOR less the place in `Boundaries.doors`."""
    seam: Array
    """(cells, dim + 1): the column of `shifts` to add on crossing; column 0 is zero."""
    shifts: Array
    exits: Array
    """For each door, whether it is an exit."""
    bends: Array
    """On a surface, (cells, 6, 3): each edge's outward normal, and its sum with that beyond."""


@inline
def barycentric(frames: Array, cell: int, x: Vector, dim: int) -> tuple[float, ...]:
    """Gives the coordinates of a point in a simplex. In 2D the fourth is zero."""
    offset = subtract(x, entry(frames, cell, 0, dim))
    a, b = dot(offset, entry(frames, cell, 1, dim)), dot(offset, entry(frames, cell, 2, dim))
    c = dot(offset, entry(frames, cell, 3, dim)) if dim == 3 else 0.0
    return 1 - a - b - c, a, b, c


def barycentric_frames(corners: Array) -> Array:
    """`Simplices.frames`, from corners of shape (cells, corners, dim)."""
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    if edges.shape[1] == edges.shape[2]:
        gradients = np.linalg.inv(edges)
    else:
        gradients = np.pad(np.linalg.pinv(edges), [(0, 0), (0, 1), (0, 0)])
    return np.ascontiguousarray(np.concatenate([corners[:, :1], gradients], axis=1), dtype=float)


class Arena:
    """Curved cells and quadrilaterals are cut into simplices through their nodes."""

    def __init__(self, mesh: MeshData, boundaries: Boundaries) -> None:
        dim = mesh.cell_dim
        self.whole = mesh
        self.pieces = np.ascontiguousarray(_pieces(mesh), dtype=float)
        """(pieces, dim + 1, dim): the reference coordinates of the vertices of a cell's pieces."""
        nodes = np.linalg.norm(self.pieces[:, :, None] - mesh.element.points, axis=3).argmin(axis=2)
        shape = "triangle" if dim == 2 else "tetrahedron"
        cells = mesh.cells[:, nodes].reshape(-1, dim + 1)
        fine = MeshData(mesh.points, cells, shape, merged=mesh.merged, periods=mesh.periods)
        self._parts = mesh.facet_parts(self.pieces[:, fine.facet_vertices])
        """For each facet of a cell, the facets of the cell's pieces that lie on it."""
        self.mesh = fine = fine.with_barriers(self.facets(mesh.barriers))

        across = fine.neighbours.ravel()
        beyond = np.where(across >= 0, across // (dim + 1), WALL)
        beyond[self._pieces_of(boundaries.doors)] = DOOR - np.arange(len(boundaries.doors))[:, None]
        self.exits = self.facets(boundaries.exit)
        seam, shifts = np.zeros(len(across), dtype=np.int32), np.zeros((1, mesh.dim))
        if mesh.merged is not None:
            joined = fine.seams
            seam[joined] = 1 + np.arange(len(joined))
            shifts = np.vstack([shifts, fine.centres(across[joined]) - fine.centres(joined)])
        bends, self.frames = np.zeros((0, 6, 3)), None
        """On a surface, the frames of the simplices."""
        if mesh.is_surface:
            normals = self.outward(np.arange(len(across)))
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            bends = np.hstack([normals, normals + normals[across]]).reshape(-1, 6, 3)
            self.frames = tangents.frames(fine, fine.middle)[:, 0]
        self.simplices = Simplices(
            barycentric_frames(fine.points[cells]),
            beyond.astype(np.int32).reshape(-1, dim + 1),
            seam.reshape(-1, dim + 1),
            np.ascontiguousarray(shifts.T),
            np.isin(boundaries.doors, boundaries.exit),
            bends,
        )

    def onto(self, agents: Agents) -> Agents:
        """The agents, with their places and headings in the planes of their cells."""
        if self.frames is None:
            return agents
        axes, origins = self.frames[agents.cell], self.simplices.frames[agents.cell, 0].T
        along = axes @ axes.swapaxes(1, 2)
        x, heading = (
            np.einsum("nij,jn->in", along, v) for v in (agents.x - origins, agents.heading)
        )
        heading = np.where(np.linalg.norm(heading, axis=0) > 1e-9, heading, axes[..., 0].T)
        return agents._replace(x=origins + x, heading=heading / np.linalg.norm(heading, axis=0))

    def off_chords(self, agents: Agents) -> Agents:
        """The agents on a surface's curved cells, for which the flat pieces stand."""
        if self.frames is None or not self.whole.distortion:
            return agents
        cells, pieces = np.divmod(agents.cell, len(self.pieces))
        frames, corners = self.simplices.frames[agents.cell], self.pieces[pieces]
        shares = np.einsum("nki,ni->nk", frames[:, 1:3], agents.x.T - frames[:, 0])
        reference = corners[:, :1] + shares[:, None] @ (corners[:, 1:] - corners[:, :1])
        x, axes = tangents.places(self.whole, reference, cells)
        assert axes is not None
        flat, curved = self.frames[agents.cell], axes[:, 0]
        heading = tangents.as_complex(np.einsum("nia,in->na", flat, agents.heading))
        heading = tangents.as_pairs(heading * tangents.least_turns(flat, curved))
        return agents._replace(x=x[:, 0].T, heading=np.einsum("nia,na->in", curved, heading))

    def facets(self, codes: Array) -> Array:
        """The facets of the simplices that make up the given boundary facets of the whole mesh."""
        return np.sort(self._pieces_of(codes), axis=None)

    def doors(self, codes: Array) -> Array:
        """For facets of simplices, the place in `Boundaries.doors` of the door that each is in."""
        return DOOR - self.simplices.beyond.ravel()[codes]

    def _pieces_of(self, codes: Array) -> Array:
        cells, facets = np.divmod(codes, len(self._parts))
        per_cell = self.pieces.shape[0] * self.pieces.shape[1]
        return cells[:, None] * per_cell + self._parts[facets]

    def outward(self, codes: Array) -> Array:
        """The normals of simplex facets, with the length of their measure."""
        return self.mesh.facet_quadrature(0, codes)[1][:, 0]


def _pieces(mesh: MeshData) -> Array:
    shape = "triangle" if mesh.cell_dim == 2 else "tetrahedron"
    lattice = grid((1.0,) * mesh.cell_dim, 1 / mesh.order, shape)
    pieces = lattice.points[lattice.cells]
    if mesh.is_simplex:
        # The part x ≥ y ≥ z of the cube is a simplex, and differences map it to the reference one.
        pieces = -np.diff(pieces, axis=2, append=0)
        pieces = pieces[(pieces > -1e-9).all(axis=(1, 2))]
    if mesh.is_surface:  # they must face the way that their cell does
        is_over = np.linalg.det(pieces[:, 1:] - pieces[:, :1]) < 0
        pieces[is_over] = pieces[is_over, ::-1]
    return pieces
