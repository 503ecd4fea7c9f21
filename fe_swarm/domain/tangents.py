"""The frames in which vectors on a surface have two components, as they have in the plane.

Each cell has its own. Its first axis is the cell's first direction at its middle, projected on the
tangent plane, so it is constant on a flat cell. A plane mesh or a volume has one frame, the axes of
space, and for those the conversions here return what they are given.

Reference points have the shape (points, 2) if all cells share them, or else (cells, points, 2). A
rotation of a tangent plane, or *turn*, is a complex number of length 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import Cells, MeshData, determinant, inverse_transposed


class Places(NamedTuple):
    """Points of a mesh, in groups such as those of one cell."""

    x: Array
    """Of shape (groups, points, dim)."""
    frames: Array | None = None
    """On a surface, those at the points."""

    def in_frames(self, values: Array, vectors: Sequence[int]) -> Array:
        """Values at the points, whose `vectors` start at these places among their components."""
        if self.frames is None:
            return values
        for first in reversed(vectors):
            before, vector, after = np.split(values, [first, first + 3], axis=-1)
            tangent = np.einsum("...ia,...i->...a", self.frames, vector)
            values = np.concatenate([before, tangent, after], axis=-1)
        return values


def places(mesh: MeshData, reference: Array, cells: Cells = slice(None)) -> Places:
    axes = frames(mesh, reference, cells) if mesh.is_surface else None
    return Places(mesh.map(reference, cells), axes)


def normals(mesh: MeshData, reference: Array, cells: Cells = slice(None)) -> Array:
    """The unit normals of a surface: shape (cells, points, 3)."""
    jacobians = mesh.jacobians(reference, cells)
    return _unit(np.cross(jacobians[..., 0], jacobians[..., 1]))


def leading(mesh: MeshData, cells: Cells = slice(None)) -> Array:
    """The vector that the first axis of each cell's frame follows: shape (cells, 1, 3)."""
    return _unit(mesh.jacobians(mesh.middle, cells)[..., 0])


def frames(mesh: MeshData, reference: Array, cells: Cells = slice(None)) -> Array:
    """The two axes as columns: shape (cells, points, 3, 2)."""
    return frames_about(normals(mesh, reference, cells), leading(mesh, cells))


def frames_about(normal: Array, towards: Array) -> Array:
    """The right-handed frames with these unit normals, whose first axes are nearest `towards`."""
    second = _unit(np.cross(normal, towards))
    return np.stack([np.cross(second, normal), second], axis=-1)


def in_frames(
    mesh: MeshData, vectors: Array, reference: Array, cells: Cells = slice(None)
) -> Array:
    """The tangent parts of vectors (cells, points, dim), as components in the frames."""
    if not mesh.is_surface:
        return vectors
    return (vectors[..., None, :] @ frames(mesh, reference, cells))[..., 0, :]


def jacobians_in_frames(mesh: MeshData, reference: Array, cells: Cells = slice(None)) -> Array:
    """Square Jacobians, which take reference vectors to components in the frames."""
    jacobians = mesh.jacobians(reference, cells)
    if not mesh.is_surface:
        return jacobians
    return frames(mesh, reference, cells).swapaxes(-1, -2) @ jacobians


def slopes_to_gradients(mesh: MeshData, reference: Array, cells: Cells = slice(None)) -> Array:
    """J⁻ᵀ, which takes reference slopes to gradients in the frames."""
    return inverse_transposed(jacobians_in_frames(mesh, reference, cells))


def facet_normals(mesh: MeshData, degree: int, codes: Array) -> Array:
    """The outward normals of `MeshData.facet_quadrature`, in the frames."""
    reference, outward = mesh.facet_quadrature(degree, codes)
    return in_frames(mesh, outward, reference, codes // len(mesh.facet_vertices))


def connection(mesh: MeshData, reference: Array, cells: Cells) -> Array:
    """How fast the frames turn along each reference axis, e₂·∂e₁: shape (cells, points, 2)."""
    nodes = mesh.points[mesh.cells[cells]]
    second = mesh.element.tabulate(2, reference)[[basix.index(2 - k, k) for k in range(3)], ..., 0]
    xx, xy, yy = np.einsum("kpn,cni->kcpi", second, nodes - nodes[:, :1])
    along, across = np.moveaxis(jacobians := mesh.jacobians(reference, cells), -1, 0)
    tilts = [np.cross(a, across) + np.cross(along, b) for a, b in ((xx, xy), (xy, yy))]
    axes, lead = frames(mesh, reference, cells), leading(mesh, cells)
    # The first axis is the lead less its normal part, which tilts with the normal.
    lean = np.sum(lead * normals(mesh, reference, cells), -1) / np.sum(lead * axes[..., 0], -1)
    sideways = np.einsum("jcpi,cpi->cpj", tilts, axes[..., 1])
    return -(lean / determinant(jacobians))[..., None] * sideways


def unfoldings(mesh: MeshData, along: Array, cells: Array) -> Array:
    """The turns that take vectors into these cells from beyond: shape (cells, facets, points).

    A vector keeps its angle to the shared edge. `along` has the points of the reference facet. At
    a boundary there is no turn.
    """
    count = len(mesh.facet_vertices)
    codes = (cells[:, None] * count + np.arange(count)).ravel()
    beyond = mesh.neighbours.ravel()[codes]
    beyond = np.where(beyond < 0, codes, beyond)
    ours, theirs = (mesh.corners(side)[:, 0] for side in (codes, beyond))
    if mesh.merged is not None:
        ours, theirs = mesh.merged[ours], mesh.merged[theirs]
    is_reversed = (ours != theirs)[:, None]

    def tangents(side: Array, flipped: Array | bool) -> Array:
        forwards, backwards = (mesh.facet_points(s)[side % count] for s in (along, 1 - along))
        points = np.where(np.expand_dims(flipped, -1), backwards, forwards)
        edges = np.diff(mesh.facet_points(np.eye(2, 1, -1)), axis=1)[side % count, 0]
        jacobians = jacobians_in_frames(mesh, points, side // count)
        return np.where(flipped, -1, 1) * as_complex(np.einsum("fpaj,fj->fpa", jacobians, edges))

    turns = tangents(codes, False) / tangents(beyond, is_reversed)
    return (turns / np.abs(turns)).reshape(len(cells), count, len(along))


def least_turns(source: Array, target: Array) -> Array:
    """What the least tilt of the `source` frames onto the `target` ones does to vectors."""
    m = target.swapaxes(-1, -2) @ source
    return np.exp(1j * np.arctan2(m[..., 1, 0] - m[..., 0, 1], m[..., 0, 0] + m[..., 1, 1]))


def tilted(vectors: Array, source: Array, target: Array) -> Array:
    """The same for vectors of space, from the plane with one unit normal to that with another."""
    lean = np.sum(vectors * target, axis=-1) / (1 + 1e-12 + np.sum(source * target, axis=-1))
    return vectors - lean[..., None] * (source + target)


def as_complex(pairs: Array) -> Array:
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(numbers: Array) -> Array:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def turned(values: Array, turns: Array, vectors: Sequence[int]) -> Array:
    """A copy in which the vectors that start at these places of the last axis are turned."""
    values = values.copy()
    for first in vectors:
        pair = values[..., first : first + 2]
        pair[:] = as_pairs(turns * as_complex(pair))
    return values


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
