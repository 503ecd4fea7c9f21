"""What comes in through the boundary. It couples the directions, so it is not part of the form."""

import math
from collections.abc import Sequence

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached
from fe_swarm.dg.outside import BoundaryData, BoundaryValues
from fe_swarm.dg.space import Space
from fe_swarm.kinetic.directions import Directions
from fe_swarm.state.boundaries import Boundaries

_WALL, _OPEN, _EXIT = -1, -2, -3


class Incoming:
    """`held` has what each fixed boundary gives the velocities to carry."""

    def __init__(
        self,
        space: Space,
        boundaries: Boundaries,
        directions: Directions,
        held: Sequence[BoundaryData],
        speed: float,
        stride: int,
    ) -> None:
        self.held = BoundaryValues(space, held, directions.count)
        plain = {_WALL: boundaries.wall, _OPEN: boundaries.open, _EXIT: boundaries.exit}
        groups = [space.partition.owned_facets(codes) for codes in plain.values()]
        cells, facets = np.vstack([*groups, self.held.facets]).T
        kinds = np.repeat(list(plain), list(map(len, groups)))
        kinds = np.append(kinds, np.arange(len(self.held.facets)))
        self.cells, rows = np.unique(cells, return_inverse=True)
        """The cells on the boundary."""
        reference = space.reference
        self.rates = np.zeros((len(self.cells), len(reference.nodes), stride))
        """What the inflow adds to ∂t f in each of them."""

        codes = space.cells[cells] * len(reference.facet_nodes) + facets
        self._outflows, self._spacing = np.zeros(len(codes)), directions.spacing
        self._is_door, self._doors = kinds != _WALL, len(boundaries.doors)
        self._places = np.searchsorted(boundaries.doors, codes[self._is_door])
        normals = speed * space.mesh.facet_quadrature(reference.quadrature_degree, codes)[1]
        inverse_mass, means = space.cell_matrices(cells)
        values = reference.lift @ reference.mass / reference.facet_weights[:, None]
        self._tables = (
            np.column_stack([cells, rows, kinds]),
            normals,
            values[facets],
            reference.trace[facets],
            values[facets] @ inverse_mass,
            means,
            directions.headings,
        )

    def update(self, f: Array, held: Array) -> Array:
        """Take f inside and outside. Returns this rank's share of each door's mass flux."""
        _rates(f, held, *self._tables, self.rates, self._outflows)
        leaving = np.zeros(self._doors)
        leaving[self._places] = self._spacing * self._outflows[self._is_door]
        return leaving


@cached(error_model="numpy")
def _rates(
    f: Array,
    held: Array,
    facets: Array,
    normals: Array,
    values: Array,
    traces: Array,
    lifts: Array,
    means: Array,
    headings: Array,
    rates: Array,
    outflows: Array,
) -> None:
    count = headings.shape[1]
    state, outward, entering = np.zeros(count), np.zeros(count), np.zeros(count)
    rates[:] = 0
    outflows[:] = 0
    for b in range(len(facets)):
        cell, row, kind = facets[b]
        for p in range(normals.shape[1]):
            # A wall returns the trace, an opening the cell mean, and a fixed boundary its state.
            weights = traces[b, p] if kind >= 0 else means[b] if kind == _OPEN else values[b, p]
            source = f[cell] if kind < 0 else held[kind]
            state[:] = 0
            for i in range(len(weights)):
                for k in range(count):
                    state[k] += weights[i] * source[i, k]
            for k in range(count):
                outward[k] = headings[0, k] * normals[b, p, 0] + headings[1, k] * normals[b, p, 1]
                entering[k] = 0.0 if kind in (_WALL, _EXIT) else max(-outward[k], 0.0) * state[k]
            if kind == _WALL:
                _reflect(state, outward, math.atan2(normals[b, p, 1], normals[b, p, 0]), entering)
            else:
                outflows[b] += _outgoing(f[cell], values[b, p], outward) - entering.sum()
            for i in range(lifts.shape[2]):
                for k in range(count):
                    rates[row, i, k] += lifts[b, p, i] * entering[k]


@cached()
def _outgoing(f: Array, basis: Array, outward: Array) -> float:
    """What the upwind form takes out of a cell at one point, where its basis has these values."""
    total = 0.0
    for i in range(len(basis)):
        for k in range(len(outward)):
            total += basis[i] * f[i, k] * max(outward[k], 0.0)
    return total


@cached()
def _reflect(state: Array, outward: Array, normal: float, entering: Array) -> None:
    """Share each outgoing flux between the two directions beside its mirror image, losing none."""
    count = len(state)
    mirror = (2 * normal + math.pi) * count / (2 * math.pi)
    share = mirror - math.floor(mirror)
    for k in range(count):
        if outward[k] > 0:
            below = (math.floor(mirror) - k) % count
            above = (below + 1) % count
            upper = 0.0 if outward[above] >= 0 else 1.0 if outward[below] >= 0 else share
            entering[below] += (1 - upper) * outward[k] * state[k]
            entering[above] += upper * outward[k] * state[k]
