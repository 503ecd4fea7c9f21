"""Flattens the part of a surface that lies within some distance of one triangle.

The triangles are laid in the complex plane one by one, nearest first, each against its neighbours.
That keeps distances and directions from the middle, as the logarithmic map does (Schmidt, 2013).
"""

import heapq
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached
from fe_swarm.domain import tangents
from fe_swarm.domain.barriers import vertex_numbers
from fe_swarm.domain.meshdata import MeshData

_TORN = 0.3
"""A triangle that would be strained by more than this to meet its neighbours stays as it is."""


class Joints(NamedTuple):
    """Each triangle in its own frame, with its middle at 0."""

    corners: Array
    radii: Array
    beyond: Array
    """The neighbour at each side, or −1."""
    turns: Array
    shifts: Array
    """The point z of that neighbour lies at turn × z + shift."""


class Chart(NamedTuple):
    cells: Array
    corners: Array
    """Where the corners of those cells lie."""
    turns: Array
    """From their frames to the chart's axes."""
    strain: float
    swelling: float
    """The relative errors of lengths and of areas, each as a root mean square."""


class Unfolder:
    def __init__(self, mesh: MeshData) -> None:
        offsets = mesh.points[mesh.cells] - mesh.map(mesh.middle)
        corners = tangents.as_complex(offsets @ tangents.frames(mesh, mesh.middle)[:, 0])
        turns = tangents.unfoldings(mesh, np.array([[0.5]]), np.arange(len(corners)))[..., 0]
        middles, across = corners[:, mesh.facet_vertices].mean(axis=2), mesh.neighbours
        shifts, beyond = middles - turns * middles.ravel()[across], across // 3
        self.joints = Joints(corners, np.abs(corners).max(axis=1), beyond, turns, shifts)
        self._vertices, self._areas = vertex_numbers(mesh).reshape(-1, 3), mesh.measures
        self._rows = np.full(len(corners), -1)

    def around(self, seed: int, core: float, margin: float) -> tuple[Array, Array, Array]:
        """The cells within `margin` of those whose middles are within `core` of the seed's.

        With them come their turns and the places of their middles.
        """
        return _unfold(self.joints, seed, float(core), float(margin), self._rows)

    def chart(self, seed: int, core: float, margin: float) -> Chart:
        """The same cells, stretched to close the gaps that curvature leaves, and to keep areas."""
        cells, turns, middles = self.around(seed, core, margin)
        rigid = turns[:, None] * self.joints.corners[cells] + middles[:, None]
        index = np.unique(self._vertices[cells], return_inverse=True)[1].ravel()
        sums = [np.bincount(index, part.ravel()) for part in (rigid.real, rigid.imag)]
        corners = ((sums[0] + 1j * sums[1]) / np.bincount(index))[index].reshape(-1, 3)
        weights = self._areas[cells] / self._areas[cells].sum()
        strain, swelling = _distortion(rigid, corners)
        corners = _unswollen(corners, swelling, weights * (strain < _TORN))
        strain, swelling = _distortion(rigid, corners)
        corners = np.where(strain[:, None] < _TORN, corners, rigid)
        errors = np.sqrt([weights @ part.clip(-1, 1) ** 2 for part in (strain, swelling)])
        return Chart(cells, corners, turns, *errors)


def affine_parts(old: Array, new: Array) -> tuple[Array, Array]:
    """The a and b for which a z + b z̄ takes the sides of the `old` triangles to the `new`."""
    (u, v), (p, q) = ((corners[:, 1:] - corners[:, :1]).T for corners in (old, new))
    area = u * v.conj() - v * u.conj()
    return (p * v.conj() - q * u.conj()) / area, (q * u - p * v) / area


def _unswollen(corners: Array, swelling: Array, weights: Array) -> Array:
    """Move the corners radially, to undo the smooth part of the swelling of areas.

    For a term p of degree k, the shift −z p/(k + 2) has the divergence −p. On a sphere this gives
    Lambert's map.
    """
    powers = [(i, k - i) for k in range(2, 5) for i in range(k + 1)]
    if np.count_nonzero(weights) < 4 * len(powers):
        return corners
    z = corners / np.abs(corners).max()
    xs, ys = (np.cumprod([np.ones(z.shape), *[part] * 4], axis=0) for part in (z.real, z.imag))
    terms = np.array([xs[i] * ys[j] for i, j in powers])
    means = terms.mean(axis=2)
    fit = np.linalg.lstsq(means * weights @ means.T, means @ (weights * swelling), rcond=1e-6)[0]
    return corners * (1 - np.tensordot(fit / (np.sum(powers, axis=1) + 2), terms, axes=1))


def _distortion(old: Array, new: Array) -> tuple[Array, Array]:
    """The greatest relative change of a length in each triangle, and that of its area."""
    a, b = map(np.abs, affine_parts(old, new))
    return np.abs(a - 1) + b, a**2 - b**2 - 1


@cached()
def _unfold(
    joints: Joints, seed: int, core: float, margin: float, rows: Array
) -> tuple[Array, Array, Array]:
    """`rows` is scratch space, with −1 for each cell."""
    cells, turns, middles = [seed], [1 + 0j], [0j]
    reach, rows[seed] = core + joints.radii[seed] + margin, 0
    waiting = [(0.0, 0, 0)]  # a distance, and the row and the side that a cell lies beyond
    waiting.pop()
    while True:
        cell, turn, middle = cells[-1], turns[-1], middles[-1]
        if abs(middle) <= core:
            reach = max(reach, abs(middle) + joints.radii[cell] + margin)
        for side in range(3):
            other = joints.beyond[cell, side]
            distance = abs(middle + turn * joints.shifts[cell, side])
            if other >= 0 and rows[other] < 0 and distance - joints.radii[other] <= reach:
                heapq.heappush(waiting, (distance, len(cells) - 1, side))
        row = side = 0
        while waiting and rows[cell] >= 0:
            _, row, side = heapq.heappop(waiting)
            cell = joints.beyond[cells[row], side]
        if rows[cell] >= 0:
            break
        first = middles[row] + turns[row] * joints.shifts[cells[row], side]
        turn, middle, total = 0j, 0j, 0.0
        for side in range(3):  # the mean of the neighbours that lie towards the seed, and agree
            other = joints.beyond[cell, side]
            if other >= 0 and rows[other] >= 0:
                own_turn = turns[rows[other]] / joints.turns[cell, side]
                own = middles[rows[other]] - own_turn * joints.shifts[cell, side]
                edge = joints.corners[cell, (side + 2) % 3] - joints.corners[cell, (side + 1) % 3]
                weight = max((1j * own_turn * edge * own.conjugate()).real, 1e-3 * abs(edge * own))
                weight *= abs(own - first) < joints.radii[cell] / 2
                turn, middle, total = (
                    turn + weight * own_turn,
                    middle + weight * own,
                    total + weight,
                )
        rows[cell] = len(cells)
        cells.append(cell)
        turns.append(turn / abs(turn))
        middles.append(middle / total)
    for cell in cells:
        rows[cell] = -1
    return np.array(cells), np.array(turns), np.array(middles)
