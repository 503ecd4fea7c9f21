"""A rule of the user's own, from which every level follows."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Expr
from fe_swarm.errors import InputError, require_choice, require_number, warn
from fe_swarm.models.behaviour import Behaviour, Push, Turning
from fe_swarm.models.compatibility import keyword
from fe_swarm.models.formula import Cues
from fe_swarm.models.gci import GCI
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit, limit_in
from fe_swarm.models.medium import medium_at
from fe_swarm.models.model import Coefficients, CoefficientsOfOrder, Model
from fe_swarm.models.parts import Parts
from fe_swarm.models.response import response_of

type Part = float | Callable[..., Any]
type Place = Sequence[float] | None

_SENSED = ("rho", "current")


@dataclass(frozen=True)
class Rule(Model):
    """A rule of your own for how agents turn and move, from which every level follows.

    Each part is a number, a field, or a function that takes and returns UFL. So write `ufl.sin` and
    `ufl.conditional`, and not NumPy or `if`. After a star, a function may take the place `x`, the
    time `t` and the `current`, which is the density times the local order, as in
    `lambda rho, *, x, t: ...`. In a `Population` it may take `rho_NAME` there too. For examples,
    see docs/rules.md.

    Args:
        turning: An agent turns towards its neighbours' mean heading at the rate `turning`/ε. As a
            function it takes the angle a in [0, π] to that heading, or (a, rho). The default is
            Vicsek's rule, sin(a).
        noise: The rotational diffusion of a lone agent times ε, which is positive. As a function it
            takes rho. It is required.
        speed: The speed of one agent. As a function it takes rho.
        spin: In 2D, an anticlockwise turning rate, in radians/time. It is not divided by ε, and may
            depend on the place and the time only.
        k0: Sets the viscosity, as for `Vicsek`.
        mobility: The strength of repulsion, as for `Repulsion`. With 0 there is none.
        phi0: The integral of the pair potential, as for `Repulsion`. The default is π/6.
        alpha: How fast agents turn towards their velocity, as for `Repulsion`. It needs a mobility.
        alignment: "polar", or "nematic" for rods that align head to tail too. The angle a, in
            [0, π/2], is then that to the nearer end of the neighbours' axis, and the `current` is
            the density times the nematic order.
    """

    turning: Part = field(
        default=ufl.sin, metadata={"variables": ("a", *_SENSED), "text": "sin(a)"}
    )
    noise: Part | None = field(default=None, metadata={"variables": _SENSED})
    speed: Part = field(default=1.0, metadata={"variables": _SENSED})
    spin: Part = field(default=0.0, metadata={"variables": ()})
    _: KW_ONLY
    k0: float = 0.0
    mobility: float = 0.0
    phi0: float = math.pi / 6
    alpha: float = 0.0
    alignment: str = "polar"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise is None:
            raise InputError("a rule needs a noise, as in Rule(noise=0.2); turning comes first")
        for name in ("k0", "mobility", "phi0", "alpha"):
            require_number(name, getattr(self, name), at_least=0)
        if self.alpha and not self.mobility:
            raise InputError("alpha turns agents towards their push, so it needs a mobility")
        require_choice("alignment", alignment := keyword(self, "alignment"), ("polar", "nematic"))
        parts = Parts()
        rate = parts.read("turning", self.turning, of_angle=True)
        noise, speed, spin = (parts.read(n, getattr(self, n)) for n in ("noise", "speed", "spin"))
        if spin.of_density or spin.of_current:
            raise InputError("spin may depend on the place and the time, but not on the swarm")
        for part, bound in ((noise, {"above": 0}), (speed, {"at_least": 0}), (spin, {})):
            if not part.varies:
                require_number(part.name, float(part(1.0)), **bound)  # type: ignore[arg-type]
        behaviour = Behaviour(
            Turning(rate, noise, alignment == "nematic"),
            speed if speed.varies else float(speed(1.0)),
            Push(self.mobility * self.phi0, float(self.alpha)) if self.mobility else None,
            self.k0,
            spin if spin.varies else float(spin(1.0)),
            tuple(parts.medium),
        )
        object.__setattr__(self, "_read", behaviour)

    def gci(
        self, dim: int = 2, *, rho: float | None = None, x: Place = None, t: float | None = None
    ) -> GCI:
        """Solve for the equilibrium and the generalized collision invariant, and return a `GCI`.

        Args:
            dim: The dimension of space, 2 or 3.
            rho: The density. By default it is 1, with a warning if the rule depends on it.
            x: The place. By default it is the origin, with a warning if the rule varies.
            t: The time, by default 0.
        """
        with self._solving(dim, rho, medium_at(self._behaviour(), dim, x, t)) as (limit, density):
            return limit.gci(density)

    def coefficients(
        self, dim: int = 2, *, rho: float | None = None, x: Place = None, t: float | None = None
    ) -> Coefficients:
        """The `Coefficients` at one density, place and time.

        There, `pressure` is the slope of the pressure over the speed, without the part that comes
        from repulsion. For a rule of the current they are those of the ordered branch, and have
        two more attributes: its `current`, and the `threshold` density at which it begins.

        Args:
            dim: The dimension of space, 2 or 3.
            rho: The density. By default it is 1, with a warning if the rule depends on it.
            x: The place. By default it is the origin, with a warning if the rule varies.
            t: The time, by default 0.
        """
        medium = medium_at(self._behaviour(), dim, x, t)
        with self._solving(dim, rho, medium) as (limit, density):
            found = limit.coefficients(density)
        if limit.branch is None:
            return found
        threshold = response_of(self._behaviour(), dim).threshold(medium)
        return CoefficientsOfOrder(**vars(found), current=density * found.c1, threshold=threshold)

    def uniform_order(
        self, rho: ArrayLike, dim: int = 2, *, x: Place = None, t: float | None = None
    ) -> Array:
        """The order in which a uniform swarm stays: the greatest that is stable, or else 0.

        For a nematic rule it is the nematic order.

        Args:
            rho: The density, or an array of densities.
            dim: The dimension of space, 2 or 3.
            x: The place. By default it is the origin, with a warning if the rule varies.
            t: The time, by default 0.
        """
        for density in np.ravel(np.asarray(rho, dtype=object)):
            require_number("rho", density, above=0)
        medium = medium_at(self._behaviour(), dim, x, t)
        response = response_of(self._behaviour(), dim)
        cues = response.settled(rho, medium)
        if fault := response.fault(Cues(np.ravel(rho), cues.current.ravel(), medium)):
            raise InputError(fault)
        return cues.current / cues.rho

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
    def _solving(
        self, dim: int, rho: float | None, medium: list[float]
    ) -> Iterator[tuple[Limit, float]]:
        limit = limit_in(self._behaviour(), dim, medium)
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
