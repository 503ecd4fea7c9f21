"""Gives a DG state the births and deaths of its source."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.positivity import excess_variation
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import places
from fe_swarm.forcing import pace
from fe_swarm.forcing.reactions import Reactions
from fe_swarm.forcing.source import Source
from fe_swarm.models import fields
from fe_swarm.state.initial import Initial, at_points
from fe_swarm.state.local import Local


class Growth:
    """`unknowns` gives a level's state, of shape (n, components)."""

    def __init__(
        self,
        space: Space,
        source: Source,
        initial: Initial,
        unknowns: Callable[[Local], Array],
    ) -> None:
        self._space, self._source, self._initial, self._unknowns = space, source, initial, unknowns
        self._excess = Program(excess_variation, [(), ()])

    @cached_property
    def reactions(self) -> Reactions:
        """Those of a swarm that is alone."""
        return Reactions(self._space, {"": self._source})

    # For the integrator, it is a split term of states whose first component is the density.

    changes_speeds = True

    def longest_step(self, q: Array, t: float, densest: float, speed: float, thin: float) -> float:
        return self.reactions.longest_duration([q[..., 0]], t) / 2

    def step(
        self, q: Array, t: float, dt: float, densest: float
    ) -> tuple[Array, Array | float, float]:
        grown, born = self.grown(q, q[..., 0], self.reactions.changes([q[..., 0]], t, dt)[0], t)
        return grown, 0.0, born

    def grown(self, state: Array, rho: Array, change: Array, t: float) -> tuple[Array, float]:
        """A state (cells, nodes, components) with the density `rho`, after a `change` of that.

        With it comes the mass that this rank's cells have gained.
        """
        space, new = self._space, rho + change
        mean = space.means(new[..., None]).clip(min=0)
        excess = self._excess(mean[:, 0], new.min(axis=1))[0, :, None]
        new = (new - excess * (new - mean)).clip(min=0)
        # Diffusion can leave a node negative at a front. Its state then tells nothing.
        state, present = np.where(rho[..., None] < 0, 0.0, state), rho.clip(min=0)
        kept, born = np.minimum(1, new / (present + 1e-300)), (new - present).clip(min=0)
        newcomers = self._newcomers(state, present, born, t)
        grown = kept[..., None] * state + born[..., None] * newcomers
        return grown, float(space.measures @ space.mean_of(new - rho))

    def _newcomers(self, state: Array, rho: Array, born: Array, t: float) -> Array:
        """Their state for unit density: that at the node, or else in the cell, or else initial."""
        space, rho = self._space, rho[..., None]
        around, crowd = (
            values + 1e-9 * values.mean(axis=1, keepdims=True) for values in (state, rho)
        )
        newcomers = around / (crowd + 1e-300)
        empty = np.flatnonzero(rho.max(axis=(1, 2)) < 1e-12 * born.max(axis=1))
        with pace.at_time(0, space.comm):
            if len(empty):
                x = fields.just_inside(space.mesh, space.cells[empty], space.reference.nodes)
                frames = places(space.mesh, space.reference.nodes, space.cells[empty]).frames
                local = at_points(self._initial, x).in_frames(frames)
                density = born[empty].ravel() + 1e-100
                local.omega[0, ~local.omega.any(axis=0)] = 1
                found = self._unknowns(local._replace(rho=density, t=t)) / density[:, None]
                newcomers[empty] = found.reshape(len(empty), *state.shape[1:])
        return newcomers
