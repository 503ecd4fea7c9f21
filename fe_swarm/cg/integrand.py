"""A form's cell integrand as a pointwise program, in the terms of cells.c."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from fe_swarm.arrays import Expr
from fe_swarm.compiling.pointwise import Program

type Jets = Sequence[Sequence[Expr]]
"""For each component of a function, its value and then its derivatives."""


class _WithJets(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def __init__(self, jets: Mapping[Any, Jets]) -> None:
        super().__init__()
        self._jets = jets

    def form_argument(self, function: Any) -> Expr:
        values = [jet[0] for jet in self._jets[function]]
        return ufl.as_vector(values) if function.ufl_shape else ufl.as_ufl(values[0])

    def grad(self, gradient: Any) -> Expr:
        (function,) = gradient.ufl_operands
        rows = [list(jet[1:]) for jet in self._jets[function]]
        return ufl.as_tensor(rows if function.ufl_shape else rows[0])


def components(function: Any) -> int:
    return int(np.prod(function.ufl_shape))


_LOWERED: dict[str, Program] = {}
"""The programs by the signatures of their forms, which know no mesh and no values."""


def factors(form: Expr, dim: int) -> Program:
    """A program from the coefficients' jets, in the form's order, to the arguments' factors.

    A bilinear form must treat all components alike and apart. Its factors are the first one's.
    """
    if (signature := form.signature()) not in _LOWERED:
        _LOWERED[signature] = _factors(form, dim)
    return _LOWERED[signature]


def _factors(form: Expr, dim: int) -> Program:
    integrand = sum(integral.integrand() for integral in form.integrals())
    integrand = apply_derivatives(apply_algebra_lowering(integrand))
    test, *trial = form.arguments()
    size, jet = components(test), 1 + dim
    units = np.eye(size * jet, dtype=int).reshape(-1, size, jet).tolist()

    def evaluate(numbers: Expr) -> Expr:
        entries = (numbers[i] for i in itertools.count())
        known = {
            field: [[next(entries) for _ in range(jet)] for _ in range(components(field))]
            for field in form.coefficients()
        }
        choices = [{test: unit} for unit in units]
        if trial:
            choices = [{trial[0]: unit} | other for unit in units[:jet] for other in choices[:jet]]
        return ufl.as_vector(
            [map_expr_dag(_WithJets(known | choice), integrand) for choice in choices]
        )

    return Program(evaluate, [(1 + jet * sum(map(components, form.coefficients())),)])
