"""Draws headings about given means, from a law that differs from one agent to the next."""

from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.von_mises import concentration

_ENDS = np.pi * np.sin(np.linspace(0, np.pi / 2, 513)) ** 2
"""Of the intervals of angle. They crowd towards 0 and π, where a narrow law lies."""
_MIDDLES = (_ENDS[1:] + _ENDS[:-1]) / 2
_GRAIN = 0.01
"""Pulls are rounded to this share, up or down at random, so that few laws are needed."""
_LAWS_AT_ONCE = 4000


def drawn(
    random: np.random.Generator, means: Array, pulls: Array, integrals: Callable[[Array], Array]
) -> Array:
    """Their density at the angle a is exp(−Σ pull × integral(a)). Each agent has a column."""
    dim, count = means.shape
    if not count:
        return np.zeros(means.shape)
    rounded = np.floor(np.arcsinh(pulls) / _GRAIN + random.random(count))
    laws, which = np.unique(rounded, axis=1, return_inverse=True)
    which, angles = which.ravel(), np.empty(count)
    levels = np.asarray(random.random(count))
    shapes, sizes = integrals(_MIDDLES), np.diff(_ENDS) * np.sin(_MIDDLES) ** (dim - 2)
    for first in range(0, laws.shape[1], _LAWS_AT_ONCE):
        exponent = np.sinh(_GRAIN * laws[:, first : first + _LAWS_AT_ONCE]).T @ shapes
        shares = np.cumsum(sizes * np.exp(exponent.min(axis=1, keepdims=True) - exponent), axis=1)
        # One rising curve holds all the laws, with law n between 2n and 2n + 1.
        curve = np.pad(shares / shares[:, -1:], [(0, 0), (1, 0)])
        curve += 2 * np.arange(len(curve))[:, None]
        rows = (which >= first) & (which < first + _LAWS_AT_ONCE)
        places = levels[rows] + 2 * (which[rows] - first)
        angles[rows] = np.interp(places, curve.ravel(), np.tile(_ENDS, len(curve)))
    means = np.where(means.any(axis=0), means, np.eye(dim)[:, :1])
    means = means / np.linalg.norm(means, axis=0)
    side = random.normal(size=means.shape)
    side -= np.sum(side * means, axis=0) * means
    headings = np.cos(angles) * means + np.sin(angles) * side / np.linalg.norm(side, axis=0)
    return np.ascontiguousarray(headings / np.linalg.norm(headings, axis=0))


def of_order(random: np.random.Generator, means: Array, order: Array) -> Array:
    """From the von Mises–Fisher law whose mean has this length."""
    pulls = concentration(order, len(means))[None]
    return drawn(random, means, pulls, lambda a: 2 * np.sin(a[None] / 2) ** 2)
