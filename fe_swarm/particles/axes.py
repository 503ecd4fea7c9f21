"""The axis of the agents near each one, for a nematic rule."""

from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.state.nematic import axis_of


def axes_near(summed: Callable[[Array], Array], headings: Array, own: Array | None) -> Array:
    """A vector along each axis, as long as the sum of the neighbours' nematic order.

    `summed` adds up rows of values for the `headings` over each agent's neighbours, in scratch
    space that it gives back. If the agents' `own` headings are given, those are left out.
    """
    dim = len(headings)
    # Of ω⊗ω − Id/dim, these entries tell the rest.
    pairs = [(i, j) for i in range(dim - 1) for j in range(i, dim)]

    def entries(omega: Array) -> Array:
        values = np.array([omega[i] * omega[j] - (i == j) / dim for i, j in pairs])
        return np.pad(values, [(0, -len(pairs) % dim), (0, 0)])

    values = entries(headings)
    sums = np.vstack([summed(part).copy() for part in np.split(values, len(values) // dim)])
    size = sums.shape[1]
    tensors = np.zeros((size, dim, dim))
    for (i, j), entry in zip(pairs, sums if own is None else sums - entries(own), strict=False):
        tensors[:, i, j] = tensors[:, j, i] = entry
    tensors[:, -1, -1] = -np.trace(tensors, axis1=1, axis2=2)
    director, strength = axis_of(tensors)
    return director.T * strength
