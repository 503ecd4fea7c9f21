"""A whole mesh as plain arrays: what files are read into and results are stored with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import basix
import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.host.parallel import on_root
from fe_swarm.host.sharing import is_shared

type Cells = Array | slice

_LARGE = ("points", "cells", "merged", "neighbours", "measures", "exterior")


@dataclass(frozen=True, eq=False)
class MeshData:
    """Cells of one type and order, the same on every rank.

    A facet is named by its code, `cell * facets_per_cell + local facet`, in Basix's numbering.
    Cells may have either orientation.
    """

    points: Array
    """The coordinates, in the shape (points, dim)."""
    cells: Array
    """A row for each cell, of equispaced Lagrange nodes in Basix's order, the vertices first."""
    cell_type: str
    """triangle, quadrilateral or tetrahedron; for the mesh of a user's field, also hexahedron."""
    order: int = 1
    boundaries: Mapping[str, Array] = field(default_factory=dict)
    """Name -> codes of exterior facets. Groups may overlap, be empty, or leave facets out."""
    merged: Array | None = None
    """For a periodic mesh, each point's representative among its periodic images."""
    periods: tuple[tuple[float, ...], ...] = ()
    """The translations that join its periodic sides."""
    inside: Mapping[str, Array] = field(default_factory=dict)
    """Name -> codes of both sides of a group's interior facets, for the groups that have any."""
    loose: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Name -> a point where the group runs through the mesh without following its facets."""
    barriers: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The codes of both sides of the interior facets that are walls. They count as exterior."""
    permanent: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """Those of the barriers that were drawn as such, and so need no condition to be walls."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, since Basix's elements cannot be pickled."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def dim(self) -> int:
        """The dimension of space, and so of points and vectors."""
        return int(self.points.shape[1])

    @cached_property
    def cell_dim(self) -> int:
        """The dimension of the cells, and so of reference points."""
        return len(basix.topology(self.basix_cell)) - 1

    @property
    def is_surface(self) -> bool:
        """Whether its cells are two-dimensional in three dimensions. They then all face one way."""
        return self.cell_dim < self.dim

    @cached_property
    def middle(self) -> Array:
        """The middle of the reference cell, as the one row of an array of points."""
        return basix.geometry(self.basix_cell).mean(axis=0, keepdims=True)

    @property
    def facet_cell(self) -> Any:
        return basix.CellType.interval if self.cell_dim == 2 else basix.CellType.triangle

    @property
    def basix_cell(self) -> Any:
        return basix.CellType[self.cell_type]

    @cached_property
    def facet_vertices(self) -> Array:
        """The local vertices of each local facet."""
        return np.array(basix.topology(self.basix_cell)[-2])

    @property
    def vertices(self) -> Array:
        """Each cell's vertices, with periodic images merged."""
        corners = self.cells[:, : len(basix.geometry(self.basix_cell))]
        return corners if self.merged is None else self.merged[corners]

    @cached_property
    def neighbours(self) -> Array:
        """The code of the facet beyond each facet, or -1 on the boundary: shape (cells, facets)."""
        vertices, small = self.vertices, np.min_scalar_type(len(self.points))
        keys = np.sort(vertices.astype(small)[:, self.facet_vertices], axis=2).reshape(
            -1, self.cell_dim
        )
        order = np.lexsort(keys.T)
        across = np.full(len(keys), -1, dtype=np.int64)
        for start in range(0, len(order), 200_000):  # in pieces, to bound the memory
            codes = order[start : start + 200_001]
            pairs = np.flatnonzero((keys[codes[1:]] == keys[codes[:-1]]).all(axis=1))
            across[codes[pairs]], across[codes[pairs + 1]] = codes[pairs + 1], codes[pairs]
        across[self.barriers] = -1
        return across.reshape(len(self.cells), -1)

    def with_boundaries(self, groups: Mapping[str, Array], **others: Any) -> "MeshData":
        """`others` may be `inside` and `loose`."""
        result = replace(self, boundaries=groups, **others)
        result.__dict__["neighbours"] = self.neighbours  # too slow to find twice
        return result

    def with_barriers(self, codes: Array) -> "MeshData":
        """These barriers in place of any that it has, besides the permanent ones."""
        codes = np.union1d(codes, self.permanent)
        same = np.array_equal(codes, self.barriers)
        return self if same else replace(self, barriers=codes)

    def share(self, comm: MPI.Comm) -> None:
        """Have the ranks of a node hold the large arrays only once. Call it on every rank."""

        def private() -> dict[str, Array]:
            arrays = {name: getattr(self, name) for name in _LARGE}
            return {name: a for name, a in arrays.items() if a is not None and not is_shared(a)}

        if comm.size > 1:
            vars(self).update(on_root(comm, private))

    def with_facets_mapped(self, mapping: Callable[[Array], Array]) -> "MeshData":
        """A copy with all facet codes translated, for a mesh that is made from this one."""
        return replace(
            self,
            boundaries={name: mapping(codes) for name, codes in self.boundaries.items()},
            inside={name: mapping(codes) for name, codes in self.inside.items()},
            barriers=mapping(self.barriers),
            permanent=mapping(self.permanent),
        )

    def without_barriers(self) -> "MeshData":
        """The mesh with every interior facet passable."""
        none = self.barriers[:0]
        return replace(self, barriers=none, permanent=none) if len(self.barriers) else self

    @cached_property
    def exterior(self) -> Array:
        """The codes of all boundary facets, barriers too. Periodic sides are not boundaries."""
        return np.flatnonzero(self.neighbours.ravel() < 0)

    @property
    def seams(self) -> Array:
        """The codes of the facets on periodic sides."""
        across = self.neighbours.ravel()
        inner = np.flatnonzero(across >= 0)
        ours, theirs = (np.sort(self.corners(side)) for side in (inner, across[inner]))
        return inner[(ours != theirs).any(axis=1)]

    @cached_property
    def element(self) -> Any:
        """The Basix element of the geometry."""
        return lagrange(self.cell_type, self.order)

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def map(self, reference: Array, cells: Cells = slice(None)) -> Array:
        """The images of reference points in each cell: shape (cells, points, dim).

        The cells share the points, unless those have a first axis of cells too.
        """
        shapes = self._tabulate(0, reference)[0]
        # Without round-off, a node on the side x = 0 is not at x = −1e-17, where sqrt(x) fails.
        shapes = np.where(np.abs(shapes - shapes.round()) < 1e-14, shapes.round(), shapes)
        return shapes @ self.points[self.cells[cells]] + 0.0

    def jacobians(self, reference: Array, cells: Cells = slice(None)) -> Array:
        """dx_i/dX_j at such points: shape (cells, points, i, j)."""
        slopes, nodes = self._tabulate(1, reference)[1:], self.points[self.cells[cells]]
        if reference.ndim == 3:
            return np.moveaxis(slopes @ (nodes - nodes[:, :1]), 0, -1)
        return np.tensordot(nodes - nodes[:, :1], slopes, axes=(1, 2)).transpose(0, 3, 1, 2)

    def _tabulate(self, derivatives: int, reference: Array) -> Array:
        flat = np.ascontiguousarray(reference).reshape(-1, self.cell_dim)
        table = self.element.tabulate(derivatives, flat)[..., 0]
        return table.reshape(len(table), *reference.shape[:-1], table.shape[-1])

    def quadrature(self, degree: int, cells: Cells = slice(None)) -> tuple[Array, Array]:
        """Reference points, and weights of shape (cells, points) that integrate over each cell.

        No point lies on a facet, where data that jump would give the neighbour's value.
        """
        degree += self.distortion
        rule = basix.QuadratureType.default
        if self.cell_type == "tetrahedron" and degree in (4, 5, 7):  # Basix's usual rules touch
            degree, rule = max(degree, 5), basix.QuadratureType.xiao_gimbutas
        reference, weights = basix.make_quadrature(self.basix_cell, degree, rule)
        return self.place_rule(reference, weights, cells)

    def place_rule(self, reference: Array, weights: Array, cells: Cells) -> tuple[Array, Array]:
        """A rule of the reference cell, with its weights in each of the given cells."""
        affine = self.distortion == 0
        if self.is_surface and not affine:
            return reference, self._area_element(reference, cells) * weights
        jacobians = self.jacobians(reference[:1] if affine else reference, cells)
        return reference, np.abs(determinant(jacobians)) * weights

    def _area_element(self, reference: Array, cells: Cells) -> Array:
        """That of curved cells on a surface, as the nearest polynomial of the degree `distortion`.

        The true one is a square root, so each rule would find a slightly different mass.
        """
        points, weights = basix.make_quadrature(self.basix_cell, 2 * self.distortion + 2)
        there, here = (
            basix.tabulate_polynomials(
                basix.PolynomialType.legendre, self.basix_cell, self.distortion, x
            )
            for x in (points, np.ascontiguousarray(reference))
        )
        return (determinant(self.jacobians(points, cells)) * weights) @ there.T @ here

    def facet_points(self, reference: Array) -> Array:
        """Points of the reference facet, on each facet of the cell: shape (facets, points, :)."""
        corners = basix.geometry(self.basix_cell)[self.facet_vertices]
        return corners[:, :1] + reference @ (corners[:, 1:] - corners[:, :1])

    @cached_property
    def reference_normals(self) -> Array:
        """Outward, with the length of the facet's measure over the reference facet's."""
        edges = np.diff(self.facet_points(np.eye(self.cell_dim, self.cell_dim - 1, -1)), axis=1)
        scale = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
        return basix.cell.facet_outward_normals(self.basix_cell) * scale[:, None]

    def facet_parts(self, facets: Array) -> Array:
        """For each facet of the reference cell, the numbers of the given facets that lie on it.

        `facets` are those of the pieces that it is cut into: shape (pieces, facets, corners, :).
        """
        centres = facets.mean(axis=2).reshape(-1, self.cell_dim)
        origins = basix.geometry(self.basix_cell)[self.facet_vertices[:, 0]]
        heights = np.sum((centres - origins[:, None]) * self.reference_normals[:, None], axis=2)
        return np.array([np.flatnonzero(np.abs(row) < 1e-9) for row in heights])

    def facet_quadrature(self, degree: int, codes: Array) -> tuple[Array, Array]:
        """Reference points on the given facets, and outward normals times quadrature weights.

        Both have shape (facets, points, coordinates).
        """
        points, weights = basix.make_quadrature(self.facet_cell, degree)
        reference = self.facet_points(points)
        cells, facets = np.divmod(codes, len(reference))
        normals = np.zeros((len(codes), len(weights), self.dim))
        for facet, normal in enumerate(self.reference_normals):
            rows = facets == facet
            if rows.any():
                normals[rows] = cofactors(self.jacobians(reference[facet], cells[rows])) @ normal
        return reference[facets], normals * weights[:, None]

    def corners(self, codes: Array) -> Array:
        """The points at the corners of facets: shape (facets, corners)."""
        cells, facets = np.divmod(codes, len(self.facet_vertices))
        return self.cells[cells[:, None], self.facet_vertices[facets]]

    def facet_nodes(self, codes: Array) -> Array:
        """All the points of facets, the corners first: shape (facets, nodes)."""
        cells, facets = np.divmod(codes, len(self.facet_vertices))
        on_facet = np.array(self.element.entity_closure_dofs[self.cell_dim - 1])
        return self.cells[cells[:, None], on_facet[facets]]

    def centres(self, codes: Array) -> Array:
        """The means of the corners of facets."""
        return self.points[self.corners(codes)].mean(axis=1)

    def centre(self, cell: int) -> Array:
        return self.points[self.cells[cell]].mean(axis=0)

    def batches(self, size: int = 20_000) -> list[slice]:
        """The cells in pieces, for work whose temporary arrays should stay small."""
        return [slice(start, start + size) for start in range(0, len(self.cells), size)]

    @cached_property
    def measures(self) -> Array:
        """The area or volume of each cell."""
        return np.concatenate([self.quadrature(0, part)[1].sum(axis=1) for part in self.batches()])

    def widths(self, cells: Cells) -> Array:
        """Twice the measure over the surface, where a cell is narrowest: a triangle's inradius."""
        jacobians = self.jacobians(self.element.points[: None if self.distortion else 1], cells)
        sides = np.linalg.norm(cofactors(jacobians) @ self.reference_normals.T, axis=2)
        ratio = basix.cell.volume(self.basix_cell) * (
            self.cell_dim - 1
        )  # of reference cell to facet
        return (2 * ratio * np.abs(determinant(jacobians)) / sides.sum(axis=2)).min(axis=1)

    @cached_property
    def has_distinct_edges(self) -> bool:
        """False where a period is so few cells long that two edges join the same vertices."""
        if self.merged is None:
            return True
        corners = self.cells[:, : self.vertices.shape[1]]
        seam = np.isin(self.vertices, self.merged[self.merged != np.arange(len(self.points))])
        ends = corners[seam.any(axis=1)][:, basix.topology(self.basix_cell)[1]].reshape(-1, 2)
        ends = np.vstack([ends, ends[:, ::-1]])
        spans = np.diff(self.points[ends], axis=1)[:, 0]
        _, first, index = np.unique(
            self.merged[ends], axis=0, return_index=True, return_inverse=True
        )
        shortest = np.linalg.norm(self.periods, axis=1).min()
        return bool(np.abs(spans - spans[first[index]]).max() < 0.1 * shortest)

    def facet_measures(self, codes: Array) -> Array:
        normals = self.facet_quadrature(4 * self.order, codes)[1]
        return np.linalg.norm(normals, axis=2).sum(axis=1)

    @property
    def distortion(self) -> int:
        """The polynomial degree of the Jacobian determinant, or of what stands for it."""
        return (
            self.cell_dim * (self.order - 1) if self.is_simplex else self.cell_dim * self.order - 1
        )

    @property
    def is_simplex(self) -> bool:
        return self.cell_type in ("triangle", "tetrahedron")


