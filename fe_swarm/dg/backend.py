"""What the two implementations of a stage have in common."""

from typing import Any, NamedTuple, Protocol

from fe_swarm.arrays import Array
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg import nodal
from fe_swarm.equations.programs import Programs, gradient_rows
from fe_swarm.equations.system import Stage, System
from fe_swarm.equations.variables import State, Variables


class Part(NamedTuple):
    """Some of the owned cells, as a backend wants them."""

    visits: Any
    extent: slice
    """The part of a state that has all their values."""


class Backend(Protocol):
    """It takes Runge–Kutta stages. States are flat arrays, in a layout of its own."""

    whole: Part
    report: Array
    """What the last stage or copy wrote: the least mean density (negated), the greatest density,
    and whether anything is not finite.
    """

    def compile(self, system: System) -> None:
        """Serve the systems of this structure from now on. States stay as they are."""

    def state(self) -> Array: ...

    def read(self, state: Array) -> Array:
        """A copy of q on the owned cells: shape (cells, nodes, components)."""

    def write(self, state: Array, q: Array) -> None: ...

    def give(self, fields: Array) -> None:
        """Take the given fields at the nodes, for the stages to come."""

    def places(self, cells: Array) -> Array:
        """Where the values of cells are in a state: shape (cells, nodes, components)."""

    def part(self, cells: Array, counted: Array) -> Part:
        """Stages enter in the register what leaves the `counted` ones among the `cells`."""

    def copy(self, source: Array, result: Array, part: Part) -> None: ...

    def stage(
        self, k: Array, source: Array, base: Array, result: Array, part: Part, duration: float
    ) -> None:
        """One stage with the constants `k`, whose rates act for the `duration` in all."""


def nodal_programs(system: System, unknowns: Variables) -> dict[str, Program]:
    lower, rough = Programs(system, unknowns.dim), (nodal.sensor_count(system),)
    q, densities = (unknowns.size,), (len(unknowns.densities),)
    rates = (unknowns.size + gradient_rows(system, unknowns.dim),)
    return {
        "trouble": lower(nodal.trouble, Stage, rough),
        "cell_value": lower(nodal.cell_value, Stage, rough, (), (), State),
        "advance": lower(nodal.advance, Stage, State, rates, q, (), ()),
        "flattening": lower(nodal.flattening, Stage, (), (), State, densities, densities),
        "restore": lower(nodal.restore, Stage, State, (), ()),
    }
