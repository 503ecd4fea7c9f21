"""What agents sense among several populations, all of which are sorted into one crowd for that."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.company import Company, Kin
from fe_swarm.particles import neighbours
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.axes import axes_near
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.births import somewhere
from fe_swarm.particles.density import Gauge
from fe_swarm.particles.dynamics import Dynamics, Felt, peaked_unit
from fe_swarm.particles.repulsion import repulsion
from fe_swarm.particles.sight import Screens, screens
from fe_swarm.particles.swarm import GONE, Swarm


class Throng:
    """Each kind of agent is a `Kin`, with the `Dynamics` of the same place in the list."""

    def __init__(
        self,
        arena: Arena,
        kins: Sequence[Kin],
        dynamics: Sequence[Dynamics],
        count: int,
        mass_each: float,
        radius: float,
        repulsion_radius: float,
    ) -> None:
        self._mesh = mesh = arena.mesh
        self._kins, self._dynamics, self._mass_each = kins, dynamics, mass_each
        self._radius, self._repulsion_radius = radius, repulsion_radius
        avoids = any(kin.avoids for kin in kins)
        repels = avoids or any(each.diffusion for each in dynamics)
        self._bins = bins = Bins(mesh, max(radius, repulsion_radius * repels), count, False)
        self._crowd = Swarm(0, mesh.dim, False)
        self._screens = screens(arena, mesh.exterior, bins, radius, hiding_only=True)
        gauged = any(each.senses_density or each.company for each in dynamics)
        self._gauge = Gauge(arena, bins, radius, mass_each) if gauged else None
        if avoids:  # no boundary is to look like a lack of others
            self._walls = screens(arena, mesh.exterior, bins, repulsion_radius, hiding_only=False)
        self._mirrors = {
            each.mirrors.tobytes(): screens(arena, each.mirrors, bins, repulsion_radius, False)
            for each in dynamics
            if each.diffusion
        }
        self._is_probed = any(each.needs_probes for each in dynamics)

    def felt(
        self, swarms: Sequence[Swarm], random: np.random.Generator, t: float, dt: float
    ) -> list[Felt]:
        """It drops the agents that are gone, and sorts the rest as the crowd is sorted."""
        columns = self._gather(swarms, random)
        self._counted: dict[tuple[str, ...], Array] = {}
        self._pushed: dict[bytes, tuple[Array, float]] = {}
        if self._gauge is not None:
            self._unit = self._gauge.densities(self._crowd, np.full(self._crowd.size, 2.0))
            """The density that one other agent in sight stands for."""
        self._gains = self._halfway(t, dt)
        return list(map(self._felt_by, self._kins, self._dynamics, columns))

    def _halfway(self, t: float, dt: float) -> dict[str, Array]:
        """What sources add to the densities in half the step.

        Agents sense that too, or else each cycle of prey and predators would outgrow the last.
        """
        crowd, gains = self._crowd, {}
        here = np.flatnonzero(crowd.agents.cell[: crowd.size] != GONE)
        for kin, each in zip(self._kins, self._dynamics, strict=True):
            if each.demography is None:
                continue
            source = each.demography.source
            groups = (kin.name,), *(field.names for field in source.company)
            own, *company = (self._counts(names)[here] * self._unit[here] for names in groups)
            gains[kin.name] = np.zeros(crowd.size)
            with suppress(Exception):  # the step itself reports what a user's source raises
                rates = source(own, crowd.agents.x[:, here], t, company)
                gains[kin.name][here] = np.maximum(dt * rates, -own) / 2
        return gains

    def _gained(self, names: tuple[str, ...], columns: Array) -> Array | float:
        return sum(self._gains[name][columns] for name in names if name in self._gains)

    def _felt_by(self, kin: Kin, dynamics: Dynamics, own: Array) -> Felt:
        """`own` has the columns of its agents in the crowd."""
        sums, rho, others = self._followed(kin, dynamics, own), None, None
        company = {field: self._field(field, own, sums) for field in dynamics.company}
        in_cells = {field: self._field(field, self._probes, None) for field in dynamics.company}
        if dynamics.senses_density:
            alike = self._counts((kin.name,))[own] - 1
            rho = (alike * self._unit[own] + self._gained((kin.name,), own)).clip(min=0)
            if dynamics.of_current and not kin.follows_others:
                others, sums = alike, sums / (kin.own_weight or 1)  # the rule applies that weight
        felt = Felt(sums, rho, others, company=company, in_cells=in_cells)
        if dynamics.diffusion:
            pushes, pressed = self._pushes(dynamics.mirrors.tobytes())
            felt = felt._replace(pushes=dynamics.diffusion * pushes.take(own, 1), pressed=pressed)
        if kin.avoids:
            wanted = np.full(self._crowd.size, GONE, dtype=np.int32)
            wanted[own] = 0
            slopes, tension = self._downhill(self._walls, kin.avoids, wanted)
            felt = felt._replace(force=slopes.take(own, axis=1), tension=tension)
        return felt

    def _followed(self, kin: Kin, dynamics: Dynamics, own: Array) -> Array:
        """The sums of the headings in sight. One that senses the current leaves its own out."""
        crowd, weights = self._crowd, self._weights(kin.follows)
        headings = crowd.agents.heading[:, : crowd.size]

        def summed(values: Array) -> Array:
            sums = self._sums(values := values * weights)
            return sums - values if dynamics.of_current else sums

        sums = axes_near(summed, headings, True) if dynamics.is_nematic else summed(headings)
        sums = sums.take(own, axis=1)
        if dynamics.of_current or not kin.own_weight:  # round-off is no direction
            sums *= self._counts(tuple(kin.follows))[own] > bool(kin.own_weight)
        return sums

    def _field(self, field: Company, columns: Array, sums: Array | None) -> Array:
        if field.what == "density":
            counts = self._counts(field.names)[columns]
            return counts * self._unit[columns] + self._gained(field.names, columns)
        if sums is None:
            return np.full(len(columns), float(field.what == "presence"))
        lengths = np.sqrt(np.einsum("in,in->n", sums, sums))
        return lengths * self._unit[columns] if field.what == "current" else 1.0 * (lengths > 0)

    def _weights(self, given: Mapping[str, float]) -> Array:
        """One for each column of the crowd."""
        return np.array([*(given.get(name, 0.0) for name in self._kins[0].names), 0.0])[self._kinds]

    def _sums(self, values: Array) -> Array:
        """They are in scratch space."""
        sums = neighbours.sums(self._bins, self._screens, self._crowd, self._radius, values, None)
        return sums[:, : self._crowd.size]

    def _counts(self, names: tuple[str, ...]) -> Array:
        """How many agents of these populations are in sight."""
        if names not in self._counted:
            ones = self._weights(dict.fromkeys(names, 1.0))
            self._counted[names] = self._sums(ones[None])[0].copy()
        return self._counted[names]

    def _pushes(self, mirrors: bytes) -> tuple[Array, float]:
        """Populations that have the same exits are pushed alike."""
        if mirrors not in self._pushed:
            everyone = dict.fromkeys(self._kins[0].names, 1.0)
            slopes, most = self._downhill(self._mirrors[mirrors], everyone)
            self._pushed[mirrors] = slopes[:, : self._crowd.size].copy(), most
        return self._pushed[mirrors]

    def _downhill(
        self, mirrors: Screens, weights: Mapping[str, float], wanted: Array | None = None
    ) -> tuple[Array, float]:
        """−Σ weight × ∇ρ in scratch space, and the greatest Σ |weight| × ρ."""
        radius = self._repulsion_radius
        unit, each = peaked_unit(self._mass_each, radius, self._mesh.dim), self._weights(weights)
        slopes, most = repulsion(self._bins, mirrors, self._crowd, radius, unit, each, wanted)
        return slopes, most * unit

    def _gather(self, swarms: Sequence[Swarm], random: np.random.Generator) -> list[Array]:
        """Sort the crowd, and give the columns of each population.

        It may have probes too, which sense the densities at a random place in each cell.
        """
        crowd, mesh = self._crowd, self._mesh
        cells = np.arange(len(mesh.cells) * self._is_probed)
        sizes = [*(swarm.size for swarm in swarms), len(cells)]
        starts = np.cumsum([0, *sizes])
        crowd.size = 0
        crowd.reserve(int(starts[-1]))
        crowd.size, (x, heading, _, cell, number) = int(starts[-1]), crowd.agents
        for swarm, start, stop in zip(swarms, starts, starts[1:], strict=False):
            own = swarm.agents.take(slice(swarm.size))
            x[:, start:stop], heading[:, start:stop], cell[start:stop] = (
                own.x,
                own.heading,
                own.cell,
            )
        last = slice(*starts[-2:])
        x[:, last], heading[:, last] = somewhere(random, mesh.points[mesh.cells[cells]]), 0
        cell[last], number[: crowd.size] = cells, np.arange(crowd.size)
        self._bins.sort(crowd)

        origins = crowd.agents.number[: crowd.size]
        self._kinds = kinds = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)[origins]
        present = np.where(crowd.agents.cell[: crowd.size] == GONE, -1, kinds)
        *columns, probes = (np.flatnonzero(present == kind) for kind in range(len(sizes)))
        for swarm, mine, start in zip(swarms, columns, starts, strict=False):
            swarm.keep(origins[mine] - start)
        self._probes = probes[np.argsort(origins[probes])]
        return columns
