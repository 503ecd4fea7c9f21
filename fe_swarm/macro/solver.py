"""Steps the continuum model: transport, and what is split off from it."""

import copy
import math
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.held import HeldValues
from fe_swarm.dg.ledger import Ledger
from fe_swarm.dg.options import check_options, choose_backend
from fe_swarm.dg.runge_kutta import METHODS
from fe_swarm.dg.space import Space
from fe_swarm.dg.tiers import Tiers
from fe_swarm.errors import InputError, RunError, require_choice, require_number
from fe_swarm.forcing import pace
from fe_swarm.forcing.force import force_on
from fe_swarm.forcing.growth import growth_on
from fe_swarm.forcing.source import Source
from fe_swarm.macro.account import Account, is_due
from fe_swarm.macro.anchors import anchor_values
from fe_swarm.macro.assembled import Assembled
from fe_swarm.macro.backend import Backend, Problem, Tally
from fe_swarm.macro.coverage import Coverage
from fe_swarm.macro.densities import Densities, densities_of, nearest, widest, with_held
from fe_swarm.macro.ensemble import Ensemble
from fe_swarm.macro.flux_steps import FluxSteps
from fe_swarm.macro.fluxes import FLUXES
from fe_swarm.macro.fused import Fused
from fe_swarm.macro.readout import Readout
from fe_swarm.macro.scales import Scales
from fe_swarm.macro.splitting import Splitting
from fe_swarm.macro.system import System
from fe_swarm.macro.transport import StepTooLongError, Transport
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.model import overrides
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.given import Given, of_law
from fe_swarm.run.solver import Solver
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.earlier import Order
from fe_swarm.state.frame import Frame
from fe_swarm.state.initial import Initial, on_cells
from fe_swarm.state.means import deviations_of, mean_fields
from fe_swarm.state.perturbation import Newcomers, Perturbation
from fe_swarm.system.limits import require_memory
from fe_swarm.system.parallel import together


class SemiDiscrete(NamedTuple):
    problem: Problem
    source: Source | None
    coverage: Coverage | None
    """A copy, which may be widened."""
    q: Array
    time: float


