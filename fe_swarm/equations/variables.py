"""Named scalars and vectors, and where their components lie in one flat vector."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
import ufl

from fe_swarm.arrays import Array, Expr
from fe_swarm.errors import InputError, require_choice

type Named = Mapping[str, Expr]
"""An expression for each of some variables."""


class Kind(Enum):
    SCALAR = "scalar"
    DENSITY = "density"
    """A scalar that is kept from going negative."""
    VECTOR = "vector"
    """It has a component for each dimension of the cells, and a wall reflects it."""


SCALAR, DENSITY, VECTOR = Kind


def by_name[T](named: Mapping[str, T]) -> Mapping[str, T]:
    if not isinstance(named, Mapping):
        raise InputError(
            f"terms and values come in a dictionary, by name, not as {type(named).__name__}"
        )
    return named


class Variables:
    """The variables of the given `kinds`, one after another, in a space of `dim` dimensions."""

    def __init__(self, kinds: Mapping[str, Kind], dim: int) -> None:
        self.kinds, self.dim = dict(kinds), dim
        self.size = 0
        """The number of components of all of them."""
        self.slices: dict[str, slice] = {}
        for name, kind in self.kinds.items():
            if not isinstance(kind, Kind):
                raise InputError(f"{name} must be SCALAR, DENSITY or VECTOR, and not {kind!r}")
            self.slices[name] = slice(self.size, self.size + (dim if kind is VECTOR else 1))
            self.size = self.slices[name].stop
        self.densities = [self.slices[name].start for name in self.names(DENSITY)]
        """The components that are densities."""
        self.vectors = [self.slices[name].start for name in self.names(VECTOR)]
        """The first component of each vector."""

    def names(self, kind: Kind) -> list[str]:
        return [name for name in self.kinds if self.kinds[name] is kind]

    def shape(self, name: str) -> tuple[int, ...]:
        require_choice("a variable", name, self.kinds)
        return (self.dim,) if self.kinds[name] is VECTOR else ()

    def split(self, vector: Any) -> dict[str, Expr]:
        """Name the parts of a UFL vector, or of a list of its components."""
        parts = {name: list(range(self.size))[rows] for name, rows in self.slices.items()}
        return {
            name: ufl.as_vector([vector[i] for i in rows]) if self.shape(name) else vector[rows[0]]
            for name, rows in parts.items()
        }

    def join(self, named: Named, each: tuple[int, ...] = ()) -> Expr:
        """A UFL tensor with a row of shape `each` for every component. What is left out is zero."""
        rows = [ufl.zero(*each)] * self.size
        for name, value in by_name(named).items():
            value = ufl.as_tensor(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)
            expected = (*self.shape(name), *each)
            if value.ufl_shape != expected:
                raise InputError(
                    f"the term for {name} has the shape {value.ufl_shape}, and needs {expected}"
                )
            rest = [slice(None)] * len(each)
            parts = [value[i, *rest] for i in range(self.dim)] if self.shape(name) else [value]
            rows[self.slices[name]] = parts
        return ufl.as_tensor(rows)

    def stack(self, named: Mapping[str, Any], points: tuple[int, ...]) -> Array:
        """An array of shape (*points, size), from values with a vector's components first."""
        for name in by_name(named):
            require_choice("a variable", name, self.kinds)
        values = np.empty((*points, self.size))
        for name, rows in self.slices.items():
            if name not in named:
                raise InputError(f"the values of {name} are missing")
            parts = list(named[name]) if self.shape(name) else [named[name]]
            if len(parts) != rows.stop - rows.start:
                raise InputError(f"{name} needs {self.dim} components, and has {len(parts)}")
            for component, part in enumerate(parts, rows.start):
                values[..., component] = part
            if not np.isfinite(values[..., rows]).all():
                raise InputError(f"the values of {name} are not all finite")
        return values


class State:
    """The unknowns and the given fields at one point, in UFL. Each is an attribute."""

    def __init__(self, unknowns: Variables, values: Named) -> None:
        self._unknowns = unknowns
        self._values = values

    def __getattr__(self, name: str) -> Expr:
        if name not in vars(self).get("_values", ()):
            raise AttributeError(f"the system has no unknown or given field named {name}")
        return self._values[name]

    def __getitem__(self, name: str) -> Expr:
        return self._values[name]

    def __or__(self, changes: Named) -> "State":
        """A copy in which some variables have other values."""
        return State(self._unknowns, {**self._values, **changes})

    def __call__(self, side: str) -> "State":
        """The state on one side of an interior facet, as UFL restricts a function."""
        return self | {name: value(side) for name, value in self._values.items()}


def unknowns_of(q: State) -> Variables:
    return vars(q)["_unknowns"]


def vector_of(q: State) -> Expr:
    """The unknowns as one UFL vector."""
    unknowns = unknowns_of(q)
    return unknowns.join({name: q[name] for name in unknowns.kinds})


def with_vector(q: State, vector: Expr) -> State:
    """The state with the same given fields, whose unknowns are this UFL vector."""
    return q | unknowns_of(q).split(vector)
