"""Fields that follow from a frame's own: the angle, the mean velocity, its size and its curl."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.domain.meshdata import inverse_transposed
from fe_swarm.domain.surroundings import Surroundings
from fe_swarm.errors import require_choice
from fe_swarm.state.deposit import Vertices
from fe_swarm.state.element import basis, nodes, slopes
from fe_swarm.state.frame import Frame

DERIVED = ("angle", "speed", "velocity", "vorticity")


def sampled(frame: Frame, points: ArrayLike, names: Collection[str]) -> dict[str, Array]:
    """The frame's fields at the points, and the derived ones that are named."""
    for name in names:
        require_choice("a derived field", name, [*DERIVED, *frame.fields])
    if not names:
        return frame.sample(points)
    return with_derived(frame.gathered(), lambda whole: whole.sample(points), names)


def with_derived(
    whole: Frame, evaluate: Callable[[Frame], dict[str, Array]], names: Collection[str]
) -> dict[str, Array]:
    """What `evaluate` gives of the frame, with the named fields. A vacuum has none of those."""
    if "vorticity" in names and "vorticity" not in whole.fields:  # it needs more than one point
        whole = replace(whole, fields={**whole.fields, "vorticity": _vorticity(whole)})
    values = evaluate(whole)
    rho = np.where(values["rho"] > vacuum_of(whole), values["rho"], np.nan)
    velocity, omega = values["flux"] / rho[..., None], values["omega"]
    found = {
        "angle": np.arctan2(omega[..., 1], omega[..., 0]) + 0 * rho,
        "speed": np.linalg.norm(velocity, axis=-1),
        "velocity": velocity,
    }
    return {name: v for name, v in found.items() if name in names} | values


def on_grid(
    whole: Frame, around: Surroundings, shape: Sequence[int], names: Collection[str]
) -> dict[str, Array]:
    """The same, at the points of a grid of this shape that were located once."""
    values = with_derived(whole, lambda frame: frame.average(around), names)
    return {name: v.reshape(*shape, *v.shape[1:]) for name, v in values.items()}


def vacuum_of(whole: Frame) -> float:
    """The density below which the direction means nothing: 1% of the mean."""
    means = whole.fields["rho"].mean(axis=1)
    return 0.01 * float(np.average(means, weights=whole.mesh.measures[whole.cells]))


def _vorticity(whole: Frame) -> Array:
    """∂x Uy − ∂y Ux for U = flux/ρ, at the nodes, as a continuous field of degree 1.

    It is taken by parts, so it holds the shear in the jumps between cells too. At degree 0 that is
    all there is.
    """
    mesh, vertices, vacuum = whole.mesh, Vertices(whole.mesh), vacuum_of(whole)

    def turned(points: Array, cells: Array) -> Array:
        """U × z, or U × a surface's normal, whose divergence is the vorticity."""
        flat = points.reshape(-1, mesh.cell_dim)
        shapes = basis(mesh.cell_type, whole.degree, flat).reshape(*points.shape[:-1], -1)
        rho = shapes @ whole.fields["rho"][cells, :, None]
        u = shapes @ whole.fields["flux"][cells] / np.where(rho > vacuum, rho, np.nan)
        if mesh.is_surface:
            return np.cross(u, tangents.normals(mesh, points, cells))
        return u[..., [1, 0, 0][: mesh.dim]] * [1, -1, 0][: mesh.dim]

    sums = np.zeros(vertices.numbers.shape)
    for part in mesh.batches(10_000):
        cells = np.arange(len(mesh.cells))[part]
        points, weights = mesh.quadrature(whole.degree + 2, part)
        gradients = inverse_transposed(mesh.jacobians(points, part))
        u = turned(points, cells)
        along = np.einsum("cp,cpi,cpij->cpj", weights, u, gradients)
        sums[part] = -np.einsum("cpj,jpv->cv", along, slopes(mesh.cell_type, 1, points))
    if len(mesh.exterior):
        cells = mesh.exterior // len(mesh.facet_vertices)
        points, normals = mesh.facet_quadrature(whole.degree + 2 * mesh.order, mesh.exterior)
        hats = basis(mesh.cell_type, 1, points.reshape(-1, mesh.cell_dim))
        u, hats = turned(points, cells), hats.reshape(*points.shape[:2], -1)
        np.add.at(sums, cells, np.einsum("fpi,fpi,fpv->fv", u, normals, hats))
    curl = np.bincount(vertices.numbers.ravel(), sums.ravel()) * vertices.scale
    return curl[vertices.numbers] @ basis(mesh.cell_type, 1, nodes(mesh.cell_type, whole.degree)).T
