"""The numerical fluxes of any system, and its states beyond a boundary. Pointwise in UFL."""

from collections.abc import Callable
from typing import NamedTuple

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.equations.system import TINY, System, Waves, clip, flux_matrix
from fe_swarm.equations.variables import (
    DENSITY,
    VECTOR,
    State,
    unknowns_of,
    vector_of,
    with_vector,
)

_DECISIVE_JUMP = 0.03
"""Jumps of this share of the density decide shocks and positivity, so they get all the damping."""
_CORNER = 1 / 20
"""The share of the fastest speed over which |x| is rounded, as in Harten's entropy fix."""


class _Side(NamedTuple):
    state: State
    """The one that sets the damping."""
    q: Expr
    flux: Expr
    waves: Waves


def non_negative(q: State) -> State:
    return q | {name: ufl.max_value(0, q[name]) for name in unknowns_of(q).names(DENSITY)}


def magnitude(q: State) -> Expr:
    """What jumps are compared with: the sum of the densities, or without any the size of q."""
    if densities := unknowns_of(q).names(DENSITY):
        return sum(q[name] for name in densities)
    return ufl.sqrt(ufl.dot(vector_of(q), vector_of(q)))


def least_damping(name: str, degree: int) -> float:
    """The share of the fastest wave's damping that small jumps get.

    Damping slow waves as hard as fast ones costs an even degree a third of an order.
    """
    return 0.15 if name == "rusanov" and degree == 2 else 1.0


def numerical_flux(
    system: System,
    inside: State,
    outside: State,
    n: Expr,
    upwind: tuple[State, State] | None = None,
    *,
    name: str,
    degree: int,
) -> Expr:
    """The flux of q along the unit normal n. `upwind` has the two states that set its damping."""
    twins = upwind or (inside, outside)
    left, right = (
        _Side(
            non_negative(twin),
            weight * vector_of(non_negative(q)),
            ufl.dot(flux_matrix(system, q), n),
            system.waves(twin, n),
        )
        for q, twin, weight in zip((inside, outside), twins, system.balance(*twins), strict=True)
    )
    bound = ufl.max_value(left.waves.bound, right.waves.bound)
    if (least := least_damping(name, degree)) < 1:
        jump = vector_of(right.state) - vector_of(left.state)
        relative = ufl.dot(jump, jump) / (magnitude(left.state) * magnitude(right.state) + TINY**2)
        bound *= clip(relative / _DECISIVE_JUMP**2, least, 1)
    flux = FLUXES[name](system, left, right, n, bound)
    if name == "rusanov":
        return flux
    # No side may lose more than it has, which Rusanov's flux ensures by itself.
    unknowns = unknowns_of(inside)
    parts = unknowns.split(flux)
    for rho in unknowns.names(DENSITY):
        parts[rho] = clip(parts[rho], -bound * right.state[rho], bound * left.state[rho])
    return unknowns.join(parts)


def potential_flux(system: System, q: State) -> list[Expr]:
    """The rows of a flux whose negative divergence is the gradients of the system's potentials.

    The scheme finds them as it does the transport. So they count the jumps between cells too.
    """
    return [
        -g * axis for g in system.potentials(q) for axis in ufl.unit_vectors(unknowns_of(q).dim)
    ]


def mean_potential_flux(system: System, inside: State, outside: State, n: Expr) -> list[Expr]:
    pairs = zip(potential_flux(system, inside), potential_flux(system, outside), strict=True)
    return [ufl.dot(a + b, n) / 2 for a, b in pairs]


def exit_flux(system: System, inside: State, n: Expr, upwind: State | None = None) -> Expr:
    """The flux of q out into a vacuum, by Harten, Lax and van Leer's rule.

    Where all waves leave, it is the inside's own flux. The slowest speed counts that of the mass
    too, so no mass ever comes in.
    """
    twin, unknowns = upwind or inside, unknowns_of(inside)
    slowest, _, _, bound = system.waves(twin, n)
    outward = unknowns.split(ufl.dot(flux_matrix(system, twin), n))
    for rho in unknowns.names(DENSITY):
        carried = outward[rho] / (non_negative(twin)[rho] + TINY)
        slowest = ufl.min_value(slowest, 1.000001 * carried)
    back = ufl.max_value(0, -slowest)
    flux = ufl.dot(flux_matrix(system, inside), n) + back * vector_of(non_negative(inside))
    return (bound + TINY) * flux / (bound + back + TINY)


def beyond_wall(system: System, q: State, n: Expr) -> State:
    """The mirror image."""
    kinds = {**system.unknowns, **system.given}
    vectors = [name for name in kinds if kinds[name] is VECTOR and name not in system.unreflected]
    return q | {name: q[name] - 2 * ufl.dot(q[name], n) * n for name in vectors}


def beyond_opening(
    system: System, q: State, mean: Expr, n: Expr, upwind: State | None = None
) -> State:
    """The trace where every wave leaves. Else the cell's `mean`: a copied trace would drift."""
    slow, _, _, bound = system.waves(upwind or q, n)
    leaving = clip(10 * slow / (bound + TINY), 0, 1)  # a ramp, since a switch would chatter
    return with_vector(q, mean + leaving * (vector_of(q) - mean))


def _rusanov(_: System, left: _Side, right: _Side, n: Expr, bound: Expr) -> Expr:
    return (left.flux + right.flux - bound * (right.q - left.q)) / 2


def _hll(_: System, left: _Side, right: _Side, n: Expr, bound: Expr) -> Expr:
    low = ufl.min_value(-TINY, ufl.min_value(left.waves.slow, right.waves.slow))
    high = ufl.max_value(TINY, ufl.max_value(left.waves.fast, right.waves.fast))
    return (high * left.flux - low * right.flux + low * high * (right.q - left.q)) / (high - low)


def _quadratic(third: Callable[[Waves], Expr]) -> Callable[..., Expr]:
    """Upwinding by the parabola in A that equals |A| at the two outer speeds and at a third."""

    def flux(system: System, left: _Side, right: _Side, n: Expr, bound: Expr) -> Expr:
        matrix, waves = system.linearised(left.state, right.state, n)
        a, b, c = waves.slow, waves.fast, third(waves)
        corner = _CORNER * bound + TINY  # which also keeps the divided differences finite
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
    "roe": _quadratic(lambda waves: waves.middle),
    # Tangent at the dominant speed: Degond, Peyrard, Russo and Villedieu (1999).
    "polynomial": _quadratic(lambda w: ufl.conditional(w.slow + w.fast > 0, w.fast, w.slow)),
}
