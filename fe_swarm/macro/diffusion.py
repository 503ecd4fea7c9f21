"""The implicit diffusion step: project q onto CG, advance that, and add the change back."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.implicit import Implicit, assign
from fe_swarm.cg.spaces import greatest_around
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.domain.barriers import compartments
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.diffusion_forms import DiffusionForms
from fe_swarm.macro.equations import Controls, Equations
from fe_swarm.macro.system import System
from fe_swarm.state.element import repulsive_flux, slopes


class Diffusion:
    """Linearly implicit Euler steps, extrapolated to second order, which keeps them L-stable."""

    def __init__(self, problem: Problem, constrained: bool, options: Mapping[str, Any]) -> None:
        space = self._space = problem.space
        self._held, self._constrained, c = problem.held, constrained, problem.system.c
        self._closed, self._anchors = not problem.boundaries.fixed, problem.anchors
        f = self._forms = DiffusionForms(problem)

        def compiled(*forms: Expr) -> list[Any]:
            return [None if form is None else compile_form(form, space.comm) for form in forms]

        self.density = Implicit(
            "density", f.rho, compiled(f.mass, f.porous, f.rho_moments, f.rho_held), options
        )
        self.direction = Implicit(
            "direction", f.m, compiled(f.vector_mass, f.viscous, f.m_moments, f.m_held), options
        )
        self._drift, self._change = compiled(f.drift if c.diffusion else None, f.change)
        (self._uneven,) = compiled(f.uneven)
        self.follow(problem.system)
        self._increment = space.function(space.mesh.dim + 1)
        self._q, self._moments = (space.view(g)[: len(space.cells)] for g in (f.q, self._increment))

        mesh, middle = space.mesh, space.reference.nodes.mean(axis=0, keepdims=True)
        self._slopes = slopes(mesh.cell_type, space.degree, middle)[:, 0].T
        self._to_gradient = space.geometry(np.arange(len(space.cells)), False).reshape(
            -1, mesh.dim, mesh.dim
        )

        # The decay rate, for unit diffusivity, of a wave as short as the cells around each node.
        rates = (f.degree / mesh.widths(space.partition.cells)) ** 2
        self._rates = greatest_around(f.rho.function_space, rates, space.comm)[:, None]

        rooms = compartments(mesh)
        self._room, self._sealed = rooms[space.cells], np.ones(rooms.max() + 1, dtype=bool)
        for held in problem.boundaries.fixed:
            self._sealed[rooms[held.facets // len(mesh.facet_vertices)]] = False

    def follow(self, system: System) -> None:
        """Take the coefficients, anew whenever they are fitted anew."""
        self._c = system.c
        if self._uneven is not None:
            self._k = system.constants(Controls())
            self._fitted = system.program(_share_and_order, 0)

    def _gradients(self, nodal: Array) -> Array:
        return np.einsum("cij,cj->ci", self._to_gradient, nodal @ self._slopes)

    def longest_step(self, q: Array, densest: float, speed: float) -> float:
        """The drift −D∇ρ is transport too, and explicit. With no waves, it alone sets the pace."""
        space, c = self._space, self._c
        drift, densest = 0.0, max(densest, self._held.densest)
        if c.diffusion:
            gradients = self._gradients(q[..., 0])
            rates = np.sqrt(np.einsum("ci,ci->c", gradients, gradients)) / space.widths
            cells = self._held.facets[:, 0]  # a jump to a fixed boundary is a gradient too
            jumps = np.abs(self._held.rho.mean(axis=1) - q[cells, :, 0].mean(axis=1))
            rates = np.append(rates, jumps / (4 * space.widths[cells] ** 2))
            drift = space.comm.allreduce(2 * c.diffusion * rates.max(initial=0), MPI.MAX)
        if self._uneven is not None:
            share, log_order = self._fitted(self._k, q[..., 0])
            wind = 2 * share.max(axis=1)[:, None] * self._gradients(log_order)
            rates = np.linalg.norm(wind - self._gradients(share), axis=1) / space.widths
            drift += space.comm.allreduce(2 * c.viscosity * rates.max(initial=0), MPI.MAX)
        # Diffusion across the arena has a speed too, which matters where waves are far slower.
        creep = 6 * max(c.diffusion * densest, c.viscosity) / space.mesh.diameter - 20 * speed
        return 1 / max(drift * self._forms.degree, creep / space.narrowest, 1e-300)

    def flux(self, q: Array, t: float) -> Array:
        """−Dρ∇ρ at the nodes. At degree 0 only the CG projection has a gradient."""
        space, rho = self._space, q[..., 0]
        if not space.degree:
            self._q[:] = q
            assign(self._forms.rho, self.density.project(t))
            rho = self._forms.rho.x.array[self._forms.rho.function_space.dofmap.list[: len(q)]]
        flux = repulsive_flux(self._c.diffusion, rho, space.mesh, space.cells, space.degree or 1)
        return flux if space.degree else flux.mean(axis=1, keepdims=True)

    def step(self, q: Array, t: float, dt: float, densest: float) -> Array:
        space, f, c = self._space, self._forms, self._c
        self._q[:] = q
        stiffness = dt * (f.degree / space.narrowest) ** 2
        self.density.solver.prepare(stiffness * c.diffusion * densest)
        self.direction.solver.prepare(stiffness * c.viscosity)
        rho, m = self.density.project(t), self.direction.project(t)
        whole = self._euler(rho, m, t, dt, True)
        halves = self._euler(*self._euler(rho, m, t, dt / 2, False), t + dt / 2, dt / 2, True)

        # At degree 0 the remainder holds the slope itself, and must stay.
        fading = dt * self._rates * (space.degree > 0)
        rho_rate = fading * c.diffusion * rho.clip(min=0)
        share = 1 if self._uneven is None else self._fitted(self._k, rho)[0]
        m_rate = rho_rate + fading * c.viscosity * share
        for function, values in (
            (f.rho, rho),
            (f.m, m),
            (f.rho_change, 2 * halves[0] - whole[0] - rho),
            (f.m_change, 2 * halves[1] - whole[1] - m),
            (f.rho_fading, rho_rate / (1 + rho_rate)),
            (f.m_fading, m_rate / (1 + m_rate)),
        ):
            assign(function, values)
        self._increment.x.array[:] = 0
        dolfinx.fem.assemble_vector(self._increment.x.array, self._change)
        new = q + space.solve_mass(self._moments)
        new = self._repair(q, new) if c.diffusion else new
        return _with_coherence_of(q, new) if self._constrained else new

    def _euler(self, rho: Array, m: Array, t: float, dt: float, moved: bool) -> tuple[Array, Array]:
        """`moved` says that ρ is not the one that the stiffness matrix was assembled for."""
        f, c, new_rho = self._forms, self._c, rho
        self._held.update(t + dt)
        if self._anchors is not None:
            self._anchors.update(t + dt)
            assign(f.m, m)
        if c.diffusion:
            assign(f.rho, rho)
            assign(f.m, m)
            if moved or not self._closed:
                self.density.assemble()
            scale = dt * c.diffusion
            new_rho = self.density.euler(rho, scale, t)
            assign(f.new_rho, new_rho)
        scale = dt * c.viscosity
        extras = [(dt * c.diffusion, self._drift)]
        if self._uneven is not None:
            share, log_order = self._fitted(self._k, rho)
            for function, values in ((f.m, m), (f.share, share), (f.log_order, log_order)):
                assign(function, values)
            self.direction.assemble()
            extras.append((scale, self._uneven))
        new_m = self.direction.euler(m, scale, t, extras)
        if self._constrained and c.viscosity:
            # |m| follows ρ. It is not set to ρ, since the change must vanish with the diffusion.
            length = (np.linalg.norm(m, axis=1, keepdims=True) + abs(new_rho) - abs(rho)).clip(
                min=0
            )
            new_m *= length / (np.linalg.norm(new_m, axis=1, keepdims=True) + 1e-300)
        return new_rho, new_m

    def _repair(self, old: Array, new: Array) -> Array:
        """Empty the cells that a front overdrew, and take that mass from the cells that gained.

        Each compartment settles its own account, or mass would pass through the walls.
        """
        space, room = self._space, self._room
        before, after = (space.means(q[..., :1])[:, 0] for q in (old, new))
        new[after <= 0] = 0
        kept = after.clip(min=0)
        gains = (kept - before).clip(min=0)
        owed = kept - np.where(self._sealed[room], before, after)
        totals = np.zeros((3, len(self._sealed)))
        for total, means in zip(totals, (owed, gains, kept), strict=True):
            total[:] = np.bincount(room, space.measures * means, len(total))
        space.comm.Allreduce(MPI.IN_PLACE, totals)
        excess, gained, mass = totals[:, room]
        enough = gained > abs(excess)
        share = np.where(enough, gains / (kept + 1e-300), 1.0)
        new *= (1 - excess / (np.where(enough, gained, mass) + 1e-300) * share)[:, None, None]
        return new


def _with_coherence_of(old: Array, new: Array) -> Array:
    """Diffusion moves mass and turns Ω, but leaves |m|/ρ alone. A vacuum fills with order."""
    before, after = old[..., 0], new[..., 0].clip(min=0)
    filled = (after - 2 * before).clip(min=0)
    coherence = (_lengths(old[..., 1:]) + filled) / (before + filled + 1e-300)
    new[..., 1:] *= (coherence * after / (_lengths(new[..., 1:]) + 1e-150))[..., None]
    return new


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("cni,cni->cn", vectors, vectors))


def _share_and_order(equations: Equations, rho: Expr) -> Expr:
    local = equations.fitted(rho)[0]
    return ufl.as_vector([local.viscosity / equations.c.viscosity, local.log_order])
