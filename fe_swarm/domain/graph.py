"""Finds which of a set of things are linked."""

import numpy as np

from fe_swarm.arrays import Array


def components(size: int, these: Array, those: Array) -> Array:
    """A label for each of `size` items, shared by all that the links `these`–`those` connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(these), dtype=bool), (these, those)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def facet_numbers(facets: Array) -> Array:
    """A number for each row, the same for rows that have the same nodes in any order."""
    rows = np.sort(facets, axis=1)
    order = np.lexsort(rows.T)  # many times faster than np.unique along an axis
    is_new = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(is_new)
    return numbers
