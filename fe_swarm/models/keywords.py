"""Keywords of a model whose names a user's subclass may already have taken for its own ends."""

import dataclasses
import inspect
from typing import Any

from fe_swarm.errors import InputError


def is_taken(model: Any, name: str) -> bool:
    """Whether a user's subclass has a field, a method or a constant of this name."""
    return any(
        name in vars(kind) or name in inspect.get_annotations(kind)
        for kind in _users_classes(model)
    )


def keyword(model: Any, name: str) -> Any:
    """Its value, or None if the name is the subclass's."""
    return None if is_taken(model, name) else getattr(model, name)


def give_way(model: Any, name: str, default: Any) -> None:
    """Keep the keyword's default from hiding a subclass's method or constant."""
    is_field = any(
        name in inspect.get_annotations(kind) and "__dataclass_fields__" in vars(kind)
        for kind in _users_classes(model)
    )
    if not is_field and vars(model).pop(name, default) != default:
        raise InputError(f"{type(model).__name__} defines its own {name}, so it takes none")


def keep_order(kind: type, names: set[str]) -> None:
    """Before a subclass becomes a dataclass: let its fields of these names keep their places.

    A field otherwise takes the place and the default of its namesake in the last base that has it.
    """
    own = [name for name in inspect.get_annotations(kind) if name != "_"]
    if kind.__module__.startswith("fe_swarm.") or not names.intersection(own):
        return
    order = [name for name in getattr(kind, "__dataclass_fields__", ()) if name not in names]
    last = max(own.index(name) for name in names.intersection(own))
    fields = list(dict.fromkeys([*order, *own[: last + 1]]))
    options: dict[str, Any] = {"init": False, "repr": False, "eq": False, "frozen": True}
    kind.__bases__ += (dataclasses.make_dataclass("Order", fields, module=__name__, **options),)
    for name in names.intersection(own).difference(vars(kind)):
        setattr(kind, name, dataclasses.field())


def _users_classes(model: Any) -> list[type]:
    return [kind for kind in type(model).__mro__ if not kind.__module__.startswith("fe_swarm.")]
