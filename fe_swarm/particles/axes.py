"""The axis of the agents near each one, for a nematic rule."""

from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.state.nematic import axis_of


def axes_near(summed: Callable[[Array], Array], headings: Array, with_own: bool) -> Array:
    """A vector along each axis, as long as the sum of the neighbours' nematic order.

    `summed` adds up rows of values over the neighbours, in scratch space that it gives back.
    """
    dim, size = headings.shape
    # Of ω⊗ω − Id/dim, these entries tell the rest.
    pairs = [(i, j) for i in range(dim - 1) for j in range(i, dim)]
    values = np.array([headings[i] * headings[j] - (i == j) / dim for i, j in pairs])
    values = np.pad(values, [(0, -len(pairs) % dim), (0, 0)])
    sums = np.vstack(
        [summed(part)[:, :size].copy() for part in np.split(values, len(values) // dim)]
    )
    tensors = np.zeros((size, dim, dim))
    for (i, j), entry in zip(pairs, sums if with_own else sums - values, strict=False):
        tensors[:, i, j] = tensors[:, j, i] = entry
    tensors[:, -1, -1] = -np.trace(tensors, axis1=1, axis2=2)
    director, strength = axis_of(tensors)
    return director.T * strength
