"""The force that turns the agents, F = steering − ∇potential + the pull towards a goal."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from fe_swarm.arrays import Array
from fe_swarm.dg.space import Space
from fe_swarm.domain.fields import UflField, ufl_parts
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.partition import Partition
from fe_swarm.errors import InputError
from fe_swarm.forcing import pace
from fe_swarm.forcing.gradient import Differences
from fe_swarm.host.petsc_options import Options
from fe_swarm.models import fields
from fe_swarm.models.forcing import Forcing
from fe_swarm.state.element import basis
from fe_swarm.state.inputs import Inputs, can_change

type Way = Callable[[tuple[str | int, ...]], Array]
"""It gives the direction of the way to a goal at the nodes, from the goal's names."""


class Force:
    """The force at the reference points `nodes` of the given cells. Call it on every rank."""

    def __init__(
        self, forcing: Forcing, inputs: Inputs, mesh: MeshData, cells: Array, nodes: Array, way: Way
    ) -> None:
        self._inputs, self._mesh, self.cells, self._nodes = inputs, mesh, cells, nodes
        self._steady = np.zeros((len(cells), len(nodes), mesh.dim))
        self._varying: list[Callable[[float], Array]] = []
        self._known: dict[tuple[float, int], Array] = {}
        self.timed = False
        """Whether it is a function of time."""
        self.may_change = False
        """Whether it reads functions that the user may change."""
        pull: Array | float = 0.0
        if forcing.steering is not None:
            steering = inputs.take("steering", forcing.steering)
            self._add(steering, partial(self._vector, "steering", steering))
        if isinstance(forcing.potential, ufl.classes.Expr):
            slope = inputs.take("the potential's gradient", _downhill(forcing.potential, mesh.dim))
            _require_slope(forcing.potential, slope)
            self._add(slope, partial(self._vector, "the potential's gradient", slope))
        elif forcing.potential is not None:
            potential = inputs.take("potential", forcing.potential)
            kept = list(self._differences()) if fields.takes_time(potential) else None
            self._add(potential, lambda t: self._fall(potential, kept or self._differences(), t))
        if goal := forcing.goal:
            pull = goal.strength * way(goal.boundaries)
        self._fixed, self._steady = self._steady, self._steady + pull
        self.at(0.0)

    @property
    def varies(self) -> bool:
        """Whether it varies with time, or with functions that the user may change."""
        return bool(self._varying)

    def at(self, t: float) -> Array:
        """The force, in the shape (cells, nodes, dim).

        While the force stays the same, so does the array.
        """
        if not self._varying:
            return self._steady
        if (key := (t * self.timed, self._inputs.version)) not in self._known:
            with pace.at_time(t, self._inputs.comm):
                force = sum((part(t) for part in self._varying), self._steady)
            recent = list(self._known.items())[-3:] if self.timed else []
            self._known = dict([*recent, (key, force)])
        return self._known[key]

    def without_goal(self, t: float) -> Array:
        """The part that the user gave as fields. It needs no other rank."""
        return sum((part(t) for part in self._varying), self._fixed)

    def followed(self, t: float, dt: float, most: float) -> float:
        """A step of at most `dt` that resolves its changes, and over which F dt ≤ `most`."""
        return pace.followed(self.at, t, dt, most, self._inputs.comm) if self.timed else dt

    def _add(self, field: Any, part: Callable[[float], Array]) -> None:
        self.timed |= fields.takes_time(field)
        self.may_change |= can_change(field)
        if fields.takes_time(field) or can_change(field):
            self._varying.append(part)
        else:
            with pace.at_time(0, self._inputs.comm):
                self._steady += part(0.0)

    @cached_property
    def _x(self) -> Array:
        return self._mesh.map(self._nodes, self.cells).reshape(-1, self._mesh.dim).T

    @cached_property
    def _x_inside(self) -> Array:
        return fields.just_inside(self._mesh, self.cells, self._nodes)

    def _vector(self, name: str, field: Any, t: float) -> Array:
        x = self._x_inside if ufl_parts(field) else self._x
        return fields.vector(name, field, x, t).T.reshape(self._steady.shape)

    def _differences(self) -> Iterable[Differences]:
        for cells in np.array_split(self.cells, 1 + len(self.cells) // 20_000):
            yield Differences(self._mesh, cells, self._nodes)

    def _fall(self, potential: Any, batches: Iterable[Differences], t: float) -> Array:
        values = partial(fields.scalar, "potential", potential, t=t)
        return -np.concatenate([batch.gradient(values) for batch in batches])


def force_on(space: Space, forcing: Forcing, inputs: Inputs, options: Options) -> Force | None:
    """The force at the nodes of a DG space, if there is any.

    The PETSc `options` are for the way to a goal.
    """
    if not forcing.steers:
        return None
    nodes = space.reference.nodes
    way = partial(way_at, space.partition, nodes, options=options)
    return Force(forcing, inputs, space.mesh, space.cells, nodes, way)


def way_at(
    partition: Partition, nodes: Array, names: tuple[str | int, ...], options: Options
) -> Array:
    """The direction of the way at reference points of the owned cells."""
    from fe_swarm.forcing.way import directions

    return basis(partition.data.cell_type, 1, nodes) @ directions(partition, names, options)


def _downhill(potential: Any, dim: int) -> Any:
    if isinstance(potential, ufl.classes.Condition) or potential.ufl_shape:
        raise InputError("potential must be a scalar; a vector field is a steering")
    if not ufl.domain.extract_domains(potential):
        return ufl.zero(dim)
    slope = ufl.grad(potential)
    return -ufl.as_vector([slope[i] if i < len(slope) else 0 for i in range(dim)])


def _require_slope(potential: Any, slope: UflField) -> None:
    if isinstance(slope.expression, ufl.classes.Zero) and extract_coefficients(potential):
        raise InputError(
            "the potential is constant on each cell, so it has no gradient to steer by; "
            "interpolate it into a continuous space of degree 1 or more"
        )
