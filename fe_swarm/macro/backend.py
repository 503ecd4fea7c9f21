"""What the two implementations of a stage take and give."""

from dataclasses import dataclass
from typing import Protocol

from fe_swarm.arrays import Array
from fe_swarm.dg.held import HeldValues
from fe_swarm.dg.ledger import Ledger
from fe_swarm.dg.local_steps import Layout, Part
from fe_swarm.dg.space import Space
from fe_swarm.dg.tiers import Tiers
from fe_swarm.forcing.force import Force
from fe_swarm.macro.system import System
from fe_swarm.state.boundaries import Boundaries


@dataclass(frozen=True)
class Problem:
    space: Space
    system: System
    flux: str
    boundaries: Boundaries
    held: HeldValues
    force: Force | None
    anchors: HeldValues | None
    tiers: Tiers
    ledger: Ledger


@dataclass
class Tally:
    """What a step does to the mass on this rank."""

    passed: Array
    """Out through each of its doors."""
    born: float = 0.0


class Backend(Layout, Protocol):
    """States are flat arrays, in a layout of the backend's own."""

    whole: Part
    report: Array
    """Of the cells that the last stage or copy wrote: the least mean of ρ (negated), the greatest
    ρ, and whether anything is not finite."""

    def state(self) -> Array: ...

    def read(self, state: Array) -> Array:
        """A copy of q on the owned cells: shape (cells, nodes, 1 + dim)."""

    def write(self, state: Array, q: Array) -> None: ...

    def steer(self, force: Array) -> None:
        """Take the force at the nodes, for the stages to come."""

    def stage(
        self, k: Array, source: Array, base: Array, result: Array, part: Part, credit: float
    ) -> None:
        """One Runge–Kutta stage with the constants `k`, whose rates act for the time `credit`."""
