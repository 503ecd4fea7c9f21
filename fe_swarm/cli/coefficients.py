"""The coefficients command."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from fe_swarm.analysis import plot_gci, sweep
from fe_swarm.case import schema
from fe_swarm.case.building import build_model
from fe_swarm.case.case import read_domain
from fe_swarm.case.reading import changed, read_tables
from fe_swarm.errors import InputError, require_choice, require_number, warn
from fe_swarm.models import KINDS
from fe_swarm.models.limit import limit_of


def from_kind(kind: str, changes: Iterable[str], keys: Iterable[str]) -> dict[str, Any]:
    """The [model] table of a kind, for which the options give these `keys`."""
    kind = kind.lower()
    require_choice(
        "the kind", kind, [name for name, model in KINDS.items() if hasattr(model, "gci")]
    )
    tables = changed({"model": {"kind": kind}}, changes)
    if list(tables) != ["model"]:
        raise InputError("without a case file, --set takes only keys of the model")
    table = {"mobility": 0.0, **tables["model"]} if kind == "repulsion" else tables["model"]
    for key, field in schema.model_table(KINDS[kind]).model_fields.items():
        if (field.is_required() or key == "noise") and key not in (*table, *keys):
            raise InputError(f"the {kind} model needs --{key}")
    return table


def from_case(path: Path, changes: list[str], dim: int | None) -> tuple[dict[str, Any], int]:
    """Its [model] table, and the dimension, which by default is that of its mesh."""
    tables = read_tables(path, changes)
    try:
        model = schema.validate_model(tables)
        mesh = schema.validate_mesh(tables) if dim is None and "mesh" in tables else {}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if mesh.get("shape") == "box" or "depth" in mesh:
        return model, 3
    if mesh and "shape" not in mesh:
        return model, read_domain(path, changes, allow_geo=False).dim
    return model, 2 if dim is None else dim


def report(
    table: Mapping[str, Any], spans: Mapping[str, list[float]], dim: int, figure: Path | None
) -> dict[str, Any]:
    """The coefficients, or a table of them if a parameter has several values."""
    kind = table["kind"]
    keys = schema.model_table(KINDS[kind])
    for key in (*table, *spans):
        if key not in ("rho", *keys.model_fields):
            raise InputError(f"the {kind} model has no --{key}")
    varying = [name for name, values in spans.items() if len(values) > 1]

    @cache
    def model(**values: float) -> Any:
        return build_model(schema.check("model", keys, {**table, **values}), "xyz"[:dim])

    def numbers(rho: float = 1.0, **values: float) -> dict[str, Any]:
        require_number("--rho", rho, above=0)
        limit = limit_of(model(**values), dim)
        if limit is not None and limit.varies and "rho" not in spans:
            notes["this rule depends on the density; without --rho, 1 is taken"] = None
        if limit is None:
            return _numbers(vars(model(**values).coefficients(dim)))
        faults = limit.faults(rho)
        if "rho" in varying and any(t.meets(rho, rho) and not t.has_coefficients for t in faults):
            found = {}
        else:
            c = vars(model(**values).coefficients(dim, rho=rho))
            found = {"rho": rho} if limit.varies else {}
            found |= _numbers(c) | {"speed": c["speed"], "error": limit.solved(rho).error}
        notes.update(dict.fromkeys(map(str, faults)))
        return found

    notes: dict[str, None] = {}
    point = {name: values[0] for name, values in spans.items()}
    found: Any = sweep(numbers, **spans) if varying else numbers(**point)
    for note in notes:
        warn(note)
    if figure and varying:
        curves = ("c1", "c2", "pressure") if varying[0] == "rho" else ("c1", "c2")
        found.plot(varying[0], *curves, log="x", path=figure)
    elif figure:
        rho = point.pop("rho", 1.0)
        if not hasattr(chosen := model(**point), "gci"):
            raise InputError(f"the {kind} model has no GCI to draw")
        plot_gci(chosen.gci(dim, **({"rho": rho} if limit_of(chosen, dim) else {})), figure)
    return found


def _numbers(c: Mapping[str, float]) -> dict[str, float]:
    extras = [name for name in ("viscosity", "diffusion", "crowding") if c[name]]
    return {name: c[name] for name in ("c1", "c2", "pressure", *extras)}
