"""Boundary conditions, and which facets each one holds on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fe_swarm.arrays import Array, Field
from fe_swarm.domain import Domain
from fe_swarm.domain.domain import walled
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError, position, require_choice, warn
from fe_swarm.front import inner
from fe_swarm.host.reprs import as_call, given_fields
from fe_swarm.models import fields
from fe_swarm.state.initial import FIELDS, Initial, at_points
from fe_swarm.state.inputs import Inputs, can_change
from fe_swarm.state.local import Local, local_state


@dataclass(frozen=True)
class Fixed:
    """A boundary with a given state outside it, as at an inlet.

    Each argument is a field, and may be a function of `(x, t)`. What is left out keeps its initial
    value.

    Args:
        rho: The density outside.
        theta: The direction outside, as an angle from the x axis.
        omega: The direction as a vector, which is normalised. Give this or `theta`, not both.
        order: The length of the mean heading outside, as for `Initial`. Without it, a boundary
            that gives a direction is in equilibrium.
    """

    rho: Field | None = None
    theta: Field | None = None
    omega: fields.VectorField | None = None
    order: Field | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.theta is not None and self.omega is not None:
            raise InputError("give a fixed boundary's direction as theta or omega, not both")

    def __repr__(self) -> str:
        return as_call(self, given_fields(self))


@dataclass(frozen=True)
class Anchor:
    """A wall that holds the direction of a viscous swarm, and lets no mass through.

    It is for `Macro` only. Give at most one argument, which is a field and may depend on time. With
    none, the direction is held along the wall, in the sense of the initial direction.

    Args:
        angle: In 2D, the angle from the wall. 0 runs along it with the arena on the left, and π/2
            points into the arena.
        theta: The direction as an angle from the x axis.
        omega: The direction as a vector.
    """

    angle: Field | None = None
    theta: Field | None = None
    omega: fields.VectorField | None = None

    def __post_init__(self) -> None:
        if sum(value is not None for value in (self.angle, self.theta, self.omega)) > 1:
            raise InputError("give an anchor's direction as one of angle, theta and omega")

    def __repr__(self) -> str:
        return as_call(self, given_fields(self))


type Condition = str | Fixed | Anchor
type Conditions = Mapping[str | int, Condition]


@dataclass(frozen=True)
class FixedBoundary:
    """The facets of one fixed boundary, and the state outside them."""

    name: str
    facets: Array
    state: Fixed
    inputs: Inputs

    @cached_property
    def timed(self) -> bool:
        return any(map(fields.takes_time, vars(self.state).values()))

    @property
    def may_change(self) -> bool:
        """Whether it reads functions that the user may change."""
        return any(map(can_change, vars(self.state).values()))

    @cached_property
    def varies(self) -> bool:
        return self.timed or self.may_change

    def moment(self, t: float) -> tuple[float, int]:
        """All that its values depend on at this time."""
        return t * self.timed, self.inputs.version * self.varies

    def evaluate(self, x: Array, t: float) -> Local:
        return local_state(f"boundary '{self.name}':", self.state, x, t)

    def in_frames(self, x: Array, t: float, frames: Array | None) -> Local:
        return self.evaluate(x, t).in_frames(frames)


@dataclass(frozen=True)
class AnchoringWall(FixedBoundary):
    """The facets of one anchoring wall. Its state has the density 1."""

    frame: Literal["arena", "wall", "along"]
    """Its direction is meant as it is, from the wall's tangent, or projected onto the wall."""

    def in_frames(self, x: Array, t: float, frames: Array | None) -> Local:
        local = self.evaluate(x, t)
        return (
            local._replace(omega=local.omega[:2])
            if self.frame == "wall"
            else local.in_frames(frames)
        )


@dataclass(frozen=True)
class Boundaries:
    """Every exterior facet of the whole mesh, as a code, under exactly one condition."""

    wall: Array
    open: Array
    exit: Array
    fixed: tuple[FixedBoundary, ...]
    anchors: tuple[AnchoringWall, ...] = ()
    """Those of the walls that hold the direction."""

    @cached_property
    def doors(self) -> Array:
        """The facets that the swarm can cross, in rising order."""
        return np.sort(np.concatenate([self.open, self.exit, *(h.facets for h in self.fixed)]))

    @property
    def plain_wall(self) -> Array:
        return np.setdiff1d(self.wall, np.concatenate([[], *(a.facets for a in self.anchors)]))


