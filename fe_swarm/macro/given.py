"""The fields that a swarm's system is given: the force, and those of the medium."""

from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.forcing.force import Force
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.macro.unknowns import UNKNOWNS, given_kinds


class GivenFields:
    """Like a system, it names its `unknowns` and what is `given`."""

    unknowns = UNKNOWNS

    def __init__(self, space: Space, force: Force | None, medium: NodalMedium) -> None:
        self._space, self._force, self._medium = space, force, medium
        self._no_force = space.zeros(space.mesh.cell_dim)
        self.given = given_kinds(len(medium.medium))
        self.are_zero = force is None and not len(medium.medium)
        self._last: tuple[Any, Any, Array] = None, None, self._no_force

    def at(self, t: float) -> Array:
        """Shape (cells, nodes, components). While they stay the same, so does the array."""
        force, medium = self._force.at(t) if self._force else self._no_force, self._medium.at(t)
        if force is not self._last[0] or medium is not self._last[1]:
            tangent = self._space.in_frames(force) if self._force else force
            self._last = force, medium, self._joined(tangent, medium)
        return self._last[2]

    def for_fluxes(self, t: float) -> Array:
        """The force has no part in them, and may have stopped the run that is being saved."""
        return self._joined(self._no_force, self._medium.if_possible(t))

    def _joined(self, force: Array, medium: Array) -> Array:
        if not len(medium):
            return force
        return np.concatenate([force, medium.T.reshape(*force.shape[:2], len(medium))], axis=2)
