"""Samples agents from the initial data, and those who come in through the boundaries."""

import itertools
from collections.abc import Iterator

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.front import inner
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.methods import Method
from fe_swarm.particles.swarm import Agents, Swarm
from fe_swarm.state.boundaries import Boundaries, Held
from fe_swarm.state.earlier import Earlier, EarlierSwarm
from fe_swarm.state.initial import Initial, at_points, on_cells, require_mass

_BATCH = 250_000


def _somewhere(random: np.random.Generator, corners: Array) -> Array:
    """A uniformly random point of each simplex: shape (dim, simplices)."""
    shares = random.standard_exponential(corners.shape[:2])
    return np.einsum("nk,nki->in", shares / shares.sum(axis=1, keepdims=True), corners)


def _survey(mesh: MeshData, initial: Initial) -> tuple[Array, Array]:
    """Each cell's mass and greatest density."""
    masses, peaks = [], []
    for part in mesh.batches(20_000):
        points, weights = mesh.quadrature(4, part)
        rho = on_cells(initial, mesh.map(points, part))[0]
        masses.append(np.sum(rho * weights, axis=1))
        peaks.append(2 * rho.max(axis=1) - rho.min(axis=1))  # the points do not reach the corners
    return np.concatenate(masses), np.concatenate(peaks)


def mass_in_format_1(mesh: MeshData, initial: Initial) -> float:
    """Its checkpoints lack the agents' mass, which came from Basix's usual rule of degree 4."""
    rule, mass = basix.make_quadrature(mesh.basix_cell, 4 + mesh.distortion), 0.0
    for part in mesh.batches(20_000):
        points, weights = mesh.place_rule(rule[0], rule[1], part)
        mass += float(np.sum(on_cells(initial, mesh.map(points, part))[0] * weights))
    return mass


