"""Reads the parts of a rule that a user gives, and sets aside what varies with place and time.

Those pieces are the fields of the *medium*. The rest of a part takes each as a plain number.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.overflow import without_overflow
from fe_swarm.compiling.pointwise import FieldSymbol, NotPointwiseError, Program, symbol
from fe_swarm.compiling.replay import cut, holds
from fe_swarm.domain.fields import is_data
from fe_swarm.errors import InputError, require_number, suggestion, warn
from fe_swarm.models.company import PREFIX, Company
from fe_swarm.models.fields import signature_of
from fe_swarm.models.formula import Formula

_KEYWORDS = ("rho", "current", "x", "t")
_OTHER_THINGS = ("t", "time", "x", "y", "z", "xy", "pos", "position", "place", "point", "current")
_ADVICE = "write it with ufl.sin, ufl.conditional and the like, not with NumPy, math or if"


class MediumField(NamedTuple):
    part: str
    """The name of the first part of the rule that reads it."""
    given: Any
    """Any kind of field, or a `Company`. UFL may hold the symbol `time()` too."""


@cache
def _place(dim: int) -> Expr:
    cell = "triangle" if dim == 2 else "tetrahedron"
    return ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(dim,))))


@cache
def time() -> Expr:
    return symbol()


class Parts:
    """It reads one part after another, and gathers their `medium`."""

    def __init__(self) -> None:
        self.medium: list[MediumField] = []
        self._a, self._rho, self._current = symbol(), symbol(), symbol()
        self._symbols: dict[Any, Expr] = {}

    def read(self, name: str, given: Any, of_angle: bool = False) -> Formula:
        own = [self._a, self._rho, self._current]
        is_kept = holds(lambda e: isinstance(e, FieldSymbol) or any(e is known for known in own))
        try:
            expression = without_overflow(self._expression(name, given, of_angle))
            expression = cut(expression, is_kept, partial(self._named, name))
            fields = ufl.algorithms.analysis.extract_type(expression, FieldSymbol)
            if fields := sorted(fields, key=lambda field: field.count()):
                expression = ufl.replace(expression, {f: self._named(name, f) for f in fields})
            return Formula(name, expression, [*own, *self._symbols.values()])
        except RecursionError:
            raise InputError(f"{name} is nested too deeply; use a shorter formula") from None

    def _named(self, name: str, piece: Expr) -> Expr:
        key: Any = piece
        if isinstance(piece, FieldSymbol):
            key = piece.field if isinstance(piece.field, Company) else id(piece.field)
        if key not in self._symbols:
            self._symbols[key] = symbol()
            self.medium.append(MediumField(name, _as_field(piece)))
        return self._symbols[key]

    def _expression(self, name: str, given: Any, of_angle: bool) -> Expr:
        if isinstance(given, ufl.classes.Expr):
            return _one_number(name, given)
        if is_data(given):
            return FieldSymbol(given)
        if not callable(given):
            if isinstance(given, str):
                example = "lambda a: ufl.sin(a)" if of_angle else "lambda rho: 1 / (1 + rho)"
                raise InputError(f"in Python, {name} is a function such as {example}, and not text")
            require_number(name, given)
            return ufl.as_ufl(float(given))
        _warn_of_names(name, given, of_angle)
        arguments = [self._a, self._rho] if of_angle else [self._rho]
        arguments, keywords = arguments[: _count(name, given, len(arguments))], _keywords(given)
        densities = {
            keyword: FieldSymbol(Company("density", (keyword.removeprefix(PREFIX),)))
            for keyword in keywords
            if keyword.startswith(PREFIX)
        }
        for keyword in keywords:
            if keyword not in (*_KEYWORDS, *densities):
                hint = "; the coordinates are x[0], x[1] and x[2]" * (keyword in ("y", "z"))
                raise InputError(
                    f"{name} cannot take '{keyword}'; {suggestion(keyword, _KEYWORDS)}{hint}"
                )
        errors = []
        for dim in (3, 2) if "x" in keywords else (3,):
            known = {"rho": self._rho, "current": self._current, "x": _place(dim), "t": time()}
            known |= densities
            try:
                return _one_number(name, given(*arguments, **{k: known[k] for k in keywords}))
            except InputError:
                raise
            except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
                errors.append(error)
        if keywords and not arguments and set(keywords) <= {"x", "t"}:
            return FieldSymbol(_InNumPy(given, keywords))
        of = "the angle and the density" if of_angle else "the density alone"
        of = "its arguments, of which x is a vector" if "x" in keywords else of
        raise InputError(f"{name} is not UFL of {of}; {_ADVICE} ({errors[0]})") from errors[0]


class _InNumPy:
    """A function of the keywords x and t, as a field."""

    def __init__(self, function: Callable[..., Any], keywords: list[str]) -> None:
        self._function, self._keywords = function, keywords
        self.__signature__ = signature_of("t" in keywords)

    def __call__(self, x: Array, t: float = 0.0) -> Any:
        return self._function(**{name: x if name == "x" else t for name in self._keywords})


class _Formula:
    """UFL of the place and the time alone, as a field. Unlike UFL, it can be pickled."""

    def __init__(self, expression: Expr) -> None:
        self._program = Program.of(expression, [_place(3), _place(2), time()])
        self.__signature__ = signature_of(self._program.uses(2))

    def __call__(self, x: Array, t: float = 0.0) -> Array:
        if self._program.uses(1) and len(x) != 2:
            raise InputError("the rule takes x for a vector of two components, and the mesh is 3D")
        return self._program([*x, np.zeros(1)], x, t)[0]


def _as_field(piece: Expr) -> Any:
    if isinstance(piece, FieldSymbol):
        return piece.field
    try:
        return _Formula(piece)
    except NotPointwiseError:  # it reads DOLFINx's functions or constants
        return piece


def _one_number(name: str, value: Any) -> Expr:
    if isinstance(value, Real) and not isinstance(value, bool):
        require_number(name, value)
        return ufl.as_ufl(float(value))
    if isinstance(value, ufl.classes.Condition) or getattr(value, "ufl_shape", None) != ():
        raise InputError(
            f"{name} must return one number in UFL, not {type(value).__name__}; {_ADVICE}"
        )
    return value


def _warn_of_names(name: str, function: Callable[..., Any], of_angle: bool) -> None:
    """Arguments count by their place. One that is named like the time or the position misleads."""
    meanings = ["angle", "density"] if of_angle else ["density"]
    for argument, meaning in zip(_positional(function) or [], meanings, strict=False):
        if argument.lower() in _OTHER_THINGS:
            usual = "a" if meaning == "angle" else "rho"
            warn(
                f"the argument {argument} of {name} is given the {meaning}, whatever its name. "
                f"Call it {usual} to say so. The place, the time and the current come after a "
                f"star, as in lambda {usual}, *, x, t, current: ..."
            )


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None


def _keywords(function: Callable[..., Any]) -> list[str]:
    """Those with a default keep it, since it is the user's own."""
    parameters = _parameters(function) or []
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is p.empty]


def _positional(function: Callable[..., Any]) -> list[str] | None:
    """The names of the arguments that it needs, or None if it does not list them."""
    if (parameters := _parameters(function)) is None:
        return ["value"]
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in positional if p.default is p.empty or p.name == "rho"]
    takes_any = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    return names if positional or (_keywords(function) and not takes_any) else None


def _count(name: str, function: Callable[..., Any], most: int) -> int:
    """How many of the variables a function takes by place."""
    if (names := _positional(function)) is None:
        return most
    if len(names) > most or (most == 2 and names[:1] == ["rho"]):
        if name == "spin":
            raise InputError("spin takes x and t after a star, as in lambda *, x, t: ...")
        expected = "(a) or (a, rho)" if most == 2 else "(rho)"
        raise InputError(
            f"{name} must be a function of {expected}, not of ({', '.join(names)}); "
            "x, t and current come after a star, as in lambda rho, *, x: ..."
        )
    return len(names)
