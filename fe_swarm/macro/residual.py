"""The whole macroscopic system as one DG form F, with ∫ ∂t q·v dx = F(q; v).

It holds for smooth flow, so it has no limiter. Transport is that of a run. Diffusion, which a run
splits off, is here by the symmetric interior penalty method.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.dg.diffusive import DiffusiveBoundary, Dirichlet, boundary_parts, length
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.fluxes import beyond_opening, beyond_wall, numerical_flux
from fe_swarm.dg.forms import transport
from fe_swarm.dg.outside import BoundaryValues
from fe_swarm.dg.space import Space
from fe_swarm.domain.tangents import Places
from fe_swarm.equations.programs import constants, symbolic
from fe_swarm.equations.system import TINY, Cell, Diffusion
from fe_swarm.equations.variables import State, vector_of, with_vector
from fe_swarm.errors import InputError
from fe_swarm.forcing.source import Source
from fe_swarm.host.parallel import together
from fe_swarm.macro.moments import ThreeMoments
from fe_swarm.macro.partial_order import PartlyOrderedSwarm
from fe_swarm.macro.soh import OrderedSwarm
from fe_swarm.macro.solver import MacroSolver
from fe_swarm.macro.unknowns import join
from fe_swarm.run.solver import Solver


def single(solver: Solver) -> MacroSolver:
    """The solver of a level that has one population, which does as a plain model would."""
    found = next(iter(solver.populations.values()), solver)
    assert isinstance(found, MacroSolver)
    if found.mesh.is_surface:
        raise InputError(
            "the residual, steady states and modes are not available on a surface; to find a "
            "stable steady state, use run(..., steady=1e-6), or steady under [time]"
        )
    if found.mingles:
        raise InputError(
            "the residual, steady states and modes are for one population that avoids none; to "
            "find a stable steady state, use run(..., steady=1e-6), or steady under [time]"
        )
    return found


def present_state(solver: MacroSolver) -> Array:
    """The q of a level that has a residual."""
    options = solver.options
    if not options.degree or options.eta or options.runs > 1:
        raise InputError(
            "the residual, steady states and modes need a degree of 1 or more, eta = 0 and "
            "a single run"
        )
    solver.inputs.read()
    return next(solver.integrator.read())


class Residual:
    """`form` is F for the function `q`, with the forcing and the boundary data of the time `t`."""

    def __init__(
        self,
        system: OrderedSwarm,
        scheme: Discretisation,
        source: Source | None,
        values: Array,
        t: float,
    ) -> None:
        space, mesh = scheme.space, scheme.space.partition.mesh
        self._scheme, self._space = scheme, space
        if isinstance(system, PartlyOrderedSwarm) and (system.c.viscosity or system.c.diffusion):
            raise InputError(
                "with epsilon, a rule of the current, the place or the time has a residual, steady "
                "states and modes only without a radius, k0 and repulsion; use "
                "run(..., steady=1e-6)"
            )
        self.constrained = not getattr(system, "epsilon", 0)
        """Whether |m| = ρ. With ε, the length of m is an unknown of its own."""
        self._c, system = system.c, system.in_equilibrium() if self.constrained else system
        self._system, self._stage = symbolic(system, dolfinx.fem.Constant(mesh, constants(system)))
        self.q = space.holding(values)
        fields = space.holding(scheme.given(t)) if scheme.given else ufl.zero(space.mesh.dim)
        named = scheme.unknowns.split(self.q) | scheme.given_fields.split(fields)
        self._q = q = State(scheme.unknowns, named)
        # The same values under another name: a derivative by q leaves the upwinding alone, whose
        # wave speeds have kinks. That changes the Jacobian only by the size of the jumps.
        self._upwind = with_vector(q, dolfinx.fem.Function(self.q.function_space, x=self.q.x))

        self._degree = space.reference.quadrature_degree
        self._dx = ufl.dx(domain=mesh, degree=self._degree + 1)
        self.dS = space.partition.interior_measure(degree=self._degree)
        measure = space.partition.shared_measure(boundary_parts(scheme.boundaries), first=1000)
        fixed, directions = (self._copies(part, t) for part in (scheme.outside, scheme.anchors))
        self._boundary = boundary = DiffusiveBoundary(
            scheme, measure, fixed, directions, space.degree
        )
        self.inner_penalty = ufl.max_value(boundary.penalty("+"), boundary.penalty("-")) / 2

        # Testing with w makes any change of ρ keep m/ρ, and any change of m only turn it.
        v, omega = ufl.TestFunction(self.q.function_space), q.momentum / length(q.momentum)
        v_rho, v_m = scheme.unknowns.split(v).values()
        carried = omega if self.constrained else q.momentum / (q.density + TINY)
        w_rho, w_m = v_rho + ufl.dot(carried, v_m), v_m - ufl.dot(omega, v_m) * omega

        self.form = self._transport(join(w_rho, w_m) if self.constrained else v, w_rho)
        self.form += ufl.dot(self._local_rate(), v) * self._dx
        if self._system.potentials(q):
            self.form += self._products(v)
        if source is not None:
            self.form += source.in_ufl(q.density, t, self._projected) * w_rho * self._dx
        if self._c.diffusion:
            self.form += self._repulsion(w_rho, w_m)
        if self._c.viscosity:
            self.form += self._viscosity(w_m)
        self._tests = w_rho, w_m

    def smoothing(self) -> Expr:
        """∂t ρ = Δρ and ∂t Ω = PΔΩ: an artificial diffusion that keeps the mass."""
        q, (w_rho, w_m) = self._q, self._tests
        walls = [side for side in self._boundary.conditions("momentum", q) if side.is_wall]

        def omega(q: State) -> Expr:
            return q.momentum / length(q.momentum)

        turning = self._laplacian(omega, q.density * w_m, 1, walls)
        return self._laplacian(_density, w_rho, 1, []) + turning

    def _copies(self, data: BoundaryValues, t: float) -> list[Any]:
        data.update(t)
        return [self._space.holding(Space.view(function)) for function in data.functions()]

    def _projected(self, field: Callable[[Array], Array]) -> Any:
        """`field` takes points (dim, n), and gives (components, n) or one column."""

        def on_cells(places: Places) -> Array:
            x = places.x
            values = field(x.reshape(-1, x.shape[2]).T).T
            return np.broadcast_to(values, (x[..., 0].size, size)).reshape(*x.shape[:2], size)

        with together(self._space.comm):
            size = len(field(self._space.mesh.centre(0)[:, None]))
            values = self._space.project(on_cells, size)
        return self._space.holding(values)

    def _transport(self, w: Expr, w_rho: Expr) -> Expr:
        scheme, system, q, boundary = self._scheme, self._system, self._q, self._boundary
        n = boundary.n

        def opening(q: State) -> State:
            return beyond_opening(system, q, self._mean(vector_of(q)), n, self._upwind)

        beyond: list[Any] = [(ds, partial(with_vector, vector=f)) for ds, f in boundary.fixed]
        if len(scheme.boundaries.plain_wall):
            beyond.append((boundary.walls, partial(beyond_wall, system, n=n)))
        if len(scheme.boundaries.open):
            beyond.append((boundary.openings, opening))
        form = transport(scheme, system, q, w, beyond, boundary.exits, self._upwind)
        for ds, direction in boundary.anchors:
            outside, twin = (
                f | {"momentum": length(f.momentum) * direction} for f in (q, self._upwind)
            )
            flux = numerical_flux(system, q, outside, n, (self._upwind, twin), **scheme.flux)
            form -= (ufl.dot(flux, w) - flux[0] * w_rho) * ds(
                degree=self._degree
            )  # but for its mass
        return form

    def _mean(self, q: Expr) -> Expr:
        """The mean of q over the cell.

        UFL has none, so it is the mean of Taylor's polynomial about the point.
        """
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
        known = Space(space.partition, 0).holding(np.column_stack([*moments, centres])[:, None])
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

    def _local_rate(self) -> Expr:
        """Steering, spin and, with ε, the return of order."""
        system, q, unknowns = self._system, self._q, self._scheme.unknowns
        if not isinstance(system, ThreeMoments):
            return unknowns.join(system.source(q))
        thinning = unknowns.join({"density": -ufl.div(system.flux(q)["density"])})
        cell = Cell(self._stage, 0, system.epsilon)
        return unknowns.join(system.constraint.rate(q, unknowns.split(thinning), cell)) - thinning

    def _products(self, v: Expr) -> Expr:
        """Each side of a facet takes half of a potential's jump."""
        system, q, n = self._system, self._q, self._boundary.n

        def tested(q: State, gradients: list[Expr], v: Expr) -> Expr:
            return ufl.dot(self._scheme.unknowns.join(system.products(q, gradients)), v)

        halves = [-ufl.jump(g, n) / 2 for g in system.potentials(q)]
        inside = tested(q, [ufl.grad(g) for g in system.potentials(q)], v) * self._dx
        return inside + sum(tested(q(side), halves, v(side)) for side in "+-") * self.dS

    def _repulsion(self, w_rho: Expr, w_m: Expr) -> Expr:
        """The test function w_rho moves m along with ρ. The drift carries the direction too."""
        q, n = self._q, self._boundary.n
        strength = self._system.diffusion(q)["density"].strength
        conditions = self._boundary.conditions("density", q)
        form = self._laplacian(_density, w_rho, strength * q.density, conditions)
        against = strength * ufl.grad(q.density)
        form += ufl.dot(ufl.dot(ufl.grad(q.momentum), against), w_m) * self._dx
        across = ufl.dot(ufl.avg(against), n("+"))
        return form - across * ufl.dot(ufl.jump(q.momentum), ufl.avg(w_m)) * self.dS

    def pushed_out(self) -> Array:
        """The mass that repulsion takes through each facet in unit time: shape (cells, facets)."""
        space, q = self._space, self._q
        out = np.zeros((len(space.partition.cells), len(space.mesh.facet_vertices)))
        if self._c.diffusion and (conditions := self._boundary.conditions("density", q)):
            kappa = self._system.diffusion(q)["density"].strength * q.density
            form = sum(self._nitsche(c, _density, space.facet_test(), 0, kappa) for c in conditions)
            dolfinx.fem.assemble_vector(out.reshape(-1), compile_form(form, space.comm))
        return out

    def _viscosity(self, w_m: Expr) -> Expr:
        def law_at(q: State) -> tuple[Expr, Expr]:
            """The diffusivity, and the weight."""
            law = self._system.diffusion(q)["momentum"]
            assert isinstance(law, Diffusion)
            if law.share is None:
                return law.strength, 1
            return law.strength * law.share, ufl.exp(law.log_weight)

        kappa, weight = law_at(self._q)
        conditions = self._boundary.conditions("momentum", self._q)
        return self._laplacian(
            lambda q: law_at(q)[1] * q.momentum, kappa / weight * w_m, 1, conditions
        )

    def _laplacian(
        self, field: Callable[[State], Expr], w: Expr, kappa: Expr, conditions: list[Dirichlet]
    ) -> Expr:
        """∇·(κ∇u) tested with w, where u is a `field` of the state."""
        u, n, kappa = field(self._q), self._boundary.n, ufl.as_ufl(kappa)
        du, dw = kappa * ufl.grad(u), kappa * ufl.grad(w)
        form = -ufl.inner(du, ufl.grad(w)) * self._dx
        form += (
            ufl.inner(ufl.dot(ufl.avg(du), n("+")), ufl.jump(w))
            + ufl.inner(ufl.dot(ufl.avg(dw), n("+")), ufl.jump(u))
            - self.inner_penalty * ufl.avg(kappa) * ufl.inner(ufl.jump(u), ufl.jump(w))
        ) * self.dS
        for condition in conditions:
            form -= self._nitsche(condition, field, w, self._boundary.outward(w), kappa)
        return form

    def _nitsche(
        self,
        condition: Dirichlet,
        field: Callable[[State], Expr],
        w: Expr,
        w_slope: Expr,
        kappa: Expr,
    ) -> Expr:
        boundary, u = self._boundary, field(self._q)
        excess = u - field(condition.outside)
        terms = boundary.nitsche(condition, excess, boundary.outward(u), w, w_slope, kappa)
        return terms * condition.ds(degree=self._degree)


def _density(q: State) -> Expr:
    return q.density
