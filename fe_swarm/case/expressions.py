"""Arithmetic in a case file. It is parsed and then interpreted here, and never executed.

Every number is a float and there are no loops, so the work is bounded by the length of the text.
"""

import ast
import functools
import itertools
import math
import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.case.chance import DRAWS
from fe_swarm.domain import Gridded
from fe_swarm.errors import InputError, suggestion
from fe_swarm.models.fields import takes_time

MAX_LENGTH = 20_000
NAMED: ContextVar[Mapping[str, float | Gridded]] = ContextVar("parameters")
"""The parameters of the case that is being read."""
GRID = "Grid"
"""The name of the operation that reads gridded data."""


def _all(*conditions: Any) -> Any:
    return functools.reduce(np.logical_and, conditions)


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


_ONE = [
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "log10",
    "log2",
    "sqrt",
    "abs",
    "sign",
    "floor",
    "ceil",
]
_ONE += [f"{arc}{name}" for arc in ("a", "arc") for name in _ONE[:6]]
# name -> function, and its number of arguments, or 0 for two or more
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ONE},
    **{
        name: (getattr(np, name), 2)
        for name in ("atan2", "arctan2", "mod", "pow", "minimum", "maximum")
    },
    "ln": (np.log, 1),
    "erf": (_erf, 1),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
    "hypot": (lambda *values: functools.reduce(np.hypot, values), 0),
    "min": (lambda *values: functools.reduce(np.minimum, values), 0),
    "max": (lambda *values: functools.reduce(np.maximum, values), 0),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: _all,
    ast.Or: lambda *conditions: functools.reduce(np.logical_or, conditions),
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_CONSTANTS = {"pi": math.pi, "e": math.e}
# Rewritten as text, because Python would give ^, & and | a precedence that nobody means.
_SPELLINGS = {
    "^": "**",
    "²": "**2",
    "³": "**3",
    "−": "-",
    "×": "*",
    "·": "*",
    "π": "pi",
    "ρ": "rho",
    "≤": "<=",
    "≥": ">=",
}
_SPELLINGS |= {"&&": " and ", "&": " and ", "||": " or ", "|": " or "}


class Operation(NamedTuple):
    name: str
    """The name of the function, or of the operator in `ast`. A chain of comparisons has several."""
    function: Callable[..., Any]
    arity: int


type Step = float | str | Operation


def in_numpy(operation: Operation, operands: list[Any]) -> Array:
    with np.errstate(all="ignore"):  # the caller reports what is not finite, with its position
        return np.asarray(operation.function(*operands), dtype=float)


def folded(
    steps: Iterable[Step], values: Mapping[str, Any], apply: Callable[[Operation, list[Any]], Any]
) -> Any:
    """Evaluate steps, which have each operation after its operands, in any arithmetic."""
    stack: list[Any] = []
    for step in steps:
        if isinstance(step, Operation):
            stack[-step.arity :] = [apply(step, stack[-step.arity :])]
        else:
            stack.append(values[step] if isinstance(step, str) else step)
    return stack[0]


