"""Reads the public interface and its Google-style docstrings, and notes what they leave out."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import griffe

PACKAGE = "fe_swarm"
_NOT_CALLED = {"Domain", "Level", "Tracks", "Velocities"}
"""Classes whose constructors take internal objects, and are no part of the interface."""


@dataclass
class Text:
    """The sections of one docstring."""

    prose: str = ""
    arguments: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, str] = field(default_factory=dict)
    outcomes: list[tuple[str, str]] = field(default_factory=list)
    """What it returns, yields or raises, under that word."""
    faults: list[str] = field(default_factory=list)


@dataclass
class Entry:
    """A function, a method, a class or a constant, as the reference shows it."""

    name: str
    text: Text
    is_class: bool = False
    signature: inspect.Signature | None = None
    inherited: dict[str, list[str]] = field(default_factory=dict)
    """By the name of a base class, the arguments that are explained there."""
    bases: list[type] = field(default_factory=list)
    methods: list["Entry"] = field(default_factory=list)

    def faults(self) -> list[str]:
        own = [f"{self.name}: {fault}" for fault in self.text.faults]
        return own + [fault for method in self.methods for fault in method.faults()]


def describe(module: ModuleType, name: str) -> Entry:
    thing = getattr(module, name)
    if inspect.isclass(thing):
        return describe_class(thing)
    if callable(thing):
        return _callable(name, thing, inspect.signature(thing), {})
    return Entry(name, _parse(_beneath(module.__name__, name)))


def describe_class(kind: type) -> Entry:
    bases = [base for base in kind.__mro__[1:] if _is_ours(base) and _members(base)]
    text = _parse(kind.__doc__)
    signature = _constructor(kind, text)
    entry = _callable(kind.__name__, kind, signature, {base.__name__: base for base in bases})
    entry.is_class, entry.bases = True, bases
    _add_attributes(entry, kind)
    for name, member in _members(kind).items():
        earlier = {
            f"{base.__name__}.{name}": vars(base)[name] for base in bases if name in vars(base)
        }
        if earlier and not member.__doc__:
            continue
        if isinstance(member, property | cached_property):
            entry.text.attributes.setdefault(name, _line(member.__doc__ or ""))
        else:
            given = inspect.signature(getattr(kind, name))
            rest = list(given.parameters.values())[inspect.isfunction(member) :]
            method = f"{kind.__name__}.{name}"
            entry.methods.append(_callable(method, member, given.replace(parameters=rest), earlier))
    entry.text.faults += [
        f"the attribute {name} is not explained"
        for name, meaning in entry.text.attributes.items()
        if not meaning
    ]
    return entry


def _callable(
    name: str, thing: Any, signature: inspect.Signature | None, bases: dict[str, Any]
) -> Entry:
    entry = Entry(name, text := _parse(thing.__doc__), signature=signature)
    real = list(signature.parameters) if signature else []
    text.faults += [f"there is no argument {key}" for key in text.arguments if key not in real]
    for key in (key for key in real if not text.arguments.get(key)):
        homes = (home for home, base in bases.items() if key in _parse(base.__doc__).arguments)
        if home := next(homes, None):
            entry.inherited.setdefault(home, []).append(key)
        else:
            text.faults.append(f"the argument {key} is not explained")
    text.arguments = {key: text.arguments[key] for key in real if key in text.arguments}
    return entry


def _constructor(kind: type, text: Text) -> inspect.Signature | None:
    """None for a class that users are given, and do not make."""
    made_here = any("__init__" in vars(base) for base in kind.__mro__ if _is_ours(base))
    is_record = dataclasses.is_dataclass(kind) and not text.arguments
    if is_record or not made_here or kind.__name__ in _NOT_CALLED:
        return None
    return inspect.signature(kind)


def _add_attributes(entry: Entry, kind: type) -> None:
    """A record's fields may be explained by the strings beneath them instead."""
    text, ours = entry.text, [base for base in kind.__mro__ if _is_ours(base)]
    source = "".join(map(inspect.getsource, ours))
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in text.attributes:
        if not (name in fields or hasattr(kind, name) or re.search(rf"self\.{name}\b", source)):
            text.faults.append(f"there is no attribute {name}")
    for name in fields if entry.signature is None else []:
        if not name.startswith("_") and name not in text.attributes:
            text.attributes[name] = _line(_beneath(f"{kind.__module__}.{kind.__name__}", name))


def _members(kind: type) -> dict[str, Any]:
    """Its own public methods and properties. A field's default may be a function too."""
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: member
        for name, member in vars(kind).items()
        if (not name.startswith("_") or name == "__call__")
        and (inspect.isfunction(member) or isinstance(member, kinds))
        and name not in getattr(kind, "__dataclass_fields__", ())
    }


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(f"{PACKAGE}.")


def _parse(docstring: str | None) -> Text:
    text = Text()
    sections = griffe.parse_google(
        griffe.Docstring(docstring or ""),
        returns_multiple_items=False,
        returns_named_value=False,
        warnings=False,
    )
    text.prose = "\n\n".join(filter(None, _sort_into(text, sections)))
    if not text.prose:
        text.faults.append("it has no docstring")
    return text


def _sort_into(text: Text, sections: list[griffe.DocstringSection]) -> Iterator[str]:
    """Fill in the lists of `text`, and yield the prose."""
    for section in sections:
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield value
        elif kind == "admonition":
            yield f"**{section.title}.** {value.description}"
        elif kind == "examples":
            yield from (p if k.value == "text" else f"```pycon\n{p}\n```" for k, p in value)
        elif kind in ("parameters", "other parameters", "attributes"):
            listed = text.attributes if kind == "attributes" else text.arguments
            listed |= {item.name.lstrip("*"): _line(item.description) for item in value}
        elif kind in ("returns", "yields", "raises", "warns"):
            for item in value:
                # griffe takes what precedes a colon for a type, whatever it is.
                lead = f"`{item.annotation}`" if kind in ("raises", "warns") else item.annotation
                words = f"{lead}: {item.description}" if lead else item.description
                text.outcomes.append((kind.capitalize(), _line(words)))
        else:
            text.faults.append(f"the reference cannot show a section of {kind}")


def _line(text: str) -> str:
    return " ".join(text.split())


def _beneath(owner: str, name: str) -> str:
    """The string that follows an assignment, which only the source has."""
    found = _sources()[f"{owner.removeprefix(PACKAGE)}.{name}".lstrip(".")].docstring
    return found.value if found else ""


@cache
def _sources() -> Any:
    return griffe.load(PACKAGE, search_paths=[Path(__file__).resolve().parents[1]])
