"""Several populations at the macroscopic level.

Each is a system on the core, with a limiter and boundaries of its own. They take half a step of
transport in turn, then the split terms together, and then the other half in the reverse order.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.discretisation import widest
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError
from fe_swarm.forcing.encounters import lengths_of
from fe_swarm.macro.mingling import Mingling
from fe_swarm.macro.options import MacroOptions
from fe_swarm.macro.solver import MacroSolver
from fe_swarm.macro.unknowns import density_of, momentum_of
from fe_swarm.models import Model
from fe_swarm.run.continuum import ContinuumMixture
from fe_swarm.run.mixture import blaming
from fe_swarm.run.swarm import Member
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.initial import Initial
from fe_swarm.state.levels import MACRO
from fe_swarm.state.population import Populations
from fe_swarm.stepping.drift import Carried, Drift, Pushed
from fe_swarm.stepping.integrator import Step, halved_until_done
from fe_swarm.stepping.splitting import nested, stepped
from fe_swarm.stepping.stages import MassChange

type States = list[Array]
"""A q for each population."""


class MacroMixture(ContinuumMixture[MacroSolver]):
    kind = MACRO

    def __init__(
        self,
        domain: Any,
        populations: Populations,
        initial: Initial | None,
        boundaries: Conditions | None,
        options: MacroOptions,
    ) -> None:
        self.options = options
        super().__init__(domain, populations, initial, boundaries, options.degree)

    def _make(
        self, domain: Domain, model: Model, initial: Initial, sides: Conditions, member: Member
    ) -> MacroSolver:
        if self.options.epsilon is None and member.kin.mingles:
            raise InputError(
                "the macro level needs epsilon for it, since in the limit each kind of agent has "
                "one order, and kinds that follow each other have one direction"
            )
        if member.kin.others and hasattr(model, "mobility"):  # all push it, so it drifts
            model = replace(model, mobility=0.0, alpha=0.0)  # type: ignore[call-arg]
        return MacroSolver(domain, model, initial, sides, self.options, member)

    def _join(self) -> None:
        members, first = self.members, self.members[0]
        self._prepare(first.space)
        self._drift = None
        if len(members) == 1:  # its own equations have its repulsion
            self.encounters.turns[:] = 0
        elif any(member.push and member.push.diffusion for member in members):
            pushed = [
                Pushed(m.push.diffusion if m.push else 0.0, m.boundaries, 1.0) for m in members
            ]
            system = Carried(1, True)
            self._drift = Drift(first.space, system, pushed, first.backend, first.petsc)
            for member in members:
                member.warn_of_pushing_at_inlets()
        self._mingling = Mingling(members, self.encounters)
        self._senses = [i for i, member in enumerate(members) if member.medium.company]
        """The populations whose rules sense others."""
        self._meet()
        self._warn_if_ill_posed()

    def _runs(self) -> Iterable[States]:
        """The present states of each run."""
        return map(list, zip(*(member.integrator.read() for member in self.members), strict=True))

    def _meet(self) -> None:
        if not (self.mingle and (self._senses or self._drift)):
            return
        runs = list(self._runs())
        densities = [list(map(density_of, qs)) for qs in runs]
        for i in self._senses:
            company = [self._company_of(i, *run) for run in zip(runs, densities, strict=True)]
            self.members[i].nodal_medium.meet(company)
        if self._drift is not None:
            velocities = list(map(self._drift.velocity, densities))
            for member in self.members:
                member.downhill = np.mean(velocities, axis=0)

    def _company_of(self, index: int, qs: States, densities: list[Array]) -> Array:
        fields, lengths = self.members[index].medium.company, None
        if any(field.what != "density" for field in fields.values()):
            currents = [
                np.asarray(member.equilibrium_order(rho))[..., None] * momentum_of(q)
                for member, q, rho in zip(self.members, qs, densities, strict=True)
            ]
            target = self.encounters.target(index, currents)
            if self.encounters.smooths:  # viscosity stands for the smoothing of its own current
                own = self.encounters.follows[index, index] * currents[index]
                target += self.encounters.excess(target - own, self.time)
            lengths = lengths_of(target), lengths_of(currents[index])
        return self.encounters.company(index, fields, densities, lengths, self.time)

    def _longest_step(self) -> float:
        step = np.inf
        for name, member in self.populations.items():
            with blaming(name):
                step = min(step, 2 * member.longest_step() / member.integrator.steps_at_once)
        integrators = [member.integrator for member in self.members]
        densest = [each.scheme.with_outside(each.densities).densest for each in integrators]
        step = min(step, self.encounters.longest_step(densest, [i.fastest for i in integrators]))
        for qs in self._runs() if self.reactions else ():
            assert self.reactions is not None
            step = min(step, self.reactions.longest_duration(list(map(density_of, qs)), self.time))
        return step

    def _advance(self, dt: float) -> float:
        members = self.members
        if self.steps:
            self._warn_if_ill_posed()
        for name, member in self.populations.items():
            with blaming(name):
                dt = member.followed(dt)
        for qs in self._runs() if self.reactions else ():
            assert self.reactions is not None
            dt = self.reactions.followed(list(map(density_of, qs)), self.time, dt)
        halvings = max(member.integrator.halvings() for member in members)
        try:
            steps, pushed = halved_until_done(self._attempt, dt, halvings)
            outgrown = False
            for (name, member), step in zip(self.populations.items(), steps, strict=True):
                with blaming(name):
                    outgrown |= member.has_outgrown(step)
            for member, step, passed in (
                zip(members, steps, pushed, strict=True) if not outgrown else ()
            ):
                member.accept(step, passed)
        finally:
            self._meet()
        if outgrown:
            return self._advance(min(steps[0].dt, self._longest_step()))
        self.steps += 1
        return steps[0].dt

    def _attempt(self, dt: float) -> tuple[list[Step], list[Any]]:
        """With the steps comes what repulsion has pushed through the doors of each population."""
        integrators = [member.integrator for member in self.members]
        masses, pushed = [each.no_change() for each in integrators], [0.0] * len(integrators)
        ends = [self._step(run, dt, masses, pushed) for run in range(self.options.runs)]
        steps = []
        for mass, results in zip(masses, zip(*ends, strict=True), strict=True):
            states, ranges = zip(*results, strict=True)
            steps.append(Step(dt, list(states), widest(ranges), mass))
        return steps, pushed

    def _step(self, run: int, dt: float, masses: list[MassChange], pushed: list[Any]) -> list[Any]:
        """Each population's new state in one run, with its densities."""
        members, names, t = self.members, list(self.populations), self.time
        integrators = [member.integrator for member in members]
        read = [each.stages.backend.read for each in integrators]
        qs = [read[i](each.states[run]) for i, each in enumerate(integrators) if self._senses]
        densities = list(map(density_of, qs))
        qs, ends = qs or [np.zeros(0)] * len(members), {}

        def move(i: int, state: Callable[[], Array], t: float) -> Array:
            if i in self._senses:
                members[i].nodal_medium.meet([self._company_of(i, qs, densities)])
            with blaming(names[i]):
                return integrators[i].stages.step(
                    state(), t, dt / 2, integrators[i].fastest, masses[i]
                )

        def note(i: int, state: Array) -> None:
            qs[i] = read[i](state)
            if self._senses:
                densities[i] = density_of(qs[i])

        for i, each in enumerate(integrators):
            note(i, move(i, partial(each.states.__getitem__, run), t))
        qs = nested(self._split_terms(masses, pushed), qs, t, dt)
        densities = list(map(density_of, qs))
        for i, each in reversed(list(enumerate(integrators))):
            state = move(i, partial(each.stages.settled, qs[i], t + dt / 2, 0.0), t + dt / 2)
            ends[i] = each.stages.claim(state), each.stages.densities
            if self._senses and i:
                note(i, state)
        return [ends[i] for i in range(len(members))]

    def _split_terms(
        self, masses: list[MassChange], pushed: list[Any]
    ) -> list[Callable[[States, float, float], States]]:
        members, reactions, drift = self.members, self.reactions, self._drift

        def grow(qs: States, t: float, dt: float) -> States:
            assert reactions is not None
            qs = list(qs)
            for i, change in reactions.changes(list(map(density_of, qs)), t, dt).items():
                growth: Any = members[i].growth
                qs[i], born = growth.grown(qs[i], density_of(qs[i]), change, t)
                masses[i].born += born
            return qs

        def push(qs: States, t: float, dt: float) -> States:
            assert drift is not None
            qs, passed = drift.step(qs, t, dt)
            pushed[:] = map(np.add, pushed, passed)
            return qs

        def diffuse(qs: States, t: float, dt: float) -> States:
            qs = list(qs)
            for i, integrator in enumerate(member.integrator for member in members):
                if term := integrator.diffusion:
                    densest = integrator.stages.densities.densest
                    qs[i] = stepped(term, densest, masses[i], qs[i], t, dt)
            return qs

        diffuses = any(member.integrator.diffusion for member in members)
        terms = {
            grow: reactions,
            self._mingling.step: self._mingling,
            push: drift,
            diffuse: diffuses,
        }
        return [term for term, acts in terms.items() if acts]

    def _history(self, each: list[dict[str, Any]]) -> dict[str, Any]:
        collided = [history["collided"] for history in each if "collided" in history]
        return {"collided": max(collided)} if collided else {}

    def remade(self, halvings: int) -> "MacroMixture":
        options = replace(self.options, dt=self.options.dt and self.options.dt / 2**halvings)
        return MacroMixture(*self.problem(halvings), options)
