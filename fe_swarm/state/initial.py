"""Initial data."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.fields import taken
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, position
from fe_swarm.front import Front
from fe_swarm.state import fields
from fe_swarm.state.earlier import Earlier


@dataclass(frozen=True)
class Initial(Front[Earlier | None]):
    """The density and direction at time 0, as fields.

    A field is a number, a function of `x` of shape (dim, n), a DOLFINx function, UFL or `Gridded`.

    Give the direction as an angle `theta` or as a vector `omega`, which is normalised.
    """

    rho: Field = 1.0
    theta: Field | None = None
    omega: fields.VectorField | None = None
    _inner: Earlier | None = field(default=None, init=False, repr=False, compare=False)
    """The whole state behind `rho` and `omega`, if they come from a snapshot."""

    def __post_init__(self) -> None:
        if (self.theta is None) == (self.omega is None):
            raise InputError("give the initial direction as either theta or omega")


def continuing(earlier: Earlier) -> Initial:
    initial = Initial(earlier.rho, omega=earlier.omega)
    object.__setattr__(initial, "_inner", earlier)
    return initial


def as_it_is_now(initial: Initial) -> Initial:
    """With copies of its DOLFINx functions. Call this on every rank."""
    copied = copy.copy(initial)
    for name in ("rho", "theta", "omega"):
        object.__setattr__(copied, name, taken(f"the initial {name}", getattr(initial, name)))
    return copied


def at_points(initial: Initial, x: Array) -> tuple[Array, Array]:
    """Checked ρ of shape (n,) and Ω of shape (dim, n). Ω is zero where omega is."""
    rho = fields.density("the initial rho", initial.rho, x)
    return rho, fields.direction("the initial", initial.theta, initial.omega, x)


def on_cells(initial: Initial, x: Array) -> tuple[Array, Array]:
    """ρ and Ω at points of shape (cells, points, dim), with the components last.

    A cell with agents must have a direction; an isolated zero, such as a vortex core, may stay.
    """
    rho, omega = at_points(initial, x.reshape(-1, x.shape[2]).T)
    rho, omega = rho.reshape(x.shape[:2]), omega.T.reshape(x.shape)
    lost = np.flatnonzero(~omega.any(axis=(1, 2)) & rho.any(axis=1))
    if len(lost):
        where = position(x[lost[0]].mean(axis=0))
        raise InputError(f"the initial omega is zero around {where}, so it has no direction")
    return rho, omega


class Spread(NamedTuple):
    """The densities that a run starts with."""

    lowest: float
    mean: float
    typical: float
    """Around the average agent."""
    densest: float


def spread_of(masses: Array, mesh: MeshData) -> Spread:
    """From the masses of all cells."""
    require_mass(masses.sum())
    rho = masses / mesh.measures
    typical = np.average(rho, weights=masses)
    return Spread(*map(float, (rho.min(), masses.sum() / mesh.measures.sum(), typical, rho.max())))


def cell_masses(mesh: MeshData, initial: Initial) -> tuple[Array, Array]:
    """Each cell's mass and greatest density."""
    masses, peaks = [], []
    for part in mesh.batches(20_000):
        points, weights = mesh.quadrature(4, part)
        rho = on_cells(initial, mesh.map(points, part))[0]
        masses.append(np.sum(rho * weights, axis=1))
        peaks.append(2 * rho.max(axis=1) - rho.min(axis=1))  # the points do not reach the corners
    return np.concatenate(masses), np.concatenate(peaks)


def require_mass(mass: float) -> None:
    if not mass > 0:
        raise InputError(
            "the initial rho is zero at every point of the mesh; "
            "check that it is positive inside the arena, on a patch larger than a cell. "
            "To fill an empty arena at the macro or kinetic level, start from rho = 1e-9"
        )
