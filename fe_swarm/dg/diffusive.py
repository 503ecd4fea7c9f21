"""A system's diffusion at the boundary, in UFL. The steps of a run and the residual share it.

Walls and openings pass nothing. Fixed values, a density of 0 at exits, anchored directions, and
u·n = 0 for a vector at other walls are imposed by Nitsche's method, so that they too vanish with
the diffusion.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import symbol
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.space import Space
from fe_swarm.equations.programs import state_of, variables_of
from fe_swarm.equations.system import TINY, Diffusion, PorousDiffusion, System
from fe_swarm.equations.variables import DENSITY, VECTOR, State, by_name, with_vector
from fe_swarm.errors import InputError, require_choice
from fe_swarm.state.boundaries import Boundaries

type Laws = Mapping[str, Diffusion | PorousDiffusion]


def without_given(system: System, dim: int, vector: Expr) -> State:
    """The state of these unknowns. Its given fields are symbols, which no result may hold."""
    return with_vector(state_of(system, dim, symbol(variables_of(system, dim).size)), vector)


def laws_of(system: System, dim: int) -> Laws:
    """The diffusion of every unknown, in terms of a symbol. Their strengths are numbers."""
    laws = system.diffusion(state_of(system, dim, symbol(variables_of(system, dim).size)))
    for name, law in by_name(laws).items():
        require_choice("an unknown that diffuses", name, system.unknowns)
        if not isinstance(law, Diffusion | PorousDiffusion):
            raise InputError(f"{name}'s diffusion must be a Diffusion or a PorousDiffusion")
        if isinstance(law.strength, ufl.classes.Expr) or not law.strength >= 0:
            raise InputError(f"the strength of {name}'s diffusion must be a number, and at least 0")
        if isinstance(law, PorousDiffusion) and system.unknowns[name] is not DENSITY:
            raise InputError(f"only a density can have porous diffusion, and {name} is none")
    return {name: laws.get(name, Diffusion(0.0)) for name in system.unknowns}


def diffuses(system: System, dim: int) -> bool:
    return any(law.strength for law in laws_of(system, dim).values())


def boundary_parts(sides: Boundaries) -> list[Array]:
    """The plain walls, the openings, the exits, each fixed boundary, and each anchor."""
    named = [part.facets for part in (*sides.fixed, *sides.anchors)]
    return [sides.plain_wall, sides.open, sides.exit, *named]


class Dirichlet(NamedTuple):
    """An unknown is to take the value that it has in the state `outside`."""

    ds: Expr
    outside: State
    is_wall: bool = False
    """Whether that holds for its normal component alone."""


class DiffusiveBoundary:
    """`measure(i)` is that of the `boundary_parts`. The others are the functions of their data."""

    def __init__(
        self,
        scheme: Discretisation,
        measure: Callable[[int], Expr],
        fixed: Sequence[Expr],
        directions: Sequence[Expr],
        degree: int,
    ) -> None:
        space, self._scheme = scheme.space, scheme
        self.n = n = scheme.frames.n
        self.walls, self.openings, self.exits = map(measure, range(3))
        self.fixed = [(measure(i), values) for i, values in enumerate(fixed, 3)]
        self.anchors = []
        """Each anchor's measure, and its unit direction."""
        for i, (anchor, given) in enumerate(
            zip(scheme.boundaries.anchors, directions, strict=True)
        ):
            if anchor.frame == "wall":
                given = given[0] * ufl.perp(n) - given[1] * n
            elif anchor.frame == "along":
                given = given - ufl.dot(given, n) * n
            self.anchors.append((measure(3 + len(fixed) + i), given / length(given)))
        width = Space(space.partition, 0).holding(space.widths[:, None, None])[0]
        self.penalty = 4 * (degree + 1) ** 2 / width
        """Twice what the trace inequality asks for, for polynomials of this `degree`."""

    def conditions(self, name: str, q: State) -> list[Dirichlet]:
        """Where an unknown is held, if the state inside is q."""
        sides, kind = self._scheme.boundaries, self._scheme.unknowns.kinds[name]
        found = [Dirichlet(ds, with_vector(q, values)) for ds, values in self.fixed]
        nothing = q | {name: ufl.zero(*q[name].ufl_shape)}
        if kind is DENSITY and len(sides.exit):
            found.append(Dirichlet(self.exits, nothing))
        if kind is VECTOR:
            found += [Dirichlet(ds, q | {name: length(q[name]) * a}) for ds, a in self.anchors]
            found += [Dirichlet(self.walls, nothing, is_wall=True)] if len(sides.plain_wall) else []
        return found

    def outward(self, u: Expr) -> Expr:
        return ufl.dot(ufl.grad(u), ufl.FacetNormal(self._scheme.space.partition.mesh))

    def nitsche(
        self,
        condition: Dirichlet,
        excess: Expr,
        slope: Expr,
        test: Expr,
        test_slope: Expr,
        kappa: Expr,
        penalised: Expr = None,
    ) -> Expr:
        """What the boundary adds to the integrand of ∫ κ∇u·∇test, where u has this `excess`.

        The slopes are outward. `penalised` takes the place of κ in the penalty. For a test function
        of 1, this is the flux that leaves.
        """
        parts = excess, slope, test, test_slope
        if condition.is_wall:
            excess, slope, test, test_slope = (ufl.dot(part, self.n) for part in parts)
        penalty = (kappa if penalised is None else penalised) * self.penalty
        consistent = ufl.inner(slope, test) + ufl.inner(excess, test_slope)
        return penalty * ufl.inner(excess, test) - kappa * consistent


def length(vector: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(vector, vector) + TINY**2)
