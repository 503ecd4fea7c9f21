"""Births and deaths that give the source S(ρ, x, t) on average.

S(0) brings immigrants, whoever is there. The rest is shared among the agents: each divides or dies
at the rate (S(ρ) − S(0))/ρ, for the density ρ that it senses.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.forcing import pace
from fe_swarm.forcing.source import Source
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.births import repeat, require_room, somewhere
from fe_swarm.particles.density import ball
from fe_swarm.particles.methods import Method
from fe_swarm.particles.swarm import GONE, Agents, Swarm
from fe_swarm.state.initial import Initial, at_points

_CAUSE = "the source brings"
_MOST = 0.05
"""The greatest rate of growth times the step, over which an agent's rate is held."""


class Turnover(NamedTuple):
    parents: Array
    """Columns of the swarm, as are the `dead`."""
    dead: Array
    immigrants: Agents

    def apply(self, swarm: Swarm) -> int:
        """Once the agents have moved. A child starts where its parent is, and heads its way.

        Returns the net gain. Those who have left meanwhile neither divide nor die.
        """
        parents, dead = (who[swarm.agents.cell[who] != GONE] for who in (self.parents, self.dead))
        swarm.add(swarm.agents.take(parents))
        swarm.add(self.immigrants)
        swarm.agents.cell[dead] = GONE
        return len(parents) + len(self.immigrants.cell) - len(dead)


class Demography:
    def __init__(
        self,
        arena: Arena,
        source: Source,
        initial: Initial,
        method: Method,
        mass_each: float,
        radius: float,
        typical: float,
    ) -> None:
        mesh = arena.mesh
        self._arena, self.source, self._initial, self._method = arena, source, initial, method
        self._mass_each, self._typical = mass_each, typical
        self._lone = mass_each / ball(radius, mesh.cell_dim)
        """The density that one neighbour stands for."""
        self._corners = mesh.points[mesh.cells]
        self._centres = self._corners.mean(axis=1).T.copy()
        self._reach = math.ceil(radius / np.median(mesh.measures) ** (1 / mesh.cell_dim))
        """About how many cells lie within the radius, along a line."""

    def followed(
        self, t: float, dt: float, grown: float, company: Sequence[float], comm: MPI.Comm
    ) -> float:
        """A step of at most `dt` that resolves growth, in a swarm that has `grown` by a factor.

        `company` has typical densities of the others that the source takes.
        """
        typical, ones = self._typical * max(1, grown), np.ones(len(self._corners))
        others = [density * ones for density in company]

        def rates(t: float) -> Array:
            with pace.at_time(t, comm):
                empty, usual, crowded = (
                    self.source(share * typical * ones, self._centres, t, others)
                    for share in (0, 1, 1.1)
                )
            return np.array([usual - empty, 10 * (crowded - usual), usual]) / typical

        slope = np.abs(rates(t)[:2]).max()
        dt = min(dt, _MOST / (slope + 1e-300))
        return pace.followed(rates, t, dt, np.inf, comm) if self.source.timed else dt

    def turnover(
        self,
        swarm: Swarm,
        rho: Array,
        random: np.random.Generator,
        t: float,
        dt: float,
        company: Sequence[Array],
        in_cells: Sequence[Array],
    ) -> Turnover:
        """Who comes and goes in a step whose middle is `t`.

        Each agent senses `rho` of its own kind, and the `company` that the source takes. That is
        known `in_cells` too.
        """
        here = swarm.present()
        x, rho = swarm.agents.x[:, here], np.maximum(rho[here], 1e-6 * self._lone)
        company = [values[here] for values in company]
        empty = self.source(0 * rho, x, t, company)
        # A sink that takes a given mass is shared among all who are there, the agent included.
        rate = (self.source(rho, x, t, company) - empty) / rho
        rate += empty.clip(max=0) / (rho + self._lone)
        # An agent that sees nobody may have an infinite rate, as for the source sqrt(ρ).
        gain = np.expm1(np.minimum(rate * dt, 1))
        chosen = repeat(random, np.abs(gain), _CAUSE)
        parents, dead = here[chosen[gain[chosen] > 0]], here[chosen[gain[chosen] < 0]]
        return Turnover(parents, dead, self._immigrants(swarm, here, random, t, dt, in_cells))

    def _immigrants(
        self,
        swarm: Swarm,
        here: Array,
        random: np.random.Generator,
        t: float,
        dt: float,
        company: Sequence[Array],
    ) -> Agents:
        mesh = self._arena.mesh

        def expected(x: Array, cells: Array | slice) -> Array:
            around = [values[cells] for values in company]
            rate = self.source(np.zeros(x.shape[1]), x, t, around).clip(min=0)
            return rate * mesh.measures[cells] * dt / self._mass_each

        # Each try stands for an equal share of its cell, and yields at most about one agent.
        guess = expected(self._centres, slice(None))
        require_room(guess.sum(), _CAUSE)
        tries = 1 + (2 * guess).astype(int)
        cells = np.repeat(np.arange(len(tries)), tries)
        x = somewhere(random, self._corners[cells])
        chosen = repeat(random, expected(x, cells) / tries[cells], _CAUSE)
        x, cells = x[:, chosen], cells[chosen]
        if not len(cells):
            return swarm.agents.take(cells)
        models = self._models(swarm, here, cells, random)
        # Where the order follows from the current, a vacuum has none.
        density = np.full(len(cells), self._typical * self._method.has_fixed_order)
        local = at_points(self._initial, x)._replace(rho=density, t=t)
        agents = self._method.drawn(random, cells, local)
        for new, old in (
            (agents.heading, swarm.agents.heading),
            (agents.curvature, swarm.agents.curvature),
        ):
            new[:, models >= 0] = old[:, models[models >= 0]]
        return self._arena.onto(agents)

    def _models(
        self, swarm: Swarm, here: Array, cells: Array, random: np.random.Generator
    ) -> Array:
        """For each cell a random agent in it, or else within about the radius; or else −1."""
        homes, beyond = swarm.agents.cell[here], self._arena.simplices.beyond
        counts = np.bincount(homes, minlength=len(beyond))
        nearest = np.where(counts > 0, np.arange(len(beyond)), -1)
        for _ in range(self._reach):  # from cell to cell, so not through a wall
            if (nearest[cells] >= 0).all():
                break
            around = np.where(beyond >= 0, nearest[beyond], -1).max(axis=1)
            nearest = np.where(nearest >= 0, nearest, around)
        nearest = nearest[cells]
        picks = (np.cumsum(counts) - counts)[nearest] + (
            random.random(len(cells)) * counts[nearest]
        )
        by_cell = np.append(here[np.argsort(homes, kind="stable")], -1)
        return by_cell[np.where(nearest >= 0, picks.astype(int), -1)]