def with_barriers(domain: Domain, conditions: Conditions | None) -> Domain:
    """The domain, cut along the lines or surfaces inside it that are drawn or named as walls."""
    if not isinstance(conditions, Mapping | None):
        raise InputError(
            f"boundaries must map names to conditions, as in {{'default': {conditions!r}}}"
        )
    partition = inner(domain)
    mesh, barriers = partition.data, partition.data.permanent
    named = [(partition.group(n), kind) for n, kind in (conditions or {}).items() if n != "default"]
    for name, kind in named:
        if name in mesh.loose:
            raise InputError(
                f"'{name}' runs through cells at {position(mesh.loose[name])}, so it cannot take "
                "a condition; make the mesh follow it (in Gmsh, with Curve In Surface, Surface In "
                "Volume or BooleanFragments)"
            )
        if (isinstance(kind, Anchor) or kind in ("wall", "anchor")) and name in mesh.inside:
            barriers = np.union1d(barriers, mesh.inside[name])
        elif np.isin(mesh.inside.get(name, []), mesh.permanent).any():
            raise InputError(f"'{name}' names a barrier, so it can only be a \"wall\"")
    for name, codes in mesh.inside.items():
        passable = np.setdiff1d(codes, barriers)
        refused_later = name in dict(named) and not len(mesh.boundaries[name])
        if len(passable) and not refused_later and domain.comm.rank == 0:
            warn(
                f"the swarm passes freely through '{name}' where it lies inside the mesh, as at "
                f'{position(mesh.centres(passable[:1])[0])}; to stop it there, name it as a "wall"'
            )
    return walled(domain, barriers)


def assign(
    partition: Partition, conditions: Conditions | None, initial: Initial, inputs: Inputs
) -> Boundaries:
    """Give each facet its condition: by name, else the one under "default", else a wall."""
    named = dict(conditions or {})
    default = named.pop("default", "wall")
    groups = [(str(name), partition.facets(name), kind) for name, kind in named.items()]
    drawn = partition.data.permanent
    free = np.setdiff1d(partition.data.exterior, drawn)
    parts: dict[str, list[Array]] = {"wall": [drawn], "open": [free[:0]], "exit": [free[:0]]}
    fixed, anchors = [], []
    for i, (name, facets, kind) in enumerate([*groups, ("default", free, default)]):
        if not isinstance(kind, Fixed | Anchor):
            require_choice(f"boundary '{name}'", kind, ("wall", "exit", "open", "fixed", "anchor"))
        if i < len(groups):
            _refuse_overlap(partition, groups[i], groups[:i])
        barriers, facets = np.intersect1d(facets, drawn), np.intersect1d(facets, free)
        free = np.setdiff1d(free, facets)
        if isinstance(kind, Anchor) or kind == "anchor":
            parts["wall"].append(facets)
            state, frame = _anchoring(name, kind, initial, partition.data.cell_dim)
            if len(facets := np.union1d(facets, barriers)):
                anchors.append(
                    AnchoringWall(name, facets, _taken(name, state, inputs), inputs, frame)
                )
        elif isinstance(kind, str) and kind != "fixed":
            parts[kind].append(facets)
        elif len(facets):
            state = _complete(_taken(name, kind, inputs), initial)
            fixed.append(FixedBoundary(name, facets, state, inputs))
    wall, opening, way_out = (np.concatenate(parts[kind]) for kind in ("wall", "open", "exit"))
    return Boundaries(wall, opening, way_out, tuple(fixed), tuple(anchors))


type _Group = tuple[str, Array, Condition]


def _refuse_overlap(partition: Partition, group: _Group, earlier: list[_Group]) -> None:
    name, facets, kind = group
    for other, other_facets, other_kind in earlier:
        shared = np.intersect1d(facets, other_facets)
        if len(shared) and kind != other_kind:
            where = partition.data.centres(shared)[0]
            raise InputError(
                f"boundaries '{other}' and '{name}' overlap at {position(where)} and have "
                "different conditions; name only one of them"
            )


def _taken(name: str, kind: Condition, inputs: Inputs) -> Fixed:
    given = kind if isinstance(kind, Fixed) else Fixed()
    return Fixed(**{k: inputs.take(f"boundary '{name}': {k}", getattr(given, k)) for k in FIELDS})


def _anchoring(name: str, kind: Condition, initial: Initial, dim: int) -> tuple[Fixed, Any]:
    given = kind if isinstance(kind, Anchor) else Anchor()
    if given.angle is not None:
        if dim != 2:
            raise InputError(f"boundary '{name}': in 3D an angle is no direction; give omega")
        return Fixed(1.0, given.angle), "wall"
    if given.theta is None and given.omega is None:
        return Fixed(1.0, omega=lambda x: at_points(initial, x).omega), "along"
    return Fixed(1.0, given.theta, given.omega), "arena"


def _complete(given: Fixed, initial: Initial) -> Fixed:
    heading = initial if given.theta is None and given.omega is None else given
    rho = initial.rho if given.rho is None else given.rho
    order = heading.order if given.order is None else given.order
    return Fixed(rho, heading.theta, heading.omega, order=order)
