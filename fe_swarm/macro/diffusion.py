"""The implicit diffusion step: project q onto CG, advance that, and add the change back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import Cells, Projection, Vector
from fe_swarm.cg.implicit import Forms, Implicit, assign
from fe_swarm.cg.means import NodalMeans
from fe_swarm.cg.spaces import greatest_around
from fe_swarm.cg.sparse import Pattern
from fe_swarm.domain.barriers import compartments
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.diffusion_forms import DiffusionForms
from fe_swarm.macro.diffusion_nodes import NodalSteps
from fe_swarm.macro.equations import Controls, Equations
from fe_swarm.macro.system import System
from fe_swarm.state.element import repulsive_flux


class Diffusion:
    """Linearly implicit Euler steps, extrapolated to second order, which keeps them L-stable."""

    def __init__(self, problem: Problem, constrained: bool, options: Mapping[str, Any]) -> None:
        space = self._space = problem.space
        self._held, self._constrained, c = problem.held, constrained, problem.system.c
        self._closed, self._anchors = not problem.boundaries.fixed, problem.anchors
        f = self._forms = DiffusionForms(problem)
        dofmap, mesh = f.rho.function_space.dofmap, space.mesh
        cells = Cells(space, dofmap.list)
        pattern = Pattern(cells, dofmap)
        self.density = Implicit(
            "density", pattern, Forms(f.mass, f.porous, f.rho_moments, f.rho_held), options
        )
        self.direction = Implicit(
            "direction", pattern, Forms(f.vector_mass, f.viscous, f.m_moments, f.m_held), options
        )
        self._drift = Vector(cells, f.drift) if c.diffusion else None
        self._uneven = None if f.uneven is None else Vector(cells, f.uneven)
        self._change, self._nodal = Projection(cells, f.change), NodalSteps(space)
        self._means = NodalMeans(space, f.rho.function_space, mesh.dim + 1)
        self.follow(problem.system)
        self._q = space.view(f.q)[: len(space.cells)]

        # The decay rate, for unit diffusivity, of a wave as short as the cells around each node.
        rates = (f.degree / mesh.widths(space.partition.cells)) ** 2
        self._rates = greatest_around(f.rho.function_space, rates, space.comm)[:, None]

        rooms = compartments(mesh)
        self._room, self._sealed = rooms[space.cells], np.ones(rooms.max() + 1, dtype=bool)
        for held in problem.boundaries.fixed:
            self._sealed[rooms[held.facets // len(mesh.facet_vertices)]] = False
        self._is_sealed = self._sealed[self._room]

    def follow(self, system: System) -> None:
        """Take the coefficients, anew whenever they are fitted anew."""
        self._c = system.c
        if self._uneven is not None:
            self._k = system.constants(Controls())
            self._fitted = system.program(_share_and_order, 0)

    def longest_step(self, q: Array, densest: float, speed: float) -> float:
        """The drift −D∇ρ is transport too, and explicit. With no waves, it alone sets the pace."""
        space, c = self._space, self._c
        drift, densest = 0.0, max(densest, self._held.densest)
        if c.diffusion:
            rates = self._nodal.steepness(q)
            cells = self._held.facets[:, 0]  # a jump to a fixed boundary is a gradient too
            jumps = np.abs(self._held.rho.mean(axis=1) - q[cells, :, 0].mean(axis=1))
            rates = np.append(rates, jumps / (4 * space.widths[cells] ** 2))
            drift = space.comm.allreduce(2 * c.diffusion * rates.max(initial=0), MPI.MAX)
        if self._uneven is not None:
            share, log_order = self._fitted(self._k, q[..., 0])
            wind = 2 * share.max(axis=1)[:, None] * self._nodal.gradients(log_order)
            rates = np.linalg.norm(wind - self._nodal.gradients(share), axis=1) / space.widths
            drift += space.comm.allreduce(2 * c.viscosity * rates.max(initial=0), MPI.MAX)
        # Diffusion across the arena has a speed too, which matters where waves are far slower.
        creep = 6 * max(c.diffusion * densest, c.viscosity) / space.mesh.diameter - 20 * speed
        return 1 / max(drift * self._forms.degree, creep / space.narrowest, 1e-300)

    def flux(self, q: Array, t: float) -> Array:
        """−Dρ∇ρ at the nodes. At degree 0 only the CG projection has a gradient."""
        space, rho = self._space, q[..., 0]
        if not space.degree:
            self._q[:] = q
            assign(self._forms.rho, self.density.project(self._means(q)[:, 0], t))
            rho = self._forms.rho.x.array[self._forms.rho.function_space.dofmap.list[: len(q)]]
        flux = repulsive_flux(self._c.diffusion, rho, space.mesh, space.cells, space.degree or 1)
        return flux if space.degree else flux.mean(axis=1, keepdims=True)

    def step(self, q: Array, t: float, dt: float, densest: float) -> Array:
        space, f, c = self._space, self._forms, self._c
        self._q[:] = q
        stiffness = dt * (f.degree / space.narrowest) ** 2
        self.density.prepare(stiffness * c.diffusion * densest)
        self.direction.prepare(stiffness * c.viscosity)
        means = self._means(q)
        rho, m = self.density.project(means[:, 0], t), self.direction.project(means[:, 1:], t)
        whole, solved = self._euler(rho, m, t, dt, True, (None, None))
        guesses = [change / 2 for change in solved]
        half, first = self._euler(rho, m, t, dt / 2, False, guesses)
        guesses = [change - part for change, part in zip(solved, first, strict=True)]
        halves = self._euler(*half, t + dt / 2, dt / 2, True, guesses)[0]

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
        change = self._change()
        factors = self._repair(q, change) if c.diffusion else np.ones(len(q))
        return self._nodal.finish(q, change, factors, self._constrained)

    def _euler(
        self, rho: Array, m: Array, t: float, dt: float, moved: bool, guesses: Sequence[Any]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The new ρ and m, and the changes that were solved for, at which `guesses` aim.

        `moved` says that ρ is not the one that the stiffness matrix was assembled for.
        """
        f, c, new_rho, rho_change = self._forms, self._c, rho, np.zeros_like(rho)
        self._held.update(t + dt)
        if self._anchors is not None:
            self._anchors.update(t + dt)
            assign(f.m, m)
        if c.diffusion:
            assign(f.rho, rho)
            assign(f.m, m)
            if moved or not self._closed:
                self.density.assemble()
            rho_change = self.density.change(rho, dt * c.diffusion, t, (), guesses[0])
            new_rho = rho + rho_change
            assign(f.new_rho, new_rho)
        scale = dt * c.viscosity
        extras = [(dt * c.diffusion, self._drift)]
        if self._uneven is not None:
            share, log_order = self._fitted(self._k, rho)
            for function, values in ((f.m, m), (f.share, share), (f.log_order, log_order)):
                assign(function, values)
            self.direction.assemble()
            extras.append((scale, self._uneven))
        m_change = self.direction.change(m, scale, t, extras, guesses[1])
        new_m = m + m_change
        if self._constrained and c.viscosity:
            new_m = self._nodal.follow(rho, m, new_rho, new_m)
        return (new_rho, new_m), (rho_change, m_change)

    def _repair(self, q: Array, change: Array) -> Array:
        """Factors that empty the cells which a front overdrew, at the cost of those that gained.

        Each compartment settles its own account, or mass would pass through the walls.
        """
        space, room = self._space, self._room
        before = space.mean_of(q[..., 0])
        after = before + space.mean_of(change[..., 0])
        kept = after.clip(min=0)
        gains = (kept - before).clip(min=0)
        owed = kept - np.where(self._is_sealed, before, after)
        totals = np.zeros((3, len(self._sealed)))
        for total, means in zip(totals, (owed, gains, kept), strict=True):
            masses = space.measures * means
            total[:] = np.bincount(room, masses, len(total)) if len(total) > 1 else masses.sum()
        space.comm.Allreduce(MPI.IN_PLACE, totals)
        excess, gained, mass = totals[:, room] if len(self._sealed) > 1 else totals
        enough = gained > abs(excess)
        share = np.where(enough, gains / (kept + 1e-300), 1.0)
        return (after > 0) * (1 - excess / (np.where(enough, gained, mass) + 1e-300) * share)


def _share_and_order(equations: Equations, rho: Expr) -> Expr:
    local = equations.fitted(rho)[0]
    return ufl.as_vector([local.viscosity / equations.c.viscosity, local.log_order])
