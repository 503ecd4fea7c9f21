"""The points round which a swarm's direction winds.

Each cell has one direction. Between two cells it turns by the least angle, once they are unfolded
about their edge. Round a vertex these turns and the surface's angle defect make whole circles, so
on a closed surface the windings add up to its Euler number, whatever the mesh and the field.
"""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.barriers import vertex_numbers
from fe_swarm.domain.graph import components
from fe_swarm.errors import InputError
from fe_swarm.state import nematic
from fe_swarm.state.derived import vacuum_of
from fe_swarm.state.frame import Frame


def defects_of(whole: Frame) -> tuple[Array, Array, Array]:
    """Their places, as rows, their windings and the densities there."""
    mesh = whole.mesh
    if mesh.cell_dim == 3:
        raise InputError(
            "defects are points in the plane or on a surface; in a volume they are lines"
        )
    ring = [0, 1, 2] if mesh.is_simplex else [0, 1, 3, 2]
    vertices = vertex_numbers(mesh).reshape(len(mesh.cells), -1)[:, ring]
    x = mesh.points[mesh.cells[:, ring]]
    windings, is_inner = _windings(whole, vertices, x)

    # A vacuum has no direction, so it counts as one defect, in its middle.
    cells = np.repeat(np.arange(len(vertices)), len(ring))
    density = whole.fields["rho"].mean(axis=1)
    rho = np.bincount(vertices.ravel(), density[cells]) / np.bincount(vertices.ravel())
    empty = vertices[density < vacuum_of(whole)]
    groups = components(len(rho), empty.ravel(), np.roll(empty, 1, axis=1).ravel())
    totals = np.bincount(groups, windings) * (np.bincount(groups, ~is_inner) == 0)
    places = x.reshape(-1, mesh.dim)[np.unique(vertices, return_index=True)[1]]
    middles = np.column_stack(
        [np.bincount(groups, axis) / np.bincount(groups) for axis in places.T]
    )
    outwards = middles[groups] - places
    order = np.lexsort([np.linalg.norm(outwards, axis=1), groups])
    chosen = order[np.searchsorted(groups[order], np.flatnonzero(totals))]
    return places[chosen], totals[totals != 0], rho[chosen]


def _windings(whole: Frame, vertices: Array, x: Array) -> tuple[Array, Array]:
    """That of each vertex, and whether the arena goes all round it."""
    mesh, (angles, fold) = whole.mesh, _directions(whole)
    offsets = tangents.in_frames(mesh, x - x[:, :1], mesh.middle)
    ahead = np.roll(z := tangents.as_complex(offsets), -1, axis=1) - z
    corners = np.angle(-np.roll(ahead, 1, axis=1) / ahead)
    senses = np.sign(corners[:, :1])  # the cells of a plane mesh may face either way

    # The side from each corner to the next, among the cell's facets.
    sides = np.array([2, 0, 1] if mesh.is_simplex else [0, 2, 3, 1])
    codes = np.arange(len(x))[:, None] * len(sides) + sides
    across = mesh.neighbours.ravel()[codes]
    others, other_sides = across // len(sides), np.argsort(sides)[across % len(sides)]
    to_side = angles[:, None] - np.angle(senses * ahead)
    turns = np.angle(np.exp(1j * fold * (to_side[others, other_sides] + np.pi - to_side))) / fold
    turns = np.where(codes < across, turns, -turns[others, other_sides])  # half a circle is a tie

    # Going anticlockwise round a vertex, one leaves each cell by the side that ends there.
    ends = np.where(senses > 0, np.roll(vertices, -1, axis=1), vertices)
    total = np.bincount(ends.ravel(), turns.ravel())
    total += 2 * np.pi - np.bincount(vertices.ravel(), np.abs(corners).ravel())
    is_inner = ~np.isin(
        np.arange(len(total)), [vertices[across < 0], np.roll(vertices, -1, 1)[across < 0]]
    )
    return is_inner * np.rint(fold * total / (2 * np.pi)) / fold, is_inner


def _directions(whole: Frame) -> tuple[Array, int]:
    """The angle of each cell's mean direction in its frame, and how many such make a circle."""
    mesh, fields = whole.mesh, whole.fields
    weights, vectors, fold = fields["rho"].clip(min=1e-100), fields["omega"], 1
    if nematic.has_axis(fields):
        weights, vectors, fold = weights * (fields["nematic"] + 1e-100), fields["director"], 2
    z = tangents.as_complex(tangents.in_frames(mesh, vectors, mesh.middle))
    return np.angle(np.sum(weights * z**fold, axis=1)) / fold, fold
