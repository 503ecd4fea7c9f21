"""What a figure shows in colour: one of a frame's fields, a derived one, or a user's own."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_swarm.analysis.figures.style import Kind, Style
from fe_swarm.arrays import Array
from fe_swarm.domain.fields import taken
from fe_swarm.errors import InputError, require_choice, suggestion
from fe_swarm.state.derived import DERIVED
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import level_of

type Values = Mapping[str, Array]
"""A frame's fields at some points, with the points as `x` and the time as `t`."""

_LABELS = {
    "rho": "density ρ",
    "rho_error": "standard error of ρ",
    "omega_error": "standard error of Ω",
    "angle": "angle of Ω",
    "flux": "mass flux",
    "nematic": "nematic order",
    "speed": "mean speed",
}


@dataclass(frozen=True)
class Quantity:
    name: str
    """Its key in `units`."""
    label: str
    kind: Kind | None
    """None leaves it to the values."""
    of: Callable[[Values], Array]
    derived: tuple[str, ...] = ()
    """What it needs besides the frame's own fields."""

    def title(self, style: Style) -> str:
        return style.named(self.label, self.name)

    def kind_for(self, *fields: Array) -> Kind:
        """Colours diverge from zero if there is much on both sides of it."""
        low = min(np.fmin.reduce(field, axis=None, initial=0) for field in fields)
        high = max(np.fmax.reduce(field, axis=None, initial=0) for field in fields)
        return self.kind or ("signed" if min(-low, high) > 0.1 * max(-low, high) else "plain")


def scalar_names(frame: Frame) -> list[str]:
    vectors = [name for name, values in frame.fields.items() if values.ndim == 3]
    parts = [f"{name}_{a}" for name in [*vectors, "velocity"] for a in "xyz"[: frame.mesh.dim]]
    own = [name for name in frame.fields if name != "omega"]
    return list(dict.fromkeys([*own, "angle", "speed", "vorticity", *parts]))


def quantity_of(field: Any, frame: Frame, label: str | None = None) -> Quantity:
    """By default the density, if there is one. Call it on every rank."""
    has_density = level_of(frame.origin).has_density
    if field is None:
        field = "rho" if has_density else "speed"
    elif isinstance(field, str) and field == "rho" and not has_density:
        label = label or "share of the time measured"
    found = _named(field, frame) if isinstance(field, str) else _own(field, frame)
    return found if label is None else replace(found, label=label)


def _named(name: str, frame: Frame) -> Quantity:
    if name in ("rho_error", "omega_error") and name not in frame.fields:
        raise InputError(f"only particles, an ensemble and a time average (--average) have {name}")
    require_choice("the field", name, scalar_names(frame))
    label = _LABELS.get(name, name)
    if name in frame.fields:
        if frame.fields[name].ndim == 3:
            return Quantity(name, label, "plain", lambda v: np.linalg.norm(v[name], axis=-1))
        return Quantity(name, label, "plain" if name == "rho" else None, lambda v: v[name])
    if name in DERIVED:
        kinds: dict[str, Kind] = {"angle": "angle", "vorticity": "signed", "speed": "plain"}
        label += " about z" * (frame.mesh.dim == 3 and name != "speed")
        if frame.mesh.is_surface and name == "vorticity":
            label = "vorticity about the normal"
        return Quantity(name, label, kinds[name], lambda v: v[name], (name,))
    vector, axis = name[:-2], "xyz".index(name[-1])
    label = f"{'Ω' if vector == 'omega' else vector} along {name[-1]}"
    return Quantity(vector, label, None, lambda v: v[vector][..., axis], ("velocity",))


def _own(field: Any, frame: Frame) -> Quantity:
    """A function's parameters say which fields it takes. Vectors have their components first."""
    label = str(getattr(field, "name", None) or getattr(field, "__name__", "<"))
    function, known = taken("the field", field), ["x", "t", *frame.fields, *DERIVED]
    if not callable(function):
        raise InputError(f"a field to draw is a name, a function or UFL, not {field!r}")
    parameters = inspect.signature(function).parameters.values()
    needed = [p.name for p in parameters if p.default is p.empty or p.name in known]
    if needed and needed[0] not in known and not inspect.isroutine(function):
        raise InputError(f"a field to draw is a name, a function or UFL, not {field!r}")
    for name in needed:
        if name not in known:
            raise InputError(f"a field of your own cannot take '{name}'; {suggestion(name, known)}")

    def of(values: Values) -> Array:
        inside = np.isfinite(values["rho"])
        arguments = {n: values[n] if n == "t" else values[n][inside].T for n in needed}
        with np.errstate(all="ignore"):
            found = np.asarray(function(**arguments), dtype=float)
        if found.shape not in ((), (inside.sum(),)):
            raise InputError(
                f"a field to draw must give one number for each of {inside.sum()} points, not an "
                f"array of shape {found.shape}; a vector has its components first, as in omega[0]"
            )
        whole = np.full(inside.shape, np.nan)
        whole[inside] = np.where(np.isfinite(found), found, np.nan)
        return whole

    label = "field" if label.startswith("<") else label
    return Quantity("field", label, None, of, tuple(name for name in needed if name in DERIVED))
