"""Strong-stability-preserving Runge–Kutta methods, as chains of averaged Euler steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling import team

type TakeStage = Callable[[int, Array, Array, Array], None]
"""stage(i, source, base, result): result = base + weights[i] (Euler(source) − base)."""


@dataclass(frozen=True)
class RungeKutta:
    reach: int
    """A step is this many times as long as its Euler steps."""
    weights: tuple[float, ...]
    starts: tuple[float, ...]
    """The time of each stage's source, as a share of the step."""

    @property
    def spares(self) -> int:
        return {1: 1, 10: 3}.get(len(self.weights), 2)

    def step(
        self, stage: TakeStage, state: Array, spare: list[Array], part: slice = slice(None)
    ) -> Array:
        """Leave `state` alone, and return the one of the `spare` arrays with the result.

        The stages write within `part`.
        """
        source, base = state, state
        for i in range(len(self.weights)):
            result = spare[i % 2]
            stage(i, source, base, result)
            source = result
            if len(self.weights) == 10 and i == 4:  # Ketcheson's second register
                base = spare[2]
                _blend(state[part], result[part], spare[1][part], base[part])
        return source

    @cached_property
    def shares(self) -> Array:
        """The share of each stage's rate in the whole step."""
        count = len(self.weights)
        return self._solve(lambda i, _: np.eye(count)[i], count)[-1]

    @cached_property
    def bends(self) -> Array:
        """By how much each stage's source misses the solution of y″ = 1, in a step of length 1."""
        time, value = self._solve(lambda _, y: np.array([1, y[0]]), 2)[:-1].T
        return value - time**2 / 2

    def _solve(self, rate: Callable[[int, Array], Array], size: int) -> Array:
        """The sources, then the result, of a step of length 1 from zero."""
        sources = []

        def stage(i: int, source: Array, base: Array, result: Array) -> None:
            sources.append(source.copy())
            result[:] = base + self.weights[i] * (source + rate(i, source) / self.reach - base)

        result = self.step(stage, np.zeros(size), list(np.zeros((3, size))))
        return np.array([*sources, result])


def _blend(state: Array, result: Array, scratch: Array, base: Array) -> None:
    def blend(rows: slice) -> None:
        with np.errstate(all="ignore"):  # the caller looks for NaN itself
            apart = np.subtract(state[rows], result[rows], out=scratch[rows])
            np.multiply(apart, 0.1, out=base[rows])
            base[rows] += result[rows]
            apart *= 0.6
            result[rows] += apart

    team.each(blend, len(state), 1 + 100_000 * len(state) // (state.size + 1))


# By order: forward Euler, then SSPRK(3,2), (4,3) and (10,4) of Ketcheson (2008).
METHODS = {
    1: RungeKutta(1, (1,), (0,)),
    2: RungeKutta(2, (1, 1, 2 / 3), (0, 1 / 2, 1)),
    3: RungeKutta(2, (1, 1, 1 / 3, 1), (0, 1 / 2, 1, 1 / 2)),
    4: RungeKutta(6, (1,) * 9 + (3 / 5,), tuple(i / 6 for i in (0, 1, 2, 3, 4, 2, 3, 4, 5, 6))),
}

# The longest stable step, in cell widths over the wave speed, by cell and degree. Measured with
# the method of order degree + 1 on cells stretched 20 to 1; regular cells allow up to 30% more.
COURANT = {
    "triangle": (1.0, 0.8, 0.5, 0.7),
    "quadrilateral": (1.0, 0.6, 0.35, 0.45),
    "tetrahedron": (1.0, 1.0, 0.65, 0.95),
}
