"""What acts on a model's agents from outside: its keywords for steering and for the source."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from fe_swarm.errors import InputError, require_choice, require_number
from fe_swarm.models.compatibility import keyword


class Goal(NamedTuple):
    boundaries: tuple[str | int, ...]
    strength: float


class Forcing(NamedTuple):
    """Each is None where the model has none."""

    steering: Any
    potential: Any
    goal: Goal | None
    source: Any

    @property
    def steers(self) -> bool:
        return any(part is not None for part in (self.steering, self.potential, self.goal))


def forcing_of(model: Any) -> Forcing:
    source = keyword(model, "source")
    if isinstance(source, str):
        raise InputError("in Python, source is a function such as lambda rho: 1 - rho, not text")
    absent = isinstance(source, Real) and source == 0
    return Forcing(model.steering, model.potential, _goal_of(model), None if absent else source)


def _goal_of(model: Any) -> Goal | None:
    if (given := keyword(model, "toward")) is None:
        return None
    table = given if isinstance(given, Mapping) else {"boundary": given}
    for key in table:
        require_choice("a key of toward", key, ("boundary", "strength"))
    names, strength = table.get("boundary"), table.get("strength", 1.0)
    names = tuple(names) if isinstance(names, list | tuple) else (names,)
    if not names or not all(isinstance(name, str | int) for name in names):
        raise InputError(
            "toward needs the name of a boundary, or a list of them, as in "
            f"{{'boundary': 'exit', 'strength': 4}}, and not {given!r}"
        )
    require_number("the strength of toward", strength)
    return Goal(names, float(strength))
