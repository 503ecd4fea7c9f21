"""One part of a rule: a user's UFL function of the density, and perhaps of the angle."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.overflow import without_overflow
from fe_swarm.compiling.pointwise import Program
from fe_swarm.errors import InputError, require_number, warn

_MOST_CORNERS = 30
"""Each kink needs cells of the GCI or a piece of a fit."""
_OTHER_THINGS = ("t", "time", "x", "y", "z", "xy", "pos", "position", "place", "point")


class Formula:
    """`given` is read now, so later changes to what it depends on have no effect."""

    def __init__(self, name: str, given: Any, of_angle: bool = False) -> None:
        self.name = name
        if not callable(given):
            if isinstance(given, str):
                example = "lambda a: ufl.sin(a)" if of_angle else "lambda rho: 1 / (1 + rho)"
                raise InputError(f"in Python, {name} is a function such as {example}, and not text")
            require_number(name, given)
        else:
            _warn_of_names(name, given, of_angle)

        def value(a: Expr, rho: Expr) -> Expr:
            return _call(name, given, [a, rho] if of_angle else [rho])

        def slope(a: Expr, rho: Expr) -> Expr:
            rho = ufl.variable(rho)
            return ufl.diff(value(a, rho), rho)

        try:
            self._value, self._slope = Program(value, [(), ()]), Program(slope, [(), ()])
        except RecursionError:
            raise InputError(f"{name} is nested too deeply; use a shorter formula") from None
        self.varies = self._value.uses(1)
        """Whether it depends on the density."""

    def __call__(self, rho: ArrayLike, a: ArrayLike = 0.0) -> Array:
        return _broadcast(self._value, a, rho)

    def slope(self, rho: ArrayLike, a: ArrayLike = 0.0) -> Array:
        """The derivative by the density."""
        return _broadcast(self._slope, a, rho)

    def corners_in_angle(self, rho: float) -> Array:
        """The angles at which it may have a kink or a jump."""
        return self._corners(lambda a: self._value.branches(a, rho), ANGLES)

    def corners_in_density(self, low: float, high: float) -> Array:
        """The densities at its corners, but for those that only move to another angle."""

        def branches(rho: Array) -> list[Array]:
            found = self._value.branches(np.ones((2, *[1] * rho.ndim)), rho)
            return [branch for branch in found if branch.shape == rho.shape]

        return self._corners(branches, np.geomspace(low, high, 8193))

    def _corners(self, branches: Callable[[Array], list[Array]], grid: Array) -> Array:
        found = switches(branches, grid)
        if len(found) > _MOST_CORNERS:
            raise InputError(f"{self.name} has more than {_MOST_CORNERS} kinks or jumps; smooth it")
        return found


ANGLES = np.linspace(1e-9, np.pi - 1e-9, 1025)
"""Just inside [0, π], since a formula such as sin(a)/a is harmless but for its ends."""


def switches(verdicts: Callable[[Array], list[Array]], grid: Array) -> Array:
    """The points, to round-off, at which any of the `verdicts` changes along a grid."""

    def changes(x: Array) -> Array:
        found = [np.diff(verdict) != 0 for verdict in verdicts(x) if verdict.shape == x.shape]
        return np.any(found, axis=0) if found else np.zeros_like(x[..., 1:], dtype=bool)

    cells = np.flatnonzero(changes(grid))
    low, high, rows = grid[cells], grid[cells + 1], np.arange(len(cells))
    for _ in range(7 if len(cells) else 0):
        tried = np.linspace(low, high, 129, axis=1)
        first = changes(tried).argmax(axis=1)
        low, high = tried[rows, first], tried[rows, first + 1]
    return high


def _broadcast(program: Program, a: ArrayLike, rho: ArrayLike) -> Array:
    return np.broadcast_to(program(a, rho)[0], np.broadcast_shapes(np.shape(a), np.shape(rho)))


def _call(name: str, given: Any, variables: list[Expr]) -> Expr:
    if not callable(given):
        return ufl.as_ufl(float(given))
    arguments = variables[: _count(name, given, len(variables))]
    advice = "write it with ufl.sin, ufl.conditional and the like, not with NumPy, math or if"
    try:
        value = given(*arguments)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        of = "the angle and the density" if len(variables) == 2 else "the density alone"
        raise InputError(f"{name} is not UFL of {of}; {advice} ({error})") from error
    if isinstance(value, Real) and not isinstance(value, bool):
        return _call(name, value, variables)
    if isinstance(value, ufl.classes.Condition) or getattr(value, "ufl_shape", None) != ():
        raise InputError(
            f"{name} must return one number in UFL, not {type(value).__name__}; {advice}"
        )
    return without_overflow(value)


def _warn_of_names(name: str, function: Callable[..., Any], of_angle: bool) -> None:
    """Arguments count by their place. One that is named like the time or the position misleads."""
    meanings = ["angle", "density"] if of_angle else ["density"]
    for argument, meaning in zip(_positional(function) or [], meanings, strict=False):
        if argument.lower() in _OTHER_THINGS:
            warn(
                f"the argument {argument} of {name} is given the {meaning}, whatever its name; a "
                f"rule cannot depend on the time or the place. Call it "
                f"{'a' if meaning == 'angle' else 'rho'} to say so"
            )


def _positional(function: Callable[..., Any]) -> list[str] | None:
    """The names of the arguments that it needs, or None if it does not list any by place."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return ["value"]
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in positional if p.default is p.empty or p.name == "rho"]
    return names if positional else None


def _count(name: str, function: Callable[..., Any], most: int) -> int:
    """How many of the variables a function takes."""
    if (names := _positional(function)) is None:
        return most
    if len(names) > most or (most == 2 and names[:1] == ["rho"]):
        expected = "(a) or (a, rho)" if most == 2 else "(rho)"
        raise InputError(f"{name} must be a function of {expected}, not of ({', '.join(names)})")
    return len(names)
