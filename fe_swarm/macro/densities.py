"""The densities that a run has, at its fixed boundaries too, and where it has them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.held import HeldValues
from fe_swarm.dg.space import Space
from fe_swarm.errors import position


class Densities(NamedTuple):
    """Of a state, over all ranks."""

    lowest: float
    """The least cell mean."""
    densest: float
    """The greatest value at a node."""


def widest(ranges: Iterable[tuple[float, float]]) -> Densities:
    lowest, densest = zip(*ranges, strict=True)
    return Densities(min(lowest), max(densest))


def densities_of(space: Space, qs: Iterable[Array]) -> Densities:
    mine = widest(
        (float(space.means(q)[:, 0].min(initial=math.inf)), float(q[..., 0].max(initial=0)))
        for q in qs
    )
    return widest(space.comm.allgather(mine))


def with_held(densities: Densities, held: HeldValues) -> Densities:
    return widest([densities, (held.lowest, held.densest)])


def nearest(
    space: Space, held: HeldValues, qs: Iterable[Array], low: float, high: float
) -> tuple[float, str]:
    """The density that lies deepest in an interval, or nearest to it, and where that is."""
    inside = np.hstack([q[..., 0] for q in qs])
    rho = np.append(inside, held.rho)
    rows = np.append(
        np.repeat(np.arange(len(inside)), inside.shape[1]),
        np.repeat(held.facets[:, 0], held.rho.shape[1]),
    )
    depth = np.minimum(rho - low, high - rho)
    mine = [(depth[i], rho[i], space.cells[rows[i]]) for i in np.argsort(depth)[-1:]]
    _, found, cell = max(best for ranks in space.comm.allgather(mine) for best in ranks)
    return float(found), position(space.mesh.centre(cell))
