"""Finds the plane that a two-dimensional mesh lies in."""

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, position, warn

_AS_SURFACE = "For a swarm on the surface itself, give surface = true, or --surface"


def require_surface(dim: int, points: Array) -> None:
    if dim == 3:
        raise InputError(
            "it is a volume of tetrahedra, and no surface; leave out surface, or save its faces "
            "alone"
        )
    require_finite(points)


def require_finite(points: Array) -> None:
    broken = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(broken):
        raise InputError(f"a node has the coordinates {position(points[broken[0]])}")


def axis_order(points: Array, dim: int) -> list[int]:
    """The columns of `points`, with the `dim` that the mesh extends along first."""
    require_finite(points)
    if points.shape[1] < dim:
        raise InputError(f"it has cells of dimension {dim}, and only {points.shape[1]} coordinates")
    extent = np.ptp(points, axis=0)
    constant = extent <= 1e-6 * extent.max()
    if points.shape[1] == dim or constant[2]:
        return list(range(points.shape[1]))
    for axes in ([0, 2, 1], [1, 2, 0]):
        if constant[axes[2]]:
            first, second = "xyz"[axes[0]], "xyz"[axes[1]]
            warn(
                f"the mesh lies in the {first}–{second} plane: its {first} axis becomes x and its "
                f"{second} axis becomes y, in formulas and results too"
            )
            return axes
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spreads[-1] <= 1e-6 * spreads[0]:
        raise InputError(
            "it lies in a tilted plane, so it is not clear which directions are x and y; "
            f"rotate it until x, y or z is constant. {_AS_SURFACE}"
        )
    raise InputError(
        f"it is a non-planar surface: z runs from {points[:, 2].min():.6g} to "
        f"{points[:, 2].max():.6g}. For a swarm inside it, fill the volume with tetrahedra (in "
        f"Gmsh, add a Physical Volume and mesh in 3D). {_AS_SURFACE}"
    )
