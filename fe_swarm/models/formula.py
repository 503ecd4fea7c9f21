"""One part of a rule, as a function of what an agent senses and perhaps of the angle."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.pointwise import Program
from fe_swarm.compiling.replay import Arithmetic
from fe_swarm.errors import InputError

_MOST_CORNERS = 30
"""Each kink needs cells of the GCI or a piece of a fit."""


class Cues(NamedTuple):
    """What an agent senses: numbers, arrays that broadcast, or UFL."""

    rho: Any
    current: Any = 0.0
    medium: Any = ()
    """A value for each field of the medium."""

    def flat(self) -> list[Any]:
        return [self.rho, self.current, *self.medium]


class Path:
    """The cues as functions of one variable, which the GCI takes for the density.

    On this path it is the density, in a given medium.
    """

    def __init__(self, medium: Sequence[float] = ()) -> None:
        self._medium = tuple(medium)

    def at(self, rho: ArrayLike) -> Cues:
        return Cues(rho, 0.0, self._medium)

    def slope(self, rho: ArrayLike) -> Cues:
        return Cues(1.0, 0.0, (0.0,) * len(self._medium))


class Formula:
    """The `inputs` of the expression are the angle, the density, the current and the medium.

    Called with a density, it takes the other cues from its path.
    """

    def __init__(self, name: str, expression: Expr, inputs: Sequence[Expr]) -> None:
        self.name, self._path = name, Path()
        self._value = Program.of(expression, inputs)
        self.reads = [i for i in range(len(inputs) - 1) if self._value.uses(i + 1)]
        """The places, among the `flat` cues, of those that it depends on."""
        self.of_density, self.of_current = 0 in self.reads, 1 in self.reads
        self.varies = bool(self.reads)
        self._slopes = {}
        for i in self.reads:
            variable = ufl.variable(inputs[i + 1])
            slope = ufl.diff(ufl.replace(expression, {inputs[i + 1]: variable}), variable)
            self._slopes[i] = Program.of(slope, inputs)

    def at(self, cues: Cues, a: ArrayLike = 0.0) -> Array:
        return _broadcast(self._value, a, cues)

    def slope_at(self, cues: Cues, direction: Cues, a: ArrayLike = 0.0) -> Array:
        """Its derivative in a direction of the cues."""
        steps = direction.flat()
        zero = np.zeros(np.broadcast_shapes(np.shape(a), np.shape(cues[0])))
        moving = (i for i in self.reads if np.any(steps[i]))
        return sum((steps[i] * _broadcast(self._slopes[i], a, cues) for i in moving), zero)

    @property
    def arithmetic(self) -> Arithmetic:
        """It takes the angle and then the `flat` cues, in UFL."""
        return Arithmetic.of(self._value)

    def along(self, path: Path, varies: bool) -> "Formula":
        """The same formula on another path, along which it `varies` or not."""
        other = copy.copy(self)
        vars(other).update(_path=path, varies=varies)
        return other

    def __call__(self, rho: ArrayLike, a: ArrayLike = 0.0) -> Array:
        shape = np.broadcast_shapes(np.shape(a), np.shape(rho))
        return np.broadcast_to(self.at(self._path.at(rho), a), shape)

    def slope(self, rho: ArrayLike, a: ArrayLike = 0.0) -> Array:
        """The derivative along its path."""
        shape = np.broadcast_shapes(np.shape(a), np.shape(rho))
        return np.broadcast_to(self.slope_at(self._path.at(rho), self._path.slope(rho), a), shape)

    def corners_in_angle(self, rho: float) -> Array:
        """The angles at which it may have a kink or a jump."""
        return self._corners(lambda a: self._value.branches(a, *self._path.at(rho).flat()), ANGLES)

    def corners_in_density(self, low: float, high: float) -> Array:
        """The densities at its corners, but for those that only move to another angle."""

        def branches(rho: Array) -> list[Array]:
            found = self._value.branches(np.ones((2, *[1] * rho.ndim)), *self._path.at(rho).flat())
            return [branch for branch in found if branch.shape == rho.shape]

        return self._corners(branches, np.geomspace(low, high, 8193))

    def _corners(self, branches: Callable[[Array], list[Array]], grid: Array) -> Array:
        found = switches(branches, grid)
        if len(found) > _MOST_CORNERS:
            raise InputError(f"{self.name} has more than {_MOST_CORNERS} kinks or jumps; smooth it")
        return found


def constant(name: str, value: float) -> Formula:
    return Formula(name, ufl.as_ufl(value), [])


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


def _broadcast(program: Program, a: ArrayLike, cues: Cues) -> Array:
    values = program(a, *cues.flat())[0]
    return np.broadcast_to(
        values, np.broadcast_shapes(values.shape, np.shape(a), np.shape(cues[0]))
    )
