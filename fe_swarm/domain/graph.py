"""Finds which of a set of things are linked."""

import numpy as np

from fe_swarm.arrays import Array


def components(size: int, these: Array, those: Array) -> Array:
    """A label for each of `size` items, shared by all that the links `these`–`those` connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(these), dtype=bool), (these, those)), shape=(size, size))
    return connected_components(links, directed=False)[1]
