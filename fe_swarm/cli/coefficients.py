"""The coefficients command."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_swarm.analysis import plot_gci, sweep
from fe_swarm.case import schema
from fe_swarm.case.case import build_model
from fe_swarm.errors import InputError, require_choice
from fe_swarm.models import KINDS


def report(
    kind: str,
    given: dict[str, Any],
    spans: Mapping[str, list[float]],
    dim: int,
    figure: Path | None,
) -> dict[str, Any]:
    """The coefficients, or a table of them if a parameter has several values."""
    kind = kind.lower()
    require_choice(
        "the kind", kind, [name for name, model in KINDS.items() if hasattr(model, "gci")]
    )
    table = schema.model_table(KINDS[kind])
    given = {"mobility": 0.0, **given} if kind == "repulsion" else given
    for key, field in table.model_fields.items():
        if (field.is_required() or key == "noise") and key not in ("kind", *given, *spans):
            raise InputError(f"the {kind} model needs --{key}")
    for key in (*given, *spans):
        if key not in table.model_fields:
            raise InputError(f"the {kind} model has no --{key}")

    def model(**values: float) -> Any:
        return build_model(schema.check("model", table, {"kind": kind, **given, **values}), "")

    def numbers(**values: float) -> dict[str, float]:
        c = vars(model(**values).coefficients(dim))
        extras = [name for name in ("viscosity", "diffusion", "crowding") if c[name]]
        return {name: c[name] for name in ("c1", "c2", "pressure", *extras)}

    varying = [name for name, values in spans.items() if len(values) > 1]
    if varying:
        found = sweep(numbers, **spans)
        if figure:
            found.plot(varying[0], "c1", "c2", log="x", path=figure)
        return found
    point = {name: values[0] for name, values in spans.items()}
    if figure:
        plot_gci(model(**point).gci(dim), figure)
    return numbers(**point)
