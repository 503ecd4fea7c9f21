"""The densities at which a model is at fault, and the scan that finds them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array

OFF_ROUND = 0.318
"""Scanned densities are this share of their spacing off the round numbers, at which a formula may
be 0/0 and yet harmless."""
_PRECISION = 3e-6
"""The ends of an interval are found to this share, since messages give four digits."""


class Fault(NamedTuple):
    """What is wrong at densities from `low` to `high`."""

    low: float
    high: float
    reason: str
    """A sentence, in which those densities take the place of {where}."""
    has_coefficients: bool = True
    """False if a rule has no continuum limit there at all."""
    event: str = "the model is ill-posed"

    def meets(self, lowest: float, densest: float) -> bool:
        return self.low <= densest and lowest <= self.high

    def __str__(self) -> str:
        return self.reason.replace("{where}", span(self.low, self.high))


def scan(verdicts: Callable[[Array], Any], grid: Array) -> list[tuple[float, float, Any]]:
    """The intervals of density with one verdict that is not false, each with that verdict.

    The verdicts at the ends of the rising `grid` are taken to hold beyond them.
    """
    found = np.asarray(verdicts(grid))
    changes = np.flatnonzero(found[1:] != found[:-1])
    low, high = grid[changes], grid[changes + 1]
    while (wide := high > low * (1 + _PRECISION)).any():
        middle = (low + high) / 2
        same = np.asarray(verdicts(middle)) == found[changes]
        low, high = np.where(wide & same, middle, low), np.where(wide & ~same, middle, high)
    ends = [0.0, *high.tolist(), math.inf]
    each = np.append(found[:1], found[changes + 1]).tolist()
    return [(ends[i], ends[i + 1], verdict) for i, verdict in enumerate(each) if verdict]


def span(low: float, high: float) -> str:
    if low == high:
        return f"at a density of {low:.4g}"
    if high == math.inf:
        return f"above a density of {low:.4g}" if low else "at any density"
    return f"at densities from {low:.4g} to {high:.4g}" if low else f"below a density of {high:.4g}"


def out_of_range(t: float, lowest: float, densest: float, fault: str) -> str:
    low, high = f"{max(lowest, 0):.4g}", f"{densest:.4g}"
    found = f"the density is {low}" if low == high else f"the densities run from {low} to {high}"
    return f"at t = {t:.6g} {found}; {fault}"
