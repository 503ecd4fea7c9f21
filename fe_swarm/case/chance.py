"""The random numbers of formulas.

Each is a hash of its seed and its position. So it is a field like any other: the same on every
rank, at every level and after a resume, in whatever order the points are asked for.
"""

from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array


def _uniform(seed: int, size: float, *coordinates: Array) -> Array:
    """Random numbers in (0, 1).

    It is the same throughout each cube of side `size`, if that is not zero.
    """
    points = np.broadcast_arrays(*coordinates)
    state = _mixed(np.full(points[0].shape, seed % 2**64, dtype=np.uint64))
    for x in points:
        # Single precision hides the round-off in which two ranks' points may differ.
        place = np.floor(np.float32(x / size)) if size else np.float32(x)
        state = _mixed(state ^ (place + np.float32(0)).view(np.uint32))  # −0 becomes 0
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52


def _normal(seed: int, size: float, *coordinates: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(_uniform(seed, size, *coordinates))


def _mixed(state: Array) -> Array:
    """A step of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


DRAWS: dict[str, Callable[..., Array]] = {
    "random": _uniform,
    "rand": _uniform,
    "normal": _normal,
    "randn": _normal,
}
