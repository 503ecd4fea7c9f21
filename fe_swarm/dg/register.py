"""What the stages pass between two tiers, and out through the doors."""

from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.halo import Halo
from fe_swarm.dg.space import Space
from fe_swarm.dg.tiers import Tiers
from fe_swarm.domain import tangents
from fe_swarm.equations.variables import Variables


class _Border(NamedTuple):
    """The facets between a tier and the finer ones."""

    corrected: Array
    owners: Array
    """For each facet of theirs, which of the `corrected` has it."""
    both_sides: list[tuple[Array, Array]]
    """Those facets as (local cells, their facets), from the coarse side and from the fine one."""
    entries: tuple[Array, Array]
    """The places in `outflows` of this rank's cells on either side."""
    turns: Array | None
    """On a surface, those that take vectors from the fine side to the coarse one."""


class FluxRegister:
    """Between tiers the finer one's figure stands, and the coarser cell is given the difference.

    That is Berger and Colella's (1989) correction, which keeps the mass. `doors` are rows (local
    cell, local facet).
    """

    def __init__(self, space: Space, tiers: Tiers, unknowns: Variables, doors: Array) -> None:
        components, self._vectors = unknowns.size, unknowns.vectors
        facets, owned = len(space.mesh.facet_vertices), len(space.cells)
        beside = tiers.beside if len(tiers) > 1 else np.zeros((owned, 0), dtype=int)
        ours = np.broadcast_to(tiers.of[:owned, None], beside.shape)
        theirs = np.where(beside < 0, ours, tiers.of[beside])
        cells, sides = np.nonzero(ours != theirs)
        others = beside[cells, sides]
        listed = np.unique(np.concatenate([cells, others, doors[:, 0]]))
        self.rows = np.zeros(len(tiers.of), dtype=np.int32)
        """Each local cell's row of `outflows`. Those with no border and no door share row 0."""
        self.rows[listed] = 1 + np.arange(len(listed))
        self.outflows = np.zeros((1 + len(listed), facets, components))
        """What has left through each facet, over the cell's `scales`. The stages add to it."""
        # A kernel's fluxes through a straight cell are for a cell of the reference measure.
        self.scales = np.append(
            space.measures / space.reference.measure, np.zeros(len(tiers.of) - owned)
        )
        """What turns each local cell's `outflows` into integrals."""
        self.scales[space.curved] = 1
        self.at_doors = np.unique(doors[:, 0])
        """The cells that have one."""
        self._doors = self.rows[doors[:, 0]], doors[:, 1]
        self._door_scales = self.scales[doors[:, :1]]
        if len(tiers) == 1:
            return

        Halo(space.partition, lambda rows: rows).exchange(self.scales)
        within = np.arange(facets * components)
        self._halo = Halo(
            space.partition, lambda rows: self.rows[rows, None] * len(within) + within
        )
        self._measures = space.measures
        self._borders = []
        opposite = space.mesh.neighbours[space.cells[cells], sides] % facets
        near, far = ours[cells, sides], theirs[cells, sides]
        for tier in range(len(tiers)):
            coarse, either = (near == tier) & (far > tier), np.minimum(near, far) == tier
            corrected, owners = np.unique(cells[coarse], return_inverse=True)
            both_sides = [(cells[coarse], sides[coarse]), (others[coarse], opposite[coarse])]
            entries = self.rows[cells[either]], sides[either]
            turns = None
            if space.mesh.is_surface:
                turns = tangents.unfoldings(
                    space.mesh, np.array([[0.5]]), space.cells[cells[coarse]]
                )
                turns = turns[np.arange(len(turns)), sides[coarse], 0]
            self._borders.append(_Border(corrected, owners, both_sides, entries, turns))

    def clear(self) -> None:
        self.outflows[:] = 0

    def left(self) -> Array:
        """What has gone out through each door since `clear`: shape (doors, components)."""
        return self._door_scales * self.outflows[*self._doors]

    def corrected(self, tier: int) -> Array:
        """A tier's owned cells that border a finer one."""
        return self._borders[tier].corrected

    def correction(self, tier: int) -> Array:
        """What to add to the means of the `corrected`, once the finer tiers have caught up."""
        border = self._borders[tier]
        self._halo.exchange(self.outflows.reshape(-1))
        excess = np.zeros((len(border.corrected), self.outflows.shape[2]))
        coarse, fine = (
            self.scales[cells, None] * self.outflows[self.rows[cells], sides]
            for cells, sides in border.both_sides
        )
        if border.turns is not None:
            fine = tangents.turned(fine, border.turns, self._vectors)
        for passed in (coarse, fine):
            np.add.at(excess, border.owners, passed)
        self.outflows[border.entries] = 0
        return excess / self._measures[border.corrected, None]