class MacroSolver(Solver):
    name = "macro"
    coefficients: Coefficients
    _states: list[Array]
    """One for each run."""

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial,
        boundaries: Conditions | None,
        *,
        degree: int,
        flux: str,
        limiter: bool,
        cfl: float,
        dt: float | None,
        eta: float,
        epsilon: float | None,
        radius: float | None,
        ensemble: Ensemble,
        backend: str,
        petsc: Mapping[str, Any] | None,
    ) -> None:
        clock = time.perf_counter()
        check_options(degree, cfl, dt, backend)
        require_choice("flux", flux, FLUXES)
        require_choice("limiter", limiter, (True, False))
        require_number("eta", eta, at_least=0)
        super().__init__(domain, model, initial, boundaries, degree)
        options = {
            "degree": degree,
            "flux": flux,
            "limiter": limiter,
            "cfl": cfl,
            "dt": dt,
            "eta": eta,
            "epsilon": epsilon,
            "radius": radius or None,
        }
        self._options = options | ensemble.settings()
        self._arguments: dict[str, Any] = dict(
            options, ensemble=ensemble, backend=backend, petsc=petsc
        )
        self._cfl, self._dt, self._eta = cfl, dt or math.inf, eta
        mesh, comm = self.mesh, self.comm
        values = len(mesh.cells) / comm.size * math.comb(degree + mesh.dim, degree) * (mesh.dim + 1)
        require_memory(
            64 * values, f"degree {degree} on this mesh", "use a lower degree or more nodes"
        )
        require_memory(56 * values * ensemble.runs, f"{ensemble.runs} runs", "use fewer")

        scales = Scales(model, mesh, epsilon, radius, eta, limiter)
        varying = scales.limit if scales.limit and scales.limit.varies else None
        self._varying, self._tables = varying, dict[float, Tabulated]()
        with together(comm):
            if varying is None:
                self.coefficients = scales.coefficients()
                closure = scales.closure(self.coefficients)
        space = self._space = Space(self.partition, degree)
        with together(comm):
            start = space.project(self._start, mesh.dim + 1)
        self.accept_start(mass := space.total(space.means(start)[:, 0]))
        self.force = force = force_on(space, model, self.inputs)
        self._growth = growth_on(space, model, self.inputs, self.initial, _conserved)
        self.source = self._growth.source if self._growth else None
        # These are split off from the transport, and would blur the thin cells in longer steps.
        uneven = self._growth and (self.boundaries.fixed or not self._growth.source.uniform)
        split = eta or self.boundaries.anchors or uneven
        tiers = Tiers(space, len(METHODS[degree + 1].weights), wanted=not split)
        space.warn_of_slivers(tiers.saving)
        self._held = held = HeldValues(space, self.boundaries.fixed, _conserved, mesh.dim + 1)

        self._coverage = (
            Coverage(model, varying, scales, comm, force is not None) if varying else None
        )
        if self._coverage is None:
            system = System(model, self.coefficients, None, closure, scales.epsilon)
        else:
            lowest, densest = with_held(densities_of(space, [start]), held)
            system = self._coverage.start(lowest, mass / space.total(np.ones(len(start))), densest)
            self.coefficients = self._coverage.coefficients
        anchors = anchor_values(space, self.boundaries, system.c)
        doors = self.partition.owned_facets(self.boundaries.doors)
        ledger = Ledger(space, tiers, mesh.dim + 1, doors)
        self._problem = problem = Problem(
            space, system, flux, self.boundaries, held, force, anchors, tiers, ledger
        )
        self._limiter, self.backend, c = limiter, backend, system.c
        self._diffusion: Any = None
        self._account, self._flux_steps = Account(space, self.boundaries), FluxSteps()
        self._compile()
        self._take(system)
        if c.diffusion or c.viscosity:
            from fe_swarm.macro.diffusion import Diffusion

            self._diffusion = Diffusion(problem, eta == 0, petsc or {})
        elif petsc and comm.rank == 0:
            warnings.warn(
                "the PETSc options have no effect: without viscosity or repulsion, "
                "nothing is solved for",
                stacklevel=3,
            )
        self._splitting = None
        if self._diffusion is not None or self._growth is not None:
            self._splitting = Splitting(self._diffusion, self._growth, anchors is not None)
        self._turns, self._newcomers = ensemble.perturbations(mesh), Newcomers(mass)
        self._settle(self._turned(start, turns) for turns in self._turns)
        if radius and comm.rank == 0:
            scales.warn_if_viscous(c, self.fastest(), mesh.diameter)
        self.seconds["setup"] = time.perf_counter() - clock

    def _compile(self) -> None:
        """A state keeps its layout, so this may be done again in mid-run."""
        problem = self._problem
        self._readout = Readout(problem, normalises=not self._eta)
        chosen: tuple[str, Backend] = choose_backend(
            self.backend, lambda: Fused(problem), lambda: Assembled(problem)
        )
        self.backend, self._backend = chosen

    def _take(self, system: System) -> None:
        """Go on with these coefficients."""
        before, self._problem = self._problem.system, replace(self._problem, system=system)
        if system.form != before.form:
            self._compile()
        self._transport = Transport(
            self._problem, self._backend, self._eta, self._limiter, self._cfl
        )
        self._account.follow(system)
        if self._diffusion is not None:
            self._diffusion.follow(system)

    def _follow(self, states: list[Array], densities: Densities, t: float, share: float) -> bool:
        """Fit anew if the densities have gone this `share` of the way out of the fit's range."""
        coverage, (lowest, densest) = self._coverage, with_held(densities, self._held)
        if coverage is None:
            return False
        if trouble := coverage.trouble(lowest, densest):
            found, where = self._nearest(states, trouble.low, trouble.high)
            raise RunError(f"at t = {t:.6g} the density is {found:.6g} near {where}, and {trouble}")
        if coverage.holds(lowest, densest, share):
            return False
        self._take(coverage.widen(lowest, densest))
        return True

    def _order(self, scale: float) -> Order:
        """c1 by density, for densities within many octaves of `scale`."""
        if self._varying is None:
            return lambda _: self.coefficients.c1 or 1.0
        if scale not in self._tables:
            self._tables[scale] = Tabulated(self._varying, self.mesh.dim, scale)
        return self._tables[scale].order

    def equilibrium_order(self, rho: Array) -> Array | float:
        if self._varying is None:
            return self.coefficients.c1
        # Rounded, so that few tables are made, and the same ones after a resume.
        return self._order(1024.0 ** (math.frexp(self._densities.densest)[1] // 10))(rho)

    def _start(self, x: Array) -> Array:
        """q at points of shape (cells, points, dim)."""
        if (earlier := self.earlier) is None:
            return _conserved(*on_cells(self.initial, x))
        q = earlier.conserved(x.reshape(-1, x.shape[2]).T, self._order(earlier.densest))
        return q.reshape(*x.shape[:2], -1)

    def _settle(self, starts: Iterable[Array]) -> None:
        """Bring projected data within their bounds. An earlier run's keep their coherence."""
        transport, states, ranges = self._transport, [], []
        for start in starts:
            state = transport.spares(1)[0]
            self._backend.write(state, start)
            transport.keep_in_range(densities_of(self._space, [start]).densest)
            settled = transport.settle(state, 0.0, 0.0 if self.earlier else math.inf)
            states.append(transport.claim(settled))
            ranges.append(transport.densities)
        self._states, self._densities = states, widest(ranges)

    def _turned(self, q: Array, turns: list[Perturbation], share: float = 1.0) -> Array:
        for turn in turns:
            m = turn.turned(q[..., 1:], self._space.coordinates(), share)
            q = np.concatenate([q[..., :1], m], axis=-1)
        return q

    def perturb(self, perturbation: Perturbation) -> None:
        self._turns = [[*turns, perturbation] for turns in self._turns]
        self._settle(self._turned(q, [perturbation]) for q in self._read(self._states))

    def _turn_newcomers(self) -> None:
        space, first = self._space, self._backend.read(self._states[0])
        if share := self._newcomers.share(space.total(space.means(first)[:, 0])):
            for state, turns in zip(self._states, self._turns, strict=True):
                self._backend.write(state, self._turned(self._backend.read(state), turns, share))

    def semi_discrete(self) -> SemiDiscrete:
        """The problem and its present state, for work that takes no steps."""
        if not self.degree or self._eta or len(self._states) > 1:
            raise InputError(
                "the residual, steady states and modes need a degree of 1 or more, eta = 0 and "
                "a single run"
            )
        self.inputs.read()
        q = self._backend.read(self._states[0])
        return SemiDiscrete(self._problem, self.source, copy.copy(self._coverage), q, self.time)

    def fastest(self) -> float:
        """A bound on the present wave speeds."""
        return self._transport.fastest(self._densities)

    @property
    def limited_jump(self) -> float | None:
        """The relative jump between cells from which the limiter acts, if it is on."""
        return self._transport.tolerance if self._limiter else None

    def frame_of(self, q: Array, system: System, pushed_out: Array) -> Frame:
        """Of any state, given what repulsion takes through each facet of each cell."""
        readout = Readout(replace(self._problem, system=system), normalises=True)
        fields = self._fields_of(q, readout, system)
        leaving = readout.carried_out(system, q, exact=False) + pushed_out[*readout.facets.doors.T]
        outflow = self.balance.on_facets(self._at_doors(leaving))
        c1 = self.equilibrium_order(fields["rho"])
        return replace(self.frame(), fields=fields, outflow=outflow, balance={}, c1=c1)

    def remade(self, halvings: int) -> "MacroSolver":
        options = self._arguments | {"dt": self._arguments["dt"] and self._dt / 2**halvings}
        domain = self.domain.refine(halvings) if halvings else self.domain
        return MacroSolver(domain, self.model, self.initial, self.conditions, **options)

    def _read(self, states: list[Array]) -> Iterator[Array]:
        return map(self._backend.read, states)

    def _require_valid(self, states: list[Array], densities: Densities, t: float) -> None:
        fault = self._transport.validity.fault(*with_held(densities, self._held))
        if fault is not None:
            found, where = self._nearest(states, fault.low, fault.high)
            raise RunError(
                f"{fault.event} at t = {t:.6g}: {fault.reason}. "
                f"The density is {found:.6g} near {where}"
            )

    def _nearest(self, states: list[Array], low: float, high: float) -> tuple[float, str]:
        return nearest(self._space, self._held, self._read(states), low, high)

    def longest_step(self) -> float:
        self._held.update(self.time)
        self._follow(self._states, self._densities, self.time, 0.5)
        self._require_valid(self._states, self._densities, self.time)
        densest = self._densities.densest
        self._fastest = self.fastest()
        if not math.isfinite(self._fastest):
            raise RunError(
                f"the solution blew up at t = {self.time:.6g}: the model's wave speed is not "
                f"finite for densities up to {densest:.6g}, reached near "
                f"{self._nearest(self._states, densest, math.inf)[1]}"
            )
        step, thin = (self._transport.longest_step(self._fastest, self.time, i) for i in (0, -1))
        if self._splitting is not None:
            qs, bounds = self._read(self._states), (densest, self._fastest, thin)
            step = min(step, self._splitting.longest_step(qs, self.time, *bounds))
        if self.starts_unsettled and (epsilon := self._problem.system.epsilon):
            step = min(step, pace.after_start(self.time, epsilon))  # its order may be returning
        if self.coupling or step < 1.25 * thin:  # a user's equation may need the thin cells' step
            step = min(step, thin)
        # The run loop sees two transport steps, and what is split off between them, as one.
        return (2 if self._splitting else 1) * min(self._cfl * step, self._dt)

    def advance(self, dt: float) -> float:
        dt = self._transport.followed(self.time, dt)
        if self._splitting is not None:
            dt = self._splitting.followed(self._read(self._states), self.time, dt)
        # A weak pressure acts only very near its ceiling, which takes very short steps to approach.
        near_ceiling = self._transport.keep_in_range(self._densities.densest)
        for halvings in range((30 if near_ceiling else 8) + self._problem.tiers.halvings, -1, -1):
            try:
                states, densities, tally = self._attempt(dt)
                break
            except StepTooLongError:
                if not halvings:
                    raise
                dt /= 2
        if self._follow(states, densities, self.time + dt, 1.0):
            return self.advance(min(dt, self.longest_step()))  # that step left the fit's range
        self._require_valid(states, densities, self.time + dt)
        if due := is_due(self.steps):
            pooled = self.average is not None or len(self._states) > 1
            self._account.enter(self._read(self._states), self.time, pooled)
        self._enter(tally, dt)
        self._transport.release(self._states)
        self._states, self._densities = states, densities
        if due and self._turns[0]:
            self._turn_newcomers()
        self.steps += self._splitting is not None
        return dt

    def _attempt(self, dt: float) -> tuple[list[Array], Densities, Tally]:
        """All runs take the same steps."""
        states, ranges = [], []
        tally = Tally(np.zeros(len(self._readout.facets.doors)))
        for start in self._states:
            states.append(self._transport.claim(self._step(start, dt, tally)))
            ranges.append(self._transport.densities)
        return states, widest(ranges), tally

    def _step(self, start: Array, dt: float, tally: Tally) -> Array:
        transport, t = self._transport, self.time
        if self._splitting is None:
            return transport.step(start, t, dt, self._fastest, tally)
        bounds = (self._densities.densest, self._fastest)
        return self._splitting.step(transport, self._backend, start, t, dt, *bounds, tally)

    def _enter(self, tally: Tally, dt: float) -> None:
        runs = len(self._states)
        passed = self._at_doors(tally.passed) / runs
        self.balance.enter(passed, tally.born / runs)
        if self.coefficients.diffusion and self._flux_steps.accepts(dt):
            self.balance.recent = passed / dt

    def _at_doors(self, mine: Array) -> Array:
        """For all doors, from values for this rank's."""
        values = np.zeros(len(self.boundaries.doors))
        values[self._readout.facets.owned] = mine
        return values

    def fields(self) -> dict[str, Array]:
        runs = list(self._read(self._states))
        each = [self._fields_of(q, self._readout, self._problem.system) for q in runs]
        if len(runs) == 1:
            return each[0]
        mean, deviations = np.mean(runs, axis=0), deviations_of(runs, len(runs))
        flux = np.mean([found["flux"] for found in each], axis=0)
        return mean_fields(mean, flux, deviations, coherent=True)

    def _fields_of(self, q: Array, readout: Readout, system: System) -> dict[str, Array]:
        found = readout.fields(system, q)
        if self._diffusion is not None and self.coefficients.diffusion:
            found["flux"] = found["flux"] + self._diffusion.flux(q, self.time)
        return found

    def deviations(self, groups: int) -> list[Array]:
        return deviations_of(self._read(self._states), groups) if len(self._states) > 1 else []

    def leaving(self) -> Array:
        """Where repulsion acts it is what a recent step passed, and elsewhere the present flux."""
        sides, recent = self.boundaries, self.balance.recent
        if not len(sides.doors):
            return np.zeros(0)
        self._held.update_if_possible(self.time)
        readout, rates = self._readout, []
        for q in self._read(self._states):
            rates.append(readout.carried_out(self._problem.system, q, exact=not self.steps))
            if recent is None and self.coefficients.diffusion:
                rates[-1] += readout.facets.pushed(self._diffusion.flux(q, self.time))
        present = self._at_doors(np.mean(rates, axis=0))
        if recent is None:
            return present
        return np.where(np.isin(sides.doors, sides.open), present, recent)

    def given(self) -> dict[str, Given]:
        """A subclass may compute its equations from anything."""
        found, system = super().given(), self._problem.system
        if overrides(self.model, "pressure_law", "flux", "coefficients"):
            laws = {"flux": partial(self._readout.oblique_flux, system)}
            for name in ("viscosity", "diffusion", "turning", "spin"):
                laws[name] = partial(np.full_like, fill_value=getattr(system.c, name))
            found |= {
                f"the model's {name}": of_law(self.partition, law, 1e-7)
                for name, law in laws.items()
            }
        return found

    def history(self) -> dict[str, float]:
        return self._account.history(self._read(self._states), self.time)

    def settings(self) -> dict[str, Any]:
        return self._options

    def state(self) -> dict[str, Array]:
        q = np.concatenate(list(self._read(self._states)), axis=-1)
        state = {"cells": self._space.cells, "q": q, "account": self._account.state()}
        state |= {
            "turned": np.array(self._newcomers.turned),
            "flux_steps": self._flux_steps.state(),
        }
        return state | ({"fitted": np.array(self._coverage.seen)} if self._coverage else {})

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        shared: dict[str, Array] = {}

        def noted(part: Mapping[str, Array]) -> Mapping[str, Array]:
            shared.update({key: part[key] for key in part if key not in ("cells", "q")})
            return part

        runs = len(self._states)
        with together(self.comm):
            stored = self._space.collect(map(noted, parts), "q", runs * (self.mesh.dim + 1))
        if self._coverage is not None:
            self._take(self._coverage.fit(tuple(shared["fitted"].tolist())))
        if "account" in shared:
            self._account.restore(shared["account"])
            self._newcomers.turned = float(shared["turned"])
        if "flux_steps" in shared:
            self._flux_steps.restore(shared["flux_steps"])
        qs = np.split(stored, runs, axis=-1)
        for state, q in zip(self._states, qs, strict=True):
            self._backend.write(state, q)
        self._densities = densities_of(self._space, qs)


def _conserved(rho: Array, omega: Array) -> Array:
    return np.concatenate([rho[..., None], rho[..., None] * omega], axis=-1)
