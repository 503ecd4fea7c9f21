"""A system of equations, ∂t q + ∇·flux(q) = source(q) + products + diffusion, pointwise in UFL."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.equations.variables import (
    Kind,
    Named,
    State,
    unknowns_of,
    vector_of,
    with_vector,
)

TINY = 1e-100
"""Keeps quotients finite in a vacuum. Its square is still a normal number."""


def clip(value: Expr, low: Expr, high: Expr) -> Expr:
    # The kernels' minimum and maximum pass on a NaN in their second argument.
    return ufl.min_value(high, ufl.max_value(low, value))


class Waves(NamedTuple):
    """The speeds at which waves travel along a direction, with signs, and a bound on their size."""

    slow: Expr
    middle: Expr
    fast: Expr
    bound: Expr


@dataclass(frozen=True)
class Diffusion:
    """The term ∇·(κ∇u) in the equation for an unknown u, with κ = `strength` × `share`.

    Attributes:
        strength: The greatest diffusivity. It depends on the parameters alone.
        share: A smooth function of the unknowns and the given fields, from 0 to 1. Without it, 1.
        log_weight: With this ln w, the term is (κ/w) Δ(wu), of which only the part across u counts.
    """

    strength: Expr
    share: Expr = None
    log_weight: Expr = None


@dataclass(frozen=True)
class PorousDiffusion:
    """The term ∇·(`strength` u∇u) for a density u, which thus drifts down its own gradient.

    It `carries` the other unknowns that are named there, each with its amount for a unit of u.
    """

    strength: Expr
    carries: Named = field(default_factory=dict)


@dataclass(frozen=True)
class System(ABC):
    """The base of all systems. They know nothing of the mesh, the degree or the time step.

    A subclass is a frozen dataclass. The floats among its fields, in tuples and dataclasses too,
    are its parameters: its methods see them as UFL symbols, so new values reuse the kernels. Its
    other fields must be hashable, and its methods must depend on nothing but its fields.
    """

    unknowns: ClassVar[Mapping[str, Kind]]
    given: ClassVar[Mapping[str, Kind]] = {}
    """The fields that it reads and does not change."""
    unreflected: ClassVar[tuple[str, ...]] = ()
    """The vectors that are only carried along, on which a wall has no effect."""

    @abstractmethod
    def flux(self, q: State) -> Named:
        """The flux of each unknown that has one: a vector for a scalar, a matrix for a vector.

        Entry [i, j] of a matrix is the flux of component i along axis j.
        """

    @abstractmethod
    def wave_speed(self, q: State, n: Expr) -> Expr:
        """A bound on the size of the wave speeds along the unit vector n."""

    def source(self, q: State) -> Named:
        """The source of each unknown that has one. It is stepped explicitly."""
        return {}

    def potentials(self, q: State) -> list[Expr]:
        """Scalars whose gradients the `products` take."""
        return []

    def products(self, q: State, gradients: list[Expr]) -> Named:
        """The terms of ∂t q that are linear in those gradients, and are no divergence."""
        return {}

    def diffusion(self, q: State) -> Mapping[str, Diffusion | PorousDiffusion]:
        """The diffusion of each unknown that has any. It is stepped implicitly."""
        return {}

    @property
    def constraint(self) -> "Constraint":
        return Constraint(self)

    def waves(self, q: State, n: Expr) -> Waves:
        """The single speeds, which make all numerical fluxes but Rusanov's damp less."""
        bound = self.wave_speed(q, n)
        return Waves(-bound, ufl.zero(), bound, bound)

    def balance(self, left: State, right: State) -> tuple[Expr, Expr]:
        """Weights of at most 1 that make the two sides of a facet equal in a steady state.

        Where a given field jumps, the unknowns may rightly jump too. The scheme damps the jump of
        the weighted ones only.
        """
        return 1, 1

    def linearised(self, left: State, right: State, n: Expr) -> tuple[Expr, Waves]:
        """The matrix ∂(flux·n)/∂q and its waves, at a mean of two states."""
        vector = ufl.variable((vector_of(left) + vector_of(right)) / 2)
        given = {name: (left[name] + right[name]) / 2 for name in self.given}
        mean = with_vector(left, vector) | given
        return ufl.diff(ufl.dot(flux_matrix(self, mean), n), vector), self.waves(mean, n)


def flux_matrix(system: System, q: State) -> Expr:
    """The whole flux, with a row for each component of the unknowns."""
    unknowns = unknowns_of(q)
    return unknowns.join(system.flux(q), (unknowns.dim,))


class Stage(NamedTuple):
    """The numbers that the integrator gives to one Runge–Kutta stage."""

    dt: Expr = 0.0
    weight: Expr = 1.0
    """The share of the Euler step in the stage's result; the rest is the base state."""
    closing: Expr = 0.0
    """1 in the stage that ends a step."""
    decay: Expr = 0.0
    """The constraint's `decay` over the time that this stage is to make up."""
    limiting: Expr = 1.0
    """1 if the limiter is on."""
    tolerance: Expr = 1.0
    """The jumps, as a share of the density, that the limiter leaves alone."""
    calming: Expr = 0.0
    """How much more the limiter damps a cell for its `departure` from the constraint."""
    fastest: Expr = 0.0
    """A bound on the wave speeds."""
    ceiling: Expr = 1e100
    """The density at which the system's range ends."""


class Cell(NamedTuple):
    """What a constraint is told about the cell that a node lies in."""

    stage: Stage
    troubled: Expr
    """0 where the flow is smooth, and 1 at a shock."""
    value: Expr = 0
    """What the constraint's `cell_value` gave."""


@dataclass(frozen=True)
class Constraint[S: System]:
    """How a system's unknowns are kept on a constraint, or relax towards one. This has none.

    Relaxation may be far quicker than a step, so these methods are told of the step.
    """

    system: S
    is_split: ClassVar[bool] = False
    """Whether it acts for half a step before the stages, and for half a step after them."""
    sensor_count: ClassVar[int] = 0

    def decay(self, duration: float) -> float:
        """The share of a departure from the constraint that is left after this time."""
        return 0.0

    def system_in(self, stage: Stage) -> System:
        """The system as a stage is to solve it."""
        return self.system

    def sensors(self, inside: State, outside: State, n: Expr, flux: Named) -> list[Expr]:
        """What to integrate over a cell's facets, through which the scheme passes `flux`."""
        return []

    def cell_value(self, cell: Cell, mean: State, sensed: list[Expr], thinness: Expr) -> Expr:
        """One number for all nodes of a cell. `thinness` is 1 over the cell's width."""
        return 0

    def rate(self, q: State, transport: Named, cell: Cell) -> Named:
        """The whole of ∂t q at a node, but for diffusion, given the part that is `transport`."""
        unknowns = unknowns_of(q)
        source = unknowns.split(unknowns.join(self.system.source(q)))  # checked, and with zeros
        return {name: transport.get(name, 0) + source[name] for name in source}

    def departure(self, mean: State) -> Expr:
        """How far a cell is from the constraint, from 0 to 1."""
        return 0

    def restored(self, q: State, cell: Cell) -> State:
        """The state at a node, as a stage is to leave it."""
        return q

    def while_diffusing(self, old: State, new: State) -> State:
        """The state at a continuous node, as each implicit Euler step is to leave it."""
        return new

    def after_diffusing(self, old: State, new: State) -> State:
        """The state at a node, as the whole diffusion step is to leave it."""
        return new