class Expression:
    """A formula in the given variables, such as x, y, z and t.

    With the position among them it may use r and random numbers. Those without a seed take one from
    `key`, which names the formula in its case, and from their place in the formula.
    """

    def __init__(self, text: str, variables: Iterable[str], key: str = "") -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}; "
                "use the Python interface for more"
            )
        self._allowed = list(variables)
        self._position: list[ast.expr] = [ast.Name(a) for a in "xyz" if a in self._allowed]
        self._seeds = (zlib.crc32(f"{key} {n}".encode()) for n in itertools.count())
        self._steps: list[Step] = []
        self._readers: dict[str, Callable[..., Array]] = {}
        pending = [_parse(text)]
        while pending:  # with a stack, because a long sum is a deep tree
            step, operands = self._read(pending.pop())
            self._steps.append(step)
            pending += operands
        self._steps.reverse()
        self.variables = {step for step in self._steps if isinstance(step, str)}

    def __call__(self, **values: Any) -> Array:
        return np.asarray(self.fold(values, in_numpy), dtype=float)

    def fold(self, values: Mapping[str, Any], apply: Callable[[Operation, list[Any]], Any]) -> Any:
        return folded(self._steps, values, apply)

    def _read(self, node: ast.expr) -> tuple[Step, list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value) if abs(value) < 1e308 else math.inf, []
            case ast.Name(id=name) if name in self._allowed or name in _CONSTANTS:
                return _CONSTANTS.get(name, name), []
            case ast.Name(id="r") if self._position:
                return self._read(ast.Call(ast.Name("hypot"), self._position, []))
            case ast.Name(id=name) if name in NAMED.get({}):
                named = NAMED.get()[name]
                return self._grid(name, named) if isinstance(named, Gridded) else (named, [])
            case ast.Name(id=name):
                known = [*self._allowed, *["r"] * bool(self._position), *_CONSTANTS, *NAMED.get({})]
                hint = f"write {name}()" if name in DRAWS else suggestion(name, known)
                raise InputError(f"'{name}' is not known here; {hint}")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _operator(op, 2), [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _operator(op, 1), [operand]
            case ast.BoolOp(op, operands):
                return _operator(op, len(operands)), operands
            case ast.IfExp(test, body, otherwise):
                return Operation("where", np.where, 3), [test, body, otherwise]
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):

                def chain(*v: Any) -> Any:
                    return _all(*(_OPERATORS[type(op)](v[i], v[i + 1]) for i, op in enumerate(ops)))

                names = " ".join(type(op).__name__ for op in ops)
                return Operation(names, chain, len(rest) + 1), [left, *rest]
            case ast.Call(ast.Name(id=name), arguments, []) if name in DRAWS:
                return self._draw(name, arguments)
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in FUNCTIONS:
                    raise InputError(
                        f"there is no function '{name}'; {suggestion(name, [*FUNCTIONS, *DRAWS])}"
                    )
                function, count = FUNCTIONS[name]
                if len(arguments) != (count or max(2, len(arguments))):
                    raise InputError(
                        f"{name} takes {count or 'two or more'} argument(s), not {len(arguments)} "
                        "(decimals are written with a point)"
                    )
                return Operation(name, function, len(arguments)), arguments
            case ast.Tuple():
                raise InputError(
                    "a comma is out of place; decimals are written with a point, as in 0.5"
                )
        raise InputError(
            "an expression may hold only numbers, variables, arithmetic, comparisons and "
            "mathematical functions, written plainly as in sin(x)"
        )

    def _grid(self, name: str, grid: Gridded) -> tuple[Step, list[ast.expr]]:
        timed, dim = takes_time(grid), len(self._position)
        if not dim or (timed and "t" not in self._allowed):
            needs = "x, y and t" if timed else "x and y"
            raise InputError(f"'{name}' is gridded data, and only a formula of {needs} can use it")

        def read(*values: Any) -> Array:
            x = np.array(np.broadcast_arrays(*values[:dim]))
            return grid(x.reshape(dim, -1), *values[dim:]).reshape(x.shape[1:])

        operands = [*self._position, *[ast.Name("t")] * timed]
        return Operation(GRID, self._readers.setdefault(name, read), len(operands)), operands

    def _draw(self, name: str, arguments: list[ast.expr]) -> tuple[Step, list[ast.expr]]:
        if not self._position:
            raise InputError(
                f"{name}() is a random field, and only a formula of x and y can use it"
            )
        match arguments:
            case []:
                seed, size = next(self._seeds), 0.0
            case [ast.Constant(int() as seed)]:
                size = 0.0
            case [ast.Constant(int() as seed), ast.Constant(int() | float() as size)] if size > 0:
                pass
            case _:
                raise InputError(
                    f"write {name}(), {name}(seed) or {name}(seed, size), with a whole number for "
                    "the seed and a positive number for the size of the patches"
                )
        function = functools.partial(DRAWS[name], seed, min(size, 1e300))
        return Operation(name, function, len(self._position)), self._position


def _operator(op: ast.AST, count: int) -> Operation:
    return Operation(type(op).__name__, _OPERATORS[type(op)], count)


def _parse(text: str) -> ast.expr:
    source = text.lower()
    for spelling, meaning in _SPELLINGS.items():
        source = source.replace(spelling, meaning)
    source = " ".join(source.split())
    if stray := re.search(
        r"[^\w .,+\-*/%()<>=!]|(?<![a-z\d])_|_(?![a-z\d])|\b\d+_", source, re.ASCII
    ):
        raise InputError(f"an expression cannot contain {stray[0][-1]!r}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(
            "the expression is nested too deeply; split long sums with brackets"
        ) from None
    except (SyntaxError, ValueError) as error:
        shown = text if len(text) < 80 else text[:77] + "..."
        raise InputError(
            f"'{shown}' is not a formula ({getattr(error, 'msg', error)}); "
            "check the brackets, and write products with *"
        ) from None


def field(value: float | str, variables: str, key: str = "") -> Any:
    """A number, or a function of x, or of (x, t) if the formula uses t."""
    if not isinstance(value, str):
        return value
    formula = Expression(value, variables, key)
    if "t" in formula.variables:
        return lambda x, t: formula(**dict(zip("xyz", x, strict=False)), t=t)
    return lambda x: formula(**dict(zip("xyz", x, strict=False)))
