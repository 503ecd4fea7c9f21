"""Terms that are split off from the stages, and Strang's nesting of them."""

from collections.abc import Callable, Sequence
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


def nested[T](steps: Sequence[Callable[[T, float, float], T]], state: T, t: float, dt: float) -> T:
    """Each takes half a step (state, t, dt) before those that follow it, and half a step after."""
    if not steps:
        return state
    outer, *rest = steps
    if not rest:
        return outer(state, t, dt)
    return outer(nested(rest, outer(state, t, dt / 2), t, dt), t + dt / 2, dt / 2)


def stepped(
    term: SplitTerm, densest: float, mass: MassChange, q: Array, t: float, dt: float
) -> Array:
    """A term's step, which is entered in the `mass`."""
    q, left, born = term.step(q, t, dt, densest)
    mass.left += left
    mass.born += born
    return q
