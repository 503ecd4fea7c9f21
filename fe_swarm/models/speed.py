"""The `speed` of PTWA, Jump and SOH, which older subclasses may have defined for themselves."""

from typing import Any

from fe_swarm.errors import require_number
from fe_swarm.models.keywords import give_way, is_taken
from fe_swarm.models.model import Model, overrides


def has_own_speed(model: Model) -> bool:
    """Whether a user's subclass defines a speed, and changes the equations to apply it."""
    return overrides(model, "coefficients", "pressure_law", "flux") and is_taken(model, "speed")


def speed_of(model: Any) -> float:
    """What the coefficients are to hold."""
    return 1.0 if has_own_speed(model) else model.speed


def accept_speed(model: Any) -> None:
    if has_own_speed(model):
        give_way(model, "speed", 1.0)
    else:
        require_number("speed", model.speed, at_least=0)
