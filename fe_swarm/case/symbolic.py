"""Turns a formula of a case into UFL, for a rule or a source. Nothing is executed here either."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from typing import Any

import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.case.chance import DRAWS
from fe_swarm.case.expressions import GRID, Expression, Operation, Step, folded, in_numpy
from fe_swarm.compiling.pointwise import FieldSymbol
from fe_swarm.errors import InputError
from fe_swarm.models.fields import signature_of


def _truth(condition: Expr) -> Expr:
    return ufl.conditional(condition, 1.0, 0.0)


def _reduce(function: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *values: functools.reduce(function, values)


def _asinh(x: Expr) -> Expr:
    size = ufl.ln(abs(x) + ufl.sqrt(x * x + 1))
    return ufl.conditional(x < 0, -size, size)


_COMPARISONS = {
    "Lt": ufl.lt,
    "LtE": ufl.le,
    "Gt": ufl.gt,
    "GtE": ufl.ge,
    "Eq": ufl.eq,
    "NotEq": ufl.ne,
}
_SAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2")
_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in (*_SAME, "exp", "ln", "sqrt", "erf")},
    **{name: getattr(operator, name.lower()) for name in ("Add", "Sub", "Pow", "pow", "abs")},
    "Mult": operator.mul,
    "Div": operator.truediv,
    "USub": operator.neg,
    "UAdd": lambda x: x,
    "Not": lambda x: _truth(ufl.eq(x, 0)),
    "And": lambda *values: _truth(_reduce(ufl.And)(*(ufl.ne(x, 0) for x in values))),
    "Or": lambda *values: _truth(_reduce(ufl.Or)(*(ufl.ne(x, 0) for x in values))),
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
    "sign": lambda x: _truth(x > 0) - _truth(x < 0),
    "log": ufl.ln,
    "log2": lambda x: ufl.ln(x) / math.log(2),
    "log10": lambda x: ufl.ln(x) / math.log(10),
    "asinh": _asinh,
    "acosh": lambda x: ufl.ln(x + ufl.sqrt(x * x - 1)),
    "atanh": lambda x: ufl.ln((1 + x) / (1 - x)) / 2,
    "hypot": lambda *values: ufl.sqrt(sum(x * x for x in values)),
    "clip": lambda x, low, high: ufl.min_value(high, ufl.max_value(low, x)),
    **dict.fromkeys(("min", "minimum"), _reduce(ufl.min_value)),
    **dict.fromkeys(("max", "maximum"), _reduce(ufl.max_value)),
}


def _apply(operation: Operation, operands: list[Any]) -> Any:
    if all(isinstance(operand, float) for operand in operands):
        return float(in_numpy(operation, operands))
    if not all(math.isfinite(operand) for operand in operands if isinstance(operand, float)):
        raise InputError("a part of the formula is not a finite number")
    names, values = operation.name.split(), list(map(ufl.as_ufl, operands))
    if operation.name in (*DRAWS, GRID):
        what = "gridded data" if operation.name == GRID else f"{operation.name}()"
        raise InputError(f"a source that depends on rho cannot use {what}")
    if names[0] in _COMPARISONS:
        links = (_COMPARISONS[name](*values[i : i + 2]) for i, name in enumerate(names))
        return _truth(functools.reduce(ufl.And, links))
    if (function := _FUNCTIONS.get(operation.name.replace("arc", "a"))) is None:
        raise InputError(
            "a rule cannot use floor, ceil, mod, % or // on a, rho or current, nor can a source "
            "that depends on rho; write its steps with where"
        )
    try:
        return function(*values)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"the formula cannot be evaluated ({error})") from None


class _OfPlace:
    """A piece of a formula that depends on the place and the time alone, as a field.

    NumPy evaluates it, so it may use steps, random numbers and gridded data too.
    """

    def __init__(self, steps: tuple[Step, ...]) -> None:
        self.steps = steps
        self.__signature__ = signature_of(timed="t" in steps)

    def __call__(self, x: Array, t: float = 0.0) -> Array:
        return folded(self.steps, dict(zip("xyz", x, strict=False)) | {"t": t}, in_numpy)


def rule_part(
    key: str,
    value: float | str,
    variables: tuple[str, ...],
    place: str = "",
    densities: Sequence[str] = (),
    label: str = "",
) -> Any:
    """A number, or a function of the variables that gives UFL.

    It may use the `place` too, and the `densities` of populations. A `label` varies its random
    fields.
    """
    if not isinstance(value, str):
        return value
    formula = Expression(value, [*variables, *densities, *place], f"{label}model.{key}")
    if not formula.variables:
        return float(formula())
    by_place = [name for name in variables if name != "current"]
    fields = functools.cache(lambda steps: FieldSymbol(_OfPlace(steps)))

    def as_ufl(operand: Any) -> Any:
        return fields(operand) if isinstance(operand, tuple) else operand

    def apply(operation: Operation, operands: list[Any]) -> Any:
        """A piece of the place alone is kept as the tuple of its steps."""
        kinds = {type(operand) for operand in operands}
        if tuple in kinds and kinds <= {tuple, float}:
            pieces = (part if isinstance(part, tuple) else (part,) for part in operands)
            return (*itertools.chain(*pieces), operation)
        return _apply(operation, list(map(as_ufl, operands)))

    def function(*values: Expr, **keywords: Expr) -> Expr:
        known = dict(zip(by_place, values, strict=False)) | {name: (name,) for name in place}
        try:
            return as_ufl(formula.fold(known | keywords, apply))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    used = [name for name in ("current", *densities) if name in formula.variables]
    return _taking(function, used, Parameter("values", Parameter.VAR_POSITIONAL))


def _taking(function: Any, keywords: Sequence[str], *before: Parameter) -> Any:
    """The function, with a signature that names these keywords."""
    named = (Parameter(name, Parameter.KEYWORD_ONLY) for name in keywords)
    function.__signature__ = Signature([*before, *named])
    return function


def source_law(text: str, variables: str, densities: Sequence[str] = ()) -> Any:
    """A function of the densities, x and t that gives UFL; or None, if it uses no density."""
    formula = Expression(text, ["rho", *densities, *variables])
    if not (used := [name for name in ("rho", *densities) if name in formula.variables]):
        return None

    def law(x: Expr, **others: Expr) -> Expr:
        values = {axis: x[i] for i, axis in enumerate("xyz"[: len(x)])}
        try:
            return formula.fold(values | others, _apply)
        except InputError as error:
            raise InputError(f"model.source: {error}") from None

    return _taking(law, [*used, "x", "t"])
