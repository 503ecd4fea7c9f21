"""The mass that has left through each door, and that which the source has added."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import warn
from fe_swarm.state.boundaries import Boundaries
from fe_swarm.state.doors import Doors

_MUCH = 0.1
"""The share of the swarm that may come in through an open boundary without a warning."""


class Balance:
    """A *door* is a facet that the swarm can cross. Arrays follow `Boundaries.doors`.

    Each rank keeps its own contributions, which are summed when they are asked for.
    """

    def __init__(
        self, partition: Partition, boundaries: Boundaries, given: Iterable[str | int]
    ) -> None:
        self._partition, self._comm, self._doors = partition, partition.comm, boundaries.doors
        self._named = _by_name(partition, self._doors, given)
        self._boundaries = boundaries
        self._is_open = np.isin(self._doors, boundaries.open)
        self.unit = 1.0
        """The mass that the amounts are counted in. Whole agents add up without round-off."""
        self.initial = 0.0
        """The mass at the start."""
        self._passed, self._born = np.zeros(len(self._doors)), 0.0
        self.recent: Array | None = None
        """What has lately left in unit time by ways that the state alone does not tell."""
        self._earlier: dict[str, float] = {}
        self._most_left = dict.fromkeys(self._named, 0.0)
        self._has_warned = not self._is_open.any()

    def enter(self, passed: Array, born: float) -> None:
        """Add a step that has been accepted."""
        self._passed += passed
        self._born += born

    def totals(self) -> dict[str, Any]:
        """`born`, and `crossed` by the name of the boundary."""
        passed, born = self._summed(self._passed), self._comm.allreduce(self._born)
        crossed = {name: self.unit * float(passed[i].sum()) for name, i in self._named.items()}
        return {"crossed": crossed | self._earlier, "born": self.unit * float(born)}

    def on_facets(self, shares: Array) -> Array:
        """Amounts for the doors, as masses at each facet of the owned cells: (cells, facets)."""
        mine = self._mine
        values = np.zeros((len(self._partition.owned), len(self._partition.data.facet_vertices)))
        values[*mine.facets.T] = self.unit * self._summed(shares)[mine.owned]
        return values

    @cached_property
    def _mine(self) -> Doors:
        """It needs the DOLFINx mesh, which the particles do without until they are looked at."""
        return Doors(self._partition, self._boundaries)

    def warn_of_inflow(self, time: float) -> None:
        """Nothing holds the density at an open boundary, so what enters there is arbitrary."""
        if self._has_warned:
            return
        passed, totals = self.unit * self._summed(self._passed) * self._is_open, self.totals()
        mass = self.initial + totals["born"] - sum(totals["crossed"].values())
        entered = {}
        for name, doors in self._named.items():
            # It may come in at one place and leave at another, or come in after some has left.
            left = passed[doors].sum()
            self._most_left[name] = max(self._most_left[name], left)
            entered[name] = max(-passed[doors].clip(max=0).sum(), self._most_left[name] - left)
        self._has_warned = bool(sum(entered.values()) > _MUCH * max(self.initial, mass))
        if self._has_warned and self._comm.rank == 0:
            name = max(entered, key=lambda name: entered[name])
            warn(
                f"by t = {time:.3g}, the open boundary '{name}' has let in the mass "
                f"{entered[name]:.3g}, and the arena holds {mass:.3g}. It copies the swarm beside "
                "it wherever that heads inwards. "
                'For a way out use "exit", and for an inlet "fixed"'
            )

    def state(self) -> dict[str, Array]:
        """The whole of it, for a checkpoint."""
        state = {
            "doors": self._doors,
            "passed": self._summed(self._passed),
            "born": np.array(self._comm.allreduce(self._born)),
            "earlier_names": np.array(list(self._earlier), dtype=str),
            "earlier": np.array(list(self._earlier.values())),
        }
        return state if self.recent is None else state | {"recent": self._summed(self.recent)}

    def restore(self, state: Mapping[str, Array]) -> None:
        share = float(self._comm.rank == 0)
        self._passed, self._born = share * state["passed"], share * float(state["born"])
        self.recent = share * state["recent"] if "recent" in state else None
        names, amounts = (state[key].tolist() for key in ("earlier_names", "earlier"))
        self._earlier = dict(zip(names, amounts, strict=True))

    def begin_late(self, time: float, gained: float, has_source: bool) -> None:
        """Go on from a checkpoint without a balance, by which the mass had `gained` this much."""
        self._passed[:], self._born, self.recent = 0, 0.0, None
        if has_source and not self._named:
            self._born = gained / self.unit * (self._comm.rank == 0)
        elif len(self._named) == 1 and not has_source:
            self._passed[:] = -gained / self.unit * (self._comm.rank == 0) / len(self._passed)
        elif self._named and time > 0:
            self._earlier = {f"uncounted before t = {time:g}": -gained}

    def _summed(self, shares: Array) -> Array:
        total = np.array(shares, dtype=float)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total


def _by_name(partition: Partition, doors: Array, given: Iterable[str | int]) -> dict[str, Array]:
    """Which of the doors each boundary has.

    Groups may overlap, and no door may count twice. So it goes to a group that was `given` a
    condition before one that was not, and to a smaller one before a larger.
    """
    groups = partition.data.boundaries
    chosen = {partition.group(name) for name in given if name != "default"}
    named, free = {}, np.ones(len(doors), dtype=bool)
    for name in sorted(groups, key=lambda name: (name not in chosen, len(groups[name]))):
        named[name] = np.flatnonzero(free & np.isin(doors, groups[name]))
        free[named[name]] = False
    named = {name: named[name] for name in groups}
    named["default"] = np.union1d(named.get("default", []), np.flatnonzero(free)).astype(int)
    return {name: rows for name, rows in named.items() if len(rows)}
