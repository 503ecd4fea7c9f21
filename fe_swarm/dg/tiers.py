"""Sorts the cells into tiers by the time step that they can take.

Each tier's step divides that of the tier before it. The choice rests on the mesh alone, so it is
the same on any ranks and after a resume.
"""

import math

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.space import Space

_MOST = 256
"""The greatest ratio of two steps. A thinner cell is a fault of the mesh, and is warned of."""
_WORTH = 1.5
"""The least saving for which tiers are used, since they make the error in time a little larger."""
_OVERHEAD = 2000
"""What it costs to start a stage, in nodes."""
_SLACK = 1 - 1e-9
"""Keeps round-off from deciding on regular meshes, where widths are whole multiples."""


class Tiers:
    """A step of `stages` stages reaches that many cells deep, less one, into the finer tiers.

    It computes rough values there, which must be stable too. So a cell's tier is set by the
    thinnest cell within that reach.
    """

    def __init__(self, space: Space, stages: int, wanted: bool = True) -> None:
        self._space, self._reach = space, stages - 1
        self.widths = [space.narrowest]
        """For each tier, from the coarsest: none of the cells in its step is thinner."""
        self.saving = 1.0
        """The cost of one step for all, over that of the tiers, by estimate."""
        self.of = np.zeros(len(space.partition.cells), dtype=np.int8)
        """The tier of each local cell, ghosts too."""
        if not wanted or self._plan(space.widths)[0] < _WORTH:
            return
        self.beside = space.beside()
        self._halo = Halo(space.partition, lambda cells: cells)
        allowed = self._with_ghosts(space.widths)
        for _ in range(self._reach):
            allowed = self.least_around(allowed)
        saving, widths = self._plan(allowed[: len(space.cells)])
        if saving >= _WORTH:
            self.saving, self.widths = saving, widths
            for width in widths[:-1]:
                self.of += allowed < _SLACK * width

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def halvings(self) -> int:
        """How often the longest step must be halved, until all cells take the same."""
        return math.ceil(math.log2(self.widths[0] / self.widths[-1]))

    def least_around(self, values: Array) -> Array:
        """The least value of each local cell and its neighbours."""
        around = np.append(values, np.inf)[self.beside].min(axis=1)
        return self._with_ghosts(np.minimum(values[: len(around)], around))

    def depths(self, tier: int) -> Array:
        """How many cells away from a tier each local cell is, or inf beyond the reach."""
        depths = np.where(self.of == tier, 0.0, np.inf)
        for _ in range(self._reach):
            depths = np.minimum(depths, self.least_around(depths) + 1)
        return depths

    def order(self) -> Array:
        """The owned cells, so that those which take the same stages are together."""
        owned = len(self._space.cells)
        if len(self) == 1:
            return np.arange(owned)
        nearest = np.full(owned, np.inf)
        for tier in range(len(self) - 1):
            finer = self.of[:owned] > tier
            nearest[finer] = np.minimum(nearest, self.depths(tier)[:owned])[finer]
        return np.lexsort([nearest, self.of[:owned]])

    def _with_ghosts(self, owned: Array) -> Array:
        values = np.append(owned, np.zeros(len(self.of) - len(owned)))
        self._halo.exchange(values)
        return values

    def _plan(self, allowed: Array) -> tuple[float, list[float]]:
        """The cheapest tiers, if each cell may take the step of the width `allowed`."""
        space = self._space
        finest = space.narrowest * np.linspace(1, 0.6, 5)
        widths = finest[:, None] * np.arange(_MOST + 1)
        counts = np.array(
            [
                len(cells) - np.searchsorted(np.sort(cells), _SLACK * widths)
                for cells in (allowed, space.widths)
            ]
        )
        space.comm.Allreduce(MPI.IN_PLACE, counts)
        overhead = _OVERHEAD / len(space.reference.nodes)
        plans = []
        for width, able, wide in zip(finest, *counts, strict=True):
            # Half the stages, on average, visit the wide cells that lie among thin ones.
            cost, multiples = _cheapest(able.tolist(), ((wide - able) / 2 + overhead).tolist())
            saving = (able[0] + overhead) / cost * width / space.narrowest
            plans.append((round(saving, 9), width, multiples))
        saving, width, multiples = max(plans)
        return float(saving), [float(width * multiple) for multiple in multiples]


def _cheapest(able: list[int], extra: list[float]) -> tuple[float, list[int]]:
    """The cost for each shortest step, and the tiers' steps as multiples of that one.

    `able[m]` cells can take m times that step, and a tier that does costs `extra[m]` cells more.
    """
    finer: dict[int, tuple[float, list[int]]] = {1: (0.0, [1])}
    """The best way to step the cells that cannot take a multiple."""
    end = np.count_nonzero(able)
    for step in range(1, end):
        cost, chain = finer[step]
        for longer in range(2 * step, end, step):
            option = cost + (able[step] - able[longer] + extra[step]) / step, [longer, *chain]
            finer[longer] = min(finer.get(longer, option), option)
    return min(
        (cost + (able[step] + extra[step]) / step, chain) for step, (cost, chain) in finer.items()
    )
