"""The implicit diffusion step: project q onto CG, advance that, and add the change back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.cg.assembly import Cells, Projection, Vector
from fe_swarm.cg.diffusion_forms import Continuous, DiffusionForms
from fe_swarm.cg.diffusion_nodes import NodalSteps
from fe_swarm.cg.means import NodalMeans
from fe_swarm.cg.spaces import greatest_around
from fe_swarm.cg.sparse import Pattern
from fe_swarm.cg.turning import TurnedImplicit, implicit_for
from fe_swarm.dg.diffusive import laws_of
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.ripples import Ripples
from fe_swarm.domain.tangents import in_frames
from fe_swarm.equations.system import PorousDiffusion, System
from fe_swarm.equations.variables import DENSITY
from fe_swarm.host.petsc_options import SolverOptions
from fe_swarm.state.element import basis, nodes, repulsive_flux

_CREEP = 6
"""Diffusion crosses a ripple at about 2π times its diffusivity over the ripple's length."""
_OUTRUN = 20
"""Up to this many times the waves' speed, that crossing is followed well enough by their step."""


class _Euler(NamedTuple):
    """The outcome of one implicit Euler step."""

    values: Array
    """All unknowns, in the shape (nodes, components)."""
    solved: dict[str, Array]
    """The changes that were solved for."""
    left: Array
    """What has left through this rank's doors: shape (doors, densities)."""


class _Unknown:
    """The forms of one unknown, made ready to assemble and to solve with."""

    def __init__(
        self,
        name: str,
        rows: slice,
        forms: Continuous,
        pattern: Pattern,
        means: NodalMeans,
        options: SolverOptions,
    ) -> None:
        self.name, self.rows, self.forms = name, rows, forms
        self.implicit = implicit_for(name, pattern, means, forms.implicit, options)
        self.fading, self._spreading = _nodal(forms.fading), None
        self.value, self.new, self.change = map(_nodal, (forms.value, forms.new, forms.change))
        if isinstance(self.implicit, TurnedImplicit):  # its functions are those of the twin
            self.value, self.new, self.change = np.zeros((3, pattern.nodes, 2))
            self._spreading = means.spreading
        self.drifts = {by: Vector(pattern.cells, form) for by, form in forms.drifts.items()}
        self.wind = None if forms.wind is None else Vector(pattern.cells, forms.wind)
        self.outflow = None if forms.outflow is None else Vector(pattern.cells, forms.outflow)

    def hold(self, values: Array, change: Array | None = None) -> None:
        """Take its own among all unknowns' values at the nodes, and perhaps among their changes."""
        for given, own, function in (
            (values, self.value, self.forms.value),
            (change, self.change, self.forms.change),
        ):
            if given is not None:
                _copy(given[:, self.rows], own)
            if given is not None and self._spreading is not None:
                function.x.array[: self._spreading.shape[0]] = self._spreading @ own.ravel()


