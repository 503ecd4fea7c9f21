"""Terms that are split off from the stages, and Strang's nesting of them."""

from collections.abc import Sequence
from typing import Protocol

from fe_swarm.arrays import Array
from fe_swarm.stepping.stages import MassChange


class SplitTerm(Protocol):
    """A term that takes steps of its own, such as diffusion. Call it on every rank."""

    changes_speeds: bool
    """Whether a step of it can make the waves faster."""

    def longest_step(self, q: Array, t: float, densest: float, speed: float, thin: float) -> float:
        """The bound on each of the two transport steps around it.

        `thin` is that of the thinnest cells.
        """

    def step(
        self, q: Array, t: float, dt: float, densest: float
    ) -> tuple[Array, Array | float, float]:
        """The new q, what has left through this rank's doors, and the mass that it has gained."""


def nested(
    terms: Sequence[SplitTerm], q: Array, t: float, dt: float, densest: float, mass: MassChange
) -> Array:
    """Each term takes half a step before those that follow it, and half a step after them."""
    outer, *rest = terms

    def step(q: Array, t: float, dt: float) -> Array:
        q, left, born = outer.step(q, t, dt, densest)
        mass.left += left
        mass.born += born
        return q

    if not rest:
        return step(q, t, dt)
    return step(nested(rest, step(q, t, dt / 2), t, dt, densest, mass), t + dt / 2, dt / 2)
