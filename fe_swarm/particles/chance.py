"""Random numbers that depend on the agent and the step, and not on which thread asks."""

import math
from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.vectors import Vector, add, cross, inline, scale, unit

type Stream = np.uint64

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(z: Stream) -> Stream:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def stream(key: Stream, number: int) -> Stream:
    return _mix(_mix(key) + np.uint64(number) * _GOLDEN)


@inline
def uniform(state: Stream) -> tuple[Stream, float]:
    """The next state, and a number in (0, 1)."""
    state += _GOLDEN
    return state, (np.int64(_mix(state) >> np.uint64(12)) + 0.5) * 2.0**-52


def _ziggurat() -> Array:
    """The half-widths of 256 layers of equal area under exp(−x²/2), from the base upwards."""
    edge, area = 3.6541528853610088, 0.00492867323399
    widths = [area / math.exp(-(edge**2) / 2), edge]
    while len(widths) < 256:
        widths.append(
            math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2)))
        )
    return np.array([*widths, 0.0])


_LAYERS = _ziggurat()


@inline
def normal(state: Stream) -> tuple[Stream, float]:
    """By the ziggurat method (Marsaglia and Tsang, 2000)."""
    while True:
        state += _GOLDEN
        bits = _mix(state)
        layer = bits & np.uint64(255)
        x = (np.int64(bits) >> 11) * 2.0**-52 * _LAYERS[layer]
        inner = _LAYERS[layer + np.uint64(1)]
        if abs(x) < inner:
            return state, x
        state, level = uniform(state)
        if layer == 0:
            while True:  # the tail
                state, other = uniform(state)
                beyond = -math.log(other) / inner
                if -2 * math.log(level) > beyond * beyond:
                    return state, math.copysign(inner + beyond, x)
                state, level = uniform(state)
        low, high = math.exp(-(_LAYERS[layer] ** 2) / 2), math.exp(-(inner**2) / 2)
        if low + level * (high - low) < math.exp(-x * x / 2):
            return state, x


@inline
def rotation(angle: float) -> tuple[float, float]:
    """cos and sin without branches, so that loops vectorise; good to 1e-9 for |angle| < 4."""
    a = angle / 4
    s = a * a
    sin = a * (
        1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800)))))
    )
    cos = 1 - s * (
        1 / 2
        - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600)))))
    )
    sin, cos = 2 * sin * cos, cos * cos - sin * sin
    return cos * cos - sin * sin, 2 * sin * cos


@inline
def deflect(state: Stream, heading: Vector, angle: float, dim: int) -> tuple[Stream, Vector]:
    """Turn a unit vector by `angle`: anticlockwise in 2D, and towards a random side in 3D."""
    side = (-heading[1], heading[0], 0.0)
    if dim == 3:
        side = unit(side, (1.0, 0.0, 0.0))
        state, share = uniform(state)
        around = 2 * math.pi * share
        side = add(scale(math.cos(around), side), math.sin(around), cross(heading, side))
    return state, add(scale(math.cos(angle), heading), math.sin(angle), side)


@inline
def draw(state: Stream, law: Array, mean: Vector, dim: int) -> tuple[Stream, Vector]:
    """A direction about `mean`, from a table that `angle_law` made."""
    state, share = uniform(state)
    level = abs(2 * share - 1)
    below, k = 0, law.shape[1] - 1
    while k - below > 1:  # np.searchsorted is slow to compile
        middle = (below + k) // 2
        below, k = (middle, k) if law[1, middle] < level else (below, middle)
    angle = law[0, k] - (law[0, k] - law[0, k - 1]) * (law[1, k] - level) / (
        law[1, k] - law[1, k - 1]
    )
    return deflect(state, mean, math.copysign(angle, share - 0.5), dim)


def angle_law(equilibrium: Callable[[Array], Array], dim: int) -> Array:
    """Rows: angles to Ω, closer near 0, and the share of the equilibrium within each."""
    angles = np.pi * np.linspace(0, 1, 16385) ** 2
    middles = (angles[1:] + angles[:-1]) / 2
    shares = np.cumsum(equilibrium(middles) * np.sin(middles) ** (dim - 2) * np.diff(angles))
    return np.array([angles, np.append(0, shares / shares[-1])])
