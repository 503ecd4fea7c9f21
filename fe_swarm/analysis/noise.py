"""Separates the part of a distance that sampling noise does not explain."""

import math

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import level_of

MEAN_SIZE = math.sqrt(2 / math.pi)
"""The mean size of a standard normal deviate."""


def with_errors(frame: Frame, cells: Array, reference: Array) -> dict[str, Array]:
    """The fields at these points, with `rho_error` and `omega_error` even if they are zero."""
    values = frame.evaluate(cells, reference)
    if "rho_error" not in values:
        return values | dict.fromkeys(("rho_error", "omega_error"), np.zeros(len(cells)))
    if not level_of(frame.origin).has_agents:
        return values
    # Between vertices their noises partly cancel; neighbours are correlated by about 1/6.
    squares = np.sum(basis(frame.mesh.cell_type, 1, reference) ** 2, axis=1)
    return values | {
        name: values[name] * np.sqrt((1 + 5 * squares) / 6) for name in ("rho_error", "omega_error")
    }


def hides_noise(frame: Frame) -> bool:
    """The errors of a single run's average cannot tell its drift from its noise."""
    origin = frame.origin
    return origin.get("average", {}).get("drifts", False) and origin["settings"].get("runs", 1) == 1


def chance(frame: Frame, error: Array) -> Array:
    """The part of a stated error that is surely noise.

    A standard error from few samples is on average short of the true one.
    """
    origin = frame.origin
    count = origin.get("average", {}).get("independent") or origin["settings"].get("runs", 1)
    if hides_noise(frame):
        return 0 * error
    if count < 2:
        return error
    ratio = math.exp(math.lgamma(count / 2) - math.lgamma((count - 1) / 2))
    return error / (math.sqrt(2 / (count - 1)) * ratio)


class Patches:
    """An error and a noise add in squares only where both are about even, so patch by patch."""

    def __init__(self, mesh: MeshData) -> None:
        self._low, extent = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
        # A patch needs many cells, or its own distance would be mostly chance.
        wanted = min(max(len(mesh.cells) / 200, 1), 256)
        self._side = extent.max() * 1.001
        while np.prod(np.ceil(extent / self._side)) < wanted:
            self._side /= 1.2
        self._shape = (extent // self._side).astype(int) + 1
        self._sums = np.zeros((2, np.prod(self._shape)))

    def add(self, x: Array, distances: Array, noises: Array) -> None:
        """Both are already weighted for quadrature."""
        place = ((x - self._low) // self._side).astype(int).T
        index = np.ravel_multi_index(tuple(place), tuple(self._shape), mode="clip")
        for total, values in zip(self._sums, (distances, noises), strict=True):
            total += np.bincount(index, values, len(total))

    def unexplained(self) -> float:
        """Patches that are closer than their noise offset those that chance put farther."""
        excess = self._sums[0] ** 2 - self._sums[1] ** 2
        return max(0.0, float(np.sum(np.sign(excess) * np.sqrt(np.abs(excess)))))
