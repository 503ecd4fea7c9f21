"""The range of densities over which a rule's coefficients are fitted, which follows the run."""

import math
import warnings
from dataclasses import replace

from mpi4py import MPI

from fe_swarm.errors import InputError, RunError
from fe_swarm.macro.fitting import fit
from fe_swarm.macro.scales import Scales
from fe_swarm.macro.system import System
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import VACUUM, Limit, Trouble, out_of_range
from fe_swarm.models.model import Model, overrides
from fe_swarm.system.parallel import on_root

_MARGIN = 1.01
"""Coefficients diverge where order is lost, so a run may come only this near."""


class Coverage:
    """Every method is called on all ranks. The first does the solving."""

    def __init__(
        self, model: Model, limit: Limit, scales: Scales, comm: MPI.Comm, steered: bool
    ) -> None:
        if overrides(model, "coefficients"):
            raise InputError(
                "a rule that depends on the density has no constant coefficients to override; "
                "override pressure_law or flux"
            )
        self._model, self._limit, self._comm, self._steered = model, limit, comm, steered
        self._scales = scales

    def start(self, lowest: float, mean: float, densest: float) -> System:
        """Refuse densities that the rule has no coefficients for, and warn of those nearby."""
        troubles = self._survey(densest)
        if (trouble := _reached(troubles, lowest, densest)) and not trouble.has_coefficients:
            raise InputError(out_of_range(0, lowest, densest, str(trouble)))
        for other in troubles if trouble is None and self._comm.rank == 0 else []:
            warnings.warn(f"{other}. The run will stop if it gets there", stacklevel=4)
        self.coefficients = on_root(self._comm, lambda: self._limit.coefficients(mean))
        self._closure = on_root(self._comm, lambda: self._scales.closure(self.coefficients, mean))
        return self.fit(_rounded(lowest, densest))

    def fit(self, seen: tuple[float, float]) -> System:
        """From a quarter of the least density to thrice the greatest, or nearly to a trouble."""
        least, most = seen
        low, high = VACUUM * most if least < most / 16 else least / 4, 3 * most
        troubles = self._survey(most)
        for trouble in (trouble for trouble in troubles if not trouble.has_coefficients):
            if trouble.high < least:
                low = max(low, trouble.high + (least - trouble.high) / 4)
            else:
                high = min(high, trouble.low - (trouble.low - most) / 4)
        options = (self._steered, self._scales.epsilon > 0)
        try:
            found = on_root(self._comm, lambda: fit(self._limit, low, high, *options))
        except NoLimitError as error:
            where = f"at some densities from {low:.4g} to {high:.4g}"
            raise RunError(f"{where}, which the run has or is near, the rule {error}") from None
        self.low, self.high, self._troubles = low, high, troubles
        self.seen = seen
        """The densities that have called for a fit. They decide it, so a checkpoint holds them."""
        greatest = found.greatest
        c = replace(self.coefficients, turning=greatest.turning, viscosity=greatest.viscosity)
        return System(self._model, c, found, self._closure, self._scales.epsilon)

    def holds(self, lowest: float, densest: float, share: float) -> bool:
        """Whether the densities have gone at most this `share` of the way to the ends."""
        least, most = self.seen
        to_vacuum = self.low <= VACUUM * most
        above = to_vacuum or lowest >= least + share * (self.low - least)
        return above and densest <= most + share * (self.high - most)

    def trouble(self, lowest: float, densest: float) -> Trouble | None:
        known = densest <= self.high
        return _reached(self._troubles if known else self._survey(densest), lowest, densest)

    def widen(self, lowest: float, densest: float) -> System:
        least, most = _rounded(lowest, densest)
        return self.fit((min(least, self.seen[0]), max(most, self.seen[1])))

    def _survey(self, densest: float) -> list[Trouble]:
        troubles = on_root(self._comm, lambda: self._limit.troubles(densest))
        # With a pressure of the user's own, only the flux can tell where it is hyperbolic.
        own = overrides(self._model, "pressure_law", "flux")
        return [trouble for trouble in troubles if not (own and trouble.has_coefficients)]


def _rounded(lowest: float, densest: float) -> tuple[float, float]:
    """The least goes down by under 0.3%, because a resumed run finds it with other round-off."""
    if not lowest > 0:
        return 0.0, densest
    steps = math.floor(256 * math.log2(lowest / densest) - 0.318) + 0.318
    return densest * 2.0 ** (steps / 256), densest


def _reached(troubles: list[Trouble], lowest: float, densest: float) -> Trouble | None:
    for trouble in sorted(troubles, key=lambda trouble: trouble.has_coefficients):
        margin = 1 if trouble.has_coefficients else _MARGIN
        if trouble.meets(lowest / margin, densest * margin):
            return trouble
    return None
