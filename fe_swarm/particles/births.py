"""Samples agents from the initial data."""

import itertools
from collections.abc import Iterator

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.tangents import Places
from fe_swarm.front import inner
from fe_swarm.host.limits import require_memory
from fe_swarm.models import fields
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.methods import Method
from fe_swarm.particles.swarm import FEW, REMEDY, Agents
from fe_swarm.state.earlier import Earlier, EarlierSwarm
from fe_swarm.state.element import basis
from fe_swarm.state.initial import (
    Initial,
    at_points,
    cell_masses,
    on_cells,
    require_mass,
    spread_of,
)
from fe_swarm.state.local import Local

_BATCH = 250_000
_BYTES_TO_DRAW = 800
"""For each new agent: two tries, each with its corners, place, density and heading."""


def somewhere(random: np.random.Generator, corners: Array) -> Array:
    """A uniformly random point of each simplex: shape (dim, simplices)."""
    shares = random.standard_exponential(corners.shape[:2])
    return np.einsum("nk,nki->in", shares / shares.sum(axis=1, keepdims=True), corners)


def mass_in_format_1(mesh: MeshData, initial: Initial) -> float:
    """Its checkpoints lack the agents' mass, which came from Basix's usual rule of degree 4."""
    rule, mass = basix.make_quadrature(mesh.basix_cell, 4 + mesh.distortion), 0.0
    for part in mesh.batches(20_000):
        points, weights = mesh.place_rule(rule[0], rule[1], part)
        rho = on_cells(initial, Places(mesh.map(points, part))).rho.reshape(weights.shape)
        mass += float(np.sum(rho * weights))
    return mass


class Start:
    """Independent draws from the initial density and the local equilibrium, or an earlier state."""

    def __init__(self, arena: Arena, initial: Initial) -> None:
        self._mesh, self._initial, self._earlier = arena.mesh, initial, inner(initial)
        self._onto = arena.onto
        self._masses, self._peaks = cell_masses(arena.mesh, initial)
        cut = len(arena.pieces) > 1
        self.mass = float((cell_masses(arena.whole, initial)[0] if cut else self._masses).sum())
        require_mass(self.mass)
        self.spread = spread_of(self._masses, arena.mesh)

    def sample(self, method: Method, random: np.random.Generator, count: int) -> Iterator[Agents]:
        ends = np.cumsum(random.multinomial(count, self._masses / self._masses.sum()))
        for first in range(0, count, _BATCH):
            cells = np.searchsorted(ends, np.arange(first, min(count, first + _BATCH)), "right")
            x, left = np.zeros((self._mesh.dim, len(cells))), np.arange(len(cells))
            for _ in range(2000):  # by rejection; the last try stands
                x[:, left] = somewhere(random, self._mesh.points[self._mesh.cells[cells[left]]])
                rho = fields.density("the initial rho", self._initial.rho, x[:, left])
                left = left[random.random(len(left)) * self._peaks[cells[left]] >= rho]
                if not len(left):
                    break
            local, earlier = at_points(self._initial, x), self._earlier
            if earlier is not None and not (method.has_fixed_order or earlier.directions):
                local, earlier = earlier.with_order(local, method.of_rods), None
            agents = method.drawn(random, cells, local)
            if earlier is not None:
                self._turn_as_earlier(method, random, earlier, agents)
                agents = self._onto(agents)
            yield agents

    def _turn_as_earlier(
        self, method: Method, random: np.random.Generator, earlier: Earlier, agents: Agents
    ) -> None:
        """Draw the headings from the earlier f, or else scatter enough to match its coherence."""
        size, count = len(agents.cell), earlier.directions
        if count is None:
            lost = random.random(size) > earlier.coherence(agents.x, method.order)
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

    def carry(
        self, method: Method, random: np.random.Generator, earlier: EarlierSwarm, most: int
    ) -> Agents:
        """Those who are in this arena; a random choice of them if they are too many."""
        x, cells = earlier.x.copy(), locate(self._mesh, earlier.x.T)[0]
        if self._mesh.is_surface:
            x[:, cells >= 0], cells[cells >= 0] = self._off_the_wall(x[:, cells >= 0])
        if self._earlier is not None and self._earlier.has_given_agents:
            x[:, cells < 0], cells[cells < 0] = self._off_the_wall(x[:, cells < 0])
        # Two meshes of a curved wall differ by a sliver, through which none enters an empty room.
        kept = np.flatnonzero((cells >= 0) & (self._masses[cells] > 0))
        if len(kept) > most:
            kept = np.sort(random.choice(kept, most, replace=False))
        x, cells, heading = x[:, kept], cells[kept], earlier.heading[:, kept]
        if (still := ~heading.any(axis=0)).any():  # tracked agents that were not seen to move
            heading[:, still] = at_points(self._initial, x[:, still]).omega
        rho = (self._masses / self._mesh.measures)[cells]
        agents = method.drawn(random, cells, Local(rho, heading, None, x, 0.0))
        if len(earlier.curvature) == len(agents.curvature):
            agents = agents._replace(curvature=earlier.curvature[:, kept])
        heading[:, still] = agents.heading[:, still]
        return self._onto(agents._replace(heading=heading, number=earlier.number[kept]))

    def _off_the_wall(self, x: Array) -> tuple[Array, Array]:
        """Points between curved cells and their chords, moved just inside, and their cells."""
        cells, reference = locate(self._mesh, x.T, tolerance=0.2)
        shares = basis(self._mesh.cell_type, 1, reference) + 1e-9
        corners = self._mesh.points[self._mesh.cells[cells]]
        return np.einsum("nk,nki->in", shares / shares.sum(axis=1, keepdims=True), corners), cells


def require_room(count: float, cause: str) -> None:
    """Refuse to draw more agents at once than the memory holds."""
    if count > FEW:
        who = f"{cause} {count:,.0f} agents in one step, who"
        require_memory(_BYTES_TO_DRAW * count, who, REMEDY)


def repeat(random: np.random.Generator, expected: Array, cause: str) -> Array:
    """Indices, each repeated a whole number of times with the given mean, for new agents."""
    require_room(expected.clip(min=0).sum(), cause)
    counts = (expected.clip(min=0) + random.random(len(expected))).astype(int)
    return np.repeat(np.arange(len(expected)), counts)
