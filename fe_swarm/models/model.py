"""What every model has: coefficients, and pointwise UFL expressions that know no mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ufl

from fe_swarm.arrays import Expr, Field
from fe_swarm.errors import InputError
from fe_swarm.front import Front, inner
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.goal import goal_of
from fe_swarm.models.keywords import give_way, is_taken, keep_order, keyword


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The numbers in the macroscopic system, with P = Id − Ω⊗Ω and F the steering force:

        ∂t ρ + ∇·(ρU) = 0                                      U = c1 speed Ω − diffusion ∇ρ
        ρ(∂t Ω + V·∇Ω) + P∇p = viscosity PΔ(ρΩ) + turning ρPF  V = c2 speed Ω − diffusion ∇ρ
        p = speed pressure ρ + crowding ρ²/2

    Degond, Dimarco, Mac and Wang (2015), equations (1.1) to (1.5), with steering added.
    In 2D, `spin` adds spin ρΩ⊥ to the right of the second equation.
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
class Model(ABC, Front[Behaviour | None]):
    """A rule for the agents. Subclass one and override `pressure_law` or `flux` for your own.

    Every agent turns towards the force F = steering − ∇potential, as dω/dt = (Id − ω⊗ω) F. Both
    are fields, and may depend on time. `toward`, as in {"boundary": "exit", "strength": 4}, adds a
    force of that strength along the shortest way to the boundary. `source` is added to ∂t ρ: it
    is a field, or a function of `rho` (and of `x` and `t`, if it names them) that returns UFL.
    """

    potential: Callable[..., Any] | None = None
    steering: Callable[..., Any] | Sequence[Field] | None = None
    toward: Mapping[str, Any] | str | None = None
    source: Field | None = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        keep_order(cls, {"toward", "source"})

    def __post_init__(self) -> None:
        potential = self.potential
        if not (potential is None or callable(potential) or hasattr(potential, "coords")):
            hint = "; wrap an array in fs.Gridded" if hasattr(potential, "shape") else ""
            raise InputError(f"potential must be a function of x, not {potential!r}{hint}")
        for name in ("toward", "source"):
            if is_taken(self, name):
                give_way(self, name, None)
        goal_of(self)
        if isinstance(keyword(self, "source"), str):
            raise InputError(
                "in Python, source is a function such as lambda rho: 1 - rho, not text"
            )

    @abstractmethod
    def coefficients(self, dim: int = 2) -> Coefficients:
        """The macroscopic coefficients in dimension `dim`."""

    def pressure_law(self, rho: Expr, c: Coefficients) -> Expr:
        """p(ρ) in UFL. `c` holds the coefficients as UFL constants, so new values reuse kernels."""
        return c.speed * c.pressure * rho + c.crowding * rho * rho / 2

    def flux(self, rho: Expr, omega: Expr, c: Coefficients) -> tuple[Expr, Expr]:
        """The fluxes of ρ (a vector) and of ρΩ (a matrix) in the relaxation system, in UFL.

        Wave speeds are derived from it, on the assumption that it has no preferred direction.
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


def overrides(model: Model, *names: str) -> bool:
    """Whether a user's subclass has its own version of any of these methods."""
    homes = (getattr(type(model), name).__module__ for name in names)
    return not all(home.startswith("fe_swarm.") for home in homes)


def agents_of(model: Model) -> Behaviour | None:
    """A subclass that changes the macroscopic equations no longer describes the same agents."""
    return None if overrides(model, "coefficients", "pressure_law", "flux") else inner(model)


def behaviour_at(level: str, model: Model) -> Behaviour:
    """What the kinetic or particle level is to run."""
    behaviour = agents_of(model)
    levels = behaviour.levels if behaviour else ("macro",)
    if behaviour is None or level not in levels:
        missing = "particle rule" if level == "particles" else "kinetic equation"
        name = type(model).__name__
        raise InputError(f"the {name} model has no {missing}; its levels are: {', '.join(levels)}")
    return behaviour


def implied_k0(radius: float, epsilon: float, dim: int) -> float:
    """The mean of j over a ball exceeds j by ε k0 Δj."""
    return radius**2 / (2 * (dim + 2) * epsilon)


def turning(dim: int, noise: float, c2: float) -> float:
    """(n − 1)d + c2: how fast Ω follows a force that turns each agent at unit rate."""
    return (dim - 1) * noise + c2
