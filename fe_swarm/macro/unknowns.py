"""A swarm's unknowns, and their order in a UFL vector or along the last axis of an array."""

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.equations.variables import DENSITY, SCALAR, VECTOR, Kind, State, Variables

UNKNOWNS = {"density": DENSITY, "momentum": VECTOR}


def given_kinds(fields: int) -> dict[str, Kind]:
    """The force, and so many fields of a medium."""
    return {"force": VECTOR} | {f"medium{i}": SCALAR for i in range(fields)}


def medium_in(q: State, fields: int) -> tuple[Expr, ...]:
    return tuple(q[f"medium{i}"] for i in range(fields))


def unknowns_in(dim: int) -> Variables:
    return Variables(UNKNOWNS, dim)


def join(density: Expr, momentum: Expr) -> Expr:
    return ufl.as_vector([density, *momentum])


def stacked(density: Array, momentum: Array) -> Array:
    return np.concatenate([density[..., None], momentum], axis=-1)


def density_of(q: Array) -> Array:
    return q[..., 0]


def momentum_of(q: Array) -> Array:
    return q[..., 1:]
