"""The macroscopic level: it puts a swarm's system, a discretisation and an integrator together."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.outside import swarm_data
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import Places
from fe_swarm.errors import InputError, RunError, warn
from fe_swarm.forcing import pace
from fe_swarm.forcing.force import force_on
from fe_swarm.forcing.growth import Growth
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.host.parallel import together
from fe_swarm.macro.anchors import check_anchors
from fe_swarm.macro.choice import equations_for
from fe_swarm.macro.collisions import CollisionHistory, is_due
from fe_swarm.macro.densities import nearest
from fe_swarm.macro.flux_steps import FluxSteps
from fe_swarm.macro.given import GivenFields
from fe_swarm.macro.options import MacroOptions
from fe_swarm.macro.readout import Readout
from fe_swarm.macro.soh import OrderedSwarm
from fe_swarm.macro.unknowns import density_of, momentum_of, stacked, unknowns_in
from fe_swarm.models import Model
from fe_swarm.run.given import Given
from fe_swarm.run.swarm import Member, SwarmSolver
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.frame import Frame
from fe_swarm.state.initial import Initial, on_cells
from fe_swarm.state.levels import MACRO
from fe_swarm.state.means import deviations_of
from fe_swarm.state.perturbation import Newcomers, Perturbation
from fe_swarm.stepping.bounds import Bounds
from fe_swarm.stepping.integrator import Integrator, Step

_MOST_TURN = 0.08
"""A force that depends on time may turn the swarm by this many radians in a step."""


class MacroSolver(SwarmSolver):
    kind = MACRO

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial | None,
        boundaries: Conditions | None,
        options: MacroOptions,
        member: Member | None = None,
    ) -> None:
        clock = time.perf_counter()
        super().__init__(domain, model, initial, boundaries, options.degree, options.petsc, member)
        self.options = options
        options.require_memory(self.mesh, self.comm)
        space = self.space = Space(self.partition, options.degree)
        self.nodal_medium = NodalMedium(
            self.medium, self.inputs, self.mesh, space.cells, space.reference.nodes
        )
        follows = self.kin is not None and self.kin.follows_others
        self.equations = equations = equations_for(
            model, self.mesh, self.comm, options, self.nodal_medium, follows
        )
        self._check_order()
        with together(self.comm):
            start = self.space.project(self._start, unknowns_in(self.mesh.cell_dim).size)
        self.accept_start(mass := self._mass(start))

        self.scheme = scheme = self._discretise()
        lowest, densest = scheme.with_outside(scheme.densities([start]))
        mean = mass / self.space.total(np.ones(len(start)))
        equations.start(lowest, mean, densest, steered=self.force is not None or self.mingles)
        self.coefficients = equations.coefficients
        check_anchors(self.space, self.boundaries, equations.system.c)
        self.integrator = self._integrate()
        self.backend = self.integrator.backend
        if self.integrator.diffusion is None and not self.mingles and self.comm.rank == 0:
            self.petsc.warn_if_any(("", "projection_"), "without viscosity or repulsion")

        self._collisions, self._flux_steps = CollisionHistory(scheme), FluxSteps()
        self._turns, self._newcomers = options.perturbations(self.mesh), Newcomers(mass)
        self._begin(self._turned(start, turns) for turns in self._turns)
        if equations.coefficients is None or self.response is not None:
            self._check_densities(None)
        equations.warn_if_viscous(self.fastest(), self.mesh.diameter)
        self.seconds["setup"] = time.perf_counter() - clock

    def _check_order(self) -> None:
        data: list[Any] = [self.initial, *(side.state for side in self.boundaries.fixed)]
        if self.equations.epsilon:
            self.warn_if_undirected()
        elif any(part.theta is None and part.omega is None for part in data):
            raise InputError(
                "without epsilon the macro level is always ordered, so it needs a direction; give "
                "epsilon to start from disorder"
            )
        elif any(part.order is not None for part in data) and self.comm.rank == 0:
            warn("without epsilon, the order that is given turns at once into that of equilibrium")

    def _discretise(self) -> Discretisation:
        space, sides, options = self.space, self.boundaries, self.options
        self.force = force_on(space, self.forcing, self.inputs, self.petsc["way_"])
        self._given = given = GivenFields(space, self.force, self.nodal_medium)
        conserved = self.equations.conserved
        source = self.source
        self.growth = Growth(space, source, self.initial, conserved) if source else None
        # These are split off from the transport, and would blur the thin cells in longer steps.
        blurs = options.eta or sides.anchors or (source and (sides.fixed or not source.uniform))
        return Discretisation(
            space,
            given,
            sides,
            swarm_data(sides.fixed, conserved, self.nodal_medium.moment),
            None if given.are_zero else given.at,
            flux=options.flux,
            limiter=options.limiter,
            local_steps=not blurs,
        )

    def _integrate(self) -> Integrator:
        options = self.options
        return Integrator(
            self.equations.system,
            self.scheme,
            cfl=options.cfl,
            dt=options.dt,
            backend=options.backend,
            bounds=self._new_bounds(),
            split=[self.growth] if self.growth and not self.mingles else [],
            split_last=bool(self.boundaries.anchors),  # transport takes an anchor for a mirror
            petsc=self.petsc,
        )

    def _new_bounds(self) -> Bounds:
        self._bounds = self.equations.bounds(self.scheme)
        return self._bounds

    @property
    def _readout(self) -> Readout:
        return Readout(self.integrator, self.equations.system, self._given)

    def _mass(self, q: Array) -> float:
        return self.space.total(density_of(self.space.means(q)))

    def _start(self, places: Places) -> Array:
        local, equations = on_cells(self.initial, places), self.equations
        q = equations.continued(self.earlier, local) if self.earlier else equations.conserved(local)
        return q.reshape(*places.x.shape[:2], -1)

    def _begin(self, starts: Iterable[Array]) -> None:
        """Bring projected data within their bounds. Those with an order of their own keep it."""
        keeps = self.earlier or (self.initial.order is not None and self.equations.epsilon)
        self.integrator.start(starts, relaxing=0.0 if keeps else math.inf)

    def _turned(self, q: Array, turns: list[Perturbation], share: float = 1.0) -> Array:
        for turn in turns:
            q = stacked(density_of(q), turn.turned(momentum_of(q), self.space.coordinates(), share))
        return q

    def perturb(self, perturbation: Perturbation) -> None:
        self._turns = [[*turns, perturbation] for turns in self._turns]
        self._begin(self._turned(q, [perturbation]) for q in self.integrator.read())

    def _turn_newcomers(self) -> None:
        if share := self._newcomers.share(self._mass(next(self.integrator.read()))):
            pairs = zip(self.integrator.read(), self._turns, strict=True)
            self.integrator.write(self._turned(q, turns, share) for q, turns in pairs)

    def remade(self, halvings: int) -> "MacroSolver":
        options = replace(self.options, dt=self.options.dt and self.options.dt / 2**halvings)
        domain = self.domain.refine(halvings) if halvings else self.domain
        return MacroSolver(domain, self.model, self.initial, self.conditions, options)

    def fastest(self) -> float:
        """A bound on the present wave speeds."""
        return self._bounds.wave_speed((), self.integrator.densities, self.time)

    def longest_step(self) -> float:
        self.scheme.outside.update(self.time)
        self._check_densities(None)
        if not math.isfinite(self.fastest()):
            densest = self.integrator.densities.densest
            raise RunError(
                f"the solution blew up at t = {self.time:.6g}: the model's wave speed is not "
                f"finite for densities up to {densest:.6g}, reached near "
                f"{nearest(self.scheme, self.integrator.read(), densest, math.inf)[1]}"
            )
        most = math.inf
        if (epsilon := self.equations.epsilon) and self.starts_unsettled:
            most = pace.after_start(self.time, epsilon)  # its order may be returning
        # A user's equation may need the step of the thin cells.
        return self.integrator.longest_step(self.time, most, local=not self.is_coupled)

    def _step_in_medium(self, t: float) -> float:
        """The integrator keeps the greater of the present wave speed and that at `t`."""
        integrator, present = self.integrator, self.integrator.fastest
        step = integrator.longest_step(t, local=not self.is_coupled)
        integrator.fastest = max(present, integrator.fastest)
        return step

    def advance(self, dt: float) -> float:
        integrator, t, dt = self.integrator, self.time, self.followed(dt)
        if self.growth:
            reactions = self.growth.reactions
            dt = min(reactions.followed([density_of(q)], t, dt) for q in integrator.read())
        step = integrator.attempt(t, dt)
        if self.has_outgrown(step):
            return self.advance(min(step.dt, self.longest_step()))
        self.accept(step)
        self.steps += integrator.steps_at_once - 1
        return step.dt

    def followed(self, dt: float) -> float:
        """A step of at most `dt` that resolves the changes of its force and its medium."""
        if self.force is not None:
            turning = abs(self.equations.system.c.turning)
            dt = self.force.followed(self.time, dt, _MOST_TURN / (turning + 1e-300))
        return self.nodal_medium.followed(self.time, dt, self._step_in_medium)

    def has_outgrown(self, step: Step) -> bool:
        """Whether a step has left the range of the system's fit, and must be taken again."""
        return self._check_densities(step)

    def accept(self, step: Step, pushed: Array | float = 0.0) -> None:
        """`pushed` is what a mixture's repulsion has taken through each door, in all runs."""
        integrator, runs = self.integrator, self.options.runs
        if (due := is_due(self.steps)) and self.equations.has_coherence:
            pooled = self.average is not None or runs > 1
            self._collisions.enter(self.equations.system, integrator.read(), self.time, pooled)
        passed = (self.scheme.doors.among_all(step.mass.left[:, 0]) + pushed) / runs
        self.balance.enter(passed, step.mass.born / runs)
        repels = self.equations.system.c.diffusion or (self.push and self.push.diffusion)
        if repels and self._flux_steps.accepts(step.dt):
            self.balance.recent = passed / step.dt
        integrator.accept(step)
        if due and self._turns[0]:
            self._turn_newcomers()

    def _check_densities(self, step: Step | None) -> bool:
        """Judge those at present, or after a step. Returns whether they called for a new system."""
        integrator, t = self.integrator, self.time + (step.dt if step else 0)
        densities = self.scheme.with_outside((step or integrator).densities)
        states = partial(integrator.read, step)
        if is_new := self.equations.judge(self.scheme, states, densities, t, step is not None):
            integrator.take(self.equations.system, self._new_bounds())
        return is_new

    def fields(self) -> dict[str, Array]:
        qs = self.nodal_medium.in_each(self.integrator.read())
        fields = self.with_drift(self._readout.fields(qs, self.time))
        return fields | {name: self.space.in_space(fields[name]) for name in ("omega", "flux")}

    def equilibrium_order(self, rho: Array) -> Array | float:
        return self.equations.order_at(rho, self.time, self.integrator.densities.densest)

    def frame_of(self, q: Array, system: OrderedSwarm, pushed_out: Array) -> Frame:
        """The frame of any state, given what repulsion takes through each facet of each cell."""
        readout, doors = Readout(self.integrator, system, self._given), self.scheme.doors
        fields = readout.fields(iter([q]), self.time)
        leaving = readout.leaving([q], self.time, False, False) + pushed_out[*doors.facets.T]
        outflow = self.balance.on_facets(doors.among_all(leaving))
        c1 = self.equilibrium_order(fields["rho"])
        return replace(self.frame(), fields=fields, outflow=outflow, balance={}, c1=c1)

    def deviations(self, groups: int) -> list[Array]:
        runs = (
            self.space.in_space(q, self.scheme.unknowns.vectors) for q in self.integrator.read()
        )
        return deviations_of(runs, groups) if self.options.runs > 1 else []

    def leaving(self) -> Array:
        """Where repulsion acts it is what a recent step passed, and elsewhere the present flux."""
        sides, recent = self.boundaries, self.balance.recent
        if not len(sides.doors):
            return np.zeros(0)
        self.scheme.outside.update_if_possible(self.time)
        qs = self.nodal_medium.in_each(self.integrator.read())
        mine = self._readout.leaving(qs, self.time, exact=not self.steps, pushed=recent is None)
        present = self.scheme.doors.among_all(mine)
        return (
            present
            if recent is None
            else np.where(np.isin(sides.doors, sides.open), present, recent)
        )

    def given(self) -> dict[str, Given]:
        return super().given() | (self._readout.laws() if self.equations.are_own else {})

    def history(self) -> dict[str, Any]:
        if not self.equations.has_coherence:
            return {}
        return self._collisions.until(self.equations.system, self.integrator.read(), self.time)

    def settings(self) -> dict[str, Any]:
        return self.options.settings()

    def state(self) -> dict[str, Array]:
        return {
            "cells": self.space.cells,
            "q": np.concatenate(list(self.integrator.read()), axis=-1),
            "account": self._collisions.state(),
            "turned": np.array(self._newcomers.turned),
            "flux_steps": self._flux_steps.state(),
        } | self.equations.state()

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        shared: dict[str, Array] = {}

        def noted(part: Mapping[str, Array]) -> Mapping[str, Array]:
            shared.update({key: part[key] for key in part if key not in ("cells", "q")})
            return part

        runs = self.options.runs
        with together(self.comm):
            stored = self.space.collect(map(noted, parts), "q", runs * self.scheme.unknowns.size)
        self.equations.restore(shared)
        self.integrator.take(self.equations.system, self._new_bounds())
        if "account" in shared:
            self._collisions.restore(shared["account"])
            self._newcomers.turned = float(shared["turned"])
        if "flux_steps" in shared:
            self._flux_steps.restore(shared["flux_steps"])
        qs = np.split(stored, runs, axis=-1)
        self.integrator.write(qs)
        self.integrator.densities = self.scheme.densities(qs)
