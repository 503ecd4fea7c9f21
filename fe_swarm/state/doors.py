"""This rank's share of the doors, which are the facets that mass can cross."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.partition import Partition
from fe_swarm.state.boundaries import Boundaries


class Doors:
    """Its arrays have a row for each door whose cell this rank owns."""

    def __init__(self, partition: Partition, boundaries: Boundaries) -> None:
        self.owned = partition.owns(boundaries.doors)
        """Which of all the `Boundaries.doors` those are."""
        self.codes = boundaries.doors[self.owned]
        self.facets = partition.owned_facets(self.codes)
        """Rows (local cell, local facet)."""
        self.is_open = np.isin(self.codes, boundaries.open)
        self.is_exit = np.isin(self.codes, boundaries.exit)

    def __len__(self) -> int:
        return len(self.codes)

    def among_all(self, mine: Array) -> Array:
        """Values for all the doors, which are zero at those of other ranks."""
        values = np.zeros(len(self.owned))
        values[self.owned] = mine
        return values
