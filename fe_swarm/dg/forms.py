"""The DG method for ∂t q + ∇·flux(q) = 0, as UFL forms. They define the scheme."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ufl

from fe_swarm.arrays import Expr
from fe_swarm.dg import nodal
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.dg.fluxes import (
    beyond_opening,
    beyond_wall,
    exit_flux,
    mean_potential_flux,
    numerical_flux,
    potential_flux,
)
from fe_swarm.equations.programs import variables_of
from fe_swarm.equations.system import System, flux_matrix
from fe_swarm.equations.variables import VECTOR, State, with_vector

type Beyond = Sequence[tuple[Expr, Callable[[State], State]]]
"""For each part of the boundary, its measure and the state outside it, given that inside."""


def transport(
    scheme: Discretisation,
    system: System,
    q: State,
    v: Expr,
    beyond: Beyond,
    exits: Expr,
    upwind: State,
) -> Expr:
    """The residual for the test function v. `exits` is a measure, and `upwind` is q or its twin."""
    space, degree, frames = scheme.space, scheme.space.reference.quadrature_degree, scheme.frames
    n, vectors = frames.n, scheme.unknowns.vectors
    flux: Callable[..., Expr] = partial(numerical_flux, system, **scheme.flux)
    across = flux(*_sides(scheme, system, q), n("+"), _sides(scheme, system, upwind))
    jump = v("+") - frames.unfolded(v, vectors)
    form = -ufl.dot(across, jump) * space.partition.interior_measure(degree=degree)
    if space.degree:
        dx = ufl.dx(domain=space.partition.mesh, degree=degree)  # a flux of zero knows no mesh
        form += ufl.inner(flux_matrix(system, q), frames.grad(v, vectors)) * dx
    for ds, outside in beyond:
        form -= ufl.dot(flux(q, outside(q), n, (upwind, outside(upwind))), v) * ds(degree=degree)
    if len(scheme.boundaries.exit):
        form -= ufl.dot(exit_flux(system, q, n, upwind), v) * exits(degree=degree)
    return form


def stage_forms(
    scheme: Discretisation, system: System, q: State, mean: Any, v: Expr, w: Expr
) -> tuple[Expr, Expr]:
    """The transport tested with v, and the roughness of each cell tested with w.

    Any further components of v test the gradients of the system's potentials.
    """
    space, sides = scheme.space, scheme.boundaries
    n, degree = scheme.frames.n, space.reference.quadrature_degree
    parts = [sides.wall, sides.open, *(side.facets for side in sides.fixed)]
    ds = space.partition.measure([*parts, sides.exit])
    exits = ds(len(parts))
    beyond = [(ds(0), partial(beyond_wall, system, n=n))] if len(sides.wall) else []
    if len(sides.open):
        beyond.append((ds(1), partial(beyond_opening, system, mean=mean, n=n)))
    for i, values in enumerate(scheme.outside.functions(), 2):
        beyond.append((ds(i), partial(with_vector, vector=values)))

    def roughness(inside: State, outside: State, normal: Expr) -> Expr:
        flux = numerical_flux(system, inside, outside, normal, **scheme.flux)
        return nodal.roughness(system, inside, outside, normal, flux)

    dS = space.partition.interior_measure(degree=degree)
    sensor = ufl.dot(roughness(*_sides(scheme, system, q), n("+")), w("+") + w("-")) * dS
    for part, outside in beyond:
        sensor += ufl.dot(roughness(q, outside(q), n), w) * part(degree=degree)
    if len(sides.exit):  # the state has no jump there
        leaving = nodal.roughness(system, q, q, n, exit_flux(system, q, n))
        sensor += ufl.dot(leaving, w) * exits(degree=degree)
    tests, size = list(v), scheme.unknowns.size
    form = transport(scheme, system, q, ufl.as_vector(tests[:size]), beyond, exits, q)
    if tests[size:]:
        form += gradients(scheme, system, q, ufl.as_vector(tests[size:]), beyond, exits)
    return form, sensor


def gradients(
    scheme: Discretisation, system: System, q: State, v: Expr, beyond: Beyond, exits: Expr
) -> Expr:
    """Those of the potentials, one after another, tested with v."""
    space, degree = scheme.space, scheme.space.reference.quadrature_degree
    frames, dS = scheme.frames, space.partition.interior_measure(degree=degree)
    n, vectors = frames.n, list(range(0, len(v), scheme.unknowns.dim))

    def through(inside: State, outside: State, n: Expr) -> Expr:
        return ufl.as_vector(mean_potential_flux(system, inside, outside, n))

    jump = v("+") - frames.unfolded(v, vectors)
    form = -ufl.dot(through(*_sides(scheme, system, q), n("+")), jump) * dS
    if space.degree:
        dx = ufl.dx(domain=space.partition.mesh, degree=degree)
        form += ufl.inner(ufl.as_tensor(potential_flux(system, q)), frames.grad(v, vectors)) * dx
    for ds, outside in [*beyond, *[(exits, lambda q: q)] * bool(len(scheme.boundaries.exit))]:
        form -= ufl.dot(through(q, outside(q), n), v) * ds(degree=degree)
    return form


def _sides(scheme: Discretisation, system: System, q: State) -> tuple[State, State]:
    """The states on the two sides of an interior facet, both in the frame of the first."""
    variables = variables_of(system, scheme.unknowns.dim)
    beyond = {name: scheme.frames.unfolded(q[name], [0]) for name in variables.names(VECTOR)}
    return q("+"), q("-") | beyond