def lagrange(cell_type: str, order: int) -> Any:
    """The Basix element with equispaced nodes."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], order, basix.LagrangeVariant.equispaced
    )


def determinant(matrices: Array) -> Array:
    """The determinants of a stack of Jacobians, many times faster than by LAPACK at this size.

    For 3 × 2 matrices it is the area that their columns span.
    """
    a = matrices
    if a.shape[-2:] == (3, 2):
        return np.linalg.norm(np.cross(a[..., 0], a[..., 1]), axis=-1)
    if a.shape[-1] == 2:
        return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
    return np.sum(a[..., 0, :] * np.cross(a[..., 1, :], a[..., 2, :]), axis=-1)


def cofactors(jacobians: Array) -> Array:
    """|det J| J⁻ᵀ, which takes reference normals and gradients to real ones times the measure."""
    a = jacobians
    if a.shape[-2:] == (3, 2):  # with the unit normal as a third column
        normal = np.cross(a[..., 0], a[..., 1]) / determinant(a)[..., None]
        return cofactors(np.concatenate([a, normal[..., None]], axis=-1))[..., :2]
    if a.shape[-1] == 2:
        signed = a[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    else:
        signed = np.cross(np.roll(a, -1, axis=-2), np.roll(a, -2, axis=-2))
    return signed * np.sign(determinant(a))[..., None, None]


def inverse_transposed(jacobians: Array) -> Array:
    """J⁻ᵀ, which takes reference slopes to gradients. On a surface, those are along it."""
    return cofactors(jacobians) / np.abs(determinant(jacobians))[..., None, None]
