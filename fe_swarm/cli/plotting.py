"""Turns the text of `--field` and `--units` into the keywords of a figure."""

from collections.abc import Callable
from typing import Any

from fe_swarm.errors import InputError


def style_of(
    snapshot: Callable[[], Any], field: str | None, units: str | None, **others: Any
) -> dict[str, Any]:
    """The keywords of `fs.plot`. Only a formula reads the `snapshot`, for its fields."""
    given: Any = units
    if units and "=" in units:
        parts = [part.partition("=") for part in units.split(",")]
        if not all(equals for _, equals, _ in parts):
            raise InputError(f"--units takes m, or a list such as length=m,time=s, not '{units}'")
        given = {name.strip(): unit.strip() for name, _, unit in parts}
    shown = (
        {"field": field} if field is None or field.isidentifier() else _formula(snapshot(), field)
    )
    return shown | {"units": given} | others


def _formula(snapshot: Any, text: str) -> dict[str, Any]:
    import inspect

    from fe_swarm.analysis.figures.quantity import quantity_of, scalar_names
    from fe_swarm.case.expressions import Expression
    from fe_swarm.front import inner
    from fe_swarm.state.derived import DERIVED

    frame = inner(snapshot)
    names, axes = scalar_names(frame), "xyz"[: frame.mesh.dim]
    try:
        formula = Expression(text, [*names, *axes, "t"])
    except InputError as error:
        raise InputError(f"--field: {error}") from None
    used = {name: quantity_of(name, frame) for name in formula.variables if name in names}

    def function(x: Any, t: float, **fields: Any) -> Any:
        rows = {name: values.T for name, values in fields.items()}
        found = {name: quantity.of(rows) for name, quantity in used.items()}
        return formula(**found, **dict(zip(axes, x, strict=True)), t=t)

    taken = [name for name in DERIVED if any(name in q.derived for q in used.values())]
    keywords = [
        inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY)
        for n in ["x", "t", *frame.fields, *taken]
    ]
    function.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return {"field": function, "label": text}
