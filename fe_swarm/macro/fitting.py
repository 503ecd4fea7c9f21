"""Fits coefficients that depend on the density by a few polynomials, which a kernel can evaluate.

On each piece of the range, every function is a polynomial in x = shift + scale/(ρ + pole), which
runs from −1 to 1. The pole is chosen for the lowest degree.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from numpy.polynomial import chebyshev

from fe_swarm.arrays import Array, Expr
from fe_swarm.errors import InputError
from fe_swarm.macro.polynomials import polynomial
from fe_swarm.models.closure import Closure, closure_at
from fe_swarm.models.faults import span
from fe_swarm.models.limit import Limit

TOLERANCE = 1e-8
"""The error of a fit, relative to a function's greatest value on the piece."""
_DEGREES, _MOST_PIECES, _SAMPLES = (4, 6, 8, 10, 12), 48, 24
"""Few degrees mean few kernels. Each piece slows the step, and each sample costs a GCI."""
_NODES = chebyshev.chebpts2(2 * _DEGREES[-1] + 1)
"""They include the ends, or a pole next to one of them could hide what happens there."""
_GAUSS = np.polynomial.legendre.leggauss(48)


class Local[T](NamedTuple):
    """The functions of the density that are fitted."""

    mass_speed: T
    """c1 × speed."""
    heading_speed: T
    """c2 × speed."""
    pressure: T
    """p. It is sampled as p′, and stored as the mean of p′ from the start of the piece."""
    turning: T
    viscosity: T
    log_order: T
    """ln c1."""


_COUNT, _SLOPES, _CLOSURE = len(Local._fields), 3, len(Closure._fields)


class FitShape(NamedTuple):
    """All that the generated code depends on. The numbers are given to it at run time."""

    pieces: int
    degree: int
    rough: int
    """The degree of the slopes."""
    steered: bool
    closure: int
    """The terms of each of the closure's polynomials; none if it is not fitted."""

    @property
    def size(self) -> int:
        terms = _COUNT * (self.degree + 1) + _SLOPES * (self.rough + 1) + _CLOSURE * self.closure
        return 3 + self.pieces * (5 + terms)


