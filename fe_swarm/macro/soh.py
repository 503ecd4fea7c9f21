"""Self-Organized Hydrodynamics, as a system in the density ρ and the momentum m = ρΩ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.equations.system import TINY, Constraint, Diffusion, PorousDiffusion, System, Waves
from fe_swarm.equations.variables import Kind, Named, State
from fe_swarm.macro.constraints import SlowNormalisation, UnitLength
from fe_swarm.macro.fitting import Fit
from fe_swarm.macro.law import FittedCoefficients, FluxLaw
from fe_swarm.macro.medium_fit import MediumFit
from fe_swarm.macro.unknowns import UNKNOWNS, given_kinds, join, medium_in
from fe_swarm.models import Coefficients


@dataclass(frozen=True)
class OrderedSwarm(System):
    """The equations that `Coefficients` states, with |Ω| = 1 as their constraint."""

    unknowns: ClassVar[Mapping[str, Kind]] = UNKNOWNS

    law: FluxLaw
    c: Coefficients
    """With a `fit`, its `turning` and `viscosity` are the greatest in the range."""
    fit: Fit | MediumFit | None
    """The fit of the coefficients, if they vary."""

    @property
    def given(self) -> Mapping[str, Kind]:  # type: ignore[override]
        return given_kinds(len(self.fit.medium) if isinstance(self.fit, MediumFit) else 0)

    def at(self, q: State) -> Self:
        """The system in the medium of this state. Its methods of ρ and Ω know no other."""
        if not isinstance(self.fit, MediumFit):
            return self
        return replace(self, fit=replace(self.fit, medium=medium_in(q, len(self.fit.medium))))

    def flux(self, q: State) -> Named:
        mass, stress = self.at(q).flux_at(*self.primitive(q))
        return {"density": mass, "momentum": stress}

    def source(self, q: State) -> Named:
        m = q.momentum
        return {"momentum": self.turning(q.density, m / ufl.sqrt(ufl.dot(m, m) + TINY**2), q)}

    def potentials(self, q: State) -> list[Expr]:
        fit = self.at(q).fit
        return fit.dials_at(q.density) if isinstance(fit, MediumFit) else []

    def products(self, q: State, gradients: list[Expr]) -> Named:
        fit = self.at(q).fit
        assert isinstance(fit, MediumFit)
        rho, omega = self.primitive(q)
        push = fit.remainder(rho, gradients)
        return {"momentum": ufl.dot(omega, push) * omega - push}

    def diffusion(self, q: State) -> Mapping[str, Diffusion | PorousDiffusion]:
        """Repulsion drives the drift −D∇ρ. Viscosity acts on the current c1 m, across Ω."""
        rho, m, viscous = q.density, q.momentum, Diffusion(self.c.viscosity)
        if (fit := self.at(q).fit) is not None:
            local = fit.at(rho)[0]
            share = local.viscosity / (self.c.viscosity + TINY)
            viscous = Diffusion(self.c.viscosity, share, local.log_order)
        # This is m/ρ, kept shorter than 2 where the density vanishes.
        heading = m / ufl.sqrt(ufl.max_value(rho * rho, ufl.dot(m, m) / 4) + TINY**2)
        repulsion = PorousDiffusion(self.c.diffusion, {"momentum": heading})
        return {"density": repulsion, "momentum": viscous}

    @property
    def constraint(self) -> Constraint:
        return UnitLength(self)

    def wave_speed(self, q: State, n: Expr) -> Expr:
        return self.waves(q, n).bound

    def waves(self, q: State, n: Expr) -> Waves:
        return self.at(q).waves_at(*self.primitive(q), n)

    def linearised(self, left: State, right: State, n: Expr) -> tuple[Expr, Waves]:
        """The Jacobian and its waves at Roe's mean."""
        (a, omega_a), (b, omega_b) = self.primitive(left), self.primitive(right)
        weights = ufl.sqrt(a + TINY), ufl.sqrt(b + TINY)
        mean = (a + b) / 2, (weights[0] * omega_a + weights[1] * omega_b) / sum(weights)
        here = self.at(left | {name: (left[name] + right[name]) / 2 for name in self.given})
        return here.jacobian(*mean, n), here.waves_at(*mean, n)

    # The same equations in ρ and Ω, which the subclasses change.

    def in_equilibrium(self) -> "OrderedSwarm":
        """The system whose flux is the model's own, even where |Ω| is not 1."""
        return self

    def primitive(self, q: State) -> tuple[Expr, Expr]:
        """ρ and Ω, both bounded whatever q is."""
        rho, m = ufl.max_value(0, q.density), q.momentum
        square = ufl.max_value(rho * rho, ufl.dot(m, m) / self.longest(rho) ** 2)
        return rho, m / ufl.sqrt(square + TINY**2)

    def longest(self, rho: Expr) -> Expr:
        """The greatest |Ω| that a flux sees. Near a vacuum, m/ρ between nodes can be anything."""
        return 1.25

    def coefficients(self, rho: Expr, near: Expr = None) -> Coefficients:
        """Those at a density; or roughly, from their fits at a density `near` it."""
        if self.fit is None:
            return self.c
        local, slopes = self.fit.at(rho if near is None else near)
        c1, c2, p = local[:3]
        if near is not None:
            change = rho - (near + TINY)
            c1 += change / (near + TINY) * slopes[0]
            c2 += change / (near + TINY) * slopes[1]
            p += change * slopes[2]
        changes = {"c1": c1, "c2": c2, "pressure": p / (rho + TINY), "speed": 1.0, "crowding": 0.0}
        changes["turning"] = local.turning if self.fit.shape.steered else 0.0
        return FittedCoefficients(**vars(self.c) | changes, p=p)

    def flux_at(self, rho: Expr, omega: Expr, near: Expr = None) -> tuple[Expr, Expr]:
        return self.law(rho, omega, self.coefficients(rho, near))

    def turning(self, rho: Expr, omega: Expr, q: State) -> Expr:
        """What the force and the spin add to ∂t m."""
        here = self.at(q)
        steering = here.steering(rho, omega, q.force)
        spin = here.fit.spin_at() if isinstance(here.fit, MediumFit) else self.c.spin
        return steering + spin * ufl.perp(q.momentum) if len(omega) == 2 else steering

    def steering(self, rho: Expr, omega: Expr, force: Expr) -> Expr:
        return self.coefficients(rho).turning * rho * (force - ufl.dot(omega, force) * omega)

    def frozen(self, rho: Expr, omega: Expr, n: Expr) -> "OrderedSwarm":
        """The system whose Jacobian stands for this one's, near a state."""
        return self

    def jacobian(self, rho: Expr, omega: Expr, n: Expr, exact: bool = False) -> Expr:
        """∂(flux·n)/∂q, by the chain rule from ρ and Ω = m/ρ.

        Upwinding makes do with a fit's rough slopes, which cost far less than `exact` ones.
        """
        near, frozen = None if exact else rho, self.frozen(rho, omega, n)
        rho, omega = ufl.variable(rho + TINY), ufl.variable(omega)
        through = join(*(ufl.dot(flux, n) for flux in frozen.flux_at(rho, omega, near)))
        by_m = ufl.diff(through, omega) / rho
        by_rho = ufl.diff(through, rho) - ufl.dot(by_m, omega)
        return ufl.as_tensor([join(by_rho[i], by_m[i, :]) for i in range(len(through))])

    def waves_at(self, rho: Expr, omega: Expr, n: Expr) -> Waves:
        """For SOH the speeds are c2 u and c2 u ± sqrt(c1 λ − c2(c1 − c2)u²), with u = Ω·n."""
        u = ufl.dot(omega, n)
        sideways = ufl.sqrt(ufl.max_value(0, ufl.dot(omega, omega) - u * u))
        rest = [0] * (len(omega) - 2)
        turned, axis = ufl.as_vector([u, sideways, *rest]), ufl.as_vector([1, 0, *rest])
        a = self.jacobian(rho, turned, axis)
        middle = (a[0, 0] + a[1, 1]) / 2
        # |Ω| > 1 can make the speeds complex; this still bounds their modulus.
        root = ufl.sqrt(abs(((a[0, 0] - a[1, 1]) / 2) ** 2 + a[0, 1] * a[1, 0]))
        # Exceeding the speed of the mass itself keeps the density positive.
        carried = 1.000001 * abs(self.flux_at(rho + TINY, turned, rho)[0][0]) / (rho + TINY)
        if self.fit is not None:  # ripples in the density can outrun the mass
            carried = ufl.max_value(carried, abs(a[0, 0] + a[0, 1] * u))
        bound = ufl.max_value(ufl.max_value(abs(a[2, 2]), carried), abs(middle) + root)
        return Waves(middle - root, a[2, 2], middle + root, bound)


@dataclass(frozen=True)
class RelaxingSwarm(OrderedSwarm):
    """The relaxation system of Motsch and Navoret (2011), in which |Ω| tends to 1 in the time η."""

    eta: float

    @property
    def constraint(self) -> Constraint:
        return SlowNormalisation(self)

    def longest(self, rho: Expr) -> Expr:
        return 2.0
