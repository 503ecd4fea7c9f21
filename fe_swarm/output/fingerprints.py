"""Tells by their values whether a run's functions are those of the run that it resumes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.errors import InputError, warn
from fe_swarm.run.given import Given
from fe_swarm.run.solver import Solver

_SHARES = (0.236, 0.618, 0.854, 1.0)
"""A function of time is looked at after these shares of the time so far. No period fits them all.
"""
_SUMS = 4
"""A change would have to cancel in each of this many sums to go unseen."""

type Print = list[float] | None
"""The sum of the sizes of some values, then sums with uneven weights; None if they have none."""
type Record = dict[str, Any]


class Fingerprints:
    """A record has the `time` and `density` that it was taken for, and the `prints` by name.

    What may rightly change as a run goes on is listed as `loose`, and can give only a warning.
    Call the methods on every rank.
    """

    def __init__(self, solver: Solver, first: Record | None = None) -> None:
        self._solver, self._given, self._is_own = solver, solver.given(), first is None
        self.first = first or self._first()
        """The record of everything, as it was when the folder was begun."""

    def now(self) -> Record:
        """A record of what depends on the time or the density, for a checkpoint."""
        loose = set(self.first["loose"])
        chosen = {n: g for n, g in self._given.items() if (g.timed or g.crowded) and n not in loose}
        record = self._record(chosen, self._solver.time, self._densest(chosen))
        # A function that gives other values for the same arguments reads something that changes.
        record["loose"] = self._changed(self.first, set(chosen))
        return record

    def require_same(self, path: Path, latest: Record | None) -> None:
        """`latest` is the checkpoint's record."""
        loose = {*self.first["loose"], *(latest["loose"] if latest else [])}
        firm, changed = set(self._given) - loose, []
        for record in ([] if self._is_own else [self.first]) + ([latest] if latest else []):
            changed += self._changed(record, firm)
        if latest and not self._is_own:  # what was the same at all times must still be
            steady = {n: p for n, p in self.first["prints"].items() if n not in latest["prints"]}
            changed += self._changed(self.first | {"time": latest["time"], "prints": steady}, firm)
        if changed:
            raise InputError(
                f"cannot resume {path}: {changed[0]} has changed. Only the end time and the output "
                "may change; to go on with other data, start a new run from this result"
            )
        at_start = not self._is_own and self._solver.time == self.first["time"]
        for name in self._changed(self.first, loose) if at_start else []:
            if self._solver.comm.rank == 0:
                warn(f"{name} is not what it was at the start of the run being resumed")

    def _first(self) -> Record:
        given = self._given
        record = self._record(given, self._solver.time, self._densest(given))
        loose = {name for name, each in given.items() if each.may_change}
        return record | {"loose": sorted({*loose, *self._changed(record, set(given) - loose)})}

    def _densest(self, given: Mapping[str, Given]) -> float:
        if not any(each.crowded for each in given.values()):
            return 0.0
        solver = self._solver
        return solver.comm.allreduce(float(solver.fields()["rho"].max(initial=0)), MPI.MAX)

    def _record(self, given: Mapping[str, Given], time: float, density: float) -> Record:
        prints = {}
        for name, each in given.items():
            times = [share * time for share in _SHARES] if each.timed and time else [time]
            prints[name] = [self._print(each, t, density) for t in times]
        return {"time": time, "density": density, "prints": prints}

    def _changed(self, record: Record, names: set[str]) -> list[str]:
        given = {n: g for n, g in self._given.items() if n in names and n in record["prints"]}
        found = self._record(given, record["time"], record["density"])["prints"]
        return [
            name
            for name, each in given.items()
            if not _agree(record["prints"][name], found[name], each.tolerance)
        ]

    def _print(self, given: Given, t: float, density: float) -> Print:
        sums = np.zeros(1 + _SUMS)
        try:
            numbers, values = given.values(t, density)
            values = np.nan_to_num(values, posinf=0, neginf=0)
            places = numbers[:, None] * values.shape[1] + np.arange(values.shape[1]) + 1
            sums[0] = np.abs(values).sum()
            for k in range(1, 1 + _SUMS):  # multiples of an irrational number fall evenly in [0, 1)
                sums[k] = np.sum(values * (places * np.sqrt(k + 0.5) % 1))
        except Exception:  # it may be what stops the run, which must still be saved
            sums[:] = np.nan
        self._solver.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums.tolist() if np.isfinite(sums).all() else None


def _agree(before: list[Print], after: list[Print], tolerance: float) -> bool:
    """A function that has come to take the time, or ceased to, has one print for all times."""
    count = max(len(before), len(after))
    pairs = zip(before * (count // len(before)), after * (count // len(after)), strict=True)
    known = np.array([pair for pair in pairs if None not in pair]).reshape(-1, 2, 1 + _SUMS)
    return bool(np.all(np.abs(known[:, 0] - known[:, 1]) <= tolerance * known.max(initial=0)))
