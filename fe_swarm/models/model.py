"""What every model has: coefficients, and pointwise UFL expressions that know no mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import ufl

from fe_swarm.arrays import Expr, Field
from fe_swarm.errors import InputError
from fe_swarm.front import Front, inner
from fe_swarm.host.reprs import as_call, given_fields
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.compatibility import ModelType, accept_keywords, overrides
from fe_swarm.models.forcing import forcing_of


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The numbers in the continuum equations, as a model's `coefficients` gives them.

    With P = Id − Ω⊗Ω and F the steering force, the equations are

        ∂t ρ + ∇·(ρU) = 0
        ρ(∂t Ω + V·∇Ω) + P∇p = viscosity PΔ(ρΩ) + turning ρPF
        U = c1 speed Ω − diffusion ∇ρ,    V = c2 speed Ω − diffusion ∇ρ
        p = speed pressure ρ + crowding ρ²/2

    They are (1.1) to (1.5) of Degond, Dimarco, Mac and Wang (2015), with steering added; see
    docs/models.md. The coefficients of a `Rule` that depends on the density hold at one density
    only, which they give as a further attribute, `rho`. Each argument is an attribute too.

    Args:
        c1: The speed of the swarm as a share of an agent's. It is the order at equilibrium.
        c2: The speed at which changes of direction are carried, as a share of an agent's.
        pressure: λ, which sets how strongly the swarm turns away from higher density.
        speed: The speed of one agent.
        viscosity: γ, which smooths the direction, in length²/time.
        diffusion: D, from repulsion. Times ρ, it is the diffusivity of the density.
        crowding: The strength of the pressure that comes from repulsion.
        turning: τ, the rate at which Ω follows a force that turns each agent at unit rate.
        spin: In 2D, a steady anticlockwise turning rate. It adds spin ρΩ⊥ to the right of the
            second equation.
    """

    c1: float
    c2: float
    pressure: float
    speed: float = 1.0
    viscosity: float = 0.0
    diffusion: float = 0.0
    crowding: float = 0.0
    turning: float = 1.0
    spin: float = 0.0


@dataclass(frozen=True, kw_only=True)
class CoefficientsAt(Coefficients):
    """Coefficients that hold at the density `rho` only; p′ is speed pressure + crowding ρ."""

    rho: float


@dataclass(frozen=True, kw_only=True)
class CoefficientsOfOrder(CoefficientsAt):
    """Those of a rule of the current, on the ordered branch that begins at the `threshold`."""

    current: float
    threshold: float


@dataclass(frozen=True, kw_only=True)
class Model(ABC, Front[Behaviour | None], metaclass=ModelType):
    """The base of all models. A model says what the agents do, and knows nothing of the arena.

    Models are frozen dataclasses, so `dataclasses.replace(model, noise=0.3)` gives a changed copy.
    For continuum equations of your own, subclass one and override `pressure_law` or `flux`.

    Every model takes the keywords below. Each agent turns towards the force F = steering −
    ∇potential + the pull to the goal, as dω/dt = (Id − ω⊗ω) F. See docs/fields.md.

    Args:
        potential: A field that the agents turn away from, in length/time. It may depend on time.
        steering: A vector field that the agents turn towards, in radians/time. It may depend on
            time.
        toward: A boundary to head for by the shortest way, as in `{"boundary": "exit", "strength":
            4}`. The strength is in radians/time and is 1 by default. Given a list of boundaries,
            agents head for the nearest.
        source: Births and deaths, added to ∂t ρ. It is a field, or a function of `rho` (and of `x`
            and `t`, if it names them) that returns UFL. In a `Population` it may take `rho_NAME`.
    """

    potential: Callable[..., Any] | None = None
    steering: Callable[..., Any] | Sequence[Field] | None = None
    toward: Mapping[str, Any] | str | None = None
    source: Field | None = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # Else the dataclass decorator would give each subclass a repr of its own.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        given = given_fields(self)
        for name in (field.name for field in fields(Model)):  # these come last
            value = given.pop(name, None)
            # A subclass may have a method or a constant of that name, which is no argument.
            if value is not None and name in vars(self):
                given[name] = value
        return as_call(self, given)

    def __post_init__(self) -> None:
        potential = self.potential
        if not (potential is None or callable(potential) or hasattr(potential, "coords")):
            hint = "; wrap an array in fs.Gridded" if hasattr(potential, "shape") else ""
            raise InputError(f"potential must be a function of x, not {potential!r}{hint}")
        accept_keywords(self)
        forcing_of(self)

    @abstractmethod
    def coefficients(self, dim: int = 2) -> Coefficients:
        """The `Coefficients` of this model's continuum equations.

        Args:
            dim: The dimension of space, 2 or 3.
        """

    def pressure_law(self, rho: Expr, c: Coefficients) -> Expr:
        """The pressure p(ρ), as a UFL expression. Override it to change the equation of state.

        Args:
            rho: The density, in UFL.
            c: The `Coefficients`, as UFL constants, so that new values reuse the compiled kernels.
        """
        return c.speed * c.pressure * rho + c.crowding * rho * rho / 2

    def flux(self, rho: Expr, omega: Expr, c: Coefficients) -> tuple[Expr, Expr]:
        """The fluxes in the equations for ρ and ρΩ. Override it to change the transport.

        The wave speeds are derived from it, on the assumption that it prefers no direction in
        space. For an example, see docs/models.md#changing-the-whole-flux.

        Args:
            rho: The density, in UFL.
            omega: The direction, as a UFL vector. Its length may differ from 1 within a step and
                where streams collide.
            c: The `Coefficients`, as UFL constants.

        Returns:
            A tuple of two UFL expressions. The first is the flux of ρ, a vector. The second is a
            matrix whose entry [i, j] is the flux of component i of ρΩ along axis j.
        """
        stream = c.speed * rho * omega
        stress = self.pressure_law(rho, c) * ufl.Identity(len(omega))
        return c.c1 * stream, ufl.outer(c.c2 * omega, stream) + stress

    @property
    def _inner(self) -> Behaviour | None:  # type: ignore[override]
        return self._behaviour()

    def _behaviour(self) -> Behaviour | None:
        """What the agents do, for a model that has them."""
        return None


def agents_of(model: Model) -> Behaviour | None:
    """A subclass that changes the macroscopic equations no longer describes the same agents."""
    return None if overrides(model, "coefficients", "pressure_law", "flux") else inner(model)


def implied_k0(radius: float, epsilon: float, dim: int) -> float:
    """The mean of j over a ball exceeds j by ε k0 Δj."""
    return radius**2 / (2 * (dim + 2) * epsilon)


def turning(dim: int, noise: float, c2: float) -> float:
    """(n − 1)d + c2: how fast Ω follows a force that turns each agent at unit rate."""
    return (dim - 1) * noise + c2