class Fit(NamedTuple):
    shape: FitShape
    numbers: tuple[Any, ...]
    """Floats, or in a symbolic system UFL."""
    greatest: Local[float]
    """The greatest absolute value of each function."""

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest density that it is for."""
        return self.numbers[0], self.numbers[1]

    def at(self, rho: Expr) -> tuple[Local[Expr], list[Expr]]:
        """The functions in UFL, and roughly ρ (c1 v)′, ρ (c2 v)′ and p′, for wave speeds.

        Outside the range the functions stay as they are, but p goes on linearly.
        """
        low, _, first_slope = self.numbers[:3]
        x, start, start_pressure, terms = self._piece_at(rho)
        slopes = terms[_COUNT * (self.shape.degree + 1) :]
        terms = terms[: _COUNT * (self.shape.degree + 1)]
        slopes, above = slopes[: _SLOPES * (self.shape.rough + 1)], ufl.max_value(low, rho)
        found = Local(*(polynomial(terms[i::_COUNT], x) for i in range(_COUNT)))
        rest = ufl.conditional(rho > low, start_pressure, first_slope * rho)
        found = found._replace(pressure=rest + (above - start) * found.pressure)
        return found, [polynomial(slopes[i::_SLOPES], x) for i in range(_SLOPES)]

    def closure_at(self, rho: Expr) -> Closure[Expr]:
        x, _, _, terms = self._piece_at(rho)
        terms = terms[-_CLOSURE * self.shape.closure :]
        return Closure(*(polynomial(terms[i::_CLOSURE], x) for i in range(_CLOSURE)))

    def _piece_at(self, rho: Expr) -> tuple[Expr, Expr, Expr, list[Expr]]:
        """x, the density and the pressure at which the piece starts, and its terms."""
        (low, high), width = self.numbers[:2], (self.shape.size - 3) // self.shape.pieces
        rows = [self.numbers[i : i + width] for i in range(3, self.shape.size, width)]
        chosen = rows[0]
        for row in rows[1:]:
            beyond = rho > row[0]
            chosen = tuple(ufl.conditional(beyond, *pair) for pair in zip(row, chosen, strict=True))
        start, start_pressure, shift, scale, pole, *terms = chosen
        x = shift + scale / (ufl.min_value(high, ufl.max_value(low, rho)) + pole)
        return x, start, start_pressure, terms


class _Piece(NamedTuple):
    low: float
    high: float
    pole: float
    series: Array
    """Chebyshev coefficients in x: shape (degree + 1, functions)."""
    slopes: Array
    closure: Array
    greatest: Array


def fit(limit: Limit, low: float, high: float, steered: bool, closed: bool = False) -> Fit:
    """Pieces end at the rule's kinks, and are halved until a polynomial will do.

    `closed` asks for the closure too.
    """
    ends = [low, *limit.corners(low, high), high]
    waiting, pieces = list(itertools.pairwise(ends))[::-1], []
    while waiting:
        start, end = waiting.pop()
        if piece := _piece(limit, start, end, steered, closed):
            pieces.append(piece)
        elif len(pieces) + len(waiting) + 2 > _MOST_PIECES:
            where = span(*[float(f"{start:.3g}")] * 2)
            raise InputError(f"the rule changes too abruptly {where} to be fitted; smooth it there")
        else:
            offset = _offset(limit, end)
            middle = math.sqrt((start + offset) * (end + offset)) - offset
            waiting += [(middle, end), (start, middle)]

    degree = max(len(piece.series) for piece in pieces) - 1
    rough = max(len(piece.slopes) for piece in pieces) - 1
    closure = max(len(piece.closure) for piece in pieces)
    first_slope = Local(*np.asarray(chebyshev.chebval(-1, pieces[0].series))).pressure
    numbers, pressure = [low, high, first_slope], low * first_slope
    for piece in pieces:
        powers, slopes = _powers(piece.series, degree), _powers(piece.slopes, rough)
        mapping = _mapping(piece.low, piece.high, piece.pole)
        numbers += [piece.low, pressure, *mapping, piece.pole, *powers.ravel(), *slopes.ravel()]
        numbers += [*_powers(piece.closure, closure - 1).ravel()] if closed else []
        pressure += (piece.high - piece.low) * Local(*powers.sum(axis=0)).pressure
    greatest = np.max([piece.greatest for piece in pieces], axis=0)
    shape = FitShape(len(pieces), degree, rough, steered, closure)
    return Fit(shape, tuple(map(float, numbers)), Local(*greatest.tolist()))


def _offset(limit: Limit, high: float) -> float:
    """Coefficients are smooth in ln(ρ + offset). An ordered branch is singular at its onset."""
    return -limit.onset if limit.onset else high / 64


def _powers(series: Array, degree: int) -> Array:
    """Chebyshev series in columns -> the coefficients of 1, x, x² and so on."""
    powers = np.zeros((degree + 1, series.shape[1]))
    for column, terms in zip(powers.T, map(chebyshev.cheb2poly, series.T), strict=True):
        column[: len(terms)] = terms
    return powers


def _mapping(low: float, high: float, pole: float) -> tuple[float, float]:
    """The shift and scale of x."""
    scale = -2 * (low + pole) * (high + pole) / (high - low)
    return 1 - scale / (high + pole), scale


def _sample(limit: Limit, rho: float, steered: bool) -> Local[float]:
    """What the run has no use for is zero, so that it cannot raise the degree."""
    c = limit.coefficients(rho)
    return Local(
        c.c1 * c.speed,
        c.c2 * c.speed,
        c.speed * c.pressure + c.crowding * rho,
        c.turning * steered,
        c.viscosity,
        math.log(c.c1) if c.viscosity else 0.0,
    )


def _piece(limit: Limit, low: float, high: float, steered: bool, closed: bool) -> _Piece | None:
    # The GCI is solved once, at points that are even in ln(ρ + offset). All else is interpolated.
    offset, nodes = _offset(limit, high), chebyshev.chebpts1(_SAMPLES)
    length = math.log((high + offset) / (low + offset))
    densities = ((low + offset) * np.exp(length * (nodes + 1) / 2) - offset).tolist()
    samples = np.array([_sample(limit, rho, steered) for rho in densities])
    dense = chebyshev.chebfit(nodes, samples, _SAMPLES - 1)

    def sampled(rho: Array) -> Array:
        return chebyshev.chebval(2 * np.log((rho + offset) / (low + offset)) / length - 1, dense)

    greatest = Local(*np.abs(samples).max(axis=0))
    speed = max(greatest.mass_speed, greatest.heading_speed)
    sizes = greatest._replace(heading_speed=speed, pressure=greatest.pressure + speed / 100)
    known = 10 * max(limit.solved(rho).error for rho in densities)
    allowed = max(TOLERANCE, known) * np.array(sizes._replace(log_order=1.0))
    if (np.abs(dense[-4:]).sum(axis=0) > allowed).any():
        return None
    options = []
    for pole in np.append(0.0, high * 2.0 ** np.arange(-10, 5, 0.5)) - limit.onset:
        series = _series(sampled, low, high, pole)
        errors = np.array([np.abs(series[degree + 1 :]).sum(axis=0) for degree in _DEGREES])
        shares = (errors / (allowed + 1e-300)).max(axis=1)
        options += [(d, s, pole, series) for d, s in zip(_DEGREES, shares, strict=True) if s <= 1]
    if not options:
        return None
    degree, _, pole, series = min(options, key=lambda option: option[:2])
    slopes = _slopes(sampled, series[: degree + 1], low, high, pole)
    closure = _closure(limit, low, high, pole) if closed else np.zeros((0, _CLOSURE))
    if closure is None:
        return None
    return _Piece(low, high, pole, series[: degree + 1], slopes, closure, np.array(greatest))


def _closure(limit: Limit, low: float, high: float, pole: float) -> Array | None:
    """The shortest series within 1% of each number. They matter only out of equilibrium."""
    exact = np.array([closure_at(limit, rho) for rho in _densities(low, high, pole).tolist()])
    allowed = (np.abs(exact) + np.abs(exact).max(axis=0) / 1000) / 100
    for degree in (2, *_DEGREES):
        series = chebyshev.chebfit(_NODES, exact, degree)
        if (np.abs(chebyshev.chebval(_NODES, series).T - exact) <= allowed).all():
            return series
    return None


def _densities(low: float, high: float, pole: float) -> Array:
    shift, scale = _mapping(low, high, pole)
    return (scale / (_NODES - shift) - pole).clip(low, high)


def _series(sampled: Callable[[Array], Array], low: float, high: float, pole: float) -> Array:
    """Each function's series in x, to twice the highest degree, so its tail gives the error."""
    rho, (points, weights) = _densities(low, high, pole), _GAUSS
    slopes = Local(*sampled(low + (rho - low)[:, None] * (points + 1) / 2)).pressure
    values = Local(*sampled(rho))._replace(pressure=slopes @ weights / 2)
    return chebyshev.chebfit(_NODES, np.transpose(values), len(_NODES) - 1)


def _slopes(
    sampled: Callable[[Array], Array], series: Array, low: float, high: float, pole: float
) -> Array:
    """The shortest series of ρ (c1 v)′, ρ (c2 v)′ and p′ that is within 1% of the wave speeds."""
    rho, scale = _densities(low, high, pole), _mapping(low, high, pole)[1]
    values = sampled(rho)[:_SLOPES]
    by_x = chebyshev.chebval(_NODES, chebyshev.chebder(series[:, :2]))
    exact = np.vstack([-scale * rho / (rho + pole) ** 2 * by_x, values[2]])
    speeds = np.abs(values).sum(axis=0)
    allowed = (speeds + speeds.max() / 1000) / 100
    for degree in (2, *_DEGREES):
        slopes = chebyshev.chebfit(_NODES, exact.T, degree)
        if (np.abs(chebyshev.chebval(_NODES, slopes) - exact) <= allowed).all():
            break
    return slopes
