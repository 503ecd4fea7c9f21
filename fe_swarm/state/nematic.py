"""The axis of rods. It has no sign, so it is added and interpolated as the tensor ρ⟨ω⊗ω⟩."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_swarm.arrays import Array


def has_axis(fields: Mapping[str, Array]) -> bool:
    return all(name in fields for name in ("director", "nematic", "temperature"))


def axis_of(tensors: Array, on_surface: bool = False) -> tuple[Array, Array]:
    """The unit axis of sums of ω⊗ω, and its strength, which is 1 for each agent along it."""
    dim = tensors.shape[-1]
    trace = np.trace(tensors, axis1=-2, axis2=-1)
    if dim == 2:
        doubled = tensors[..., 0, 0] - tensors[..., 1, 1] + 2j * tensors[..., 0, 1]
        half = np.angle(doubled) / 2
        return np.stack([np.cos(half), np.sin(half)], axis=-1), np.abs(doubled)
    values, vectors = np.linalg.eigh(np.nan_to_num(tensors))
    if on_surface:
        return vectors[..., -1], values[..., -1] - values[..., -2]
    return vectors[..., -1], (3 * values[..., -1] - trace) / 2


def fields_of(rho: Array, tensors: Array, on_surface: bool = False) -> dict[str, Array]:
    """The `director`, and the `nematic` order, from ρ⟨ω⊗ω⟩."""
    director, strength = axis_of(tensors, on_surface)
    return {"director": director, "nematic": (strength / (np.abs(rho) + 1e-300)).clip(0, 1)}


def tensors_of(fields: Mapping[str, Array]) -> Array:
    """A tensor that has these fields, with its entries along one last axis."""
    n = fields["director"]
    outer = (n[..., :, None] * n[..., None, :]).reshape(*n.shape[:-1], n.shape[-1] ** 2)
    return (fields["rho"] * fields["nematic"])[..., None] * outer


def fields_from_flat(rho: Array, flat: Array, on_surface: bool) -> dict[str, Array]:
    dim = round(flat.shape[-1] ** 0.5)
    return fields_of(rho, flat.reshape(*flat.shape[:-1], dim, dim), on_surface)


def history(total: Any, on_surface: bool = False) -> dict[str, Any]:
    """The `nematic` order of all agents, from their sum of ω⊗ω."""
    return {"nematic": float(fields_of(total.trace(), total, on_surface)["nematic"])}
