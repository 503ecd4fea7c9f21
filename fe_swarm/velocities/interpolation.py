"""The velocity between measured vectors, and how far from them it counts as measured."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.velocities.vectors import axes_of


class Interpolant:
    """A plane is fitted to the nearest valid vectors, with the weights of Franke and Little.

    It passes through the data and is exact for linear fields. It needs no grid, and so takes masks,
    scattered points and surfaces alike. Distances are counted in the spacing of the points.
    """

    def __init__(self, points: Array, values: Array) -> None:
        if len(points) < 3:
            raise InputError("a field needs three vectors or more in each frame")
        self._is_valid = np.isfinite(values[:, 0])
        self._points, self._values = points[self._is_valid], values[self._is_valid]
        if axes := axes_of(points):
            self._maps = [make_interp_spline(axis, np.arange(len(axis)), k=1) for axis in axes]
            self.spacing = float(np.mean([np.median(np.diff(axis)) for axis in axes]))
        else:
            gaps = KDTree(points).query(points, [min(5, len(points))])[0]
            self._maps, self.spacing = [], float(np.median(gaps))
        self._all, self._valid = (KDTree(self._steps(x)) for x in (points, self._points))

    def _steps(self, x: Array) -> Array:
        if not self._maps:
            return x / self.spacing
        return np.column_stack([to(column) for to, column in zip(self._maps, x.T, strict=True)])

    def coverage(self, x: Array) -> tuple[Array, Array]:
        """Whether a valid vector is next to each point, and whether no masked one is nearer."""
        steps = self._steps(x)
        valid, nearest = (tree.query(steps)[0] for tree in (self._valid, self._all))
        is_near = valid <= 1.001 * np.sqrt(x.shape[1])
        return is_near, is_near & (valid <= nearest + 1e-6)

    def __call__(self, x: Array) -> Array:
        """Far from all valid vectors it is a mean of the nearest, since a slope would run away."""
        parts = np.array_split(x, 1 + len(x) // 50_000)
        return np.concatenate([self._at(part) for part in parts])

    def _at(self, x: Array) -> Array:
        if not len(self._points):
            return np.zeros_like(x)
        count = min(3 ** x.shape[1], len(self._points))
        distances, rows = self._valid.query(self._steps(x), list(range(1, count + 1)))
        weights = (1 / distances.clip(min=1e-9) - 1 / (1.001 * distances[:, -1:] + 1e-9)) ** 2
        weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
        offsets, values = self._points[rows] - x[:, None], self._values[rows]
        centre, mean = (np.sum(weights * v, axis=1, keepdims=True) for v in (offsets, values))
        spread = (weights * (offsets - centre)).transpose(0, 2, 1)
        # A direction in which the points hardly spread, as across a surface, gets no slope.
        inverse = np.linalg.pinv(spread @ (offsets - centre), rcond=1e-3, hermitian=True)
        change = (centre @ inverse @ spread @ (values - mean))[:, 0]
        return mean[:, 0] - change * (distances[:, :1] <= 1.001 * np.sqrt(x.shape[1]))
