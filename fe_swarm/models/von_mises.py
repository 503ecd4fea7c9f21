"""The von Mises–Fisher laws, with the density exp(κ cos a) at the angle a to their mean."""

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array

_NEARLY_ONE = 1 - 1e-8
"""An order of 1 is taken for this, whose headings are within 1e-4 of their mean."""


def order_of(kappa: ArrayLike, dim: int) -> Array:
    """⟨cos a⟩."""
    from scipy.special import ive

    kappa = np.maximum(kappa, 1e-30)
    return np.asarray(ive(dim / 2, kappa) / ive(dim / 2 - 1, kappa))


def concentration(order: ArrayLike, dim: int) -> Array:
    """The κ that has this order, by Newton's method from the estimate of Banerjee et al. (2005)."""
    values, places = np.unique(np.clip(order, 0, _NEARLY_ONE), return_inverse=True)
    kappa = values * (dim - values**2) / (1 - values**2)
    # Beyond these the estimate is exact to a few parts in a million, and the slope all round-off.
    rows = (kappa > 1e-6) & (kappa < 1e5)
    for _ in range(4):
        found = order_of(kappa[rows], dim)
        kappa[rows] -= (found - values[rows]) / (1 - found**2 - (dim - 1) * found / kappa[rows])
    return kappa[places].reshape(np.shape(order))
