"""The relaxation system in q = (ρ, ρΩ), pointwise in UFL. Both backends are built from it."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.compiling.overflow import without_overflow
from fe_swarm.errors import InputError
from fe_swarm.macro.fitting import Form, Local
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.closure import Closure

TINY = 1e-100
"""Keeps quotients finite in a vacuum. Its square is still a normal number."""


class Controls(NamedTuple):
    """The numbers, besides the model's coefficients, that a stage takes at run time."""

    dt: Expr = 0.0
    weight: Expr = 1.0
    """The share of the Euler step in the stage's result; the rest is the base state."""
    closing: Expr = 0.0
    """1 in the stage that ends with the relaxation of |Ω|."""
    decay: Expr = 0.0
    """exp(−2t/η) over the time that this relaxation lasts."""
    constrained: Expr = 1.0
    """1 for η = 0."""
    limiting: Expr = 1.0
    tolerance: Expr = 1.0
    """The jumps, as a share of the density, that the limiter leaves alone."""
    calming: Expr = 0.0
    """How much more the limiter damps for the order that a cell has lost.

    Degree 3 resolves the inside of a shock, and so has small jumps there. With no viscosity to
    match that of the agents' free flight, the front would wrinkle.
    """
    fastest: Expr = 0.0
    """A bound on the wave speeds."""
    epsilon: Expr = 0.0
    """The agents' time of alignment."""
    longest: Expr = 1.25
    """The greatest |Ω| that a flux sees. Near a vacuum, m/ρ between the nodes can be anything."""
    ceiling: Expr = 1e100
    """The density at which the model's range ends."""


COEFFICIENTS = tuple(field.name for field in dataclasses.fields(Coefficients))
CONTROLS = slice(len(COEFFICIENTS), len(COEFFICIENTS) + len(Controls._fields))
CONSTANTS = CONTROLS.stop + len(Closure._fields)


@dataclass(frozen=True, kw_only=True)
class _Fitted(Coefficients):
    """Coefficients that are functions of the density, with the speed taken into the others."""

    p: Expr
    """The pressure itself."""


def join(rho: Expr, m: Expr) -> Expr:
    return ufl.as_vector([rho, *(m[i] for i in range(len(m)))])


def split(q: Expr) -> tuple[Expr, Expr]:
    return q[0], ufl.as_vector([q[i] for i in range(1, len(q))])


def clip(value: Expr, low: Expr, high: Expr) -> Expr:
    # The kernels' minimum and maximum pass on a NaN in their second argument.
    return ufl.min_value(high, ufl.max_value(low, value))


