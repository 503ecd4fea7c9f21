"""The numerical flux through chosen facets, from the scheme's pointwise UFL."""

from functools import cached_property, partial

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.pointwise import Program
from fe_swarm.macro.backend import Problem
from fe_swarm.macro.equations import Equations
from fe_swarm.macro.fluxes import exit_flux, numerical_flux


class FacetFluxes:
    """For every system of the same form as the problem's. Facets are rows (local cell, facet)."""

    def __init__(self, problem: Problem) -> None:
        self._problem, space, sides = problem, problem.space, problem.boundaries
        self._space, self._size = space, space.mesh.dim + 1
        self.doors = space.partition.owned_facets(sides.doors)
        """Those of this rank."""
        self.owned = space.partition.owns(sides.doors)
        """Which of all the doors those are."""
        codes = sides.doors[self.owned]
        self._open, self._exit = (np.isin(codes, kind) for kind in (sides.open, sides.exit))
        self._held = np.searchsorted(codes, self._codes(problem.held.facets))

    def through_doors(self, k: Array, q: Array, exact: bool = False) -> Array:
        """What leaves in unit time through each of the `doors`: shape (doors, components).

        For an `exact` state, an opening passes its own flux, without the scheme's error.
        """
        space, held = self._space, self._problem.held
        inside, (n, sizes) = self.traces(q, self.doors), self._normals(self.doors)
        outside = inside.copy()
        outside[self._held] = space.reference.trace[held.facets[:, 1]] @ held.values
        if (rows := self._open).any() and not exact:
            means = space.means(q[: len(space.cells)])[self.doors[rows, 0]].T[:, None]
            outside[rows] = self._beyond_opening(k, inside[rows].T, means, n[..., rows]).T
        fluxes = np.zeros(inside.T.shape)
        if (rows := ~self._exit).any():
            fluxes[..., rows] = self._between(k, inside[rows].T, outside[rows].T, n[..., rows])
        if (rows := self._exit).any():
            fluxes[..., rows] = self._leaving(k, inside[rows].T, n[..., rows])
        return (sizes * fluxes).sum(axis=1).T

    def between(self, k: Array, facets: Array, inside: Array, outside: Array) -> Array:
        """The same for facets with the given `traces` on their two sides."""
        n, sizes = self._normals(facets)
        return (sizes * self._between(k, inside.T, outside.T, n)).sum(axis=1).T

    def pushed(self, flux: Array) -> Array:
        """What a repulsive flux takes through each door: none if open, and none in at an exit."""
        n, sizes = self._normals(self.doors)
        outward = np.sum(self.traces(flux, self.doors).T * n * sizes, axis=(0, 1))
        return np.where(self._exit, outward.clip(min=0), ~self._open * outward)

    def traces(self, values: Array, facets: Array) -> Array:
        """At the quadrature points: shape (facets, points, components)."""
        cell, (cells, sides) = self._space.reference, facets.T
        return cell.trace[sides] @ values[cells[:, None], cell.facet_nodes[sides]]

    def _codes(self, facets: Array) -> Array:
        space = self._space
        return space.cells[facets[:, 0]] * len(space.mesh.facet_vertices) + facets[:, 1]

    def _normals(self, facets: Array) -> tuple[Array, Array]:
        """Unit normals (dim, points, facets), and the quadrature weights (points, facets)."""
        space = self._space
        degree = space.reference.quadrature_degree
        normals = space.mesh.facet_quadrature(degree, self._codes(facets))[1].T
        sizes = np.linalg.norm(normals, axis=0)
        return normals / sizes, sizes

    @cached_property
    def _between(self) -> Program:
        problem, size = self._problem, self._size
        flux = partial(numerical_flux, problem.flux, self._space.degree)
        return problem.system.program(flux, size, size, size - 1)

    @cached_property
    def _beyond_opening(self) -> Program:
        size = self._size
        return self._problem.system.program(Equations.beyond_opening, size, size, size - 1)

    @cached_property
    def _leaving(self) -> Program:
        return self._problem.system.program(exit_flux, self._size, self._size - 1)
