"""Evaluates the fields of place and time that a rule reads."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.fields import UflField, taken, ufl_parts
from fe_swarm.errors import InputError, require_number, warn
from fe_swarm.models import fields
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.company import Company, lacking
from fe_swarm.models.limit import require_dimension
from fe_swarm.models.parts import MediumField, time


class Medium:
    """Make it on every rank; evaluating it needs no other. `take` does what `taken` does.

    `starts` has the initial density of each population, if there are any.
    """

    def __init__(
        self,
        given: Sequence[MediumField],
        take: Callable[[str, Any], Any] = taken,
        starts: Mapping[str, Field] | None = None,
    ) -> None:
        self._fields: list[tuple[str, Any]] = []
        self._starts = starts or {}
        self.timed = False
        """Whether it is a function of time."""
        self.company: dict[int, Company] = {}
        """The fields that come from other populations, by their places."""
        for part, field in given:
            name = f"a field in the rule's {part}"
            if isinstance(field, Company):
                if starts is None:
                    raise lacking(field.names[0])
                self.company[len(self._fields)], field = field, 0.0
            if isinstance(field, ufl.classes.Expr):
                field = UflField(name, field, [time()])
                self.timed |= field.uses(0)
            self._fields.append((name, field := take(name, field)))
            self.timed |= fields.takes_time(field)
        self.may_change = any(p.can_change for _, field in self._fields for p in ufl_parts(field))
        """Whether it reads functions that the user may change."""

    def __len__(self) -> int:
        return len(self._fields)

    def at(self, x: Array, t: float, company: Array | float | None = None) -> Array:
        """The finite values (fields, n) at points (dim, n).

        `company` has a row for each such field. Without it, the populations are as they started.
        """
        found = np.empty((len(self), x.shape[1]))
        for row, (name, field) in zip(found, self._fields if x.size else (), strict=False):
            given: Any = field.at(x, t) if isinstance(field, UflField) else field
            row[:] = fields.scalar(name, given, x, t)
        if self.company and x.size:
            found[list(self.company)] = self._at_start(x) if company is None else company
        return found

    def _at_start(self, x: Array) -> list[Array]:
        return [
            sum(
                (fields.density("the initial rho", self._starts[name], x) for name in field.names),
                np.full(x.shape[1], float(field.what == "presence")),
            )
            for field in self.company.values()
        ]


def medium_at(
    behaviour: Behaviour, dim: int, x: Sequence[float] | None, t: float | None
) -> list[float]:
    """The values of a rule's fields at one place and time that a user gives."""
    require_dimension(behaviour, dim)
    medium = Medium(behaviour.medium)
    if len(medium) and x is None and not (medium.timed and t is not None):
        warn("this rule varies with place or time; without them, the origin at t = 0 is taken")
    place = np.zeros(dim) if x is None else np.ravel(np.asarray(x, dtype=object))
    if len(place) not in (dim, 3):  # a surface has the coefficients of the plane
        raise InputError(f"the place must be one point, with {dim} coordinates")
    for name, value in (*zip("xyz", place, strict=False), ("t", t or 0)):
        require_number(name, value)
    return medium.at(place.astype(float)[:, None], t or 0.0)[:, 0].tolist()
