"""Keeps users' subclasses working that have taken a name which later became a keyword.

`toward` and `source` of all models, `speed` of SOH, Jump and PTWA, and `alignment` of Rule came
after the first release. A subclass may have a field, a constant or a method of such a name, which
stays its own.
"""

import inspect
from abc import ABCMeta
from dataclasses import KW_ONLY
from functools import cache
from typing import Any

from fe_swarm.errors import InputError, require_number

_KEYWORDS = {"toward": None, "source": None, "alignment": "polar"}
"""With their defaults."""


class ModelType(ABCMeta):
    """A dataclass moves a field to the place of its namesake in a base, and so reorders arguments.

    Here such a field is a keyword to the dataclass, and arguments go by the declared order.
    """

    def __init__(cls, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        cls._declared = declared = inspect.get_annotations(cls)
        keywords = _keywords_of(cls)
        if _is_users(cls) and (taken := {k: v for k, v in declared.items() if k in keywords}):
            others = {name: kind for name, kind in declared.items() if name not in taken}
            marker = {} if any(map(_is_marker, others.values())) else {"_taken": KW_ONLY}
            cls.__annotations__ = others | marker | taken

    def __call__(cls, /, *arguments: Any, **keywords: Any) -> Any:
        names = _declared_order(cls)
        if len(arguments) > len(names):
            return super().__call__(*arguments, **keywords)
        return super().__call__(**dict(zip(names, arguments, strict=False)), **keywords)

    @property
    def __signature__(cls) -> inspect.Signature:
        """That of `__init__`, since `help` would otherwise show that of `__call__`."""
        signature = inspect.signature(inspect.getattr_static(cls, "__init__"))
        return signature.replace(parameters=list(signature.parameters.values())[1:])


def _keywords_of(kind: type) -> set[str]:
    """Those that the package's own classes give it."""
    ours = (base for base in kind.__mro__ if not _is_users(base))
    return {name for base in ours for name in _KEYWORDS if name in inspect.get_annotations(base)}


@cache
def _declared_order(kind: type) -> list[str]:
    """The positional fields of a class that has taken a keyword for one; else none."""
    parameters, names = inspect.signature(kind).parameters, []
    for base in reversed(kind.__mro__):
        if "__dataclass_fields__" in vars(base) and not vars(base)["__dataclass_params__"].kw_only:
            for name, annotation in (
                vars(base).get("_declared", inspect.get_annotations(base)).items()
            ):
                if _is_marker(annotation):
                    break
                names.append(name)
    by_place = {name for name, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD}
    moved = _keywords_of(kind).intersection(names, parameters) - by_place
    return [name for name in dict.fromkeys(names) if name in by_place | moved] if moved else []


def keyword(model: Any, name: str) -> Any:
    """Its value, or its default if the name is the subclass's."""
    return _KEYWORDS[name] if _is_taken(model, name) else getattr(model, name)


def accept_keywords(model: Any) -> None:
    for name in _keywords_of(type(model)):
        if _is_taken(model, name):
            _give_way(model, name, _KEYWORDS[name])


def accept_speed(model: Any) -> None:
    if has_own_speed(model):
        _give_way(model, "speed", 1.0)
    else:
        require_number("speed", model.speed, at_least=0)


def speed_of(model: Any) -> float:
    """What the coefficients are to hold."""
    return 1.0 if has_own_speed(model) else model.speed


def overrides(model: Any, *names: str) -> bool:
    """Whether a user's subclass has its own version of any of these methods."""
    return any(_is_users(getattr(type(model), name)) for name in names)


def has_own_speed(model: Any) -> bool:
    """Whether a user's subclass defines a speed, and changes the equations to apply it."""
    return overrides(model, "coefficients", "pressure_law", "flux") and _is_taken(model, "speed")


def _is_taken(model: Any, name: str) -> bool:
    classes = filter(_is_users, type(model).__mro__)
    return any(name in vars(kind) or name in inspect.get_annotations(kind) for kind in classes)


def _give_way(model: Any, name: str, default: Any) -> None:
    """Keep the keyword's default from hiding a subclass's method or constant."""
    is_field = any(
        name in inspect.get_annotations(kind) and "__dataclass_fields__" in vars(kind)
        for kind in filter(_is_users, type(model).__mro__)
    )
    if not is_field and vars(model).pop(name, default) != default:
        raise InputError(f"{type(model).__name__} defines its own {name}, so it takes none")


def _is_users(thing: Any) -> bool:
    return not thing.__module__.startswith("fe_swarm.")


def _is_marker(annotation: Any) -> bool:
    return "KW_ONLY" in str(annotation)
