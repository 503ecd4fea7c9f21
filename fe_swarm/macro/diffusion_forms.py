"""The CG forms of ∂t ρ = ∇·(Dρ∇ρ) and ∂t m = ∇·(D m⊗∇ρ) + γΔm.

Walls and openings pass no mass. Fixed values, ρ = 0 at exits, anchored directions, and m·n = 0 at
other walls are imposed by Nitsche's method, so that they too vanish with the diffusion.
"""

from typing import Any

import dolfinx
import ufl

from fe_swarm.arrays import Expr
from fe_swarm.cg.spaces import continuous_spaces, degree_beside
from fe_swarm.dg.space import Space
from fe_swarm.macro.anchors import anchored, boundary_parts
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import TINY, join, split


class DiffusionForms:
    """Forms for unit D and γ, of the functions that are attributes here."""

    def __init__(self, problem: Problem) -> None:
        space, boundaries = problem.space, problem.boundaries
        mesh, dim = space.partition.mesh, space.mesh.dim
        self.degree = degree = degree_beside(space.partition, space.degree)
        scalars, vectors = continuous_spaces(space.partition, degree)
        self.rho, self.new_rho, self.rho_change = (dolfinx.fem.Function(scalars) for _ in range(3))
        self.m, self.m_change = (dolfinx.fem.Function(vectors) for _ in range(2))
        self.rho_fading, self.m_fading = (dolfinx.fem.Function(scalars) for _ in range(2))
        self.q = space.function(dim + 1)

        width = Space(space.partition, 0).function(1)
        Space.view(width)[: len(space.cells), 0, 0] = space.widths
        self._penalty = 4 * (degree + 1) ** 2 / width[0]
        self._n = n = ufl.FacetNormal(mesh)
        exact = max(degree, space.degree) + degree + space.mesh.distortion
        dx = ufl.dx(domain=mesh, degree=exact)
        rough = ufl.dx(domain=mesh, degree=3 * degree - 1)
        measure = space.partition.measure(parts := boundary_parts(problem))
        fixed = [
            (measure(i, degree=3 * degree), *split(outside))
            for i, outside in enumerate(problem.held.functions(), 2)
        ]
        u, v = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        a, w = ufl.TrialFunction(vectors), ufl.TestFunction(vectors)
        dg_rho, dg_m = split(self.q)

        self.mass = u * v * dx
        self.vector_mass = ufl.dot(a, w) * dx
        self.rho_moments = dg_rho * v * dx
        self.m_moments = ufl.dot(dg_m, w) * dx

        share: Expr = 1
        self.uneven: Expr = None
        if problem.system.fit and problem.system.c.viscosity:
            share, self.log_order = (dolfinx.fem.Function(scalars) for _ in range(2))
            self.share = share
            """Of the greatest viscosity."""
            # Across m, (γ/c1) Δ(c1 m) is ∇·(γ∇m) and this.
            wind = 2 * share * ufl.grad(self.log_order) - ufl.grad(share)
            self.uneven = ufl.dot(ufl.dot(ufl.grad(self.m), wind), w) * rough

        # The same mass flux carries ρ and m, so a uniform direction stays exactly uniform.
        crowd = ufl.max_value(self.rho, 0)
        carried = ufl.conditional(self.rho > 0, self.m, 0 * self.m)
        self.porous = crowd * ufl.dot(ufl.grad(u), ufl.grad(v)) * rough
        self.drift = -ufl.dot(carried, ufl.dot(ufl.grad(w), ufl.grad(self.new_rho))) * rough
        self.viscous = share * ufl.inner(ufl.grad(a), ufl.grad(w)) * rough
        self.rho_held: Expr = None
        self.m_held: Expr = None
        if len(boundaries.plain_wall):
            on_wall = self._nitsche(
                ufl.dot(a, n), ufl.dot(w, n), *(ufl.dot(self._outward(f), n) for f in (a, w))
            )
            self.viscous += share * on_wall * measure(0, degree=2 * degree)

        def hold(m: Expr, ds: Expr) -> None:
            """Viscosity is to bring the unknown to this m there."""
            self.viscous += share * self._nitsche(a, w, self._outward(a), self._outward(w)) * ds
            self.m_held = _plus(
                self.m_held, share * self._nitsche(m, w, 0 * m, self._outward(w)) * ds
            )

        directions = problem.anchors.functions() if problem.anchors else []
        for ds, direction in anchored(problem, measure, directions):
            hold(ufl.sqrt(ufl.dot(self.m, self.m)) * direction, ds(degree=3 * degree))

        through = space.facet_test()
        self.outflow: Expr = None
        """The mass that leaves through each facet of each cell, in the step to `new_rho`."""

        def hold_density(rho: Expr, heading: Expr, ds: Expr) -> None:
            """Repulsion is to bring the density to this one there. What crosses has `heading`."""
            edge = ufl.max_value(crowd, rho)  # agents can diffuse into an empty cell

            def leaving(excess: Expr, u: Expr, v: Expr, v_slope: Expr) -> Expr:
                return (
                    self._nitsche(excess, v, crowd * self._outward(u), crowd * v_slope, edge) * ds
                )

            new, along = self.new_rho, ufl.dot(heading, self._outward(w))
            self.porous += leaving(u, u, v, self._outward(v))
            self.drift -= leaving(new - rho, new, ufl.dot(heading, w), along)
            self.outflow = _plus(self.outflow, leaving(new - rho, new, through, 0))
            if not isinstance(rho, int):
                held = self._nitsche(rho, v, 0, crowd * self._outward(v), edge) * ds
                self.rho_held = _plus(self.rho_held, held)

        for ds, rho, m in fixed:
            hold_density(rho, m / (rho + 1e-100), ds)
            hold(m, ds)
        if len(boundaries.exit):
            hold_density(0, _heading(self.rho, self.m), measure(len(parts) - 1, degree=3 * degree))

        # What CG cannot represent has wavelengths near the cell size, and fades at their rate.
        # Repulsion spreads mass and not directions, so it takes from m only what that mass carries.
        rho_faded = self.rho_fading * (dg_rho - self.rho)
        m_faded = self.m_fading * (dg_m - self.m)
        if problem.system.c.diffusion:
            m_faded += (1 - self.m_fading) * rho_faded * _heading(dg_rho, dg_m)
        change = join(self.rho_change - rho_faded, self.m_change - m_faded)
        self.change = ufl.dot(change, ufl.TestFunction(self.q.function_space)) * dx

    def _outward(self, field: Any) -> Expr:
        return ufl.dot(ufl.grad(field), self._n)

    def _nitsche(self, u: Expr, v: Expr, u_flux: Expr, v_flux: Expr, weight: Expr = 1) -> Expr:
        return (
            weight * self._penalty * ufl.inner(u, v) - ufl.inner(u_flux, v) - ufl.inner(u, v_flux)
        )


def _heading(rho: Expr, m: Expr) -> Expr:
    """m/ρ, kept shorter than 2 where the density vanishes."""
    return m / ufl.sqrt(ufl.max_value(rho * rho, ufl.dot(m, m) / 4) + TINY**2)


def _plus(form: Expr, term: Expr) -> Expr:
    return term if form is None else form + term
