"""A rule of the user's own, from which every level follows."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.errors import InputError, require_number, warn
from fe_swarm.models.behaviour import Behaviour, Push, Turning
from fe_swarm.models.formula import Formula
from fe_swarm.models.gci import GCI
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit, limit_of
from fe_swarm.models.model import Coefficients, Model

type Part = float | Callable[..., Any]


@dataclass(frozen=True)
class Rule(Model):
    """A rule of your own for how agents turn and move, from which every level follows.

    Each function takes and returns UFL, so write `ufl.sin` and `ufl.conditional`, and not NumPy or
    `if`. For examples, see docs/rules.md.

    Args:
        turning: An agent turns towards its neighbours' mean heading at the rate `turning`/ε. It is
            a number, a function of the angle a in [0, π] to that heading, or a function of (a,
            rho). The default is Vicsek's rule, sin(a).
        noise: The rotational diffusion of a lone agent times ε, as a positive number or a function
            of rho. It is required.
        speed: The speed of one agent, as a number or a function of rho.
        spin: In 2D, a steady anticlockwise turning rate, in radians/time. It is not divided by ε.
        k0: Sets the viscosity, as for `Vicsek`.
        mobility: The strength of repulsion, as for `Repulsion`. With 0 there is none.
        phi0: The integral of the pair potential, as for `Repulsion`. The default is π/6.
        alpha: How fast agents turn towards their velocity, as for `Repulsion`. It needs a mobility.
    """

    turning: Part = field(default=ufl.sin, metadata={"variables": ("a", "rho"), "text": "sin(a)"})
    noise: Part | None = field(default=None, metadata={"variables": ("rho",)})
    speed: Part = field(default=1.0, metadata={"variables": ("rho",)})
    spin: float = 0.0
    _: KW_ONLY
    k0: float = 0.0
    mobility: float = 0.0
    phi0: float = math.pi / 6
    alpha: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise is None:
            raise InputError("a rule needs a noise, as in Rule(noise=0.2); turning comes first")
        require_number("spin", self.spin)
        for name in ("k0", "mobility", "phi0", "alpha"):
            require_number(name, getattr(self, name), at_least=0)
        if self.alpha and not self.mobility:
            raise InputError("alpha turns agents towards their push, so it needs a mobility")
        rate = Formula("turning", self.turning, of_angle=True)
        noise, speed = Formula("noise", self.noise), Formula("speed", self.speed)
        if not noise.varies:
            require_number("noise", float(noise(1.0)), above=0)
        if not speed.varies:
            require_number("speed", float(speed(1.0)), at_least=0)
        push = Push(self.mobility * self.phi0, float(self.alpha)) if self.mobility else None
        behaviour = Behaviour(
            Turning(rate, noise),
            speed if speed.varies else float(speed(1.0)),
            push,
            self.k0,
            float(self.spin),
        )
        object.__setattr__(self, "_read", behaviour)

    def gci(self, dim: int = 2, *, rho: float | None = None) -> GCI:
        """Solve for the equilibrium and the generalized collision invariant, and return a `GCI`.

        Args:
            dim: The dimension of space, 2 or 3.
            rho: The density. By default it is 1, with a warning if the rule depends on it.
        """
        with self._solving(dim, rho) as (limit, density):
            return limit.gci(density)

    def coefficients(self, dim: int = 2, *, rho: float | None = None) -> Coefficients:
        """The `Coefficients` at one density.

        There, `pressure` is the slope of the pressure over the speed, without the part that comes
        from repulsion.

        Args:
            dim: The dimension of space, 2 or 3.
            rho: The density. By default it is 1, with a warning if the rule depends on it.
        """
        with self._solving(dim, rho) as (limit, density):
            return limit.coefficients(density)

    def pressure_law(self, rho: Expr, c: Coefficients) -> Expr:
        """The pressure p(ρ) that follows from the rule, as a UFL expression.

        Args:
            rho: The density, in UFL.
            c: The `Coefficients`. If the rule depends on the density they are UFL functions of
                `rho`, with the speed taken into `c1`, `c2` and `pressure`, and `c.speed` is 1.
        """
        return c.p if hasattr(c, "p") else super().pressure_law(rho, c)

    def _behaviour(self) -> Behaviour:
        return vars(self)["_read"]

    @contextmanager
    def _solving(self, dim: int, rho: float | None) -> Iterator[tuple[Limit, float]]:
        limit = limit_of(self, dim)
        assert limit is not None
        if rho is None and limit.varies:
            warn("this rule depends on the density; without rho, 1 is taken")
        require_number("rho", rho := 1.0 if rho is None else rho, above=0)
        try:
            error = limit.solved(float(rho)).error
        except NoLimitError as fault:
            raise NoLimitError(str(limit.fault_at(rho, str(fault)))) from None
        if error > 1e-6:
            warn(f"the rule's coefficients are good to only {error:.1g}")
        yield limit, float(rho)
