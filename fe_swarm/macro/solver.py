"""Steps the continuum model: transport, with diffusion between two such steps."""

import math
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg.held import HeldValues
from fe_swarm.dg.options import check_options, choose_backend
from fe_swarm.dg.space import Space
from fe_swarm.errors import RunError, position, require_choice, require_number
from fe_swarm.macro.assembled import Assembled
from fe_swarm.macro.backend import Backend, Problem
from fe_swarm.macro.coverage import Coverage
from fe_swarm.macro.equations import Controls
from fe_swarm.macro.fluxes import FLUXES, numerical_flux
from fe_swarm.macro.fused import Fused
from fe_swarm.macro.system import System
from fe_swarm.macro.transport import Densities, StepTooLongError, Transport
from fe_swarm.models import Coefficients, Model
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.solver import Solver
from fe_swarm.state import fields
from fe_swarm.state.boundaries import Conditions
from fe_swarm.state.earlier import Order
from fe_swarm.state.frame import unit
from fe_swarm.state.initial import Initial, on_cells
from fe_swarm.system.limits import require_memory
from fe_swarm.system.parallel import together


class MacroSolver(Solver):
    name = "macro"
    coefficients: Coefficients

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
        backend: str,
        petsc: Mapping[str, Any] | None,
    ) -> None:
        clock = time.perf_counter()
        check_options(degree, cfl, dt, backend)
        require_choice("flux", flux, FLUXES)
        require_choice("limiter", limiter, (True, False))
        require_number("eta", eta, at_least=0)
        super().__init__(domain, model, initial, boundaries, degree)
        self._options = {
            "degree": degree,
            "flux": flux,
            "limiter": limiter,
            "cfl": cfl,
            "dt": dt,
            "eta": eta,
        }
        self._cfl, self._dt, self._eta = cfl, dt or math.inf, eta
        mesh, comm = self.mesh, self.comm
        values = len(mesh.cells) / comm.size * math.comb(degree + mesh.dim, degree) * (mesh.dim + 1)
        require_memory(
            64 * values, f"degree {degree} on this mesh", "use a lower degree or more nodes"
        )

        varying = self.limit if self.limit and self.limit.varies else None
        self._order: Order = lambda _: self.coefficients.c1 or 1.0
        with together(comm):
            if varying is None:
                self.coefficients = model.coefficients(mesh.dim)
            elif self.earlier is not None:
                self._order = Tabulated(varying, mesh.dim, self.earlier.densest).order
        space = self._space = Space(self.partition, degree)
        space.warn_of_slivers()
        with together(comm):
            start = space.project(self._start, mesh.dim + 1)
            force = fields.nodal_force(model, space.coordinates, mesh.diameter)
        self.accept_start(mass := space.total(space.means(start)[:, 0]))
        self._held = held = HeldValues(space, self.boundaries.fixed, _conserved, mesh.dim + 1)

        self._coverage = Coverage(model, varying, comm, force is not None) if varying else None
        if self._coverage is None:
            system = System(model, self.coefficients)
        else:
            lowest, densest = self._extremes(self._densities_of(start))
            system = self._coverage.start(lowest, mass / space.total(np.ones(len(start))), densest)
            self.coefficients = self._coverage.coefficients
        self._problem = problem = Problem(space, system, flux, self.boundaries, held, force)
        self._limiter, self.backend, c = limiter, backend, system.c
        self._diffusion: Any = None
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
        self._settle(start)
        self.seconds["setup"] = time.perf_counter() - clock

    def _compile(self) -> None:
        """A state keeps its layout, so this may be done again in mid-run."""
        problem, system, dim = self._problem, self._problem.system, self.mesh.dim
        self._mass_flux = system.program(lambda e, rho, omega: e.flux(rho, omega)[0, :], 0, dim)
        crossing = partial(numerical_flux, problem.flux, self.degree)
        self._crossing = system.program(crossing, dim + 1, dim + 1, dim)
        chosen: tuple[str, Backend] = choose_backend(
            self.backend, lambda: Fused(problem), lambda: Assembled(problem)
        )
        self.backend, self._backend = chosen

    def _take(self, system: System) -> None:
        """Go on with these coefficients."""
        before, self._problem = self._problem.system, replace(self._problem, system=system)
        if system.form != before.form:
            self._compile()
        self._k = system.constants(Controls())
        self._transport = Transport(self._problem, self._backend, self._eta, self._limiter)
        if self._diffusion is not None:
            self._diffusion.follow(system)

    def _follow(self, state: Array, densities: Densities, t: float, share: float) -> bool:
        """Fit anew if the densities have gone this `share` of the way out of the fit's range."""
        coverage, (lowest, densest) = self._coverage, self._extremes(densities)
        if coverage is None:
            return False
        if trouble := coverage.trouble(lowest, densest):
            found, where = self._nearest(state, trouble.low, trouble.high)
            raise RunError(f"at t = {t:.6g} the density is {found:.6g} near {where}, and {trouble}")
        if coverage.holds(lowest, densest, share):
            return False
        self._take(coverage.widen(lowest, densest))
        return True

    def _extremes(self, densities: Densities) -> tuple[float, float]:
        held = self._held
        return min(densities.lowest, held.lowest), max(densities.densest, held.densest)

    def _start(self, x: Array) -> Array:
        """q at points of shape (cells, points, dim)."""
        if (earlier := self.earlier) is None:
            return _conserved(*on_cells(self.initial, x))
        q = earlier.conserved(x.reshape(-1, x.shape[2]).T, self._order)
        return q.reshape(*x.shape[:2], -1)

    def _settle(self, start: Array) -> None:
        """Bring projected data within their bounds. An earlier run's keep their coherence."""
        transport, state = self._transport, self._transport.spares(1)[0]
        self._backend.write(state, start)
        transport.keep_in_range(self._densities_of(start).densest)
        self._q = transport.settle(state, 0.0, 0.0 if self.earlier else math.inf)
        self._densities = transport.densities

    def _densities_of(self, q: Array) -> Densities:
        comm, means = self.comm, self._space.means(q)[:, 0]
        return Densities(
            min(comm.allgather(float(means.min(initial=math.inf)))),
            max(comm.allgather(float(q[..., 0].max(initial=0)))),
        )

    def _require_valid(self, state: Array, densities: Densities, t: float) -> None:
        fault = self._transport.validity.fault(*self._extremes(densities))
        if fault is not None:
            found, where = self._nearest(state, fault.low, fault.high)
            raise RunError(
                f"{fault.event} at t = {t:.6g}: {fault.reason}. "
                f"The density is {found:.6g} near {where}"
            )

    def _nearest(self, state: Array, low: float, high: float) -> tuple[float, str]:
        """The density that lies deepest in an interval, or nearest to it, and where that is."""
        space, held = self._space, self._held
        inside = self._backend.read(state)[..., 0]
        rho = np.append(inside, held.rho)
        rows = np.append(
            np.repeat(np.arange(len(inside)), inside.shape[1]),
            np.repeat(held.facets[:, 0], held.rho.shape[1]),
        )
        depth = np.minimum(rho - low, high - rho)
        mine = [(depth[i], rho[i], space.cells[rows[i]]) for i in np.argsort(depth)[-1:]]
        _, found, cell = max(best for ranks in space.comm.allgather(mine) for best in ranks)
        return float(found), position(space.mesh.centre(cell))

    def longest_step(self) -> float:
        self._held.update(self.time)
        self._follow(self._q, self._densities, self.time, 0.5)
        self._require_valid(self._q, self._densities, self.time)
        densest = self._densities.densest
        self._speeds = self._transport.speeds(self._densities)
        if not math.isfinite(self._speeds.fastest):
            raise RunError(
                f"the solution blew up at t = {self.time:.6g}: the model's wave speed is not "
                f"finite for densities up to {densest:.6g}, reached near "
                f"{self._nearest(self._q, densest, math.inf)[1]}"
            )
        step = self._transport.longest_step(self._speeds.fastest)
        if self._diffusion is not None:
            q = self._backend.read(self._q)
            step = min(step, self._diffusion.longest_step(q, densest, self._speeds.fastest))
        # Diffusion sits between two transport steps, which the run loop sees as one.
        return min(self._cfl * step, self._dt) * (1 if self._diffusion is None else 2)

    def advance(self, dt: float) -> float:
        # A weak pressure acts only very near its ceiling, which takes very short steps to approach.
        near_ceiling = self._transport.keep_in_range(self._densities.densest)
        for halvings in range(30 if near_ceiling else 8, -1, -1):
            try:
                state = self._attempt(dt)
                break
            except StepTooLongError:
                if not halvings:
                    raise
                dt /= 2
        if self._follow(state, self._transport.densities, self.time + dt, 1.0):
            return self.advance(min(dt, self.longest_step()))  # that step left the fit's range
        self._require_valid(state, self._transport.densities, self.time + dt)
        self._q, self._densities = state, self._transport.densities
        self.steps += self._diffusion is not None
        return dt

    def _attempt(self, dt: float) -> Array:
        transport, start, t = self._transport, self._q, self.time
        if self._diffusion is None:
            return transport.step(start, t, dt, self._speeds)
        # Strang's splitting, with the costlier part in the middle.
        state = transport.step(start, t, dt / 2, self._speeds)
        q = self._diffusion.step(self._backend.read(state), t, dt, transport.densities.densest)
        self._backend.write(state, q)
        state = transport.settle(state, t, 0.0, start)
        return transport.step(state, t + dt / 2, dt / 2, self._speeds, start)

    def fields(self) -> dict[str, Array]:
        q = self._backend.read(self._q)
        rho, direction = q[..., 0].copy(), unit(q[..., 1:])
        coherence = np.where(rho > 1e-80, np.linalg.norm(q[..., 1:], axis=2) / (rho + 1e-300), 1)
        current = coherence[..., None] * direction
        omega = current if self._eta else direction
        flux = self._mass_flux(self._k, rho.T, current.T).T
        if self._diffusion is not None and self.coefficients.diffusion:
            flux = flux + self._diffusion.flux(q, self.time)
        return {"rho": rho, "omega": omega, "flux": flux, "coherence": coherence}

    def outflow(self, fields: Mapping[str, Array]) -> Array:
        """At a fixed boundary the numerical flux takes the place of the inside's own."""
        outflow, k = super().outflow(fields), self._k
        inside, outside, normals = self._held.traces(self._backend.read(self._q), self.time)
        sizes = np.linalg.norm(normals, axis=2)
        across, own = (
            self._crossing(k, inside.T, q.T, normals.T / sizes.T)[0] for q in (outside, inside)
        )
        outflow[*self._held.facets.T] += np.sum((across - own).T * sizes, axis=1)
        return outflow

    def settings(self) -> dict[str, Any]:
        return self._options

    def state(self) -> dict[str, Array]:
        state = {"cells": self._space.cells, "q": self._backend.read(self._q)}
        return state | ({"fitted": np.array(self._coverage.seen)} if self._coverage else {})

    def restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        ranges = []

        def noted(part: Mapping[str, Array]) -> Mapping[str, Array]:
            ranges.append(np.asarray(part.get("fitted")).tolist())
            return part

        with together(self.comm):
            q = self._space.collect(map(noted, parts), "q", self.mesh.dim + 1)
        if self._coverage is not None:
            self._take(self._coverage.fit(tuple(ranges[0])))
        self._backend.write(self._q, q)
        self._densities = self._densities_of(q)


def _conserved(rho: Array, omega: Array) -> Array:
    return np.concatenate([rho[..., None], rho[..., None] * omega], axis=-1)
