"""The forms of a system's diffusion in continuous elements, each for a strength of 1."""

from functools import partial
from typing import Any

import dolfinx
import ufl

from fe_swarm.arrays import Expr
from fe_swarm.cg.implicit import Forms
from fe_swarm.cg.spaces import continuous_spaces, degree_beside
from fe_swarm.cg.turning import vector_space
from fe_swarm.dg.diffusive import DiffusiveBoundary, Laws, boundary_parts, without_given
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.equations.system import Diffusion, PorousDiffusion, System
from fe_swarm.equations.variables import DENSITY, Named, State


class Continuous:
    """The functions and the forms of one unknown."""

    def __init__(self, space: Any, scalars: Any) -> None:
        self.value, self.new, self.change = (dolfinx.fem.Function(space) for _ in range(3))
        """Its values before and after an Euler step, and its change in the whole step."""
        self.share, self.log_weight, self.fading = (dolfinx.fem.Function(scalars) for _ in range(3))
        self.implicit: Forms
        self.varies = False
        """Whether its diffusivity is `share`, which is interpolated from the nodes."""
        self.wind: Expr = None
        """What a weight adds to the right side."""
        self.drifts: dict[str, Expr] = {}
        """What each density that carries it adds to the right side."""
        self.outflow: Expr = None
        """For a density, what leaves through each facet of each cell in the step to `new`."""


class DiffusionForms:
    """`q` is the DG state, and `change` the form of what the whole step adds to it."""

    def __init__(self, system: System, scheme: Discretisation, laws: Laws) -> None:
        space, unknowns, mesh = scheme.space, scheme.unknowns, scheme.space.partition.mesh
        self.degree = degree = degree_beside(space.partition, space.degree)
        self.scalars, vectors = continuous_spaces(space.partition, degree)
        vectors = vector_space(space, vectors, degree)
        self.q = space.function(unknowns.size)
        self.unknowns = {
            name: Continuous(vectors if unknowns.shape(name) else self.scalars, self.scalars)
            for name in unknowns.kinds
        }
        self._system, self._space, self._laws = system, space, laws
        self._dg = without_given(system, space.mesh.cell_dim, self.q)
        self._cg = self._dg | {name: unknown.value for name, unknown in self.unknowns.items()}
        self._dx = ufl.dx(mesh, degree=max(degree, space.degree) + degree + space.mesh.distortion)
        self._rough = ufl.dx(mesh, degree=3 * degree - 1)
        measure = space.partition.measure(boundary_parts(scheme.boundaries))
        data = scheme.outside.functions(), scheme.anchors.functions()
        self._boundary = DiffusiveBoundary(scheme, measure, *data, degree)
        for name in unknowns.kinds:
            self._add_forms(name, unknowns.kinds[name] is DENSITY)
        change = unknowns.join(self._changes())
        self.change = ufl.dot(change, ufl.TestFunction(self.q.function_space)) * self._dx

    def _add_forms(self, name: str, is_density: bool) -> None:
        unknown, law, boundary = self.unknowns[name], self._laws[name], self._boundary
        space, outward = unknown.value.function_space, boundary.outward
        u, v, kappa = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.as_ufl(1)
        if isinstance(law, PorousDiffusion):
            kappa = ufl.max_value(unknown.value, 0)
            self._add_drifts(name)
        elif law.strength and (law.share is not None or law.log_weight is not None):
            kappa, unknown.varies = unknown.share, True
        if isinstance(law, Diffusion) and law.strength and law.log_weight is not None:
            # Across u, (κ/w) Δ(wu) is ∇·(κ∇u) and this.
            wind = 2 * kappa * ufl.grad(unknown.log_weight) - ufl.grad(kappa)
            unknown.wind = ufl.inner(ufl.dot(ufl.grad(unknown.value), wind), v) * self._rough

        stiffness, held = kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * self._rough, None
        for condition in boundary.conditions(name, self._cg):
            target = condition.outside[name]
            ds = condition.ds(degree=(2 if condition.is_wall else 3) * self.degree)
            # A porous density can spread into an empty cell.
            penalised = ufl.max_value(kappa, target) if isinstance(law, PorousDiffusion) else kappa

            term = partial(boundary.nitsche, condition, kappa=kappa, penalised=penalised)
            stiffness += term(u, outward(u), v, outward(v)) * ds
            is_zero = isinstance(target, ufl.classes.Zero)
            if not is_zero:
                held = _plus(held, term(target, 0 * target, v, outward(v)) * ds)
            if not (is_density and law.strength):
                continue
            new = unknown.new - target, outward(unknown.new)
            unknown.outflow = _plus(unknown.outflow, term(*new, self._space.facet_test(), 0) * ds)
            crossing = self._cg if is_zero else condition.outside  # a vacuum has no mixture
            for other, amount in self._carried(name, crossing).items():
                w = ufl.TestFunction(self.unknowns[other].value.function_space)
                test = ufl.inner(amount, w), ufl.inner(amount, outward(w))
                self.unknowns[other].drifts[name] -= term(*new, *test) * ds
        mass, moments = (ufl.inner(f, v) * self._dx for f in (u, self._dg[name]))
        unknown.implicit = Forms(mass, stiffness, moments, held)

    def _add_drifts(self, name: str) -> None:
        """The same flux moves a density and what it carries, so a uniform mixture stays so."""
        density = self.unknowns[name]
        for other in self._carried(name, self._cg):
            carried = self.unknowns[other].value
            w = ufl.TestFunction(carried.function_space)
            present = ufl.conditional(density.value > 0, carried, 0 * carried)
            along = ufl.dot(ufl.grad(w), ufl.grad(density.new))
            self.unknowns[other].drifts[name] = -ufl.inner(present, along) * self._rough

    def _carried(self, name: str, q: State) -> Named:
        """What a unit of a density carries, in a state."""
        law = self._system.diffusion(q).get(name)
        return law.carries if isinstance(law, PorousDiffusion) and law.strength else {}

    def _changes(self) -> dict[str, Expr]:
        """What CG cannot represent has wavelengths near the cell size, and fades at their rate.

        A density takes from the unknowns that it carries only what its own fading part carries.
        """
        faded = {
            name: unknown.fading * (self._dg[name] - unknown.value)
            for name, unknown in self.unknowns.items()
        }
        changes = {name: self.unknowns[name].change - faded[name] for name in faded}
        for name in faded:
            for other, amount in self._carried(name, self._dg).items():
                changes[other] -= (1 - self.unknowns[other].fading) * faded[name] * amount
        return changes


def _plus(form: Expr, term: Expr) -> Expr:
    return term if form is None else form + term
