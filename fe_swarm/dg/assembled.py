"""The `ufl` backend: DOLFINx assembles the forms, and NumPy does the rest of a stage."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.dg.backend import Part, nodal_programs
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.facets import FacetFluxes
from fe_swarm.dg.forms import stage_forms
from fe_swarm.dg.nodal import sensor_count
from fe_swarm.dg.space import Space
from fe_swarm.domain import tangents
from fe_swarm.equations.programs import (
    STAGE,
    constants,
    gradient_rows,
    staged,
    state_of,
    variables_of,
)
from fe_swarm.equations.system import Stage, System

_BATCH = 4000
"""The cells that a program takes at once, so that its temporary arrays stay in the cache."""


class Assembled:
    def __init__(self, scheme: Discretisation, system: System) -> None:
        self._scheme, self._space = scheme, (space := scheme.space)
        size, constant = scheme.unknowns.size, Space(space.partition, 0)
        self._q = space.function(size + scheme.given_fields.size)
        """The unknowns, and then the given fields."""
        self._residual = space.function(size + gradient_rows(system, space.mesh.cell_dim))
        self._mean, self._rough = constant.function(size), constant.function(sensor_count(system))
        self._views = {
            function: Space.view(function)[: len(space.cells)]
            for function in (self._q, self._residual, self._mean, self._rough)
        }
        self._shape, self._across = space.zeros(size).shape, space.across()
        self.whole = self.part(np.arange(len(space.cells)), scheme.register.at_doors)
        self.report = np.zeros(3)
        self.compile(system)

    def compile(self, system: System) -> None:
        scheme, space = self._scheme, self._space
        self._k = dolfinx.fem.Constant(space.partition.mesh, constants(system))
        q = state_of(system, space.mesh.cell_dim, self._q)
        tests = [ufl.TestFunction(f.function_space) for f in (self._residual, self._rough)]
        forms = stage_forms(scheme, staged(system, self._k)[0], q, self._mean, *tests)
        self._form, self._sensor = (compile_form(form, space.comm) for form in forms)
        self._vectors = variables_of(system, space.mesh.cell_dim).vectors
        self._programs = nodal_programs(system, scheme.unknowns)
        self._fluxes = FacetFluxes(scheme, system)

    def state(self) -> Array:
        return np.zeros(self._shape).ravel()

    def read(self, state: Array) -> Array:
        return state.reshape(self._shape).copy()

    def write(self, state: Array, q: Array) -> None:
        state[:] = q.ravel()

    def give(self, fields: Array) -> None:
        self._views[self._q][..., self._shape[2] :] = fields

    def places(self, cells: Array) -> Array:
        within = np.arange(np.prod(self._shape[1:])).reshape(self._shape[1:])
        return cells[:, None, None] * within.size + within

    def part(self, cells: Array, counted: Array) -> Part:
        return Part((np.sort(cells), counted), slice(None))

    def copy(self, source: Array, result: Array, part: Part) -> None:
        q = source.reshape(self._shape)
        self._keep(q, self._space.means(q), result, part)

    def stage(
        self, k: Array, source: Array, base: Array, result: Array, part: Part, duration: float
    ) -> None:
        """Forms are assembled on all cells. Those outside the `part` may hold anything."""
        with np.errstate(all="ignore"):
            q, start = (state.reshape(self._shape) for state in (source, base))
            self._keep(*self._stage(k, q, start), result, part)
        if duration and len(counted := part.visits[1]):
            self._enter(k, counted, duration)

    def _keep(self, q: Array, means: Array, result: Array, part: Part) -> None:
        rows = part.visits[0] if len(part.visits[0]) < len(q) else slice(None)
        q, means, densities = q[rows], means[rows], self._scheme.unknowns.densities
        result.reshape(self._shape)[rows] = q
        lowest = means[:, densities].min(initial=np.inf)
        highest = max((q[..., i].max(initial=0) for i in densities), default=0)
        self.report[:] = -lowest, highest, not np.isfinite(q.sum() + means.sum())

    def _enter(self, k: Array, cells: Array, duration: float) -> None:
        """Put in the register what leaves these cells, through interior facets and doors."""
        fluxes, register, q = self._fluxes, self._scheme.register, Space.view(self._q)
        beside, nodes = (table[cells] for table in self._across)
        rows, sides = np.nonzero(beside >= 0)
        interior, doors = np.column_stack([cells[rows], sides]), self._scheme.doors.facets
        beyond = (
            self._space.reference.trace[sides] @ q[beside[rows, sides, None], nodes[rows, sides]]
        )
        if self._space.mesh.is_surface:
            space = self._space
            turns = tangents.unfoldings(space.mesh, space.reference.along_facet, space.cells[cells])
            beyond = tangents.turned(beyond, turns[rows, sides], self._vectors)
        at_doors = np.isin(doors[:, 0], cells)
        for facets, outflows in (
            (interior, fluxes.between(k, interior, fluxes.traces(q, interior), beyond)),
            (doors[at_doors], fluxes.through_doors(k, q)[at_doors]),
        ):
            shares = duration / register.scales[facets[:, :1]]
            register.outflows[register.rows[facets[:, 0]], facets[:, 1]] += shares * outflows

    def _stage(self, k: Array, q: Array, start: Array) -> tuple[Array, Array]:
        """The result, and its means. Programs take the components first."""
        space, run, size = self._space, self._programs, self._shape[2]
        whole, thinness = self._views[self._q], 1 / space.widths
        whole[..., :size] = q
        means, new = space.means(whole), np.empty(self._shape)
        rate = np.zeros(self._views[self._residual].shape)
        rough, trouble = self._views[self._rough][:, 0].T, np.full(len(q), float(not space.degree))
        if Stage(*k[STAGE]).dt:
            self._k.value[:], self._views[self._mean][:, 0] = k, means[:, :size]
            self._q.x.scatter_forward()
            rate = space.solve_mass(self._assemble(self._form, self._residual))
            self._assemble(self._sensor, self._rough)
            if space.degree:
                trouble = run["trouble"](k, rough)[0]
        else:
            rough[:] = 0

        value = run["cell_value"](k, rough, trouble, thinness, means.T)[0]
        value = np.broadcast_to(value, trouble.shape)  # a constant comes back as one number
        for part in space.batches(_BATCH):
            nodal = whole[part].T, rate[part].T, start[part].T
            new[part] = run["advance"](k, *nodal, trouble[part], value[part]).T
        means[:, :size] = space.means(new)
        bounds = [
            new[..., i] @ space.reference.bernstein.T for i in self._scheme.unknowns.densities
        ]
        least, most = [b.min(axis=1) for b in bounds], [b.max(axis=1) for b in bounds]
        share = run["flattening"](k, trouble, thinness, means.T, least, most)[0]
        for part in space.batches(_BATCH):
            flat = new[part].T - share[part] * (new[part].T - means[part, :size].T[:, None])
            state = [*flat, *whole[part].T[size:]]
            new[part] = run["restore"](k, state, trouble[part], value[part]).T
        return new, means[:, :size]

    def _assemble(self, form: Any, into: Any) -> Array:
        into.x.array[:] = 0
        dolfinx.fem.assemble_vector(into.x.array, form)
        into.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._views[into]
