"""The state outside the fixed boundaries, at the nodes of a DG space."""

import contextlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.domain import tangents
from fe_swarm.domain.tangents import Places
from fe_swarm.errors import InputError, RunError
from fe_swarm.host.parallel import together
from fe_swarm.state.boundaries import FixedBoundary
from fe_swarm.state.local import Local


class BoundaryData(NamedTuple):
    """What is given on one boundary."""

    facets: Array
    at: Callable[[Places, float], tuple[Array, Array]]
    """It gives the density and the unknowns, at the nodes of facets and a time."""
    moment: Callable[[float], Hashable]
    """It gives all that the data depend on at a time."""


def swarm_data(
    boundaries: Iterable[FixedBoundary],
    unknowns: Callable[[Local], Array],
    moment: Callable[[float], Hashable] = lambda _: None,
) -> list[BoundaryData]:
    """`unknowns` gives a level's (n, components), and `moment` all else that they depend on."""

    def data(boundary: FixedBoundary) -> BoundaryData:
        def at(places: Places, t: float) -> tuple[Array, Array]:
            x = places.x
            local = boundary.in_frames(x.reshape(-1, x.shape[2]).T, t, places.frames)
            if where := local.lacks_direction(x.shape[1]):
                raise InputError(
                    f"boundary '{boundary.name}': omega is {local.blank} around {where}"
                )
            return local.rho.reshape(x.shape[:2]), unknowns(local).reshape(*x.shape[:2], -1)

        return BoundaryData(boundary.facets, at, lambda t: (boundary.moment(t), moment(t)))

    return [data(boundary) for boundary in boundaries]


class BoundaryValues:
    """The `values` of some boundaries' data, of shape (facets, facet nodes, components)."""

    def __init__(self, space: Space, data: Sequence[BoundaryData], components: int) -> None:
        self._space, self._data = space, data
        groups = [space.partition.owned_facets(part.facets) for part in data]
        self.facets = np.vstack([np.zeros((0, 2), dtype=np.int32), *groups])
        """Rows (local cell, local facet), one boundary after another."""
        ends = np.cumsum([0, *map(len, groups)])
        self._rows = [slice(*ends[i : i + 2]) for i in range(len(data))]
        self.nodes = space.reference.facet_nodes[self.facets[:, 1]]
        nodes, cells = space.reference.nodes[self.nodes], space.cells[self.facets[:, 0]]
        self._places = [
            tangents.places(space.mesh, nodes[rows], cells[rows]) for rows in self._rows
        ]
        self.values = np.zeros((*self.nodes.shape, components))
        self.rho = np.zeros(self.nodes.shape)
        self.lowest, self.densest = np.inf, 0.0
        """The least and greatest densities that are held at present, on any rank."""
        self._functions: list[tuple[Any, Array]] = []
        self._moments: list[Hashable] = [None] * len(data)
        self._evaluate(0.0)

    def update(self, t: float) -> None:
        if not self._data:
            return
        try:
            self._evaluate(t)
        except InputError as error:
            raise RunError(f"at t = {t:.6g}, {error}") from None

    def update_if_possible(self, t: float) -> None:
        """Update for a snapshot, since a run that these data have stopped must still be saved."""
        with contextlib.suppress(Exception):
            self.update(t)

    def functions(self) -> list[Any]:
        """One DOLFINx function for each boundary, which `update` keeps current."""
        if not self._functions:
            made = [self._space.function(self.values.shape[2]) for _ in self._data]
            self._functions = [(function, Space.view(function)) for function in made]
            self._fill()
        return [function for function, _ in self._functions]

    def _evaluate(self, t: float) -> None:
        moments = [part.moment(t) for part in self._data]
        if moments == self._moments:
            return
        stale = [i for i, moment in enumerate(moments) if moment != self._moments[i]]
        self._moments = [None] * len(moments)  # a failure may leave the values of two times
        with together(self._space.comm):
            for i in stale:
                if len((places := self._places[i]).x):
                    rows = self._rows[i]
                    self.rho[rows], self.values[rows] = self._data[i].at(places, t)
        extremes = np.array([-self.rho.min(initial=np.inf), self.rho.max(initial=0)])
        self._space.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        self.lowest, self.densest = -extremes[0], extremes[1]
        self._moments = moments
        self._fill()

    def _fill(self) -> None:
        for rows, (_, view) in zip(self._rows, self._functions, strict=False):
            view[self.facets[rows, :1], self.nodes[rows]] = self.values[rows]
