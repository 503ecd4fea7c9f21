"""The nodal DG element in which every level reports its fields."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData, cofactors, determinant


@cache
def element(cell_type: str, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    """Discontinuous Lagrange on warped Gauss–Lobatto nodes. Stored results depend on it."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("P", cell_type, degree, variant, discontinuous=True, shape=shape)


def nodes(cell_type: str, degree: int) -> Array:
    """The reference coordinates of the nodes."""
    return element(cell_type, degree).basix_element.points


def basis(cell_type: str, degree: int, reference: Array) -> Array:
    """The basis functions at reference points: shape (points, nodes)."""
    return element(cell_type, degree).basix_element.tabulate(0, reference)[0, :, :, 0]


def slopes(cell_type: str, degree: int, reference: Array) -> Array:
    """Their reference gradients: shape (dim, points, nodes)."""
    return element(cell_type, degree).basix_element.tabulate(1, reference)[1:, :, :, 0]


def repulsive_flux(
    diffusion: float, rho: Array, mesh: MeshData, cells: Array, degree: int
) -> Array:
    """−Dρ∇ρ within each cell, at its nodes: shape (cells, nodes, dim)."""
    points = nodes(mesh.cell_type, degree)
    along = np.tensordot(rho, slopes(mesh.cell_type, degree, points), axes=(1, 2))
    jacobians = mesh.jacobians(points, cells)
    gradient = np.einsum("cnij,cjn->cni", cofactors(jacobians), along)
    return -diffusion * (rho / np.abs(determinant(jacobians)))[..., None] * gradient
