"""The state that initial or boundary data give at some points."""

from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, position
from fe_swarm.models import fields

_UPRIGHT = 1e-9
"""A direction within this angle of a surface's normal has no part along it."""


class Local(NamedTuple):
    rho: Array
    omega: Array
    """Unit vectors of shape (dim, n), or zero where the data's vector is."""
    order: Array | None
    """That of the von Mises law which the headings follow. Without it they are in equilibrium."""
    x: Array
    t: float
    frames: Array | None = None
    """On a surface, those of shape (n, 3, 2) in which `omega` has its two components."""

    def in_frames(self, frames: Array | None) -> "Local":
        """The state with its direction projected on a surface, if that has these frames."""
        if frames is None:
            return self
        local = self._replace(frames=frames.reshape(-1, 3, 2))
        return local.heading(self.omega)

    def heading(self, omega: Array) -> "Local":
        """The state with another direction, which is given in the axes of space."""
        if self.frames is not None:
            omega = self.tangent(omega)
            length = np.hypot(*omega)
            omega = omega / np.where(length > _UPRIGHT, length, np.inf)
        return self._replace(omega=omega)

    def tangent(self, vectors: Array) -> Array:
        """Vectors of space (dim, n), with their components in its frames."""
        return vectors if self.frames is None else np.einsum("nia,in->an", self.frames, vectors)

    @property
    def blank(self) -> str:
        """What a direction is that has become zero, in a message's words."""
        return "zero" if self.frames is None else "zero, or normal to the surface,"

    def current(self, order: Array | float = 1.0) -> Array:
        """ρ⟨ω⟩, of shape (dim, n), given the `order` of the equilibrium."""
        return self.rho * (order if self.order is None else self.order) * self.omega

    def lacks_direction(self, count: int) -> str:
        """The place of a group of so many points that has agents and no direction, if any.

        An isolated zero, such as a vortex core, may stay.
        """
        ordered = self.rho > 0 if self.order is None else self.rho * self.order > 0
        blank = ~self.omega.any(axis=0).reshape(-1, count).any(axis=1)
        lost = np.flatnonzero(blank & ordered.reshape(-1, count).any(axis=1))
        if not len(lost):
            return ""
        return position(self.x.reshape(len(self.x), -1, count)[:, lost[0]].mean(axis=1))


def local_state(label: str, data: Any, x: Array, t: float) -> Local:
    """The checked values of an `Initial` or a `Fixed`, at points (dim, n)."""
    rho, order = fields.density(f"{label} rho", data.rho, x, t), None
    if data.order is not None:
        order = fields.scalar(f"{label} order", data.order, x, t)
        if len(bad := np.flatnonzero((order < 0) | (order > 1))):
            raise InputError(
                f"{label} order is {order[bad[0]]:.6g} at {position(x[:, bad[0]])}; as the length "
                "of a mean heading, it lies between 0 and 1"
            )
    if data.theta is not None or data.omega is not None:
        return Local(rho, fields.direction(label, data.theta, data.omega, x, t), order, x, t)
    if order is None or order.any():
        raise InputError(f"{label} order is not 0, so it needs a direction; give theta or omega")
    return Local(rho, fields.direction(label, 0.0, None, x), order, x, t)
