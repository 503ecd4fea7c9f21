"""The moments of the headings as functions of their order s, which close the equations.

For Π the headings follow the von Mises–Fisher law. For the turning they follow the rule's own
equilibrium, sharpened or flattened to that order, so that a uniform swarm settles as agents do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from fe_swarm.arrays import Array, Expr
from fe_swarm.equations.system import TINY
from fe_swarm.macro.polynomials import polynomial
from fe_swarm.models.terms import Terms
from fe_swarm.models.von_mises import concentration

_BEAM_DEGREE, _PULL_DEGREE, _RESPONSE_DEGREE = 7, 23, 7
"""For Vicsek's rule they fit to about 1e-3, 1e-7 and 1e-3. Only the second sets the order."""
_SHARPNESS = np.append(0, np.geomspace(1e-2, 1e6, 600))


@dataclass(frozen=True)
class HeadingLaw:
    """Each series holds the coefficients of a polynomial, in a variable from −1 to 1."""

    dim: int
    beam: tuple[Any, ...]
    pull_series: tuple[tuple[Any, ...], ...]
    response_series: tuple[tuple[Any, ...], ...]

    def second_moment(self, mean: Expr) -> Expr:
        """⟨ω⊗ω⟩ for the mean heading ⟨ω⟩. It is exact in disorder and in a beam."""
        square = ufl.dot(mean, mean)
        along = 1 - (1 - square) * polynomial(self.beam, 2 * square - 1)
        return along * ufl.outer(mean, mean) + (1 - along * square) / self.dim * ufl.Identity(
            self.dim
        )

    def pulls(self, order: Expr) -> list[Expr]:
        """⟨g sin a⟩ for each shape g of the turning: how fast it raises the order."""
        return [polynomial(series, _variable(order)) for series in self.pull_series]

    def responses(self, order: Expr) -> list[Expr]:
        """How fast each shape turns ⟨ω⟩ after a target that lies a radian to the side."""
        return [polynomial(series, _variable(order)) for series in self.response_series]


def _variable(order: Expr) -> Expr:
    """The width of a narrow law goes as sqrt(1 − s), and the moments are smooth in that."""
    return 2 * ufl.sqrt(ufl.max_value(0, 1 - order) + TINY) - 1


def heading_law(terms: Terms, usual: Array, dim: int) -> tuple[HeadingLaw, bool]:
    """For a turning whose terms have the `usual` weights, and whether those gather the headings."""
    points, sizes = np.polynomial.legendre.leggauss(512)
    a = (points + 1) * np.pi / 2
    sin, cos, shapes = np.sin(a), np.cos(a), terms.shapes(a)
    usual = usual * np.sign(usual @ shapes @ sin) / (np.abs(usual @ shapes).max() + 1e-300)
    for own in (True, False):
        rate, integral = (usual @ shapes, usual @ terms.integrals(a)) if own else (sin, -cos)
        laws = sizes * sin ** (dim - 2) * np.exp(np.outer(_SHARPNESS, integral.min() - integral))
        laws /= laws.sum(axis=1, keepdims=True)
        widths = np.sqrt(laws @ (2 * np.sin(a / 2) ** 2))
        useful = widths > 3e-3  # the points resolve no narrower law
        if widths[-1] < 0.1 and (np.diff(widths[useful]) < 0).all():
            break
    widths, laws, sharpness = widths[useful], laws[useful], _SHARPNESS[useful]
    pulls = laws @ (shapes * sin).T
    responses = pulls + sharpness[:, None] * (laws @ (shapes * rate * cos).T) / (dim - 1)
    pulls, pull_widths = np.vstack([pulls, 0 * pulls[0]]), np.append(widths, 0)
    law = HeadingLaw(
        dim,
        _beam(dim),
        tuple(_series(pull_widths, column, _PULL_DEGREE, 0.0) for column in pulls.T),
        tuple(_series(widths, column, _RESPONSE_DEGREE, 0.1) for column in responses.T),
    )
    return law, own


def _series(widths: Array, values: Array, degree: int, least: float) -> tuple[float, ...]:
    """Below the `least` width the values are taken to stay as they are."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(widths[::-1], values[::-1])
    return _powers(Chebyshev.interpolate(lambda x: curve(((x + 1) / 2).clip(min=least)), degree))


def _beam(dim: int) -> tuple[float, ...]:
    """The variance across the mean is s/κ = (1 − s²)(1 + s² × this series)/dim."""
    square = (chebyshev.chebpts1(64) + 1) / 2
    across = square**0.5 / concentration(square**0.5, dim)
    values = (dim * across / (1 - square) - 1) / square
    return _powers(Chebyshev(chebyshev.chebfit(2 * square - 1, values, _BEAM_DEGREE)))


def _powers(series: Chebyshev) -> tuple[float, ...]:
    powers = series.convert(kind=Polynomial).coef
    return tuple(np.pad(powers, (0, len(series.coef) - len(powers))).tolist())
