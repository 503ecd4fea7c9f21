"""The axis of a heading ω, which is the traceless tensor ω⊗ω − Id/n, and nematic order.

A tensor is kept as its components in an orthonormal basis, of which there are two in the plane and
five in space. So it is averaged and correlated just as a vector is.
"""

from functools import cache

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.state.frame import Frame, order_of, unit
from fe_swarm.state.levels import level_of
from fe_swarm.state.nematic import axis_of


@cache
def _basis(dim: int) -> Array:
    e = np.eye(dim)
    tensors = [np.outer(e[i], e[j]) + np.outer(e[j], e[i]) for i in range(dim) for j in range(i)]
    tensors += [np.diag(e[:i].sum(axis=0) - i * e[i]) for i in range(1, dim)]
    return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors])


def axes_of(headings: Array) -> Array:
    """The components of each heading's axis. An agent without a heading has zeros."""
    dim = headings.shape[-1]
    outer = headings[..., :, None] * headings[..., None, :]
    return outer.reshape(*headings.shape[:-1], dim * dim) @ _basis(dim).reshape(-1, dim * dim).T


def nematic_order(mean_axis: Array, dim: int, on_surface: bool) -> float:
    """It is 1 if all agents lie along one axis, and 0 if they head anywhere."""
    if not np.isfinite(mean_axis).all():
        return np.nan
    return float(axis_of(np.tensordot(mean_axis, _basis(dim), axes=1), on_surface)[1])


def local_headings(frame: Frame) -> Array:
    """The mean heading ⟨ω⟩ at the nodes."""
    return (frame.c1 * order_of(frame.fields))[..., None] * unit(frame.fields["omega"])


def local_axes(frame: Frame) -> Array | None:
    """The mean axis at the nodes, if the frame tells it."""
    fields, level = frame.fields, level_of(frame.origin)
    if frame.populations:  # opposed streams have an axis, and no mean heading
        each = [
            (own.fields["rho"][..., None], local_axes(own)) for own in frame.populations.values()
        ]
        if any(axes is None for _, axes in each):
            return None
        return sum(rho * axes for rho, axes in each) / (fields["rho"][..., None] + 1e-300)
    if level.has_distribution and (parts := frame.detail()):
        f = np.zeros((len(frame.mesh.cells), *parts[0]["f"].shape[1:]))
        for part in parts:
            f[part["cells"]] = part["f"]
        angles = 2 * np.pi * np.arange(f.shape[2]) / f.shape[2]
        sums = f @ axes_of(np.column_stack([np.cos(angles), np.sin(angles)]))
        total = f.sum(axis=2, keepdims=True)
        return np.divide(sums, total, out=np.zeros_like(sums), where=total != 0)[frame.cells]
    if frame.mesh.is_surface:
        return None
    if "director" in fields:
        return fields["nematic"][..., None] * axes_of(unit(fields["director"]))
    if level.detail:
        return None
    nematic = np.interp(frame.c1 * order_of(fields), *_von_mises(frame.mesh.dim))
    return nematic[..., None] * axes_of(unit(fields["omega"]))


@cache
def _von_mises(dim: int) -> tuple[Array, Array]:
    """A table of the polar and the nematic order of the von Mises–Fisher law."""
    from scipy.special import ive

    concentration = np.geomspace(1e-3, 1e6, 8000)
    mass, *moments = (ive(dim / 2 - 1 + k, concentration) for k in range(3))
    polar, nematic = (np.concatenate([[0], moment / mass, [1]]) for moment in moments)
    return polar, nematic
