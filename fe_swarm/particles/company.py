"""What agents sense among several populations.

Each population is sorted into bins of its own, and is searched by those who sense it.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.company import Company, Kin
from fe_swarm.particles import neighbours
from fe_swarm.particles.arena import Arena
from fe_swarm.particles.bins import Bins
from fe_swarm.particles.births import somewhere
from fe_swarm.particles.density import Gauge
from fe_swarm.particles.dynamics import Dynamics, Felt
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
        mass_each: float,
        radius: float,
        repulsion_radius: float,
    ) -> None:
        mesh, bins = arena.mesh, dynamics[0].bins
        self._mesh, self._kins = mesh, kins
        self.dynamics = dict(zip(kins[0].names, dynamics, strict=True))
        self.radius, self.repulsion_radius = radius, repulsion_radius
        self.counts = any(each.company or each.demography for each in dynamics)
        """Whether any agent senses densities of others."""
        if self.counts:
            self.gauge = Gauge(arena, bins, radius, mass_each)
        if any(kin.avoids for kin in kins):  # no boundary is to look like a lack of others
            self._walls = screens(mesh.exterior, bins, repulsion_radius, hiding_only=False)
        self._probe_bins = None
        if any(each.needs_probes for each in dynamics):
            self._probe_bins = bins.for_probes(len(mesh.cells))

    def felt(
        self, swarms: Mapping[str, Swarm], random: np.random.Generator, t: float, dt: float
    ) -> list[Felt]:
        """It sorts the swarms."""
        alone = [Felt(*self.dynamics[name].sense(swarm)) for name, swarm in swarms.items()]
        views = [_View(self, swarms, self.dynamics[n].bins, swarms[n], t, dt) for n in swarms]
        in_cells = self._in_cells(swarms, random, t, dt)
        return [
            self._felt_by(*each, in_cells) for each in zip(self._kins, alone, views, strict=True)
        ]

    def _felt_by(
        self, kin: Kin, felt: Felt, view: "_View", in_cells: Mapping[Company, Array]
    ) -> Felt:
        dynamics, sums = self.dynamics[kin.name], felt.sums[:, : view.size]
        if kin.follows_others:
            sums *= kin.own_weight
            for name in (name for name in kin.follows if name != kin.name):
                theirs = view.headings(name)
                sums += np.multiply(theirs, kin.follows[name], out=theirs)
            felt = felt._replace(others=None)  # its company holds the whole current
        if felt.rho is not None and dynamics.demography is not None:
            felt = felt._replace(rho=(felt.rho + view.gain(kin.name)).clip(min=0))
        company = {field: view.field(field, sums) for field in dynamics.company}
        felt = felt._replace(company=company, in_cells=in_cells)
        if dynamics.diffusion:
            pushes, most = view.downhill(
                dynamics.mirrors, dict.fromkeys(kin.names, dynamics.diffusion)
            )
            felt = felt._replace(pushes=pushes, pressed=most / dynamics.diffusion)
        if kin.avoids:
            force, tension = view.downhill(self._walls, kin.avoids)
            felt = felt._replace(force=force, tension=tension)
        return felt

    def _in_cells(
        self, swarms: Mapping[str, Swarm], random: np.random.Generator, t: float, dt: float
    ) -> dict[Company, Array]:
        """What probes sense, at a random place in each cell."""
        if (bins := self._probe_bins) is None:
            return {}
        mesh, count = self._mesh, len(self._mesh.cells)
        probes = Swarm(count, mesh.dim, False)
        probes.size, (x, heading, _, cell, number) = count, probes.agents
        x[:], heading[:] = somewhere(random, mesh.points[mesh.cells]), 0
        cell[:] = number[:] = np.arange(count)
        bins.sort(probes)
        columns = probes.present()
        columns = columns[np.argsort(probes.agents.cell[columns])]
        view = _View(self, swarms, bins, probes, t, dt)
        fields = (f for each in self.dynamics.values() if each.needs_probes for f in each.company)
        return {field: view.field(field, None)[columns] for field in fields}


class _View:
    """What one sorted `swarm` senses of each of the `swarms`, in a step from `t`."""

    def __init__(
        self,
        throng: Throng,
        swarms: Mapping[str, Swarm],
        bins: Bins,
        swarm: Swarm,
        t: float,
        dt: float,
    ) -> None:
        self._throng, self._swarms, self._swarm, self._t, self._dt = throng, swarms, swarm, t, dt
        self._at, self.size = bins.watchers(swarm), swarm.size
        self._counts, self._gains = dict[str, Array](), dict[str, Array]()

    def headings(self, name: str) -> Array:
        """The sums of those in sight."""
        throng, other = self._throng, self._swarms[name]
        counts = self._counts.setdefault(name, np.zeros(self.size)) if throng.counts else None
        theirs = throng.dynamics[name]
        search = theirs.bins, theirs.screens, other, throng.radius
        return neighbours.sums(*search, other.in_view.agents.heading, counts, self._at)

    def field(self, field: Company, sums: Array | None) -> Array:
        """`sums` are those of the headings that it follows, if it has any."""
        if field.what == "density":
            return self._density(field.names) + sum(map(self.gain, field.names))
        if sums is None:
            return np.full(self.size, float(field.what == "presence"))
        lengths = np.sqrt(np.einsum("in,in->n", sums, sums))
        return lengths * self._unit if field.what == "current" else 1.0 * (lengths > 0)

    def gain(self, name: str) -> Array | float:
        """What its source adds to a density in half the step.

        Agents sense that too, or else each cycle of prey and predators would outgrow the last.
        """
        if (demography := self._throng.dynamics[name].demography) is None:
            return 0.0
        if name not in self._gains:
            source, here = demography.source, np.flatnonzero(self._at.cell[: self.size] != GONE)
            groups = (name,), *(field.names for field in source.company)
            own, *company = (self._density(names)[here] for names in groups)
            gain = self._gains[name] = np.zeros(self.size)
            with suppress(Exception):  # the step itself reports what a user's source raises
                rates = source(own, self._swarm.agents.x[:, here], self._t, company)
                gain[here] = np.maximum(self._dt * rates, -own) / 2
        return self._gains[name]

    def downhill(self, mirrors: Screens, weights: Mapping[str, float]) -> tuple[Array, float]:
        """−Σ weight × ∇ρ, and the greatest Σ |weight| × ρ."""
        throng, crowds = self._throng, np.zeros(self.size)
        slopes = np.zeros((len(self._at.x), self.size))
        for name, weight in weights.items():
            theirs = throng.dynamics[name]
            search = theirs.bins, mirrors, self._swarms[name]
            strength = weight * theirs.density_unit
            pushes, near = repulsion(*search, throng.repulsion_radius, strength, self._at)
            slopes += pushes
            crowds += abs(strength) * near
        return slopes, float(np.max(crowds, initial=0))

    def _density(self, names: tuple[str, ...]) -> Array:
        for name in names:
            if name not in self._counts:
                self.headings(name)
        return sum(self._counts[name] for name in names) * self._unit

    @cached_property
    def _unit(self) -> Array:
        """The density that one agent in sight stands for."""
        return self._throng.gauge.densities(self._swarm, np.full(self.size, 2.0))
