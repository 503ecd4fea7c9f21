"""A turning rate as a sum of terms: each a weight, which the cues set, times a shape in the angle.

The shapes are tabulated once. So a kernel can turn agents by any rule, given their few weights.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
import ufl.classes as node

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program, symbol
from fe_swarm.compiling.replay import Arithmetic, depends_on
from fe_swarm.errors import InputError
from fe_swarm.models.formula import ANGLES, Cues, Formula

_MOST_TERMS = 16
_KNOTS = 65
"""A rate that is no such sum is interpolated between so many angles, which makes it one."""
_FINE = 2**14
"""The shapes are integrated over so many intervals."""

type _Sum = list[tuple[Expr, Expr]]


class Terms:
    """Angles run from 0 to π. A nematic rate is continued beyond π/2, towards the other end."""

    def __init__(self, rate: Formula, fields: int, nematic: bool) -> None:
        self._nematic, self._top = nematic, math.pi / (1 + nematic)
        a, *cues = (symbol() for _ in range(3 + fields))
        arithmetic = rate.arithmetic
        terms = _separated(arithmetic(a, *cues)[0], a, cues)
        self.is_exact = terms is not None
        if terms is None:
            knots = np.linspace(1e-9, self._top - 1e-9, _KNOTS).tolist()
            step = self._top / (_KNOTS - 1)
            hats = [ufl.max_value(0, 1 - abs(a - knot) / step) for knot in knots]
            terms = [(arithmetic(k, *cues)[0], hat) for k, hat in zip(knots, hats, strict=True)]
        self.count = len(terms)
        weights, shapes = (_stacked(column) for column in zip(*terms, strict=True))
        self._weights, self._shapes = Program.of(weights, cues), Program.of(shapes, [a])
        self.table = self.shapes(ANGLES)
        """The shapes at the `ANGLES`."""
        if not np.isfinite(self.table).all():
            raise InputError("the rule has a turning rate that is not finite at some angles")

    def weights(self, cues: Cues) -> Array:
        """They have the terms along their first axis."""
        shape = np.broadcast_shapes(*map(np.shape, cues.flat()))
        values = self._weights(*cues.flat())[: self.count]
        values = values.reshape(
            self.count, *[1] * (len(shape) + 1 - values.ndim), *values.shape[1:]
        )
        return np.broadcast_to(values, (self.count, *shape))

    @property
    def arithmetic(self) -> Arithmetic:
        """It gives the weights, and then a spare number, from the `flat` cues in UFL."""
        return Arithmetic.of(self._weights)

    def shapes(self, a: Array) -> Array:
        """Shape (terms, angles)."""
        beyond = a - self._top if self._nematic else -np.ones_like(a)
        values = self._shapes(np.where(beyond > 0, np.pi - a, a))[: self.count]
        return -np.sign(beyond.round(12)) * values.reshape(self.count, -1)

    def integrals(self, a: Array) -> Array:
        """Those of the shapes from 0 to angles in [0, π]: shape (terms, *angles)."""
        return self._integral(a)

    @cached_property
    def _integral(self) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline

        ends, half = np.linspace(0, np.pi, _FINE + 1), np.pi / _FINE / 2
        gauss = (self.shapes(ends[1:] - half * (1 + side / 3**0.5)) for side in (-1, 1))
        sums = np.cumsum(half * sum(gauss, np.zeros(1)), axis=1)
        return CubicSpline(ends, np.pad(sums, [(0, 0), (1, 0)]), axis=1)

    def briskness(self, weights: Array, noise: Array, dim: int) -> Array:
        """A bound on the rate at which headings change, for weights of shape (terms, n).

        A steep rate acts through its slope, unless the noise spreads agents beyond the steep part.
        """
        if self.is_exact:
            size, slope = (sum(np.abs(weights) * bound[:, None]) for bound in self._bounds)
        else:
            size = np.abs(weights).max(axis=0)
            slope = np.abs(np.diff(weights, axis=0, prepend=0)).max(axis=0) * _KNOTS / self._top
        return np.maximum(np.maximum(size, (dim - 1) * noise), np.minimum(slope, size**2 / noise))

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """On the size of each shape, and on its slope. Through the angle 0 it changes its sign."""
        steps = np.diff(self.table, axis=1, prepend=0)
        return np.abs(self.table).max(axis=1), np.abs(steps).max(axis=1) / (ANGLES[1] - ANGLES[0])


def _stacked(scalars: Any) -> Expr:
    """A vector of them and a spare 1, which keeps UFL from reducing a vector of zeros to Zero."""
    return ufl.as_vector([*scalars, 1.0])


def _separated(expression: Expr, a: Expr, cues: list[Expr]) -> _Sum | None:
    """The pairs of a weight and a shape, or None if the expression is no short sum of them."""
    has_angle, has_cues, one = depends_on([a]), depends_on(cues), ufl.as_ufl(1.0)

    @cache
    def terms(e: Expr) -> _Sum | None:
        if not has_angle(e):
            return [(e, one)]
        if not has_cues(e):
            return [(one, e)]
        operands = e.ufl_operands
        if isinstance(e, node.Conditional):
            return chosen(operands[0], terms(operands[1]), terms(operands[2]))
        if not isinstance(e, node.Sum | node.Product | node.Division | node.Abs):
            return None
        first, last = terms(operands[0]), terms(operands[-1])
        if first is None or last is None:
            return None
        if isinstance(e, node.Sum):
            return _merged(first + last)
        if isinstance(e, node.Product):
            return _merged([(v * w, g * h) for v, g in first for w, h in last])
        if len(last) > 1:
            return None
        ((w, h),) = last
        return [(abs(w), abs(h))] if isinstance(e, node.Abs) else [(v / w, g / h) for v, g in first]

    def chosen(test: Expr, yes: _Sum | None, no: _Sum | None) -> _Sum | None:
        if yes is None or no is None or (has_angle(test) and has_cues(test)):
            return None
        found = []
        for branch, where in ((yes, test), (no, ufl.Not(test))):
            for weight, shape in branch:
                if has_angle(test):
                    found.append((weight, ufl.conditional(where, shape, 0.0)))
                else:
                    found.append((ufl.conditional(where, weight, 0.0), shape))
        return _merged(found)

    return terms(expression)


def _merged(terms: _Sum) -> _Sum | None:
    """Terms with the same shape become one, and so do those with the same weight."""
    terms = [term for term in terms if not any(isinstance(e, node.Zero) for e in term)] or terms[:1]
    for _ in range(2):
        sums: dict[Expr, Expr] = {}
        for added, shared in terms:
            sums[shared] = sums[shared] + added if shared in sums else added
        terms = list(sums.items())  # this swaps the two, so the next round merges by weight
    return terms if len(terms) <= _MOST_TERMS else None
