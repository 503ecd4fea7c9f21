"""Finds the place at which a run has a density, for messages."""

from collections.abc import Iterable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.errors import position
from fe_swarm.macro.unknowns import density_of


def nearest(
    scheme: Discretisation, qs: Iterable[Array], low: float, high: float
) -> tuple[float, str]:
    """The density that lies deepest in an interval, or nearest to it, and where that is."""
    space, held = scheme.space, scheme.outside
    inside = np.hstack([density_of(q) for q in qs])
    rho = np.append(inside, held.rho)
    rows = np.append(
        np.repeat(np.arange(len(inside)), inside.shape[1]),
        np.repeat(held.facets[:, 0], held.rho.shape[1]),
    )
    depth = np.minimum(rho - low, high - rho)
    mine = [(depth[i], rho[i], space.cells[rows[i]]) for i in np.argsort(depth)[-1:]]
    _, found, cell = max(best for ranks in space.comm.allgather(mine) for best in ranks)
    return float(found), position(space.mesh.centre(cell))
