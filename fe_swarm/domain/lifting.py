"""Makes a surface of a plane mesh and a height."""

import inspect
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.fields import Gridded
from fe_swarm.domain.meshdata import MeshData, determinant
from fe_swarm.domain.nodes import with_order
from fe_swarm.domain.orientation import flipped
from fe_swarm.domain.periodic import glue, seams_of
from fe_swarm.errors import InputError, position, require_choice, warn

_LEVEL = 1e-6
"""Periodic sides may differ in height by this share of the arena's size."""
_CLIFF = 30
"""A slope that is more likely a fault of the data."""


def lift(plane: MeshData, height: Field, order: int) -> MeshData:
    """The surface z = height(x, y), whose normals point up."""
    if plane.dim != 2:
        raise InputError("only a plane arena can be lifted by a height")
    if isinstance(height, Gridded) and "t" in inspect.signature(height).parameters:
        raise InputError("the height has a time axis, and a surface cannot move; keep one time")
    require_choice("order", order, (1, 2, 3))
    plane = flipped(plane, determinant(plane.jacobians(plane.middle))[:, 0] < 0)
    nodes = with_order(plane, max(order, plane.order))
    if plane.periods:
        nodes = glue(nodes, seams_of(plane))
    z = _heights(height, nodes.points)
    if nodes.merged is not None:
        if (steps := np.abs(z - z[nodes.merged])).max() > _LEVEL * plane.diameter:
            raise InputError(
                f"the height is not periodic: at {position(nodes.points[steps.argmax()])} it "
                f"differs by {steps.max():.3g} from that on the opposite side"
            )
        z = z[nodes.merged]
    loose = {name: (*x, _heights(height, np.array([x]))[0]) for name, x in plane.loose.items()}
    periods = tuple((*period, 0.0) for period in plane.periods)
    _warn_of_cliffs(nodes, z)
    return replace(nodes, points=np.column_stack([nodes.points, z]), periods=periods, loose=loose)


def _warn_of_cliffs(plane: MeshData, z: Array) -> None:
    rises = np.ptp(z[plane.cells], axis=1)
    slopes = rises / np.ptp(plane.points[plane.cells], axis=1).max(axis=1)
    if slopes.max() > _CLIFF and MPI.COMM_WORLD.rank == 0:
        warn(
            f"the height changes by {rises[slopes.argmax()]:.3g} within the cell at "
            f"{position(plane.centre(int(slopes.argmax())))}; check its unit, and that no "
            "number such as −9999 stands for a missing value"
        )


def _heights(height: Field, x: Array) -> Array:
    with np.errstate(all="ignore"):
        given = height(x.T) if callable(height) else height
    try:
        z = np.broadcast_to(np.asarray(given, dtype=float), len(x))
    except (TypeError, ValueError):
        raise InputError(
            "the height must be a number, an fs.Gridded, or a function that gives one number for "
            "each column of x"
        ) from None
    if not np.isfinite(z).all():
        worst = np.isfinite(z).argmin()
        raise InputError(f"the height is {z[worst]} at {position(x[worst])}")
    return z
