"""The numerical flux through chosen facets, from the scheme's pointwise UFL."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.dg import fluxes
from fe_swarm.dg.discretisation import Discretisation
from fe_swarm.domain.tangents import facet_normals
from fe_swarm.equations.programs import Programs
from fe_swarm.equations.system import System
from fe_swarm.equations.variables import State


class FacetFluxes:
    """Facets are rows (local cell, facet). States have the given fields after the unknowns."""

    def __init__(self, scheme: Discretisation, system: System) -> None:
        self._scheme, self._space = scheme, scheme.space
        self._lower = Programs(system, scheme.space.mesh.cell_dim)
        self._normal = (scheme.space.mesh.cell_dim,)

    def through_doors(self, k: Array, q: Array, exact: bool = False) -> Array:
        """What leaves in unit time through each of this rank's doors: shape (doors, components).

        For an `exact` state, an opening passes its own flux, without the scheme's error.
        """
        scheme, space, size = self._scheme, self._space, self._scheme.unknowns.size
        doors, fixed = scheme.doors, scheme.outside
        inside, (n, sizes) = self.traces(q, doors.facets), self._normals(doors.facets)
        outside, held = inside.copy(), np.searchsorted(doors.codes, self._codes(fixed.facets))
        outside[held, :, :size] = space.reference.trace[fixed.facets[:, 1]] @ fixed.values
        if (rows := doors.is_open).any() and not exact:
            means = space.means(q[: len(space.cells)])[doors.facets[rows, 0]].T[:, None]
            beyond = self._lower(fluxes.beyond_opening, State, (size,), self._normal)
            outside[rows] = beyond(k, inside[rows].T, means, n[..., rows]).T
        found = np.zeros((size, *sizes.shape))
        if (rows := ~doors.is_exit).any():
            found[..., rows] = self._between(k, inside[rows], outside[rows], n[..., rows])
        if (rows := doors.is_exit).any():
            leaving = self._lower(fluxes.exit_flux, State, self._normal)
            found[..., rows] = leaving(k, inside[rows].T, n[..., rows])
        return (sizes * found).sum(axis=1).T

    def between(self, k: Array, facets: Array, inside: Array, outside: Array) -> Array:
        """The same for facets with the given `traces` on their two sides."""
        n, sizes = self._normals(facets)
        return (sizes * self._between(k, inside, outside, n)).sum(axis=1).T

    def diffused(self, flux: Array) -> Array:
        """What a diffusive flux takes through each door: none if open, and none in at an exit."""
        doors = self._scheme.doors
        n, sizes = self._normals(doors.facets)
        outward = np.sum(self.traces(flux, doors.facets).T * n * sizes, axis=(0, 1))
        return np.where(doors.is_exit, outward.clip(min=0), ~doors.is_open * outward)

    def traces(self, values: Array, facets: Array) -> Array:
        """The values at the quadrature points: shape (facets, points, components)."""
        cell, (cells, sides) = self._space.reference, facets.T
        return cell.trace[sides] @ values[cells[:, None], cell.facet_nodes[sides]]

    def _between(self, k: Array, inside: Array, outside: Array, n: Array) -> Array:
        flux = self._lower(fluxes.numerical_flux, State, State, self._normal, **self._scheme.flux)
        return flux(k, inside.T, outside.T, n)

    def _codes(self, facets: Array) -> Array:
        space = self._space
        return space.cells[facets[:, 0]] * len(space.mesh.facet_vertices) + facets[:, 1]

    def _normals(self, facets: Array) -> tuple[Array, Array]:
        """Unit normals (dim, points, facets), and the quadrature weights (points, facets)."""
        space = self._space
        degree = space.reference.quadrature_degree
        normals = facet_normals(space.mesh, degree, self._codes(facets)).T
        sizes = np.linalg.norm(normals, axis=0)
        return normals / sizes, sizes
