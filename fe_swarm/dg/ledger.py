"""What passes between two tiers, as each of them has computed it."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.space import Space
from fe_swarm.dg.tiers import Tiers


class Ledger:
    """The finer tier's figure stands, and the coarser cell is given the difference.

    That is Berger and Colella's (1989) correction, which keeps the mass.
    """

    def __init__(self, space: Space, tiers: Tiers, components: int) -> None:
        self.accounts = np.zeros(len(tiers.of), dtype=np.int32)
        """Each local cell's row of `outflows`. Those that border no other tier share row 0."""
        facets, owned = len(space.mesh.facet_vertices), len(space.cells)
        self.outflows = np.zeros((1, facets, components))
        """Through each facet, over the cell's `scales`. The stages add to it."""
        if len(tiers) == 1:
            return
        beside = tiers.beside
        ours = np.broadcast_to(tiers.of[:owned, None], beside.shape)
        theirs = np.where(beside < 0, ours, tiers.of[beside])
        cells, sides = np.nonzero(ours != theirs)
        others = beside[cells, sides]
        listed = np.union1d(cells, others)
        self.accounts[listed] = 1 + np.arange(len(listed))
        self.outflows = np.zeros((1 + len(listed), facets, components))
        within = np.arange(facets * components)
        self._halo = Halo(
            space.partition, lambda rows: self.accounts[rows, None] * len(within) + within
        )
        # A kernel's fluxes through a straight cell are for a cell of the reference measure.
        scales = np.append(
            space.measures / space.reference.measure, np.zeros(len(tiers.of) - owned)
        )
        scales[space.curved] = 1
        Halo(space.partition, lambda rows: rows).exchange(scales)
        self.scales = scales
        """What turns each local cell's `outflows` into integrals."""

        self._measures = space.measures
        self._borders = []
        opposite = space.mesh.neighbours[space.cells[cells], sides] % facets
        for tier in range(len(tiers)):
            coarse = (ours[cells, sides] == tier) & (theirs[cells, sides] > tier)
            fine = (theirs[cells, sides] == tier) & (ours[cells, sides] > tier)
            settled = coarse | fine
            self._borders.append(
                (
                    *np.unique(cells[coarse], return_inverse=True),
                    [(cells[coarse], sides[coarse]), (others[coarse], opposite[coarse])],
                    (self.accounts[cells[settled]], sides[settled]),
                )
            )

    def creditors(self, tier: int) -> Array:
        """A tier's owned cells that border a finer one."""
        return self._borders[tier][0]

    def settle(self, tier: int) -> Array:
        """What to add to the means of the `creditors`, once the finer tiers have caught up."""
        creditors, rows, both_sides, settled = self._borders[tier]
        self._halo.exchange(self.outflows.reshape(-1))
        owed = np.zeros((len(creditors), self.outflows.shape[2]))
        for cells, sides in both_sides:
            np.add.at(
                owed, rows, self.scales[cells, None] * self.outflows[self.accounts[cells], sides]
            )
        self.outflows[settled] = 0
        return owed / self._measures[creditors, None]