class Start:
    """Independent draws from the initial density and the local equilibrium, or an earlier state."""

    def __init__(self, arena: Arena, initial: Initial, method: Method, c1: float) -> None:
        self._mesh, self._initial, self._method, self._c1 = arena.mesh, initial, method, c1
        self._earlier = inner(initial)
        self._masses, self._peaks = _survey(arena.mesh, initial)
        cut = len(arena.pieces) > 1
        self.mass = float((_survey(arena.whole, initial)[0] if cut else self._masses).sum())
        require_mass(min(self.mass, self._masses.sum()))
        densities = self._masses / arena.mesh.measures
        self.densest = float(densities.max())
        self.typical = float(np.average(densities, weights=self._masses))
        """The density around the average agent."""

    def sample(self, random: np.random.Generator, count: int) -> Iterator[Agents]:
        ends = np.cumsum(random.multinomial(count, self._masses / self._masses.sum()))
        for first in range(0, count, _BATCH):
            cells = np.searchsorted(ends, np.arange(first, min(count, first + _BATCH)), "right")
            x, omega = np.zeros((2, self._mesh.dim, len(cells)))
            left = np.arange(len(cells))
            for _ in range(2000):  # by rejection; the last try stands
                x[:, left] = _somewhere(random, self._mesh.points[self._mesh.cells[cells[left]]])
                rho, omega[:, left] = at_points(self._initial, x[:, left])
                left = left[random.random(len(left)) * self._peaks[cells[left]] >= rho]
                if not len(left):
                    break
            agents = self._method.equilibrium(random, x, cells, omega)
            if self._earlier is not None:
                self._turn_as_earlier(random, self._earlier, agents)
            yield agents

    def _turn_as_earlier(
        self, random: np.random.Generator, earlier: Earlier, agents: Agents
    ) -> None:
        """Draw the headings from the earlier f, or else scatter enough to match its coherence."""
        size, count = len(agents.cell), earlier.directions
        if count is None:
            lost = random.random(size) > earlier.coherence(agents.x, self._c1)
            anywhere = random.normal(size=(len(agents.x), lost.sum()))
            agents.heading[:, lost] = anywhere / np.linalg.norm(anywhere, axis=0)
            return
        for part in np.array_split(np.arange(size), 1 + size * count // 4_000_000):
            f = earlier.distribution(agents.x[:, part], count)
            assert f is not None
            below = f.cumsum(axis=1) < (random.random(len(part)) * f.sum(axis=1))[:, None]
            angle = (below.sum(axis=1) + random.random(len(part)) - 0.5) * 2 * np.pi / count
            agents.heading[:, part] = np.cos(angle), np.sin(angle)

    def earlier_swarms(self, runs: int) -> list[EarlierSwarm]:
        """The agents that each run takes over, if there are any."""
        swarms = [] if self._earlier is None else self._earlier.swarms
        return list(itertools.islice(itertools.cycle(swarms), runs))

    def carry(self, random: np.random.Generator, earlier: EarlierSwarm, most: int) -> Agents:
        """Those who are in this arena; a random choice of them if they are too many."""
        cells = locate(self._mesh, earlier.x.T)[0]
        # Two meshes of a curved wall differ by a sliver, through which none enters an empty room.
        kept = np.flatnonzero((cells >= 0) & (self._masses[cells] > 0))
        if len(kept) > most:
            kept = np.sort(random.choice(kept, most, replace=False))
        heading = earlier.heading[:, kept]
        agents = self._method.equilibrium(random, earlier.x[:, kept], cells[kept], heading)
        if len(earlier.curvature) == len(agents.curvature):
            agents = agents._replace(curvature=earlier.curvature[:, kept])
        return agents._replace(heading=heading)


class Inflow:
    """Agents arrive from the equilibrium beyond a fixed boundary, and from a copy of the adjacent
    cell beyond an open one, so that "open" means a zero gradient as it does at the other levels.
    """

    def __init__(
        self, arena: Arena, boundaries: Boundaries, method: Method, mass_each: float
    ) -> None:
        self._arena, self._method, self._mass_each = arena, method, mass_each
        self._fixed = [(held, *self._describe(held.facets)) for held in boundaries.fixed]
        self._open = self._describe(boundaries.open)
        self._doors = np.full((len(arena.mesh.cells) + 1, arena.mesh.dim + 1), -1, dtype=np.int32)
        """For each cell and facet, its row in `_open`. The last row serves agents that are GONE."""
        self._doors.flat[arena.facets(boundaries.open)] = np.arange(len(self._open[0]))
        self._at_door = (self._doors >= 0).any(axis=1)

    def _describe(self, facets: Array) -> tuple[Array, Array, Array]:
        mesh, codes = self._arena.mesh, self._arena.facets(facets)
        return codes // (mesh.dim + 1), mesh.points[mesh.corners(codes)], self._arena.outward(codes)

    def arrivals(
        self, random: np.random.Generator, swarm: Swarm, t: float, dt: float
    ) -> list[Agents]:
        """Those who cross during the step, placed where they cross."""
        reach = self._method.speed * dt
        groups = [self._from_outside(random, *fixed, t + dt / 2, reach) for fixed in self._fixed]
        return [*groups, self._copies(random, swarm, reach)] if len(self._open[0]) else groups

    def _from_outside(
        self,
        random: np.random.Generator,
        held: Held,
        cells: Array,
        corners: Array,
        normals: Array,
        t: float,
        reach: float,
    ) -> Agents:
        # Each try stands for an equal share of its facet, and yields at most about one agent.
        swept = reach * np.linalg.norm(normals, axis=1) / self._mass_each
        tries = 1 + (2 * held.evaluate(corners.mean(axis=1).T, t)[0] * swept).astype(int)
        facets = np.repeat(np.arange(len(cells)), tries)
        x = _somewhere(random, corners[facets])
        rho, omega = held.evaluate(x, t)
        agents = self._method.equilibrium(random, x, cells[facets], omega)
        inward = -np.sum(agents.heading.T * normals[facets], axis=1)
        return agents.take(_repeat(random, rho * inward * reach / self._mass_each / tries[facets]))

    def _copies(self, random: np.random.Generator, swarm: Swarm, reach: float) -> Agents:
        cells, corners, normals = self._open
        near = np.flatnonzero(self._at_door[swarm.agents.cell[: swarm.size]])
        doors = self._doors[swarm.agents.cell[near]]
        near, doors = near[np.nonzero(doors >= 0)[0]], doors[doors >= 0]
        inward = -np.sum(swarm.agents.heading[:, near].T * normals[doors], axis=1)
        chosen = _repeat(random, inward * reach / self._arena.mesh.measures[cells[doors]])
        return swarm.agents.take(near[chosen])._replace(
            x=_somewhere(random, corners[doors[chosen]])
        )


def _repeat(random: np.random.Generator, expected: Array) -> Array:
    """Indices, each repeated a whole number of times with the given mean."""
    counts = (expected.clip(min=0) + random.random(len(expected))).astype(int)
    return np.repeat(np.arange(len(expected)), counts)
