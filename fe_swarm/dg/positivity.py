"""The limiter that keeps a density from going negative, pointwise in UFL."""

import ufl

from fe_swarm.arrays import Expr


def excess_variation(mean: Expr, least: Expr) -> Expr:
    """The share of its variation that a cell must lose to be non-negative (Zhang and Shu, 2010).

    `least` bounds the polynomial from below.
    """
    shortfall = ufl.max_value(0, 1e-12 * mean - least)
    return ufl.min_value(1, shortfall / (abs(mean - least) + 1e-200))
