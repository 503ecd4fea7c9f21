"""The `ufl` backend: the DG method as forms that DOLFINx assembles. It defines the scheme."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.dg.local_steps import Part
from fe_swarm.dg.space import Space
from fe_swarm.macro import nodal
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import CONTROLS, Controls, Equations
from fe_swarm.macro.facets import FacetFluxes
from fe_swarm.macro.fluxes import exit_flux, numerical_flux

type Beyond = Sequence[tuple[Expr, Callable[[Expr], Expr]]]
"""For each part of the boundary, its measure and the state outside it, given that inside."""


def transport(
    problem: Problem,
    equations: Equations,
    q: Any,
    v: Expr,
    beyond: Beyond,
    exits: Expr,
    upwind: Any,
) -> Expr:
    """The residual of ∂t q + ∇·F(q) = 0. `exits` is a measure, and `upwind` is q or its twin."""
    space, degree = problem.space, problem.space.reference.quadrature_degree
    n, flux = ufl.FacetNormal(space.partition.mesh), _flux(problem, equations)
    across = flux(q("+"), q("-"), n("+"), (upwind("+"), upwind("-")))
    form = -ufl.dot(across, ufl.jump(v)) * space.partition.interior_measure(degree=degree)
    if space.degree:
        volume = ufl.inner(equations.flux(*equations.primitive(q)), ufl.grad(v))
        form += volume * ufl.dx(degree=degree)
    for ds, outside in beyond:
        form -= ufl.dot(flux(q, outside(q), n, (upwind, outside(upwind))), v) * ds(degree=degree)
    if len(problem.boundaries.exit):
        form -= ufl.dot(exit_flux(equations, q, n, upwind), v) * exits(degree=degree)
    return form


def _flux(problem: Problem, equations: Equations) -> Callable[..., Expr]:
    return partial(numerical_flux, problem.flux, problem.space.degree, equations)


def forms(problem: Problem, k: Expr, q: Any, mean: Any, rough: Any) -> tuple[Expr, Expr]:
    """The transport, and the roughness of each cell."""
    space, boundaries, equations = problem.space, problem.boundaries, problem.system.equations(k)
    v, w = ufl.TestFunction(q.function_space), ufl.TestFunction(rough.function_space)
    n, degree = ufl.FacetNormal(space.partition.mesh), space.reference.quadrature_degree
    parts = [boundaries.wall, boundaries.open, *(h.facets for h in boundaries.fixed)]
    ds = space.partition.measure([*parts, boundaries.exit])
    exits = ds(len(parts))
    beyond = [(ds(0), partial(equations.beyond_wall, n=n))] if len(boundaries.wall) else []
    if len(boundaries.open):
        beyond.append((ds(1), partial(equations.beyond_opening, mean=mean, n=n)))
    beyond += [(ds(i), partial(given, f)) for i, f in enumerate(problem.held.functions(), 2)]

    def roughness(inside: Expr, outside: Expr, normal: Expr) -> Expr:
        crossing = _flux(problem, equations)(inside, outside, normal)[0]
        return nodal.roughness(equations, inside, outside, normal, crossing)

    dS = space.partition.interior_measure(degree=degree)
    sensor = ufl.dot(roughness(q("+"), q("-"), n("+")), w("+") + w("-")) * dS
    for part, outside in beyond:
        sensor += ufl.dot(roughness(q, outside(q), n), w) * part(degree=degree)
    if len(boundaries.exit):  # the state has no jump there
        leaving = nodal.roughness(equations, q, q, n, exit_flux(equations, q, n)[0])
        sensor += ufl.dot(leaving, w) * exits(degree=degree)
    return transport(problem, equations, q, v, beyond, exits, q), sensor


def given(outside: Expr, _: Expr) -> Expr:
    return outside


class Assembled:
    def __init__(self, problem: Problem) -> None:
        space = self._space = problem.space
        dim, constant = space.mesh.dim, Space(space.partition, 0)
        self._k = dolfinx.fem.Constant(space.partition.mesh, np.zeros(problem.system.size))
        self._q, self._residual = space.function(dim + 1), space.function(dim + 1)
        self._mean, self._rough = constant.function(dim + 1), constant.function(4)
        residual, sensor = forms(problem, self._k, self._q, self._mean, self._rough)
        self._form = compile_form(residual, space.comm)
        self._sensor = compile_form(sensor, space.comm)
        self._views = {
            function: Space.view(function)[: len(space.cells)]
            for function in (self._q, self._residual, self._mean, self._rough)
        }
        self._programs = nodal.programs(problem.system, dim)
        self._force: Array | None = None
        self._shape = space.zeros(dim + 1).shape
        self._ledger, self._across = problem.ledger, space.across()
        self._fluxes = FacetFluxes(problem)
        self.whole = self.part(np.arange(len(space.cells)), problem.ledger.at_doors)
        self.report = np.zeros(3)

    def state(self) -> Array:
        return np.zeros(self._shape).ravel()

    def read(self, state: Array) -> Array:
        return state.reshape(self._shape).copy()

    def write(self, state: Array, q: Array) -> None:
        state[:] = q.ravel()

    def steer(self, force: Array) -> None:
        self._force = force

    def places(self, cells: Array) -> Array:
        within = np.arange(np.prod(self._shape[1:])).reshape(self._shape[1:])
        return cells[:, None, None] * within.size + within

    def part(self, cells: Array, counted: Array) -> Part:
        return Part((np.sort(cells), counted), slice(None))

    def copy(self, source: Array, result: Array, part: Part) -> None:
        q = source.reshape(self._shape)
        self._keep(q, self._space.means(q), result, part)

    def stage(
        self, k: Array, source: Array, base: Array, result: Array, part: Part, credit: float
    ) -> None:
        """Forms are assembled on all cells. Those outside the `part` may hold anything."""
        with np.errstate(all="ignore"):
            q, start = (state.reshape(self._shape) for state in (source, base))
            self._keep(*self._stage(k, q, start), result, part)
        if credit and len(counted := part.visits[1]):
            self._enter(k, counted, credit)

    def _keep(self, q: Array, means: Array, result: Array, part: Part) -> None:
        rows = part.visits[0] if len(part.visits[0]) < len(q) else slice(None)
        q, means = q[rows], means[rows]
        result.reshape(self._shape)[rows] = q
        lowest, highest = means[:, 0].min(initial=np.inf), q[..., 0].max(initial=0)
        self.report[:] = -lowest, highest, not np.isfinite(q.sum() + means.sum())

    def _enter(self, k: Array, cells: Array, credit: float) -> None:
        """Put in the ledger what leaves these cells, through interior facets and doors."""
        fluxes, ledger, q = self._fluxes, self._ledger, Space.view(self._q)
        beside, nodes = (table[cells] for table in self._across)
        rows, sides = np.nonzero(beside >= 0)
        interior = np.column_stack([cells[rows], sides])
        beyond = (
            self._space.reference.trace[sides] @ q[beside[rows, sides, None], nodes[rows, sides]]
        )
        at_doors = np.isin(fluxes.doors[:, 0], cells)
        for facets, outflows in (
            (interior, fluxes.between(k, interior, fluxes.traces(q, interior), beyond)),
            (fluxes.doors[at_doors], fluxes.through_doors(k, q)[at_doors]),
        ):
            shares = credit / ledger.scales[facets[:, :1]]
            ledger.outflows[ledger.accounts[facets[:, 0]], facets[:, 1]] += shares * outflows

    def _stage(self, k: Array, q: Array, start: Array) -> tuple[Array, Array]:
        """The result, and its means."""
        space, run = self._space, self._programs
        means, rate, new = space.means(q), np.zeros(self._shape), np.empty(self._shape)
        rough, troubled = np.zeros((4, len(q))), np.full(len(q), float(space.degree == 0))
        if Controls(*k[CONTROLS]).dt:
            self._k.value[:] = k
            self._views[self._q][:], self._views[self._mean][:, 0] = q, means
            self._q.x.scatter_forward()
            rate = space.solve_mass(self._assemble(self._form, self._residual))
            rough = self._assemble(self._sensor, self._rough)[:, 0].T
            if space.degree:
                troubled = run["trouble"](k, rough)[0]

        epsilon = run["cell_epsilon"](k, rough, troubled, 1 / space.widths, means[:, 0])[0]
        epsilon = np.broadcast_to(epsilon, troubled.shape)  # a constant comes back as one number

        # Programs take components first; in batches, their temporaries stay in the cache.
        for part in space.batches(4000):
            force = np.zeros(3) if self._force is None else self._force[part].T
            new[part] = run["advance"](
                k, q[part].T, rate[part].T, start[part].T, force, troubled[part], epsilon[part]
            ).T
        means = space.means(new)
        bounds = new[..., 0] @ space.reference.bernstein.T
        least, most = bounds.min(axis=1), bounds.max(axis=1)
        share = run["flattening"](k, troubled, 1 / space.widths, means.T, least, most)[0]
        for part in space.batches(4000):
            flat = new[part].T - share[part] * (new[part].T - means[part].T[:, None])
            new[part] = run["relax"](k, flat, troubled[part], epsilon[part]).T
        return new, means

    def _assemble(self, form: Any, into: Any) -> Array:
        into.x.array[:] = 0
        dolfinx.fem.assemble_vector(into.x.array, form)
        into.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._views[into]
