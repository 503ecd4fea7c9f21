"""What a stage does after the DG residual: Euler step, limiter, constraint. Pointwise in UFL."""

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.dg.fluxes import magnitude, non_negative
from fe_swarm.dg.positivity import excess_variation
from fe_swarm.equations.system import TINY, Cell, Stage, System, clip
from fe_swarm.equations.variables import DENSITY, State, unknowns_of, vector_of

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


def limiter_for(degree: int, is_on: bool) -> Stage:
    """The limiter's numbers.

    The tolerance lies above the jumps of resolved flow, which are larger at degree 1. Degree 3
    resolves the inside of a shock, and so has small jumps there. Without calming, the front of a
    swarm would wrinkle, since it has no viscosity to match that of the agents' free flight.
    """
    return Stage(
        limiting=float(is_on),
        tolerance=0.015 if degree == 1 else 0.007,
        calming=10.0 if degree == 3 else 0.0,
    )


def sensor_count(system: System) -> int:
    return 2 + system.constraint.sensor_count


def roughness(system: System, inside: State, outside: State, n: Expr, flux: Expr) -> Expr:
    """What is integrated over a cell's facets, through which the numerical `flux` passes.

    These are the squares of the jump and of the density, and then the constraint's own sensors.
    """
    ours, theirs = system.balance(inside, outside)
    jump = theirs * vector_of(outside) - ours * vector_of(inside)
    scale = (magnitude(inside) ** 2 + magnitude(outside) ** 2) / 2
    own = system.constraint.sensors(inside, outside, n, unknowns_of(inside).split(flux))
    return ufl.as_vector([ufl.dot(jump, jump), scale, *own])


def trouble(_: System, stage: Stage, rough: Expr) -> Expr:
    """By how much the jumps, as a share of the density, exceed the tolerance.

    Jumps in smooth flow shrink as h^(degree + 1), so a mesh that resolves it gives 0. At degree 0
    the backends take 1 instead.
    """
    relative = ufl.sqrt(rough[0] / (rough[1] + TINY**2))
    return stage.limiting * clip(relative - stage.tolerance, 0, 1)


def _cell(stage: Stage, trouble: Expr, value: Expr = 0) -> Cell:
    """A cell counts as wholly troubled from twice the tolerance."""
    return Cell(stage, ufl.min_value(1, trouble / stage.tolerance), value)


def cell_value(
    system: System, stage: Stage, rough: Expr, trouble: Expr, thinness: Expr, mean: State
) -> Expr:
    sensed = [rough[i] for i in range(2, len(rough))]
    return system.constraint.cell_value(_cell(stage, trouble), mean, sensed, thinness)


def advance(
    system: System, stage: Stage, q: State, transport: Expr, base: Expr, trouble: Expr, value: Expr
) -> Expr:
    """An Euler step at one node, averaged with the base state.

    The gradients of the system's potentials follow the `transport`.
    """
    unknowns = unknowns_of(q)
    moved, dim = unknowns.split(transport), unknowns.dim
    rows = range(unknowns.size, len(transport), dim)
    if gradients := [ufl.as_vector([transport[row + i] for i in range(dim)]) for row in rows]:
        moved |= {name: moved[name] + term for name, term in system.products(q, gradients).items()}
    rate = system.constraint.rate(q, moved, _cell(stage, trouble, value))
    euler = vector_of(q) + stage.dt * unknowns.join(rate)
    return euler + (1 - stage.weight) * (base - euler)


def flattening(
    system: System,
    stage: Stage,
    trouble: Expr,
    thinness: Expr,
    mean: State,
    least: Expr,
    most: Expr,
) -> Expr:
    """The share to remove of a cell's variation. `least` and `most` bound each of its densities.

    Troubled cells lose it at a rate set by the waves that cross them (`thinness` is 1/width). Any
    cell loses enough to be non-negative everywhere, and to keep at least half as far from the
    ceiling as its mean is.
    """
    trouble *= 1 + stage.calming * system.constraint.departure(mean)
    rate = DAMPING * ufl.min_value(1, trouble / SHOCK) * stage.dt * stage.fastest * thinness
    share = rate / (1 + rate)
    for i, name in enumerate(unknowns_of(mean).names(DENSITY)):
        room = (stage.ceiling - mean[name]) / 2
        too_high = excess_variation(room, room - (most[i] - mean[name]))
        too_low = excess_variation(mean[name], least[i])
        share = ufl.max_value(share, ufl.max_value(too_high, too_low))
    return share


def restore(system: System, stage: Stage, q: State, trouble: Expr, value: Expr) -> Expr:
    return vector_of(system.constraint.restored(non_negative(q), _cell(stage, trouble, value)))
