"""The macroscopic level."""

import math
import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.core import fields
from fe_swarm.core.boundaries import Conditions
from fe_swarm.core.dg.held import HeldValues
from fe_swarm.core.dg.options import check_options, choose_backend
from fe_swarm.core.dg.space import Space
from fe_swarm.core.initial import Initial, require_mass
from fe_swarm.core.level import Level
from fe_swarm.core.snapshot import unit
from fe_swarm.errors import RunError, position, require_choice, require_number
from fe_swarm.limits import require_memory
from fe_swarm.macro import nodal
from fe_swarm.macro.assembled import Assembled
from fe_swarm.macro.backend import Backend, Problem
from fe_swarm.macro.equations import Controls, constants
from fe_swarm.macro.fluxes import FLUXES, numerical_flux
from fe_swarm.macro.fused import Fused
from fe_swarm.macro.transport import StepTooLongError, Transport
from fe_swarm.models import Model
from fe_swarm.parallel import together


class Macro(Level):
    """The continuum model, solved by DG transport and CG diffusion.

    `boundaries` maps names, or "default", to "wall", "open", "fixed" or a `Fixed`.
    `flux` is rusanov, hll, roe or polynomial. `cfl` is the share of the longest stable step to
    take, and `dt` a further bound on it. `eta` is the time in which |Ω| relaxes to 1.
    `backend` is auto, fused or ufl. `petsc` holds options for the diffusion solves.
    """

    _name = "macro"

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial,
        boundaries: Conditions | None = None,
        *,
        degree: int = 1,
        flux: str = "rusanov",
        limiter: bool = True,
        cfl: float = 0.9,
        dt: float | None = None,
        eta: float = 0.0,
        backend: str = "auto",
        petsc: Mapping[str, Any] | None = None,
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
        mesh, comm = self.domain._data, self.domain.comm
        values = len(mesh.cells) / comm.size * math.comb(degree + mesh.dim, degree) * (mesh.dim + 1)
        require_memory(
            64 * values, f"degree {degree} on this mesh", "use a lower degree or more nodes"
        )

        with together(comm):
            self.coefficients = c = model.coefficients(mesh.dim)
            """The model's coefficients in this dimension."""
        space = self._space = Space(self.domain, degree)
        with together(comm):
            start = space.project(lambda x: _conserved(*initial._on_cells(x)), mesh.dim + 1)
            force = fields.nodal_force(model, space.coordinates, mesh.diameter)
        require_mass(space.total(space.means(start)[:, 0]))
        self._held = held = HeldValues(space, self._boundaries.fixed, _conserved, mesh.dim + 1)
        problem = Problem(space, model, flux, self._boundaries, held, force)

        self._mass_flux = nodal.program(
            model, lambda e, rho, omega: e.flux(rho, omega)[0, :], 0, mesh.dim
        )
        size = mesh.dim + 1
        self._crossing = nodal.program(
            model, partial(numerical_flux, flux, degree), size, size, mesh.dim
        )
        chosen: tuple[str, Backend] = choose_backend(
            backend, lambda: Fused(problem), lambda: Assembled(problem)
        )
        self.backend, self._backend = chosen
        self._transport = Transport(problem, self._backend, c, eta, limiter)
        self._diffusion = None
        if c.diffusion or c.viscosity:
            from fe_swarm.macro.diffusion import Diffusion

            self._diffusion = Diffusion(problem, c, eta == 0, petsc or {})
        self._q = self._transport.spares(1)[0]
        self._backend.write(self._q, start)
        self._q, self._densest = (
            self._transport.settle(self._q, 0.0, math.inf),
            self._transport.densest,
        )
        self._seconds["setup"] = time.perf_counter() - clock

    def _longest_step(self) -> float:
        self._held.update(self.time)
        self._speeds = self._transport.speeds(self._densest)
        if not math.isfinite(self._speeds.fastest):
            q = self._backend.read(self._q)[..., 0]
            cells = self._space.cells[(q >= self._densest).any(axis=1)]
            cell = max(self.domain.comm.allgather(cells.max(initial=0)))
            raise RunError(
                f"the solution blew up at t = {self.time:.6g}: the model's wave speed is not "
                f"finite for densities up to {self._densest:.6g}, reached near "
                f"{position(self.domain._data.centre(cell))}"
            )
        step = self._transport.longest_step(self._speeds.fastest)
        if self._diffusion is not None:
            q = self._backend.read(self._q)
            step = min(step, self._diffusion.longest_step(q, self._densest, self._speeds.fastest))
        # Diffusion sits between two transport steps, which the run loop sees as one.
        return min(self._cfl * step, self._dt) * (1 if self._diffusion is None else 2)

    def _advance(self, dt: float) -> float:
        for halvings in range(8, -1, -1):
            try:
                self._q, self._densest = self._attempt(dt), self._transport.densest
                break
            except StepTooLongError:
                if not halvings:
                    raise
                dt /= 2
        self.steps += self._diffusion is not None
        return dt

    def _attempt(self, dt: float) -> Array:
        transport, start, t = self._transport, self._q, self.time
        if self._diffusion is None:
            return transport.step(start, t, dt, self._speeds)
        # Strang's splitting, with the costlier part in the middle.
        state = transport.step(start, t, dt / 2, self._speeds)
        q = self._diffusion.step(self._backend.read(state), t, dt, transport.densest)
        self._backend.write(state, q)
        state = transport.settle(state, t, 0.0, start)
        return transport.step(state, t + dt / 2, dt / 2, self._speeds, start)

    def _fields(self) -> dict[str, Array]:
        q = self._backend.read(self._q)
        rho, direction = q[..., 0].copy(), unit(q[..., 1:])
        coherence = np.where(rho > 1e-80, np.linalg.norm(q[..., 1:], axis=2) / (rho + 1e-300), 1)
        current = coherence[..., None] * direction
        omega = current if self._eta else direction
        flux = self._mass_flux(constants(self.coefficients, Controls()), rho.T, current.T).T
        if self._diffusion is not None and self.coefficients.diffusion:
            flux = flux + self._diffusion.flux(q, self.time)
        return {"rho": rho, "omega": omega, "flux": flux, "coherence": coherence}

    def _outflow(self, fields: Mapping[str, Array]) -> Array:
        """At a fixed boundary the numerical flux takes the place of the inside's own."""
        outflow, k = super()._outflow(fields), constants(self.coefficients, Controls())
        inside, outside, normals = self._held.traces(self._backend.read(self._q), self.time)
        sizes = np.linalg.norm(normals, axis=2)
        across, own = (
            self._crossing(k, inside.T, q.T, normals.T / sizes.T)[0] for q in (outside, inside)
        )
        outflow[*self._held.facets.T] += np.sum((across - own).T * sizes, axis=1)
        return outflow

    def _settings(self) -> dict[str, Any]:
        return self._options

    def _state(self) -> dict[str, Array]:
        return {"cells": self._space.cells, "q": self._backend.read(self._q)}

    def _restore(self, parts: Iterable[Mapping[str, Array]]) -> None:
        with together(self.domain.comm):
            q = self._space.collect(parts, "q", self.domain.dim + 1)
        self._backend.write(self._q, q)
        self._densest = max(self.domain.comm.allgather(float(q[..., 0].max(initial=0))))


def _conserved(rho: Array, omega: Array) -> Array:
    return np.concatenate([rho[..., None], rho[..., None] * omega], axis=-1)