@dataclass(frozen=True)
class Equations:
    """A model's equations, with every number taken from one UFL vector `k`."""

    model: Model
    k: Expr
    form: Form | None = None
    """Of the fit whose numbers end `k`, if the coefficients depend on the density."""

    @property
    def c(self) -> Coefficients:
        return Coefficients(**{name: self.k[i] for i, name in enumerate(COEFFICIENTS)})

    @property
    def controls(self) -> Controls:
        return Controls(*(self.k[i] for i in range(CONTROLS.start, CONTROLS.stop)))

    @property
    def numbers(self) -> list[Expr]:
        """Of the fit."""
        return [self.k[i] for i in range(CONSTANTS, len(self.k))]

    def fitted(self, rho: Expr) -> tuple[Local[Expr], list[Expr]]:
        assert self.form is not None
        return self.form.at(self.numbers, rho)

    def at(self, rho: Expr, near: Expr = None) -> Coefficients:
        """The coefficients at a density; or roughly, from their fits at a density `near` it."""
        if self.form is None:
            return self.c
        local, slopes = self.fitted(rho if near is None else near)
        c1, c2, p = local[:3]
        if near is not None:
            change = rho - (near + TINY)
            c1, c2 = (
                f + change / (near + TINY) * s for f, s in zip(local, slopes[:2], strict=False)
            )
            p += change * slopes[2]
        changes = {"c1": c1, "c2": c2, "pressure": p / (rho + TINY), "speed": 1.0, "crowding": 0.0}
        changes["turning"] = local.turning if self.form.steered else 0.0
        return _Fitted(**vars(self.c) | changes, p=p)

    def primitive(self, q: Expr) -> tuple[Expr, Expr]:
        """ρ and Ω, both bounded whatever q is."""
        rho, m = split(q)
        rho = ufl.max_value(0, rho)
        square = ufl.max_value(rho * rho, ufl.dot(m, m) / self.longest(rho) ** 2)
        return rho, m / ufl.sqrt(square + TINY**2)

    def longest(self, rho: Expr) -> Expr:
        return self.controls.longest

    def frozen(self, rho: Expr, omega: Expr, n: Expr) -> "Equations":
        """The equations whose Jacobian stands for these, near a state."""
        return self

    def flux(self, rho: Expr, omega: Expr, near: Expr = None) -> Expr:
        """A matrix with one row for each component of q."""
        try:
            fluxes, dim = self.model.flux(rho, omega, self.at(rho, near)), len(omega)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the model's flux or pressure is not UFL ({error}); "
                "write it with ufl.exp, ufl.conditional and the like, not with NumPy or if"
            ) from error
        shapes = (
            [getattr(part, "ufl_shape", None) for part in fluxes]
            if isinstance(fluxes, tuple)
            else []
        )
        if shapes != [(dim,), (dim, dim)]:
            raise InputError("a model's flux must return a UFL vector and a UFL matrix")
        mass, stress = fluxes
        rows = [
            [mass[j] for j in range(dim)],
            *([stress[i, j] for j in range(dim)] for i in range(dim)),
        ]
        return without_overflow(ufl.as_matrix(rows))

    def jacobian(self, rho: Expr, omega: Expr, n: Expr, exact: bool = False) -> Expr:
        """∂(F·n)/∂q, by the chain rule from ρ and Ω = m/ρ.

        Upwinding makes do with a fit's rough slopes, which cost far less than `exact` ones.
        """
        near, frozen = None if exact else rho, self.frozen(rho, omega, n)
        rho, omega = ufl.variable(rho + TINY), ufl.variable(omega)
        through = ufl.dot(frozen.flux(rho, omega, near), n)
        by_m = ufl.diff(through, omega) / rho
        by_rho = ufl.diff(through, rho) - ufl.dot(by_m, omega)
        size = len(omega)
        return ufl.as_matrix(
            [[by_rho[i], *(by_m[i, j] for j in range(size))] for i in range(size + 1)]
        )

    def speeds(self, rho: Expr, omega: Expr, n: Expr) -> tuple[Expr, Expr, Expr, Expr]:
        """The slow, shear and fast wave speeds along n, and a bound on all speeds.

        For SOH the first three are c2 u and c2 u ± sqrt(c1 λ − c2(c1 − c2)u²), with u = Ω·n.
        """
        u = ufl.dot(omega, n)
        sideways = ufl.sqrt(ufl.max_value(0, ufl.dot(omega, omega) - u * u))
        rest = [0] * (len(omega) - 2)
        turned, axis = ufl.as_vector([u, sideways, *rest]), ufl.as_vector([1, 0, *rest])
        a = self.jacobian(rho, turned, axis)
        middle = (a[0, 0] + a[1, 1]) / 2
        # |Ω| > 1 can make the speeds complex; this still bounds their modulus.
        root = ufl.sqrt(abs(((a[0, 0] - a[1, 1]) / 2) ** 2 + a[0, 1] * a[1, 0]))
        # Exceeding the speed of the mass itself keeps the density positive.
        carried = 1.000001 * abs(self.flux(rho + TINY, turned, rho)[0, 0]) / (rho + TINY)
        if self.form is not None:  # ripples in the density can outrun the mass
            carried = ufl.max_value(carried, abs(a[0, 0] + a[0, 1] * u))
        bound = ufl.max_value(ufl.max_value(abs(a[2, 2]), carried), abs(middle) + root)
        return middle - root, a[2, 2], middle + root, bound

    def beyond_wall(self, q: Expr, n: Expr) -> Expr:
        """The mirror image."""
        rho, m = split(q)
        return join(rho, m - 2 * ufl.dot(m, n) * n)

    def beyond_opening(self, q: Expr, mean: Expr, n: Expr, upwind: Expr = None) -> Expr:
        """The trace where every wave leaves. Else the cell mean: a copied trace would drift."""
        slow, _, _, bound = self.speeds(*self.primitive(q if upwind is None else upwind), n)
        return mean + clip(10 * slow / (bound + TINY), 0, 1) * (q - mean)
