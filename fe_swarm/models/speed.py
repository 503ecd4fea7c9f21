"""The `speed` of PTWA, Jump and SOH, which older subclasses may have defined for themselves."""

import inspect
from typing import Any

from fe_swarm.errors import InputError, require_number
from fe_swarm.models.model import Model, overrides


def has_own_speed(model: Model) -> bool:
    """Whether a user's subclass defines a speed, and changes the equations to apply it."""
    return overrides(model, "coefficients", "pressure_law", "flux") and any(
        "speed" in vars(kind) or "speed" in inspect.get_annotations(kind)
        for kind in _users_classes(model)
    )


def speed_of(model: Any) -> float:
    """What the coefficients are to hold."""
    return 1.0 if has_own_speed(model) else model.speed


def accept_speed(model: Any) -> None:
    """Check the keyword, and keep its default from hiding a subclass's method or constant."""
    if not has_own_speed(model):
        require_number("speed", model.speed, at_least=0)
    elif not _is_users_field(model) and vars(model).pop("speed", 1.0) != 1:
        raise InputError(f"{type(model).__name__} defines its own speed, so it takes none")


def _is_users_field(model: Model) -> bool:
    return any(
        "speed" in inspect.get_annotations(kind) and "__dataclass_fields__" in vars(kind)
        for kind in _users_classes(model)
    )


def _users_classes(model: Model) -> list[type]:
    return [kind for kind in type(model).__mro__ if not kind.__module__.startswith("fe_swarm.")]