class DiffusionStep:
    """Linearly implicit Euler steps, extrapolated to second order, which keeps them L-stable."""

    changes_speeds = False

    def __init__(self, system: System, scheme: Discretisation, options: SolverOptions) -> None:
        space, slices = scheme.space, scheme.unknowns.slices
        self._scheme, self._space = scheme, space
        self.take(system)
        f = self.forms = DiffusionForms(system, scheme, self._laws)
        self.pattern = Pattern(Cells(space, f.scalars.dofmap.list), f.scalars.dofmap)
        self._means, self._ripples = NodalMeans(space, f.scalars), Ripples(space)
        # A density must have moved before what it carries can follow.
        order = sorted(f.unknowns, key=lambda name: len(f.unknowns[name].drifts))
        self.unknowns = {
            name: _Unknown(name, slices[name], f.unknowns[name], self.pattern, self._means, options)
            for name in order
        }
        self._densities = [self.unknowns[name] for name in scheme.unknowns.names(DENSITY)]
        self._change = Projection(self.pattern.cells, f.change)
        self._q = space.view(f.q)[: len(space.cells)]
        self._by_facet = np.zeros((len(space.partition.cells), len(space.mesh.facet_vertices)))

        # The decay rate, for unit diffusivity, of a wave as short as the cells around each node.
        rates = (f.degree / space.mesh.widths(space.partition.cells)) ** 2
        self._rates = greatest_around(f.scalars, rates, space.comm)
        rooms = space.partition.compartments
        self._room, self._rooms = rooms[space.cells], rooms.max() + 1

    def take(self, system: System) -> None:
        """Go on with a system whose diffusion has the same terms."""
        laws = self._laws = laws_of(system, self._space.mesh.cell_dim)
        self._porous = [
            name for name, law in laws.items() if law.strength and isinstance(law, PorousDiffusion)
        ]
        self._nodal = NodalSteps(system, self._scheme)

    def longest_step(self, q: Array, t: float, densest: float, speed: float, thin: float) -> float:
        """Drifts are transport too, and explicit. With no waves, diffusion alone sets the pace."""
        space, degree = self._space, self.forms.degree
        densest = max(densest, self._scheme.outside.densest)
        strongest = max(self._diffusivity(name, densest) for name in self._laws)
        gradients = self._ripples.gradients(q)
        drift = 0.0
        for name, unknown in self.unknowns.items():
            if name in self._porous:
                drift += self._greatest_rate(name, self._drift_rates(unknown, q, gradients))
            elif unknown.wind is not None:
                drift += self._greatest_rate(name, self._wind_rates(name, q, t))
        spreading, creep = _CREEP * strongest, 0.0
        if spreading / self._ripples.shortest > _OUTRUN * speed:
            length = self._ripples.wavelength(
                space.in_space(q, self._scheme.unknowns.vectors), gradients
            )
            creep = spreading / length - _OUTRUN * speed
        # Thin cells gain nothing from steps of their own if the splitting then smears them. The
        # thinnest has an edge of about four times its width.
        crossing = (4 * space.narrowest / degree) ** 2 / (strongest + 1e-300)
        explicit = 1 / max(drift * degree, creep / space.narrowest, 1e-300)
        return min(explicit, max(thin, crossing / 2))

    def _diffusivity(self, name: str, densest: float) -> float:
        """The greatest that an unknown has."""
        return self._laws[name].strength * (densest if name in self._porous else 1)

    def _drift_rates(self, unknown: _Unknown, q: Array, gradients: Array) -> Array:
        """The rates at which a porous density's drift crosses the cells, for a strength of 1."""
        space, outside, doors = self._space, self._scheme.outside, self._scheme.doors
        component = unknown.rows.start
        rates = _lengths(gradients[:, component]) / space.widths
        if len(doors):  # a jump to a fixed boundary, or to the vacuum at an exit, is a gradient too
            exits = doors.facets[doors.is_exit, 0]
            cells = np.append(outside.facets[:, 0], exits)
            beyond = np.append(outside.values[..., component].mean(axis=1), np.zeros(len(exits)))
            jumps = np.abs(beyond - q[cells, :, component].mean(axis=1))
            rates = np.append(rates, jumps / (4 * space.widths[cells] ** 2))
        return rates

    def _wind_rates(self, name: str, q: Array, t: float) -> Array:
        """The same for the explicit part of a diffusion that has a weight."""
        profile = self._nodal.profile(name, self._scheme.with_given(q, t))
        slopes = self._ripples.gradients(np.moveaxis(profile, 0, -1))
        wind = 2 * profile[0].max(axis=1)[:, None] * slopes[:, 1] - slopes[:, 0]
        return _lengths(wind) / self._space.widths

    def _greatest_rate(self, name: str, rates: Array) -> float:
        mine = 2 * self._laws[name].strength * float(rates.max(initial=0))
        return self._space.comm.allreduce(mine, MPI.MAX)

    def porous_flux(self, name: str, q: Array, t: float) -> Array:
        """A density's diffusive flux at the nodes, for the CG projection that a step takes.

        The slope within a cell would miss the jumps, which at degree 0 are all that there is.
        """
        space, f, shape = self._space, self.forms, self._space.mesh.cell_type
        self._q[:] = q
        density = self.unknowns[name]
        rho = density.implicit.project(self._means(q)[:, density.rows], t)
        rho = rho[:, 0].clip(min=0)[f.scalars.dofmap.list[: len(q)]]
        degree = space.degree or 1
        rho = rho @ basis(shape, f.degree, nodes(shape, degree)).T
        flux = repulsive_flux(self._laws[name].strength, rho, space.mesh, space.cells, degree)
        flux = in_frames(space.mesh, flux, nodes(shape, degree), space.cells)
        return flux if space.degree else flux.mean(axis=1, keepdims=True)

    def step(self, q: Array, t: float, dt: float, densest: float) -> tuple[Array, Array, float]:
        scheme = self._scheme
        self._q[:] = q
        stiffness = dt * (self.forms.degree / self._space.narrowest) ** 2
        start = self._means(q, scheme.unknowns.vectors)
        for name, unknown in self.unknowns.items():
            unknown.implicit.prepare(stiffness * self._diffusivity(name, densest))
            _copy(start[:, unknown.rows], unknown.value)
            _copy(unknown.implicit.project(unknown.value, t), start[:, unknown.rows])
        if any(unknown.forms.varies for unknown in self.unknowns.values()):
            given = scheme.with_given(q[..., :0], t + dt / 2)
            self._given = self._means(given, scheme.given_fields.vectors)

        whole = self._euler(start, t, dt, True, {})
        first = self._euler(start, t, dt / 2, False, {k: v / 2 for k, v in whole.solved.items()})
        rest = {name: change - first.solved[name] for name, change in whole.solved.items()}
        second = self._euler(first.values, t + dt / 2, dt / 2, True, rest)
        left, exits = 2 * (first.left + second.left) - whole.left, scheme.doors.is_exit
        left[exits] = left[exits].clip(min=0)  # a front may undershoot there

        added = 2 * second.values - whole.values - start
        for unknown in self.unknowns.values():
            unknown.hold(start, added)
            unknown.fading[:, 0] = self._fading(unknown, start, dt)
        change, factors = self._change(), np.ones((len(q), len(self._densities) + 1))
        for i, density in enumerate(self._densities):
            if self._laws[density.name].strength:
                component = density.rows.start
                factors[:, i] = self._repair(q[..., component], change[..., component], left[:, i])
        return self._nodal.finish(q, change, factors), left, 0.0

    def _fading(self, unknown: _Unknown, values: Array, dt: float) -> Array:
        """At degree 0 the remainder holds the slope itself, and must stay."""
        rate = dt * (self._space.degree > 0) * self._laws[unknown.name].strength * self._rates
        if unknown.name in self._porous:
            rate *= values[:, unknown.rows.start].clip(min=0)
        elif unknown.forms.varies:
            rate *= self._profile(unknown.name, values)[0]
        return rate / (1 + rate)

    def _profile(self, name: str, values: Array) -> Array:
        return self._nodal.profile(name, np.hstack([values, self._given]))

    def _euler(
        self, values: Array, t: float, dt: float, moved: bool, guesses: Mapping[str, Array]
    ) -> _Euler:
        """`guesses` aim at the changes that are solved for.

        `moved` says that the `values` are not those that the stiffness matrices were assembled for.
        """
        new, solved = values.copy(), {}
        self._scheme.outside.update(t + dt)
        self._scheme.anchors.update(t + dt)
        for unknown in self.unknowns.values():
            unknown.hold(values)
        for name, unknown in self.unknowns.items():
            scale, forms = dt * self._laws[name].strength, unknown.forms
            if not (scale or unknown.drifts):
                continue
            if forms.varies and moved:
                forms.share.x.array[:], forms.log_weight.x.array[:] = self._profile(name, values)
                unknown.implicit.assemble()
            elif name in self._porous and (moved or unknown.outflow):  # the data outside count too
                unknown.implicit.assemble()
            extras = [(dt * self._laws[by].strength, form) for by, form in unknown.drifts.items()]
            solved[name] = unknown.implicit.change(
                unknown.value, scale, t, [*extras, (scale, unknown.wind)], guesses.get(name)
            )
            np.add(unknown.value, solved[name], out=unknown.new)
            _copy(unknown.new, new[:, unknown.rows])
        return _Euler(self._nodal.after_euler_step(values, new), solved, self._left(dt))

    def _left(self, dt: float) -> Array:
        doors = self._scheme.doors.facets.T
        left = np.zeros((doors.shape[1], len(self._densities)))
        for i, density in enumerate(self._densities):
            if density.outflow is not None:
                self._by_facet[*doors] = 0
                density.outflow.add(dt * self._laws[density.name].strength, self._by_facet)
                left[:, i] = self._by_facet[*doors]
        return left

    def _repair(self, rho: Array, change: Array, left: Array) -> Array:
        """Factors that empty the cells which a front overdrew, at the cost of those that gained.

        They also take up the error of the solves, so that the mass falls by just what has `left`.
        Each compartment is balanced alone, or mass would pass through the walls.
        """
        space, room = self._space, self._room
        before = space.mean_of(rho)
        after = before + space.mean_of(change)
        kept = after.clip(min=0)
        gains = (kept - before).clip(min=0)
        totals = np.zeros((3, self._rooms))
        for total, means in zip(totals, (kept - before, gains, kept), strict=True):
            masses = space.measures * means
            total[:] = np.bincount(room, masses, self._rooms) if self._rooms > 1 else masses.sum()
        totals[0] += np.bincount(room[self._scheme.doors.facets[:, 0]], left, self._rooms)
        space.comm.Allreduce(MPI.IN_PLACE, totals)
        excess, gained, mass = totals[:, room] if self._rooms > 1 else totals
        enough = gained > abs(excess)
        share = np.where(enough, gains / (kept + 1e-300), 1.0)
        return (after > 0) * (1 - excess / (np.where(enough, gained, mass) + 1e-300) * share)


def _nodal(function: Any) -> Array:
    """A view of its values, in the shape (nodes, components)."""
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _copy(source: Array, target: Array) -> None:
    """NumPy copies long columns several times as fast as short rows."""
    for column in range(source.shape[1]):
        target[:, column] = source[:, column]


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ci,ci->c", vectors, vectors))
