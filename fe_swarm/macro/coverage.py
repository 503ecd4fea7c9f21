"""The range of densities over which a rule's coefficients are fitted, which follows the run."""

import math
from typing import NamedTuple

from fe_swarm.errors import RunError
from fe_swarm.macro.fitting import Fit, fit
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import VACUUM, Limit, Trouble

_MARGIN = 1.01
"""Coefficients diverge where order is lost, so a run may come only this near."""


class Coverage(NamedTuple):
    """A function of `seen` alone, which a checkpoint holds, so that a resume repeats it."""

    seen: tuple[float, float]
    """The least and greatest densities that have called for a fit."""
    low: float
    high: float
    troubles: list[Trouble]
    fit: Fit

    def holds(self, lowest: float, densest: float, share: float = 1.0) -> bool:
        """Whether the densities have gone at most this `share` of the way to the ends."""
        least, most = self.seen
        to_vacuum = self.low <= VACUUM * most
        above = to_vacuum or lowest >= least + share * (self.low - least)
        return above and densest <= most + share * (self.high - most)

    def widened(self, lowest: float, densest: float) -> tuple[float, float]:
        least, most = rounded(lowest, densest)
        return min(least, self.seen[0]), max(most, self.seen[1])


def rounded(lowest: float, densest: float) -> tuple[float, float]:
    """The least goes down by under 0.3%, because a resumed run finds it with other round-off."""
    if not lowest > 0:
        return 0.0, densest
    steps = math.floor(256 * math.log2(lowest / densest) - 0.318) + 0.318
    return densest * 2.0 ** (steps / 256), densest


def reached(troubles: list[Trouble], lowest: float, densest: float) -> Trouble | None:
    for trouble in sorted(troubles, key=lambda trouble: trouble.has_coefficients):
        margin = 1 if trouble.has_coefficients else _MARGIN
        if trouble.meets(lowest / margin, densest * margin):
            return trouble
    return None


def cover(
    limit: Limit, seen: tuple[float, float], troubles: list[Trouble], steered: bool
) -> Coverage:
    """From a quarter of the least density to thrice the greatest, or nearly to a trouble."""
    least, most = seen
    low, high = VACUUM * most if least < most / 16 else least / 4, 3 * most
    for trouble in (trouble for trouble in troubles if not trouble.has_coefficients):
        if trouble.high < least:
            low = max(low, trouble.high + (least - trouble.high) / 4)
        else:
            high = min(high, trouble.low - (trouble.low - most) / 4)
    try:
        return Coverage(seen, low, high, troubles, fit(limit, low, high, steered))
    except NoLimitError as error:
        raise RunError(
            f"at some densities from {low:.4g} to {high:.4g}, the rule {error}"
        ) from None
