"""Initial data."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array, Field
from fe_swarm.domain import tangents
from fe_swarm.domain.fields import taken
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.tangents import Places
from fe_swarm.errors import InputError, warn
from fe_swarm.front import Front, inner
from fe_swarm.host.reprs import as_call
from fe_swarm.models import fields
from fe_swarm.state.crowd import Crowd, checked_crowd, start_of
from fe_swarm.state.earlier import Earlier
from fe_swarm.state.local import Local, local_state
from fe_swarm.state.pooling import chosen

FIELDS = ("rho", "theta", "omega", "order")
"""Those of `Initial`, and of `Fixed`."""


@dataclass(frozen=True)
class Initial(Front[Earlier | None]):
    """The density and direction at time 0, as fields.

    A field is a number, a function of `x` of shape (dim, n), a DOLFINx function, UFL or `Gridded`.
    Give the direction either as `theta` or as `omega`.

    Args:
        rho: The density, a field that is nowhere negative.
        theta: The angle of the direction to the x axis, in radians.
        omega: The direction as a vector, which is normalised: a function that gives all its
            components, or a field for each. On a surface it has three, and is projected.
        order: The length of the mean heading, a field from 0 to 1. Headings then follow the von
            Mises law of that mean, and not the model's equilibrium. With 0, no direction is needed.
    """

    rho: Field = 1.0
    theta: Field | None = None
    omega: fields.VectorField | None = None
    order: Field | None = field(default=None, kw_only=True)
    _inner: Earlier | None = field(default=None, init=False, repr=False, compare=False)
    """The whole state behind `rho` and `omega`, if they come from a snapshot."""

    def __post_init__(self) -> None:
        directions = (self.theta is not None) + (self.omega is not None)
        if directions == 2 or not (directions or self.order is not None):
            raise InputError("give the initial direction as either theta or omega")

    def __repr__(self) -> str:
        if self._inner is not None:
            return "<Initial: an earlier state>"
        given = {name: getattr(self, name) for name in FIELDS}
        return as_call(self, {name: value for name, value in given.items() if value is not None})

    @staticmethod
    def from_agents(
        positions: ArrayLike,
        headings: ArrayLike,
        *,
        numbers: ArrayLike | None = None,
        mass: float = 1.0,
    ) -> "Initial":
        """A start from agents at given places.

        `Particles` takes the agents themselves, with their numbers, and needs no `count`. The other
        levels take their density and headings, smoothed over one cell of the mesh. Agents outside
        the arena are left out, with a warning.

        Args:
            positions: A row for each agent, of shape (n, dim).
            headings: Vectors of the same shape, which are normalised, or n angles in radians.
                An agent whose vector is zero draws its heading from the local equilibrium.
            numbers: Distinct whole numbers, none negative, that identify them; by default 0 to
                n − 1.
            mass: Of one agent. With 1, the density is in agents per unit of area or volume.
        """
        return of_crowd(checked_crowd(positions, headings, numbers, mass))


@dataclass(frozen=True, repr=False, eq=False)
class _OfAgents(Initial):
    crowd: Crowd = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Initial: {len(self.crowd.numbers):,} given agents>"


@dataclass(frozen=True, repr=False, eq=False)
class Judged(Initial):
    """One from measured data, which say how well they cover the mesh that it is put on."""

    judge: Callable[[MeshData], None] = field(kw_only=True)


def of_crowd(crowd: Crowd) -> Initial:
    return _OfAgents(_unplaced, omega=_unplaced, crowd=crowd)


def _unplaced(x: Array) -> NoReturn:
    raise InputError("given agents have no fields until a level puts them on its mesh")


def on_mesh(initial: Initial, mesh: MeshData) -> Initial:
    """The initial state, with the fields that its agents, if it has any, give on this mesh."""
    if isinstance(initial, Judged):
        initial.judge(mesh)
        return Initial(initial.rho, omega=initial.omega, order=initial.order)
    if not isinstance(initial, _OfAgents):
        return initial
    frame = start_of(initial.crowd, mesh)
    return continuing(Earlier(frame, frame.detail()))


def start_of_population(name: str, initial: Initial, mesh: MeshData) -> Initial:
    """The same for one population. Of a state that has several, it takes its own."""
    initial = on_mesh(initial, mesh)
    if (earlier := inner(initial)) is None or not earlier.populations:
        return initial
    return continuing(earlier.populations[chosen(name, earlier.populations, "its start")])


def continuing(earlier: Earlier) -> Initial:
    initial = Initial(earlier.rho, omega=earlier.omega)
    object.__setattr__(initial, "_inner", earlier)
    return initial


def as_it_is_now(initial: Initial) -> Initial:
    """The initial state, with copies of its DOLFINx functions. Call this on every rank."""
    copied = copy.copy(initial)
    for name in FIELDS:
        object.__setattr__(copied, name, taken(f"the initial {name}", getattr(initial, name)))
    return copied


def at_points(initial: Initial, x: Array) -> Local:
    return local_state("the initial", initial, x, 0.0)


def on_cells(initial: Initial, places: Places) -> Local:
    """The state at the points of some cells, one cell after another."""
    x = places.x
    local = at_points(initial, x.reshape(-1, x.shape[2]).T).in_frames(places.frames)
    if where := local.lacks_direction(x.shape[1]):
        raise InputError(
            f"the initial omega is {local.blank} around {where}, so it has no direction"
        )
    return local


class Spread(NamedTuple):
    """The densities that a run starts with."""

    lowest: float
    mean: float
    typical: float
    """Around the average agent."""
    densest: float


def spread_of(masses: Array, mesh: MeshData) -> Spread:
    """The spread of the densities, from the masses of all cells."""
    require_mass(masses.sum())
    rho = masses / mesh.measures
    typical = np.average(rho, weights=masses)
    return Spread(*map(float, (rho.min(), masses.sum() / mesh.measures.sum(), typical, rho.max())))


def warn_if_upright(surface: MeshData, initial: Initial) -> None:
    """What is left of a normal direction, once it is projected, is the error of the mesh."""
    x, frames = tangents.places(surface, surface.middle)
    local = at_points(initial, x[:, 0].T)
    masses = local.rho * surface.measures * local.omega.any(axis=0)
    along = np.hypot(*local.in_frames(frames).tangent(local.omega))
    if masses @ along < 0.05 * masses.sum():
        warn(
            "the initial omega is nearly normal to the surface, so the part of it along the "
            "surface may be only the error of the mesh; give a tangent direction"
        )


def cell_masses(mesh: MeshData, initial: Initial) -> tuple[Array, Array]:
    """Each cell's mass and greatest density."""
    masses, peaks = [], []
    for part in mesh.batches(20_000):
        points, weights = mesh.quadrature(4, part)
        rho = on_cells(initial, tangents.places(mesh, points, part)).rho.reshape(weights.shape)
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
