"""The range of densities over which a rule's coefficients are fitted, which follows the run."""

import math

from mpi4py import MPI

from fe_swarm.errors import InputError, RunError, warn
from fe_swarm.host.parallel import on_root
from fe_swarm.macro.fitting import Fit, fit
from fe_swarm.models.faults import OFF_ROUND, Fault, out_of_range
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import VACUUM, Limit

_MARGIN = 1.01
"""Coefficients diverge where order is lost, so a run may come only this near."""


class Coverage:
    """Every method is called on all ranks. The first does the solving.

    `own_flux` says that a user has changed the flux, and `closed` that the closure is fitted too.
    """

    def __init__(self, limit: Limit, comm: MPI.Comm, own_flux: bool, closed: bool) -> None:
        self.limit, self._comm, self._own_flux, self._closed = limit, comm, own_flux, closed
        self.seen = (math.inf, 0.0)
        """The densities that have called for a fit. They decide it, so a checkpoint holds them."""

    def accept(self, lowest: float, densest: float, steered: bool) -> None:
        """Refuse a start that the rule has no coefficients for, and warn of faults nearby."""
        faults, self._steered = self._survey(densest), steered
        if (fault := _reached(faults, lowest, densest)) and not fault.has_coefficients:
            raise InputError(out_of_range(0, lowest, densest, str(fault)))
        for other in faults if fault is None and self._comm.rank == 0 else []:
            warn(f"{other}. The run will stop if it gets there")

    def fit(self, seen: tuple[float, float]) -> Fit:
        """Fit from a quarter of the least density to thrice the greatest, or nearly to a fault."""
        least, most = seen
        low, high = VACUUM * most if least < most / 16 else least / 4, 3 * most
        faults = self._survey(most)
        for fault in (fault for fault in faults if not fault.has_coefficients):
            if fault.high < least:
                low = max(low, fault.high + (least - fault.high) / 4)
            else:
                high = min(high, fault.low - (fault.low - most) / 4)
        if self.limit.branch is not None:  # it is costly to fit near its threshold, below any bands
            below = [0.95 * fault.high for fault in faults if fault.high < least / 0.95]
            low = max(low, least / 1.5, *below)
        options = (self._steered, self._closed)
        try:
            found = on_root(self._comm, lambda: fit(self.limit, low, high, *options))
        except NoLimitError as error:
            where = f"at some densities from {low:.4g} to {high:.4g}"
            raise RunError(f"{where}, which the run has or is near, the rule {error}") from None
        self.low, self.high, self._faults = low, high, faults
        self.seen = seen
        return found

    def holds(self, lowest: float, densest: float, share: float) -> bool:
        """Whether the densities have gone at most this `share` of the way to the ends."""
        least, most = self.seen
        to_vacuum = self.low <= VACUUM * most
        above = to_vacuum or lowest >= least + share * (self.low - least)
        return above and densest <= most + share * (self.high - most)

    def fault(self, lowest: float, densest: float) -> Fault | None:
        known = densest <= self.high
        return _reached(self._faults if known else self._survey(densest), lowest, densest)

    def widen(self, lowest: float, densest: float) -> Fit:
        least, most = _rounded(lowest, densest)
        return self.fit((min(least, self.seen[0]), max(most, self.seen[1])))

    def _survey(self, densest: float) -> list[Fault]:
        faults = on_root(self._comm, lambda: self.limit.faults(densest))
        # With a pressure of the user's own, only the flux can tell where it is hyperbolic.
        return [fault for fault in faults if not (self._own_flux and fault.has_coefficients)]


def _rounded(lowest: float, densest: float) -> tuple[float, float]:
    """The least goes down by under 0.3%, because a resumed run finds it with other round-off."""
    if not lowest > 0:
        return 0.0, densest
    steps = math.floor(256 * math.log2(lowest / densest) - OFF_ROUND) + OFF_ROUND
    return densest * 2.0 ** (steps / 256), densest


def _reached(faults: list[Fault], lowest: float, densest: float) -> Fault | None:
    for fault in sorted(faults, key=lambda fault: fault.has_coefficients):
        margin = 1 if fault.has_coefficients else _MARGIN
        if fault.meets(lowest / margin, densest * margin):
            return fault
    return None
