"""Keeps the derivatives of a sharp switch, such as tanh(ρ/w), from becoming inf/inf."""

from typing import Any

import ufl
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from fe_swarm.arrays import Expr


def _within(x: Expr, bound: float) -> Expr:
    return ufl.min_value(bound, ufl.max_value(-bound, x))


class _Bounded(MultiFunction):
    """Beyond these bounds tanh is ±1 to the last digit, and the others are over 1e65."""

    expr = MultiFunction.reuse_if_untouched

    def tanh(self, _: Any, x: Expr) -> Expr:
        return ufl.tanh(_within(x, 20))

    def exp(self, _: Any, x: Expr) -> Expr:
        return ufl.exp(ufl.min_value(150, x))

    def cosh(self, _: Any, x: Expr) -> Expr:
        return ufl.cosh(_within(x, 150))


def without_overflow(expression: Expr) -> Expr:
    return map_expr_dag(_Bounded(), expression, compress=False)
