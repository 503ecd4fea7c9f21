"""Numerical fluxes, pointwise in UFL. The system is not conservative, so they differ on shocks."""

from collections.abc import Callable
from typing import NamedTuple

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.macro.equations import TINY, Equations, clip, join, split


class _Side(NamedTuple):
    rho: Expr
    omega: Expr
    q: Expr
    flux: Expr
    slow: Expr
    shear: Expr
    fast: Expr
    bound: Expr


def least_damping(name: str, degree: int) -> float:
    """The share of the fastest wave's damping that small jumps get."""
    return 0.15 if name == "rusanov" and degree == 2 else 1.0


def numerical_flux(
    name: str,
    degree: int,
    equations: Equations,
    inside: Expr,
    outside: Expr,
    n: Expr,
    upwind: tuple[Expr, Expr] | None = None,
) -> Expr:
    """The flux of q along the unit normal n. `upwind` has the two states that set its damping."""
    sides = []
    for q, twin in zip((inside, outside), upwind or (inside, outside), strict=True):
        rho, omega = equations.primitive(q)
        flux = ufl.dot(equations.flux(rho, omega), n)
        state = join(rho, split(q)[1])
        if twin is not q:
            rho, omega = equations.primitive(twin)
        sides.append(_Side(rho, omega, state, flux, *equations.speeds(rho, omega, n)))
    left, right = sides
    bound = ufl.max_value(left.bound, right.bound)
    if (least := least_damping(name, degree)) < 1:
        # Damping slow waves as hard as fast ones costs an even degree a third of an order, so
        # jumps of under 1% get less. Those of over 3%, which decide shocks and positivity, get all.
        jump = right.q - left.q if upwind is None else upwind[1] - upwind[0]
        relative = ufl.dot(jump, jump) / (left.rho * right.rho + TINY**2)
        bound *= clip(relative / 0.03**2, least, 1)
    flux = FLUXES[name](equations, left, right, n, bound)
    if name == "rusanov":
        return flux
    # No side may lose more than it has, which Rusanov's flux ensures by itself.
    mass, momentum = split(flux)
    return join(clip(mass, -bound * right.rho, bound * left.rho), momentum)


def exit_flux(equations: Equations, inside: Expr, n: Expr, upwind: Expr = None) -> Expr:
    """The flux of q out into a vacuum, by Harten, Lax and van Leer's rule.

    Where all waves leave, it is the inside's own flux. The slowest speed counts that of the mass
    too, so no mass ever comes in.
    """
    rho, omega = equations.primitive(inside)
    flux = ufl.dot(equations.flux(rho, omega), n)
    twin = (rho, omega) if upwind is None else equations.primitive(upwind)
    slow, _, _, bound = equations.speeds(*twin, n)
    carried = ufl.dot(equations.flux(*twin), n)[0] / (twin[0] + TINY)
    back = ufl.max_value(0, -ufl.min_value(slow, 1.000001 * carried))
    return (bound + TINY) * (flux + back * join(rho, split(inside)[1])) / (bound + back + TINY)


def _rusanov(_: Equations, left: _Side, right: _Side, n: Expr, bound: Expr) -> Expr:
    return (left.flux + right.flux - bound * (right.q - left.q)) / 2


def _hll(_: Equations, left: _Side, right: _Side, n: Expr, bound: Expr) -> Expr:
    low = ufl.min_value(-TINY, ufl.min_value(left.slow, right.slow))
    high = ufl.max_value(TINY, ufl.max_value(left.fast, right.fast))
    return (high * left.flux - low * right.flux + low * high * (right.q - left.q)) / (high - low)


def _quadratic(third: Callable[[Expr, Expr, Expr], Expr]) -> Callable[..., Expr]:
    """Upwinding by the parabola in A that equals |A| at the two outer speeds and at a third."""

    def flux(equations: Equations, left: _Side, right: _Side, n: Expr, bound: Expr) -> Expr:
        weights = [ufl.sqrt(side.rho + TINY) for side in (left, right)]
        omega = (weights[0] * left.omega + weights[1] * right.omega) / sum(weights)  # Roe's mean
        rho = (left.rho + right.rho) / 2
        matrix = equations.jacobian(rho, omega, n)
        a, shear, b, _ = equations.speeds(rho, omega, n)
        c = third(a, shear, b)
        # Rounding the corner of |x| is an entropy fix, and keeps the divided differences finite.
        corner = bound / 20 + TINY
        at_a, at_b, at_c = (ufl.sqrt(x * x + corner * corner) for x in (a, b, c))
        slope = (a + b) / (at_a + at_b)
        bend = ((c + b) / (at_c + at_b) - (a + c) / (at_a + at_c)) / (b - a + 1e-6 * corner)
        jump = right.q - left.q
        once = ufl.dot(matrix, jump) - a * jump
        twice = ufl.dot(matrix, once) - b * once
        return (left.flux + right.flux - at_a * jump - slope * once - bend * twice) / 2

    return flux


FLUXES: dict[str, Callable[..., Expr]] = {
    "rusanov": _rusanov,
    "hll": _hll,
    # With three distinct speeds, this parabola is Roe's |A| itself.
    "roe": _quadratic(lambda slow, shear, fast: shear),
    # Tangent at the dominant speed: Degond, Peyrard, Russo and Villedieu (1999).
    "polynomial": _quadratic(
        lambda slow, shear, fast: ufl.conditional(slow + fast > 0, fast, slow)
    ),
}
