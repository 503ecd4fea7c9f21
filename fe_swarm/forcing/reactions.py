"""Solves ∂t ρ = S at quadrature points, for all populations together, since S may couple them."""

from collections.abc import Mapping, Sequence

import basix
import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.forcing import pace
from fe_swarm.forcing.source import Source
from fe_swarm.state.element import basis

_MOST = 0.25
"""The greatest rate of growth times the step. The classical Runge–Kutta method errs by 3e-5."""


class Reactions:
    """`sources` has an entry for each population. Densities come as a nodal field for each.

    Below its entry in `floors`, a density counts as none.
    """

    def __init__(
        self, space: Space, sources: Mapping[str, Source | None], floors: Sequence[float] = (0.0,)
    ) -> None:
        self._space, self._names, self._floors = space, list(sources), np.array(floors)[:, None]
        self._sources = {i: source for i, source in enumerate(sources.values()) if source}
        self._timed = any(source.timed for source in self._sources.values())
        self._crowded = any(source.crowded for source in self._sources.values())
        mesh, kinds = space.mesh, basix.QuadratureType
        # These rules have positive weights, so no cell can lose more than it has.
        kind = kinds.default if mesh.cell_type == "quadrilateral" else kinds.xiao_gimbutas
        rule = basix.make_quadrature(mesh.basix_cell, 2 * space.degree + 1 + mesh.distortion, kind)
        points, self._weights = mesh.place_rule(rule[0], rule[1], space.cells)
        self._basis = basis(mesh.cell_type, space.degree, points)
        self._x = mesh.map(points, space.cells).reshape(-1, mesh.dim).T.copy()

    def longest_duration(self, densities: Sequence[Array], t: float) -> float:
        """It comes from secants, since a law such as sqrt(ρ) has no slope in a vacuum."""
        here, changes = self._at_points(densities), 0.02 * self._scales(densities)
        rates, slopes = self._rates(here, t), np.zeros(here.shape)
        if not self._crowded:
            return np.inf
        for i in self._sources:
            other = here.copy()
            other[i] += np.where(here[i] > changes[i], -changes[i], changes[i])
            slopes += np.abs(self._rates(other, t) - rates) / changes
        return _MOST / (self._space.comm.allreduce(slopes.max(initial=0), MPI.MAX) + 1e-300)

    def followed(self, densities: Sequence[Array], t: float, dt: float) -> float:
        """A step of at most `dt` over which the sources change little, by time or by growth."""
        if not (self._timed or self._crowded):
            return dt
        here, scales, comm = self._at_points(densities), self._scales(densities), self._space.comm
        if self._timed:
            dt = pace.followed(lambda t: self._rates(here, t) / scales, t, dt, np.inf, comm)
        while self._crowded:
            end = t + dt * self._timed
            rates = self._rates(here, end)
            change = np.abs(self._rates(here + dt * rates, end) - rates)
            allowed = 1.5 * _MOST * np.maximum(np.abs(rates), 0.02 * scales / dt)
            if not comm.allreduce(int((change > allowed).any())):
                break
            dt /= 2
        return dt

    def changes(self, densities: Sequence[Array], t: float, dt: float) -> dict[int, Array]:
        """What the time `dt` adds at the nodes, by the place of each population with a source."""
        start = self._at_points(densities)
        total = rates = self._rates(start, t)
        for share, weight in ((0.5, 2), (0.5, 2), (1, 1)):
            if self._crowded or self._timed:
                rates = self._rates(start + share * dt * rates, t + share * dt)
            total = total + weight * rates
        changes = np.maximum(dt * total / 6, -start).reshape(len(start), *self._weights.shape)
        moments = {i: (changes[i] * self._weights) @ self._basis for i in self._sources}
        return {i: self._space.solve_mass(part[..., None])[..., 0] for i, part in moments.items()}

    def _rates(self, densities: Array, t: float) -> Array:
        densities, rates = (
            np.where(densities < self._floors, 0, densities),
            np.zeros(densities.shape),
        )
        with pace.at_time(t, self._space.comm):
            for i, source in self._sources.items():
                rows = (list(map(self._names.index, each.names)) for each in source.company)
                company = [densities[some].sum(axis=0) for some in rows]
                rates[i] = source(densities[i], self._x, t, company)
        return rates

    def _at_points(self, densities: Sequence[Array]) -> Array:
        return np.array([(rho @ self._basis.T).ravel() for rho in densities]).clip(min=0)

    def _scales(self, densities: Sequence[Array]) -> Array:
        """A column of the greatest densities. One that has yet to appear takes the others'."""
        found = np.array([[rho.max(initial=0)] for rho in densities])
        self._space.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return np.maximum(found, found.max() / 100) + 1e-100
