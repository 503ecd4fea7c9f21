"""The state outside the fixed boundaries, at the nodes of a DG space."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.errors import InputError, RunError, position
from fe_swarm.state.boundaries import Held
from fe_swarm.system.parallel import together


class HeldValues:
    """`unknowns(rho, omega)`, for shapes (n,) and (n, dim), gives a level's (n, components)."""

    def __init__(
        self,
        space: Space,
        fixed: Sequence[Held],
        unknowns: Callable[[Array, Array], Array],
        components: int,
    ) -> None:
        self._space, self._fixed, self._unknowns = space, fixed, unknowns
        reference, groups = space.reference, [space.partition.owned_facets(h.facets) for h in fixed]
        self.facets = np.vstack([np.zeros((0, 2), dtype=np.int32), *groups])
        """Rows (local cell, local facet), one boundary after another."""
        self._ends = np.cumsum([0, *map(len, groups)])
        self._nodes = reference.facet_nodes[self.facets[:, 1]]
        x = space.mesh.map(reference.nodes, space.cells[self.facets[:, 0]])
        self._x = np.take_along_axis(x, self._nodes[..., None], axis=1)
        self.values = np.zeros((*self._nodes.shape, components))
        self._functions: list[tuple[Any, Array]] = []
        self._varying = [(held, held.timed) for held in fixed if held.varies]
        self._moment = self._moment_at(0.0)
        self.lowest, self.densest = np.inf, 0.0
        """The least and greatest densities that are held at present, on any rank."""
        self.rho = np.zeros(self._nodes.shape)
        self._evaluate(0.0, fixed)

    def update(self, t: float) -> None:
        if (moment := self._moment_at(t)) != self._moment:
            self._moment = []  # a failure may leave the values of two times
            try:
                self._evaluate(t, [held for held, _ in self._varying])
            except InputError as error:
                raise RunError(f"at t = {t:.6g}, {error}") from None
            self._moment = moment
            self._fill()

    def update_if_possible(self, t: float) -> None:
        """For a snapshot, since a run that these data have stopped must still be saved."""
        with contextlib.suppress(Exception):
            self.update(t)

    def _moment_at(self, t: float) -> list[tuple[float, int]]:
        """All that the values depend on."""
        return [(t * timed, held.inputs.version) for held, timed in self._varying]

    def functions(self) -> list[Any]:
        """For forms: one DOLFINx function for each boundary, which `update` keeps current."""
        if not self._functions:
            made = [self._space.function(self.values.shape[2]) for _ in self._fixed]
            self._functions = [(function, Space.view(function)) for function in made]
            self._fill()
        return [function for function, _ in self._functions]

    def _evaluate(self, t: float, which: Sequence[Held]) -> None:
        with together(self._space.comm):
            for i, held in enumerate(self._fixed):
                rows = slice(*self._ends[i : i + 2])
                x = self._x[rows]
                if any(held is other for other in which) and len(x):
                    rho, omega = held.evaluate(x.reshape(-1, x.shape[2]).T, t)
                    self.rho[rows] = rho.reshape(x.shape[:2])
                    lost = ~omega.any(axis=0) & (rho > 0)
                    if (lost := lost.reshape(x.shape[:2]).all(axis=1)).any():
                        where = position(x[lost][0].mean(axis=0))
                        raise InputError(f"boundary '{held.name}': omega is zero around {where}")
                    self.values[rows] = self._unknowns(rho, omega.T).reshape(*x.shape[:2], -1)
        extremes = np.array([-self.rho.min(initial=np.inf), self.rho.max(initial=0)])
        self._space.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        self.lowest, self.densest = -extremes[0], extremes[1]

    def _fill(self) -> None:
        for i, (_, view) in enumerate(self._functions):
            rows = slice(*self._ends[i : i + 2])
            view[self.facets[rows, :1], self._nodes[rows]] = self.values[rows]
