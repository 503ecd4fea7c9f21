"""Applies the source to a DG state: ∂t ρ = S is solved at quadrature points, and projected."""

from collections.abc import Callable

import basix
import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.compiling.pointwise import Program
from fe_swarm.dg.positivity import excess_variation
from fe_swarm.dg.space import Space
from fe_swarm.forcing import pace
from fe_swarm.forcing.source import Source, source_of
from fe_swarm.models import fields
from fe_swarm.models.forcing import Forcing
from fe_swarm.state.element import basis
from fe_swarm.state.initial import Initial, at_points
from fe_swarm.state.inputs import Inputs
from fe_swarm.state.local import Local

_MOST = 0.25
"""The greatest rate of growth times the step. The classical Runge–Kutta method errs by 3e-5."""


class Growth:
    """`unknowns` gives a level's state, of shape (n, components)."""

    def __init__(
        self,
        space: Space,
        source: Source,
        initial: Initial,
        unknowns: Callable[[Local], Array],
    ) -> None:
        self._space, self.source, self._initial, self._unknowns = space, source, initial, unknowns
        mesh, kinds = space.mesh, basix.QuadratureType
        # These rules have positive weights, so no cell can lose more than it has.
        kind = kinds.default if mesh.cell_type == "quadrilateral" else kinds.xiao_gimbutas
        rule = basix.make_quadrature(mesh.basix_cell, 2 * space.degree + 1 + mesh.distortion, kind)
        points, self._weights = mesh.place_rule(rule[0], rule[1], space.cells)
        self._basis = basis(mesh.cell_type, space.degree, points)
        self._x = mesh.map(points, space.cells).reshape(-1, mesh.dim).T.copy()
        self._excess = Program(excess_variation, [(), ()])

    def _rate(self, rho: Array, t: float) -> Array:
        with pace.at_time(t, self._space.comm):
            return self.source(rho.clip(min=0), self._x, t)

    def _at_points(self, rho: Array) -> Array:
        return (rho @ self._basis.T).ravel().clip(min=0)

    def _densest(self, rho: Array) -> float:
        return self._space.comm.allreduce(rho.max(initial=0), MPI.MAX) + 1e-100

    # For the integrator, it is a split term of states whose first component is the density.

    changes_speeds = True

    def longest_step(self, q: Array, t: float, densest: float, speed: float, thin: float) -> float:
        return self.longest_duration(q[..., 0], t) / 2

    def step(
        self, q: Array, t: float, dt: float, densest: float
    ) -> tuple[Array, Array | float, float]:
        grown, born = self.grown(q, q[..., 0], t, dt)
        return grown, 0.0, born

    def longest_duration(self, rho: Array, t: float) -> float:
        """It comes from a secant, since a law such as sqrt(ρ) has no slope in a vacuum."""
        here, change = self._at_points(rho), 0.02 * self._densest(rho)
        rate = self._rate(here, t)
        if not self.source.crowded:
            return np.inf
        other = np.where(here > change, here - change, here + change)
        slope = np.abs(self._rate(other, t) - rate).max(initial=0) / change
        return _MOST / (self._space.comm.allreduce(slope, MPI.MAX) + 1e-300)

    def followed(self, rho: Array, t: float, dt: float) -> float:
        """A step of at most `dt` over which the source changes little, by time or by growth."""
        if not (self.source.timed or self.source.crowded):
            return dt
        here, scale, comm = self._at_points(rho), self._densest(rho), self._space.comm
        if self.source.timed:
            dt = pace.followed(lambda t: self._rate(here, t) / scale, t, dt, np.inf, comm)
        while self.source.crowded:
            end = t + dt * self.source.timed
            rate = self._rate(here, end)
            change = np.abs(self._rate(here + dt * rate, end) - rate)
            allowed = 1.5 * _MOST * np.maximum(np.abs(rate), 0.02 * scale / dt)
            if not comm.allreduce(int((change > allowed).any())):
                break
            dt /= 2
        return dt

    def grown(self, state: Array, rho: Array, t: float, dt: float) -> tuple[Array, float]:
        """A state (cells, nodes, components) with the density `rho`, after the time `dt`.

        With it comes the mass that this rank's cells have gained.
        """
        space, start = self._space, self._at_points(rho)
        total = rate = self._rate(start, t)
        for share, weight in ((0.5, 2), (0.5, 2), (1, 1)):
            if self.source.crowded or self.source.timed:
                rate = self._rate(start + share * dt * rate, t + share * dt)
            total = total + weight * rate
        change = np.maximum(dt * total / 6, -start).reshape(self._weights.shape)
        new = rho[..., None] + space.solve_mass(((change * self._weights) @ self._basis)[..., None])
        new, mean = new[..., 0], space.means(new).clip(min=0)
        excess = self._excess(mean[:, 0], new.min(axis=1))[0, :, None]
        new = (new - excess * (new - mean)).clip(min=0)
        # Diffusion can leave a node negative at a front. Its state then tells nothing.
        state, present = np.where(rho[..., None] < 0, 0.0, state), rho.clip(min=0)
        kept, born = np.minimum(1, new / (present + 1e-300)), (new - present).clip(min=0)
        newcomers = self._newcomers(state, present, born, t)
        grown = kept[..., None] * state + born[..., None] * newcomers
        return grown, float(space.measures @ space.mean_of(new - rho))

    def _newcomers(self, state: Array, rho: Array, born: Array, t: float) -> Array:
        """Their state for unit density: that at the node, or else in the cell, or else initial."""
        space, rho = self._space, rho[..., None]
        around, crowd = (
            values + 1e-9 * values.mean(axis=1, keepdims=True) for values in (state, rho)
        )
        newcomers = around / (crowd + 1e-300)
        empty = np.flatnonzero(rho.max(axis=(1, 2)) < 1e-12 * born.max(axis=1))
        with pace.at_time(0, space.comm):
            if len(empty):
                x = fields.just_inside(space.mesh, space.cells[empty], space.reference.nodes)
                local, density = at_points(self._initial, x), born[empty].ravel() + 1e-100
                local.omega[0, ~local.omega.any(axis=0)] = 1
                found = self._unknowns(local._replace(rho=density, t=t)) / density[:, None]
                newcomers[empty] = found.reshape(len(empty), *state.shape[1:])
        return newcomers


def growth_on(
    space: Space,
    forcing: Forcing,
    inputs: Inputs,
    initial: Initial,
    unknowns: Callable[[Local], Array],
) -> Growth | None:
    source = source_of(forcing, inputs, space.mesh.dim)
    return None if source is None else Growth(space, source, initial, unknowns)
