"""What a stage does after the DG residual: constraint, limiter, relaxation. Pointwise in UFL."""

from functools import partial

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.positivity import excess_variation
from fe_swarm.macro.equations import TINY, Equations, clip, join, split
from fe_swarm.macro.moments import Moments
from fe_swarm.macro.system import System

DAMPING = 1.3
"""How much of its variation a cell at a shock loses while a wave crosses its width.

Shocks must be spread over a few cells to match the kinetic equation's: at 0.7 they begin to
oscillate, and at 3 the errors are those of degree 0.
"""
SHOCK = 0.14
"""The trouble at which that damping is reached.

Damping makes jumps of its own. With a steeper onset it would feed itself, and spread from a shock
or a thin edge over every smooth slope.
"""


def roughness(_: Equations, inside: Expr, outside: Expr, n: Expr, crossing: Expr) -> Expr:
    """What is integrated over a cell's facets, where the numerical flux of mass is `crossing`.

    These are the squares of the jump and of the density, then m·n times that flux and itself.
    """
    jump, density = outside - inside, (inside[0] ** 2 + outside[0] ** 2) / 2
    heading = ufl.dot(split(inside + outside)[1], n) / 2
    return ufl.as_vector([ufl.dot(jump, jump), density, heading * crossing, heading**2])


def trouble(equations: Equations, rough: Expr) -> Expr:
    """By how much the jumps, as a share of the density, exceed the tolerance.

    Jumps in smooth flow shrink as h^(degree + 1), so a mesh that resolves it gives 0.
    """
    controls = equations.controls
    relative = ufl.sqrt(rough[0] / (rough[1] + TINY**2))
    return controls.limiting * clip(relative - controls.tolerance, 0, 1)


def _switch(equations: Equations, troubled: Expr) -> Expr:
    """0 in a smooth cell, and 1 from twice the tolerance."""
    return ufl.min_value(1, troubled / equations.controls.tolerance)


def cell_epsilon(
    dim: int, equations: Equations, rough: Expr, troubled: Expr, thinness: Expr, rho: Expr
) -> Expr:
    """The agents' ε, or in a troubled cell the least that the mesh resolves.

    With that, order returns while an agent crosses the cell, which is twice its width. In a jam
    the scheme's diffusion carries back what m carries in, and agents that make no headway have
    no mean heading to align with. Were order to return there, a swarm would stick in a corner.
    """
    if not isinstance(equations, Moments):
        return 0
    controls = equations.controls
    speed = ufl.max_value(equations.speed(rho, dim), controls.fastest / 1000)
    headway = (rough[2] + TINY**2) / (rough[3] * equations.closure(rho).order + TINY**3)
    pace = clip(headway, speed / 20, speed)
    crossing = 2 * _switch(equations, troubled) / (pace * thinness + TINY)
    return ufl.max_value(controls.epsilon, controls.limiting * equations.epsilon_for(crossing, rho))


def advance(
    equations: Equations,
    q: Expr,
    rate: Expr,
    base: Expr,
    force: Expr,
    troubled: Expr,
    epsilon: Expr,
) -> Expr:
    """An Euler step at one node, averaged with the base state."""
    controls = equations.controls
    euler = q + controls.dt * whole_rate(equations, q, rate, force, troubled, epsilon)
    return euler + (1 - controls.weight) * (base - euler)


def whole_rate(
    equations: Equations, q: Expr, rate: Expr, force: Expr, troubled: Expr, epsilon: Expr
) -> Expr:
    """∂t q, given the `rate` of the transport."""
    if isinstance(equations, Moments):
        return equations.rate(q, rate, force, epsilon)
    return _held_rate(equations, q, rate, force, troubled)


def _held_rate(equations: Equations, q: Expr, rate: Expr, force: Expr, troubled: Expr) -> Expr:
    """With the force that keeps |m| = ρ, without which the scheme is first order in time.

    At degree 0 every cell counts as troubled, and is normalised instead, as in the papers.
    """
    controls = equations.controls
    (rho, m), (rho_rate, m_rate) = split(q), split(rate)
    omega = m / ufl.sqrt(ufl.dot(m, m) + TINY**2)
    holding = (
        controls.constrained
        * (1 - _switch(equations, troubled))
        * (rho_rate - ufl.dot(omega, m_rate))
    )
    steering = equations.at(rho).turning * rho * (force - ufl.dot(omega, force) * omega)
    if len(m) == 2:
        steering += equations.c.spin * ufl.perp(m)
    return join(rho_rate, m_rate + holding * omega + steering)


def flattening(
    equations: Equations, troubled: Expr, thinness: Expr, mean: Expr, least: Expr, most: Expr
) -> Expr:
    """The share to remove of a cell's variation about `mean`; `least` and `most` bound its density.

    Troubled cells lose it at a rate set by the waves that cross them (`thinness` is 1/width), and
    any cell loses enough to be non-negative everywhere, and to keep at least half as far from the
    model's ceiling as its mean is.
    """
    controls = equations.controls
    rho, m = split(mean)
    if isinstance(equations, Moments):
        troubled *= 1 + controls.calming * clip(1 - ufl.dot(m, m) / (rho**2 + TINY**2), 0, 1)
    rate = DAMPING * ufl.min_value(1, troubled / SHOCK) * controls.dt * controls.fastest * thinness
    room = (controls.ceiling - rho) / 2
    too_high, too_low = excess_variation(room, room - (most - rho)), excess_variation(rho, least)
    return ufl.max_value(rate / (1 + rate), ufl.max_value(too_high, too_low))


def relax(equations: Equations, q: Expr, troubled: Expr, epsilon: Expr) -> Expr:
    """The exact solution of ∂t Ω = (1 − |Ω|²)Ω/η, which for η = 0 is a normalisation."""
    controls = equations.controls
    rho, m = split(q)
    rho = ufl.max_value(0, rho)
    m = m + ufl.as_vector([1e-40 * rho + TINY] + [0] * (len(m) - 1))  # a direction where m = 0
    square = ufl.dot(m, m)
    if isinstance(equations, Moments):
        full = rho / ufl.sqrt(square + TINY**3)
        return join(rho, equations.growth(rho, full, _switch(equations, troubled), epsilon) * m)
    factor = rho / ufl.sqrt(square + (rho * rho - square) * controls.decay + TINY**3)
    share = ufl.max_value(controls.closing, controls.constrained * _switch(equations, troubled))
    return join(rho, ufl.conditional(share < 1, 1 + share * (factor - 1), factor) * m)


def programs(system: System, dim: int) -> dict[str, Program]:
    q = dim + 1
    return {
        "trouble": system.program(trouble, 4),
        "cell_epsilon": system.program(partial(cell_epsilon, dim), 4, 0, 0, 0),
        "advance": system.program(advance, q, q, q, dim, 0, 0),
        "flattening": system.program(flattening, 0, 0, q, 0, 0),
        "relax": system.program(relax, q, 0, 0),
    }
