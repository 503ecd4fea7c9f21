"""Strong-stability-preserving Runge–Kutta methods, as chains of averaged Euler steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_swarm.arrays import Array

type Stage = Callable[[Array, Array, Array, float, float, bool], None]
"""stage(source, base, result, weight, start, last): result = base + weight (Euler(source) − base).

`start` is the time of `source`, as a share of the step."""


@dataclass(frozen=True)
class Method:
    reach: int
    """A step is this many times as long as its Euler steps."""
    weights: tuple[float, ...]
    starts: tuple[float, ...]

    def step(self, stage: Stage, state: Array, spare: list[Array]) -> Array:
        """Leave `state` alone, and return the one of the three `spare` arrays with the result."""
        source, base = state, state
        for i, (weight, start) in enumerate(zip(self.weights, self.starts, strict=True)):
            result = spare[i % 2]
            stage(source, base, result, weight, start, i == len(self.weights) - 1)
            source = result
            if len(self.weights) == 10 and i == 4:  # Ketcheson's second register
                base = spare[2]
                np.subtract(state, result, out=spare[1])
                np.multiply(spare[1], 0.1, out=base)
                base += result
                spare[1] *= 0.6
                result += spare[1]
        return source


# By order: forward Euler, then SSPRK(3,2), (4,3) and (10,4) of Ketcheson (2008).
METHODS = {
    1: Method(1, (1,), (0,)),
    2: Method(2, (1, 1, 2 / 3), (0, 1 / 2, 1)),
    3: Method(2, (1, 1, 1 / 3, 1), (0, 1 / 2, 1, 1 / 2)),
    4: Method(6, (1,) * 9 + (3 / 5,), tuple(i / 6 for i in (0, 1, 2, 3, 4, 2, 3, 4, 5, 6))),
}

# The longest stable step, in cell widths over the wave speed, by cell and degree. Measured with
# the method of order degree + 1 on cells stretched 20 to 1; regular cells allow up to 30% more.
COURANT = {
    "triangle": (1.0, 0.8, 0.5, 0.7),
    "quadrilateral": (1.0, 0.6, 0.35, 0.45),
    "tetrahedron": (1.0, 1.0, 0.65, 0.95),
}
