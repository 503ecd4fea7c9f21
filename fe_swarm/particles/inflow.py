"""The agents who come in through the doors."""

import contextlib
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.particles.arena import DOOR, Arena
from fe_swarm.particles.births import repeat, require_room, somewhere
from fe_swarm.particles.methods import Method
from fe_swarm.particles.swarm import Agents, Swarm
from fe_swarm.state.boundaries import Boundaries, FixedBoundary
from fe_swarm.state.local import Local


class Arrivals(NamedTuple):
    agents: Agents
    """Placed where they cross."""
    reach: Array
    """How far each would fly in a whole step."""
    doors: Array
    """The place in `Boundaries.doors` of the one that each comes through."""


class _Facets(NamedTuple):
    """Some of the simplices' facets on the boundary."""

    cells: Array
    corners: Array
    normals: Array
    """Outward, with the length of their measure."""
    doors: Array


class AgentInflow:
    """Agents arrive from the equilibrium beyond a fixed boundary, and from a copy of the adjacent
    cell beyond an open one, so that "open" means a zero gradient as it does at the other levels.
    """

    def __init__(
        self, arena: Arena, boundaries: Boundaries, method: Method, mass_each: float
    ) -> None:
        self._arena, self._method, self._mass_each = arena, method, mass_each
        self._fixed = [(held, self._describe(held.facets)) for held in boundaries.fixed]
        self.has_inlets = bool(self._fixed)
        self._open, self._all = self._describe(boundaries.open), self._describe(boundaries.doors)
        self._is_open = np.isin(boundaries.doors, boundaries.open)
        self._rows = np.full(
            (len(arena.mesh.cells) + 1, arena.mesh.cell_dim + 1), -1, dtype=np.int32
        )
        """For each cell and facet, its row in `_open`. The last row serves agents that are GONE."""
        self._rows.flat[arena.facets(boundaries.open)] = np.arange(len(self._open.cells))
        self._at_opening = (self._rows >= 0).any(axis=1)

    def _describe(self, facets: Array) -> _Facets:
        arena, mesh, codes = self._arena, self._arena.mesh, self._arena.facets(facets)
        corners = mesh.points[mesh.corners(codes)]
        return _Facets(
            codes // (mesh.cell_dim + 1), corners, arena.outward(codes), arena.doors(codes)
        )

    def from_outside(
        self, random: np.random.Generator, t: float, dt: float, company: Array | None = None
    ) -> list[Arrivals]:
        """Those who cross the fixed boundaries during the step.

        `company` has a row for each field that comes from other populations, in each cell.
        """
        return [
            self._from_outside(random, *fixed, t + dt / 2, dt, company) for fixed in self._fixed
        ]

    def _from_outside(
        self,
        random: np.random.Generator,
        held: FixedBoundary,
        facets: _Facets,
        t: float,
        dt: float,
        company: Array | None,
    ) -> Arrivals:
        method, cause = self._method, f"boundary '{held.name}' brings"
        middle = held.evaluate(facets.corners.mean(axis=1).T, t)
        sizes = np.linalg.norm(facets.normals, axis=1)
        swept = method.speed_of(middle) * dt * sizes / self._mass_each
        require_room(float(middle.rho @ swept), cause)
        # Each try stands for an equal share of its facet, and yields at most about one agent.
        tries = 1 + (2 * middle.rho * swept).astype(int)
        rows = np.repeat(np.arange(len(tries)), tries)
        x = somewhere(random, facets.corners[rows])
        rho = (local := held.evaluate(x, t)).rho
        if fault := method.fault(rho.min(), rho.max()):
            raise InputError(f"boundary '{held.name}': {fault}")
        agents = method.drawn(random, facets.cells[rows], local)
        around = None if company is None else company[:, facets.cells[rows]]
        reach = method.speed_of(local, around) * dt
        inward = -np.sum(agents.heading.T * facets.normals[rows], axis=1)
        chosen = repeat(random, rho * inward * reach / self._mass_each / tries[rows], cause)
        return Arrivals(agents.take(chosen), reach[chosen], facets.doors[rows[chosen]])

    def copies(
        self, random: np.random.Generator, swarm: Swarm, speeds: Array | float, dt: float
    ) -> list[Arrivals]:
        """Those who cross the open ones. `speeds` are those of the swarm's agents."""
        cells, corners, normals, doors = self._open
        if not len(cells):
            return []
        near = np.flatnonzero(self._at_opening[swarm.agents.cell[: swarm.size]])
        rows = self._rows[swarm.agents.cell[near]]
        near, rows = near[np.nonzero(rows >= 0)[0]], rows[rows >= 0]
        inward = -np.sum(swarm.agents.heading[:, near].T * normals[rows], axis=1)
        reach = np.broadcast_to(speeds, swarm.size)[near] * dt
        expected = inward * reach / self._arena.mesh.measures[cells[rows]]
        chosen = repeat(random, expected, "the open boundaries bring")
        x = somewhere(random, corners[rows[chosen]])
        agents = swarm.agents.take(near[chosen])._replace(x=x)
        return [Arrivals(agents, reach[chosen], doors[rows[chosen]])]

    def leaving(self, swarm: Swarm, random: np.random.Generator, t: float, span: float) -> Array:
        """How many agents are about to swim out of each door in unit time, less those coming in.

        It is for a swarm that has taken no step yet. Arrivals are drawn for the time `span`.
        """
        arena, here, count = self._arena, swarm.present(), len(self._is_open)
        homes, measures = swarm.agents.cell[here], arena.mesh.measures
        rho = np.bincount(homes, minlength=len(measures)) * self._mass_each / measures
        near, sides = np.nonzero(arena.simplices.beyond[homes] <= DOOR)
        cells = homes[near]
        codes = cells * (arena.mesh.cell_dim + 1) + sides
        outward = np.sum(swarm.agents.heading[:, here[near]].T * arena.outward(codes), axis=1)
        outward = np.where(self._is_open[arena.doors(codes)], outward, outward.clip(min=0))
        at_doors, leaving = swarm.agents.take(here[near]), np.zeros(count)
        with contextlib.suppress(Exception):  # the first step will report what is wrong
            speeds = self._method.speed_of(Local(rho[cells], at_doors.heading, None, at_doors.x, t))
            leaving += np.bincount(arena.doors(codes), speeds * outward / measures[cells], count)
            for group in self.from_outside(random, t - span / 2, span):
                leaving -= np.bincount(group.doors, minlength=count) / span
        return leaving

    def crossing_time(self) -> float:
        """In which an agent swims across the width of a cell at a door."""
        widths = self._arena.mesh.widths(self._all.cells)
        return float(np.median(widths)) / (self._method.speed + 1e-100) if len(widths) else 0.0
