"""A slight, smooth turn of the initial directions, which is the same on every mesh of an arena."""

from collections.abc import Sequence

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData

_WAVES = 16
"""A sum of this many random waves is smooth, and has no symmetry that a flow could keep."""


class Perturbation:
    """Random waves about half as long as the arena, which turn a direction by about `size`."""

    def __init__(self, mesh: MeshData, size: float, seed: Sequence[int]) -> None:
        random, extent = np.random.default_rng(seed), np.ptp(mesh.points, axis=0)
        cycles = random.normal(0, 2 / extent.max(), (_WAVES, mesh.dim))
        if mesh.periods:  # a whole number of them fits into each period
            periods = np.array(mesh.periods)
            counts = cycles @ periods.T
            cycles += (counts.round() - counts) @ np.linalg.pinv(periods).T
        self._wavevectors, self._phases = 2 * np.pi * cycles, random.uniform(0, 2 * np.pi, _WAVES)
        axes = random.normal(size=(_WAVES, 1 if mesh.cell_dim == 2 else 3))
        self._amplitudes = size * np.sqrt(2 / _WAVES) * axes / np.sqrt(np.mean(axes**2))

    def angles(self, x: Array) -> Array:
        """The angle of the turn at points (..., dim), or in 3D its vector, in the last axis."""
        return np.sin(x @ self._wavevectors.T + self._phases) @ self._amplitudes

    def turned(self, vectors: Array, x: Array, share: float = 1.0) -> Array:
        """The vectors, turned by this `share` of the angles. They keep their length."""
        angles = share * self.angles(x)
        sideways = (
            angles * vectors[..., ::-1] * [-1, 1]
            if angles.shape[-1] == 1
            else np.cross(angles, vectors)
        )
        before, after = (np.linalg.norm(v, axis=-1) for v in (vectors, vectors + sideways))
        return (vectors + sideways) * (before / (after + 1e-300))[..., None]


class Newcomers:
    """An arena that fills from an inlet has few agents to turn at the start, so the turn recurs."""

    def __init__(self, mass: float) -> None:
        self.turned = mass
        """The mass at the last turn."""

    def share(self, mass: float) -> float:
        """The share of a perturbation that is due: that of the new mass, once it is much."""
        if mass <= 1.5 * self.turned:
            return 0.0
        share, self.turned = 1 - self.turned / mass, mass
        return share
