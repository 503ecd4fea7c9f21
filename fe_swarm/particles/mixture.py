"""Several populations of agents, all of the same mass."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, require_number, warn
from fe_swarm.front import inner
from fe_swarm.host.limits import MAX_PARTICLES
from fe_swarm.host.parallel import together
from fe_swarm.models import Model
from fe_swarm.particles.company import Throng
from fe_swarm.particles.dynamics import Sensed
from fe_swarm.particles.solver import NO_COUNT, ParticleSolver, Share
from fe_swarm.run.mixture import Mixture, blaming
from fe_swarm.run.swarm import Member
from fe_swarm.state import nematic
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.earlier import joined_agents
from fe_swarm.state.initial import Initial
from fe_swarm.state.levels import PARTICLES
from fe_swarm.state.population import Populations

_ROUNDING = 0.02
"""Whole agents may change the mass of a population by this share without a warning."""
_KICKS = 2.0
"""Half the integral of the squared turn over straight passes: 2.1 in 2D, and 1.8 in 3D."""


class ParticleMixture(Mixture[ParticleSolver]):
    kind = PARTICLES

    def __init__(
        self,
        domain: Any,
        populations: Populations,
        initial: Initial | None,
        boundaries: Conditions | None,
        **options: Any,
    ) -> None:
        self._options, self._shares = options, dict[str, Share]()
        super().__init__(domain, populations, initial, boundaries, 1)

    def _make(
        self, domain: Domain, model: Model, initial: Initial, sides: Conditions, member: Member
    ) -> ParticleSolver:
        share = None
        if member.kin.others:
            self._shares = self._shares or self._allotted()
            share = self._shares[member.kin.name]
            self._require_agents(self.masses[member.kin.name], share)
        problem = domain, model, initial, sides
        return ParticleSolver(*problem, **self._options, member=member, share=share)

    def _allotted(self) -> dict[str, Share]:
        """In proportion to the masses, with the agents that are left over to the greatest rests."""
        masses, count = np.array(list(self.masses.values())), self._options["count"]
        if count is None:
            count = self._given_count()
        require_number("count", count, at_least=1, at_most=MAX_PARTICLES, integer=True)
        exact = count * masses / masses.sum()
        counts = np.floor(exact).astype(int)
        counts[np.argsort(counts - exact, kind="stable")[: count - counts.sum()]] += 1
        mass_each = float(masses.sum() / count)
        shares = (Share(int(own), int(count), mass_each) for own in counts)
        return dict(zip(self.masses, shares, strict=True))

    def _given_count(self) -> int:
        """The agents that are given set the mass of all."""
        given = {
            name: earlier.swarms[0].x.shape[1]
            for name, start in self.starts.items()
            if (earlier := inner(start)) and earlier.has_given_agents
        }
        if not given:
            raise InputError(NO_COUNT)
        each = [self.masses[name] / count for name, count in given.items()]
        if max(each) > (1 + _ROUNDING) * min(each):
            raise InputError("all agents weigh the same, so those that are given need one mass")
        share = sum(self.masses[name] for name in given) / sum(self.masses.values())
        return round(sum(given.values()) / share)

    def _require_agents(self, mass: float, share: Share) -> None:
        if mass > 1e-6 * share.mass_each * share.total and not share.count:
            raise InputError(
                f"it has the mass of only {mass / share.mass_each:.2g} agents, since all agents "
                "weigh the same; raise count"
            )
        rounded = share.count * share.mass_each / (mass or 1) - 1
        if share.count and abs(rounded) > _ROUNDING and self.comm.rank == 0:
            warn(
                f"one population has only {share.count} agents, whose mass is {rounded:+.0%} off "
                "its own, since all agents weigh the same; raise count"
            )

    def _join(self) -> None:
        self._equip()
        for member in self.members:
            member.others = self.populations
        for run in self.members[0].swarms:  # no two agents may have one number
            swarms = [member.swarms[run] for member in self.members]
            numbers = np.concatenate([swarm.agents.number[: swarm.size] for swarm in swarms])
            if len(np.unique(numbers)) < len(numbers):
                for earlier, swarm in pairwise(swarms):
                    swarm.agents.number[: swarm.size] += earlier.born
                    swarm.born += earlier.born

    def _equip(self) -> None:
        members, first, settings = self.members, self.members[0], self.settings()
        kins = [member.kin for member in members if member.kin]
        sizes = first.mass_each, settings["radius"], settings["repulsion_radius"]
        with together(self.comm):
            self._throng = Throng(first.arena, kins, [m.dynamics for m in members], *sizes)

    def _longest_step(self) -> float:
        return min(member.longest_step() for member in self.members)

    def _advance(self, dt: float) -> float:
        members = self.populations
        for name, member in members.items():
            with blaming(name):
                dt = member.followed(dt)
        for name, member in members.items():
            with blaming(name):
                member.begin(dt)
        sensed: dict[str, list[Sensed]] = {name: [] for name in members}
        for run in self.members[0].swarms:
            swarms = {name: member.swarms[run] for name, member in members.items()}
            random = np.random.default_rng([self._options["seed"], run, self.steps + 1, 0])
            each = self._throng.felt(swarms, random, self.time, dt)
            for name, felt in zip(members, each, strict=True):
                swarms[name].born = max(swarm.born for swarm in swarms.values())
                sensed[name].append(members[name].move(run, dt, felt))
        for name, member in members.items():
            member.enter(sensed[name], dt)
        try:
            for name, member in members.items():
                with blaming(name):
                    member.require_sound(sensed[name], dt)
        except Exception:  # they have all moved
            self.time, self.steps = self.time + dt, self.steps + 1
            raise
        return dt

    def agents(self) -> dict[str, Array]:
        each = [member.agents() for member in self.members]
        return joined_agents(each) if each[0] else {}

    def _history(self, each: list[dict[str, Any]]) -> dict[str, Any]:
        return nematic.history(
            sum(member.total_tensor() for member in self.members), self.mesh.is_surface
        )

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"count": sum(m.settings()["count"] for m in self.members)}

    def origin(self) -> dict[str, Any]:
        found = super().origin()
        # An agent aligns with those that it follows.
        neighbours = {
            name: each["implied"]["neighbours"] for name, each in found["populations"].items()
        }
        seen = [sum(neighbours[name] for name in m.kin.follows) for m in self.members if m.kin]
        implied = {"neighbours": max(seen), "stirring": max(map(self._stirring, self.members))}
        return found | {"implied": found["implied"] | implied}

    def _stirring(self, member: ParticleSolver) -> float:
        """The noise that an agent gains, at first, from passing those it avoids one by one."""
        assert member.kin is not None
        settings, dim, avoids = member.settings(), self.mesh.cell_dim, member.kin.avoids
        met = sum(
            weight**2 * self.populations[name].first_density for name, weight in avoids.items()
        )
        speed = max(each.method.speed for each in self.members) + 1e-100
        kicks = _KICKS * met * member.mass_each / settings["repulsion_radius"] ** (dim + 1)
        return settings["epsilon"] * kicks / speed

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        super().restore(parts)
        if self.mingle:  # the mass of an agent may have changed by round-off
            self._equip()
