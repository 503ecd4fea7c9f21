"""The direction of measured velocities, as the start of a run."""

from functools import cached_property

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.state.frame import unit
from fe_swarm.velocities.interpolation import Interpolant
from fe_swarm.velocities.placed import share_outside
from fe_swarm.velocities.vectors import Series


class Directions:
    """A field of unit vectors. Where none was measured, the nearest ones stand in."""

    def __init__(self, series: Series, number: int) -> None:
        self._series, values = series.between(number, number, False), series.values[number]
        self._moving = np.where(values.any(axis=1, keepdims=True), values, np.nan)
        if not np.isfinite(self._moving).any():
            raise InputError(f"no vector moves at t = {series.times[number]:g}; take another frame")

    def __repr__(self) -> str:
        return f"<the measured directions at t = {self._series.times[0]:g}>"

    @cached_property
    def _field(self) -> Interpolant:
        return Interpolant(self._series.points[0], self._moving)

    def __call__(self, x: Array) -> Array:
        return unit(self._field(x.T)).T

    def judge(self, mesh: MeshData) -> None:
        """Say how much of this arena has no measured direction."""
        share_outside(self._series, 0, mesh)
        is_near = self._field.coverage(mesh.map(mesh.middle)[:, 0])[0]
        if (share := np.average(~is_near, weights=mesh.measures)) > 0.02:
            warn_once(
                f"no vector was measured in {share:.0%} of the arena, which starts with the "
                "direction of the nearest ones"
            )
