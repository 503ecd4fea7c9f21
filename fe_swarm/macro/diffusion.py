"""The implicit diffusion step: project q onto CG, advance that, and add the change back."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array, Expr
from fe_swarm.cg.assembly import Cells, Projection, Vector
from fe_swarm.cg.implicit import Forms, Implicit
from fe_swarm.cg.means import NodalMeans
from fe_swarm.cg.spaces import greatest_around
from fe_swarm.cg.sparse import Pattern
from fe_swarm.dg.ripples import Ripples
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.diffusion_forms import DiffusionForms
from fe_swarm.macro.diffusion_nodes import NodalSteps
from fe_swarm.macro.equations import Controls, Equations
from fe_swarm.macro.system import System
from fe_swarm.state.element import basis, nodes, repulsive_flux


class _Euler(NamedTuple):
    """The outcome of one implicit Euler step."""

    rho: Array
    m: Array
    solved: tuple[Array, Array]
    """The changes of ρ and m that were solved for."""
    left: Array
    """The mass that has left through each of this rank's doors."""


class Diffusion:
    """Linearly implicit Euler steps, extrapolated to second order, which keeps them L-stable."""

    def __init__(self, problem: Problem, constrained: bool, options: Mapping[str, Any]) -> None:
        space = self._space = problem.space
        self._held, self._constrained, c = problem.held, constrained, problem.system.c
        self._anchors = problem.anchors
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
        self._ripples = Ripples(space)
        self.follow(problem.system)
        self._q = space.view(f.q)[: len(space.cells)]

        # The decay rate, for unit diffusivity, of a wave as short as the cells around each node.
        rates = (f.degree / mesh.widths(space.partition.cells)) ** 2
        self._rates = greatest_around(f.rho.function_space, rates, space.comm)[:, None]

        sides, rooms = problem.boundaries, space.partition.compartments
        self._room, self._rooms = rooms[space.cells], rooms.max() + 1
        self._doors = space.partition.owned_facets(sides.doors)
        self._is_exit = np.isin(sides.doors[space.partition.owns(sides.doors)], sides.exit)
        self._outflow = None
        if c.diffusion and f.outflow is not None:
            self._outflow = Vector(cells, f.outflow)
            self._outflows = np.zeros((len(space.partition.cells), len(mesh.facet_vertices)))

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
            # A jump to a fixed boundary, or to the vacuum beyond an exit, is a gradient too.
            cells = np.append(self._held.facets[:, 0], self._doors[self._is_exit, 0])
            beyond = np.append(self._held.rho.mean(axis=1), np.zeros(self._is_exit.sum()))
            jumps = np.abs(beyond - q[cells, :, 0].mean(axis=1))
            rates = np.append(rates, jumps / (4 * space.widths[cells] ** 2))
            drift = space.comm.allreduce(2 * c.diffusion * rates.max(initial=0), MPI.MAX)
        if self._uneven is not None:
            share, log_order = self._fitted(self._k, q[..., 0])
            wind = 2 * share.max(axis=1)[:, None] * self._nodal.gradients(log_order)
            rates = np.linalg.norm(wind - self._nodal.gradients(share), axis=1) / space.widths
            drift += space.comm.allreduce(2 * c.viscosity * rates.max(initial=0), MPI.MAX)
        # Diffusion across a ripple has a speed too, which matters where waves are far slower.
        spreading, creep = 6 * max(c.diffusion * densest, c.viscosity), 0.0
        if spreading / self._ripples.shortest > 20 * speed:
            creep = spreading / self._ripples.wavelength(q) - 20 * speed
        return 1 / max(drift * self._forms.degree, creep / space.narrowest, 1e-300)

    def crossing_time(self, densest: float) -> float:
        """Of diffusion over the thinnest cell, whose edge is about four times its width.

        Thin cells gain nothing from steps of their own if the splitting then smears them.
        """
        strongest = max(self._c.diffusion * max(densest, self._held.densest), self._c.viscosity)
        return (4 * self._space.narrowest / self._forms.degree) ** 2 / (strongest + 1e-300)

    def flux(self, q: Array, t: float) -> Array:
        """−Dρ∇ρ at the nodes, for the CG projection that a step takes.

        The slope within a cell would miss the jumps, which at degree 0 are all that there is.
        """
        space, f, shape = self._space, self._forms, self._space.mesh.cell_type
        self._q[:] = q
        rho = self.density.project(self._means(q)[:, 0], t)[:, 0].clip(min=0)
        rho = rho[f.rho.function_space.dofmap.list[: len(q)]]
        degree = space.degree or 1
        rho = rho @ basis(shape, f.degree, nodes(shape, degree)).T
        flux = repulsive_flux(self._c.diffusion, rho, space.mesh, space.cells, degree)
        return flux if space.degree else flux.mean(axis=1, keepdims=True)

    def step(self, q: Array, t: float, dt: float, densest: float) -> tuple[Array, Array]:
        """The new q, and the mass that has left through each of this rank's doors."""
        space, f, c = self._space, self._forms, self._c
        self._q[:] = q
        stiffness = dt * (f.degree / space.narrowest) ** 2
        self.density.prepare(stiffness * c.diffusion * densest)
        self.direction.prepare(stiffness * c.viscosity)
        means = self._means(q)
        rho, m = self.density.project(means[:, 0], t), self.direction.project(means[:, 1:], t)
        whole = self._euler(rho, m, t, dt, True, (None, None))
        first = self._euler(rho, m, t, dt / 2, False, [change / 2 for change in whole.solved])
        guesses = [change - part for change, part in zip(whole.solved, first.solved, strict=True)]
        second = self._euler(first.rho, first.m, t + dt / 2, dt / 2, True, guesses)
        left = 2 * (first.left + second.left) - whole.left
        left[self._is_exit] = left[self._is_exit].clip(min=0)  # a front may undershoot there

        # At degree 0 the remainder holds the slope itself, and must stay.
        fading = dt * self._rates * (space.degree > 0)
        rho_rate = fading * c.diffusion * rho.clip(min=0)
        share = 1 if self._uneven is None else self._fitted(self._k, rho)[0]
        m_rate = fading * c.viscosity * share
        for function, values in (
            (f.rho, rho),
            (f.m, m),
            (f.rho_change, 2 * second.rho - whole.rho - rho),
            (f.m_change, 2 * second.m - whole.m - m),
            (f.rho_fading, rho_rate / (1 + rho_rate)),
            (f.m_fading, m_rate / (1 + m_rate)),
        ):
            _put(function, values)
        change = self._change()
        factors = self._repair(q, change, left) if c.diffusion else np.ones(len(q))
        return self._nodal.finish(q, change, factors, self._constrained), left

    def _euler(
        self, rho: Array, m: Array, t: float, dt: float, moved: bool, guesses: Sequence[Any]
    ) -> _Euler:
        """`guesses` aim at the changes that are solved for.

        `moved` says that ρ is not the one that the stiffness matrix was assembled for.
        """
        f, c, new_rho, rho_change = self._forms, self._c, rho, np.zeros_like(rho)
        self._held.update(t + dt)
        if self._anchors is not None:
            self._anchors.update(t + dt)
            _put(f.m, m)
        if c.diffusion:
            _put(f.rho, rho)
            _put(f.m, m)
            if moved or self._outflow is not None:
                self.density.assemble()
            rho_change = self.density.change(rho, dt * c.diffusion, t, (), guesses[0])
            new_rho = rho + rho_change
            _put(f.new_rho, new_rho)
        scale = dt * c.viscosity
        extras = [(dt * c.diffusion, self._drift)]
        if self._uneven is not None:
            share, log_order = self._fitted(self._k, rho)
            for function, values in ((f.m, m), (f.share, share), (f.log_order, log_order)):
                _put(function, values)
            self.direction.assemble()
            extras.append((scale, self._uneven))
        m_change = self.direction.change(m, scale, t, extras, guesses[1])
        new_m = m + m_change
        if self._constrained and c.viscosity:
            new_m = self._nodal.follow(rho, m, new_rho, new_m)
        return _Euler(new_rho, new_m, (rho_change, m_change), self._left(dt))

    def _left(self, dt: float) -> Array:
        if self._outflow is None:
            return np.zeros(len(self._doors))
        self._outflows[*self._doors.T] = 0
        self._outflow.add(dt * self._c.diffusion, self._outflows)
        return self._outflows[*self._doors.T]

    def _repair(self, q: Array, change: Array, left: Array) -> Array:
        """Factors that empty the cells which a front overdrew, at the cost of those that gained.

        They also take up the error of the solves, so that the mass falls by just what has `left`.
        Each compartment settles its own account, or mass would pass through the walls.
        """
        space, room = self._space, self._room
        before = space.mean_of(q[..., 0])
        after = before + space.mean_of(change[..., 0])
        kept = after.clip(min=0)
        gains = (kept - before).clip(min=0)
        totals = np.zeros((3, self._rooms))
        for total, means in zip(totals, (kept - before, gains, kept), strict=True):
            masses = space.measures * means
            total[:] = np.bincount(room, masses, self._rooms) if self._rooms > 1 else masses.sum()
        totals[0] += np.bincount(room[self._doors[:, 0]], left, self._rooms)
        space.comm.Allreduce(MPI.IN_PLACE, totals)
        excess, gained, mass = totals[:, room] if self._rooms > 1 else totals
        enough = gained > abs(excess)
        share = np.where(enough, gains / (kept + 1e-300), 1.0)
        return (after > 0) * (1 - excess / (np.where(enough, gained, mass) + 1e-300) * share)


def _put(function: Any, values: Array) -> None:
    function.x.array[:] = values.ravel()


def _share_and_order(equations: Equations, rho: Expr) -> Expr:
    local = equations.fitted(rho)[0]
    return ufl.as_vector([local.viscosity / equations.c.viscosity, local.log_order])
