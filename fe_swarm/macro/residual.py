"""The whole macroscopic system as one DG form F, with ∫ ∂t q·v dx = F(q; v).

It holds for smooth flow, so it has no limiter. Transport is that of a run. Diffusion, which a run
splits off, is here by the symmetric interior penalty method.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.dg.space import Space
from fe_swarm.errors import InputError
from fe_swarm.forcing.source import Source
from fe_swarm.macro import nodal
from fe_swarm.macro.anchors import anchored, boundary_parts
from fe_swarm.macro.assembled import given, transport
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import TINY, Controls, join, split
from fe_swarm.macro.fluxes import numerical_flux
from fe_swarm.macro.moments import Unstepped
from fe_swarm.system.parallel import together


class Residual:
    """`form` is F for the function `q`, with the forcing and the boundary data of the time `t`."""

    def __init__(self, problem: Problem, source: Source | None, values: Array, t: float) -> None:
        system, space = problem.system, problem.space
        mesh, self._space = space.partition.mesh, space
        self.constrained = not system.epsilon
        """Whether |m| = ρ. With ε, the length of m is an unknown of its own."""
        system = replace(system, closure=None) if self.constrained else system
        self._problem = problem = replace(problem, system=system)
        k = dolfinx.fem.Constant(mesh, np.array(system.constants(Controls(epsilon=system.epsilon))))
        self._equations = (
            system.equations(k) if self.constrained else Unstepped(system.model, k, system.form)
        )
        self.q = q = self._holding(values)
        # The same values under another name: a derivative by q leaves the upwinding alone, whose
        # wave speeds have kinks. That changes the Jacobian only by the size of the jumps.
        self._upwind = dolfinx.fem.Function(q.function_space, x=q.x)

        degree = space.reference.quadrature_degree
        self._dx = ufl.dx(domain=mesh, degree=degree + 1)
        self.dS = space.partition.interior_measure(degree=degree)
        parts = boundary_parts(problem)
        self._ds = space.partition.shared_measure(parts, first=1000)
        self._exits = self._ds(len(parts) - 1)
        self._n = ufl.FacetNormal(mesh)
        width = self._holding(space.widths[:, None, None], Space(space.partition, 0))[0]
        self.penalty = 2 * (space.degree + 1) ** 2 / width
        self.inner_penalty = ufl.max_value(self.penalty("+"), self.penalty("-"))
        self._held = [
            (self._ds(part), self._holding(outside))
            for part, outside in enumerate(_values_at(problem.held, t), 2)
        ]
        directions = [self._holding(a) for a in _values_at(problem.anchors, t)]
        self._anchors = list(anchored(problem, self._ds, directions))

        # Testing with w makes any change of ρ keep m/ρ, and any change of m only turn it.
        v, (rho, m) = ufl.TestFunction(q.function_space), split(q)
        (v_rho, v_m), omega = split(v), m / _length(q)
        carried = omega if self.constrained else m / (rho + TINY)
        w_rho, w_m = v_rho + ufl.dot(carried, v_m), v_m - ufl.dot(omega, v_m) * omega

        self.form = self._transport(join(w_rho, w_m) if self.constrained else v, w_rho)
        self.form += ufl.dot(self._local_rate(t), v) * self._dx
        if source is not None:
            self.form += source.in_ufl(rho, t, self._projected) * w_rho * self._dx
        if system.c.diffusion:
            self.form += self._repulsion(w_rho, w_m)
        if system.c.viscosity:
            self.form += self._viscosity(w_m)
        self._tests = w_rho, w_m

    def smoothing(self) -> Expr:
        """∂t ρ = Δρ and ∂t Ω = PΔΩ: an artificial diffusion that keeps the mass."""
        (rho, m), (w_rho, w_m) = split(self.q), self._tests
        omega, w, walls = m / _length(self.q), rho * w_m, []
        if len(self._problem.boundaries.plain_wall):
            walls.append((self._ds(0), omega, w, lambda vector: ufl.dot(vector, self._n)))
        return self._laplacian(rho, w_rho, 1, []) + self._laplacian(omega, w, 1, walls)

    def _holding(self, values: Array, space: Space | None = None) -> Any:
        function = (space or self._space).function(values.shape[2])
        Space.view(function)[: len(values)] = values
        function.x.scatter_forward()
        return function

    def _projected(self, field: Callable[[Array], Array]) -> Any:
        """`field` takes points (dim, n), and gives (components, n) or one column."""

        def on_cells(x: Array) -> Array:
            values = field(x.reshape(-1, x.shape[2]).T).T
            return np.broadcast_to(values, (x[..., 0].size, size)).reshape(*x.shape[:2], size)

        with together(self._space.comm):
            size = len(field(self._space.mesh.centre(0)[:, None]))
            values = self._space.project(on_cells, size)
        return self._holding(values)

    def _transport(self, w: Expr, w_rho: Expr) -> Expr:
        problem, equations, q, n = self._problem, self._equations, self.q, self._n
        sides, degree = problem.boundaries, self._space.reference.quadrature_degree
        beyond: list[tuple[Expr, Callable[[Expr], Expr]]] = []
        if len(sides.plain_wall):
            beyond.append((self._ds(0), lambda q: equations.beyond_wall(q, n)))
        if len(sides.open):
            beyond.append(
                (
                    self._ds(1),
                    lambda q: equations.beyond_opening(q, self._mean(q), n, self._upwind),
                )
            )
        beyond += [(ds, partial(given, held)) for ds, held in self._held]
        form = transport(problem, equations, q, w, beyond, self._exits, self._upwind)
        for ds, direction in self._anchors:
            inside, upwind = ((f, join(f[0], _length(f) * direction)) for f in (q, self._upwind))
            flux = numerical_flux(problem.flux, problem.space.degree, equations, *inside, n, upwind)
            form -= (ufl.dot(flux, w) - flux[0] * w_rho) * ds(degree=degree)  # but for its mass
        return form

    def _mean(self, q: Expr) -> Expr:
        """Over the cell. UFL has none, so it is the mean of Taylor's polynomial about the point."""
        space, mesh = self._space, self._space.mesh
        degree = space.degree if mesh.is_simplex else 2 * space.degree
        if not mesh.is_simplex and degree > (2 if space.comm.allreduce(len(space.curved)) else 4):
            raise InputError(
                "with an open boundary, the residual on quadrilaterals needs degree 1, or degree 2 "
                "on parallelograms; use triangles"
            )
        powers = [p for p in np.ndindex(*[degree + 1] * mesh.dim) if sum(p) <= degree]
        points, weights = mesh.quadrature(degree, space.cells)
        y, weights = mesh.map(points, space.cells), weights / space.measures[:, None]
        centres = np.einsum("cp,cpi->ci", weights, y)
        moments = [
            np.sum(weights * np.prod((y - centres[:, None]) ** p, axis=2), axis=1) for p in powers
        ]
        known = self._holding(
            np.column_stack([*moments, centres])[:, None], Space(space.partition, 0)
        )
        x, total = ufl.SpatialCoordinate(space.partition.mesh), 0 * q
        offset = [known[len(powers) + i] - x[i] for i in range(mesh.dim)]
        for power in powers:
            derivative, share = q, 0
            for axis, count in enumerate(power):
                derivative = derivative.dx(*[axis] * count) if count else derivative
            for number, part in enumerate(powers):  # the mean of (y − x)^power / power!
                if min(rest := np.subtract(power, part)) >= 0:
                    term = math.prod(d ** int(n) for d, n in zip(offset, rest, strict=True) if n)
                    share += known[number] * term / math.prod(map(math.factorial, [*rest, *part]))
            total += share * derivative
        return total

    def _local_rate(self, t: float) -> Expr:
        """Steering, spin and, with ε, the return of order."""
        equations, q, dim = self._equations, self.q, self._space.mesh.dim
        force = self._problem.force
        pull = ufl.zero(dim) if force is None else self._holding(force.at(t))
        mass_flux = equations.flux(*equations.primitive(q))[0, :]
        thinning = join(0 if self.constrained else -ufl.div(mass_flux), ufl.zero(dim))
        epsilon = equations.controls.epsilon
        return nodal.whole_rate(equations, q, thinning, pull, 0, epsilon) - thinning

    def _repulsion(self, w_rho: Expr, w_m: Expr) -> Expr:
        """∂t ρ = ∇·(Dρ∇ρ), and the drift −D∇ρ carries the direction."""
        (rho, m), n, d = split(self.q), self._n, self._equations.c.diffusion
        held = [(ds, excess, w_rho, _same) for ds, excess in self._held_densities()]
        form = self._laplacian(rho, w_rho, d * rho, held)
        form += d * ufl.dot(ufl.dot(ufl.grad(m), ufl.grad(rho)), w_m) * self._dx
        across = d * ufl.dot(ufl.avg(ufl.grad(rho)), n("+"))
        return form - across * ufl.dot(ufl.jump(m), ufl.avg(w_m)) * self.dS

    def _held_densities(self) -> list[tuple[Expr, Expr]]:
        """The boundaries at which repulsion holds the density, each with the excess over that."""
        held = [(ds, self.q[0] - outside[0]) for ds, outside in self._held]
        return [*held, (self._exits, self.q[0])] if len(self._problem.boundaries.exit) else held

    def pushed_out(self) -> Array:
        """The mass that repulsion takes through each facet in unit time: shape (cells, facets)."""
        space, rho, d = self._space, self.q[0], self._equations.c.diffusion
        out = np.zeros((len(space.partition.cells), len(space.mesh.facet_vertices)))
        if self._problem.system.c.diffusion and (held := self._held_densities()):
            test, degree = space.facet_test(), space.reference.quadrature_degree
            form = sum(
                -self._entering(rho, d * rho, e) * test * ds(degree=degree) for ds, e in held
            )
            dolfinx.fem.assemble_vector(out.reshape(-1), compile_form(form, space.comm))
        return out

    def _entering(self, u: Expr, weight: Expr, excess: Expr) -> Expr:
        """The diffusive flux into the arena, where u is held and has this `excess`."""
        return weight * (ufl.dot(ufl.grad(u), self._n) - 2 * self.penalty * excess)

    def _viscosity(self, w_m: Expr) -> Expr:
        """∂t m = (γ/c1) Δ(c1 m), across m."""
        equations, n = self._equations, self._n

        def order(q: Expr) -> Expr:
            return ufl.exp(equations.fitted(q[0])[0].log_order) if equations.form else 1

        def current(q: Expr) -> Expr:
            return order(q) * split(q)[1]

        q, j = self.q, current(self.q)
        viscosity = equations.fitted(q[0])[0].viscosity if equations.form else equations.c.viscosity
        w = viscosity / order(q) * w_m
        held = [(ds, j - current(outside), w, _same) for ds, outside in self._held]
        held += [(ds, j - order(q) * _length(q) * a, w, _same) for ds, a in self._anchors]
        if len(self._problem.boundaries.plain_wall):
            held.append((self._ds(0), j, w, lambda vector: ufl.dot(vector, n)))
        return self._laplacian(j, w, 1, held)

    def _laplacian(self, u: Expr, w: Expr, weight: Expr, held: list[Any]) -> Expr:
        """∇·(weight ∇u) tested with w. Where u is `held`, a part of its excess is to vanish."""
        n, weight = self._n, ufl.as_ufl(weight)
        du, dw = weight * ufl.grad(u), weight * ufl.grad(w)
        form = -ufl.inner(du, ufl.grad(w)) * self._dx
        form += (
            ufl.inner(ufl.dot(ufl.avg(du), n("+")), ufl.jump(w))
            + ufl.inner(ufl.dot(ufl.avg(dw), n("+")), ufl.jump(u))
            - self.inner_penalty * ufl.avg(weight) * ufl.inner(ufl.jump(u), ufl.jump(w))
        ) * self.dS
        for ds, excess, test, part in held:
            form += (
                ufl.inner(part(self._entering(u, weight, excess)), part(test))
                + ufl.inner(part(ufl.dot(dw, n)), part(excess))
            ) * ds(degree=self._space.reference.quadrature_degree)
        return form


def _same(vector: Expr) -> Expr:
    return vector


def _length(q: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(split(q)[1], split(q)[1]) + TINY**2)


def _values_at(held: Any, t: float) -> list[Array]:
    if held is None:
        return []
    held.update(t)
    return [Space.view(function) for function in held.functions()]
