"""A rule of the user's own, from which every level follows."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.errors import InputError, require_number
from fe_swarm.models.behaviour import Behaviour, Push, Turning
from fe_swarm.models.formula import Formula
from fe_swarm.models.gci import GCI
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit, limit_of
from fe_swarm.models.model import Coefficients, Model

type Part = float | Callable[..., Any]


@dataclass(frozen=True)
class Rule(Model):
    """Agents turn towards their neighbours' mean heading, at the angle a, at the rate `turning`/ε.

    `turning` is a function of a in [0, π], or of (a, rho). `noise` and `speed` are numbers, or
    functions of rho. The functions take and return UFL. In 2D, agents also turn anticlockwise at
    the rate `spin`. The other keywords are those of `Repulsion`.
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
        """The generalized collision invariant and the equilibrium, at the density `rho`."""
        with self._solving(dim, rho) as (limit, density):
            return limit.gci(density)

    def coefficients(self, dim: int = 2, *, rho: float | None = None) -> Coefficients:
        """At the density `rho`. There, `pressure` is the slope of the pressure over the speed."""
        with self._solving(dim, rho) as (limit, density):
            return limit.coefficients(density)

    def pressure_law(self, rho: Expr, c: Coefficients) -> Expr:
        """Where the rule depends on the density, `c` is at `rho`, and has a speed of 1."""
        return c.p if hasattr(c, "p") else super().pressure_law(rho, c)

    def _behaviour(self) -> Behaviour:
        return vars(self)["_read"]

    @contextmanager
    def _solving(self, dim: int, rho: float | None) -> Iterator[tuple[Limit, float]]:
        limit = limit_of(self, dim)
        assert limit is not None
        if rho is None and limit.varies:
            warnings.warn("this rule depends on the density; without rho, 1 is taken", stacklevel=4)
        require_number("rho", rho := 1.0 if rho is None else rho, above=0)
        try:
            error = limit.solved(float(rho)).error
        except NoLimitError as fault:
            raise NoLimitError(str(limit.trouble_at(rho, str(fault)))) from None
        if error > 1e-6:
            warnings.warn(f"the rule's coefficients are good to only {error:.1g}", stacklevel=4)
        yield limit, float(rho)
