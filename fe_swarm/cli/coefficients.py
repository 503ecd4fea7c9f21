"""The coefficients command."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from fe_swarm.analysis import plot_gci, sweep
from fe_swarm.case import schema
from fe_swarm.case.building import build_model
from fe_swarm.case.case import opened, read_domain
from fe_swarm.case.grids import Grids
from fe_swarm.case.parameters import Parameters
from fe_swarm.case.reading import changed
from fe_swarm.errors import InputError, require_choice, require_number, warn
from fe_swarm.front import inner
from fe_swarm.models import KINDS, Rule
from fe_swarm.models.limit import limit_in
from fe_swarm.models.medium import medium_at
from fe_swarm.models.response import response_of


class Asked(NamedTuple):
    table: dict[str, Any]
    """That of the model."""
    dim: int
    grids: Grids
    parameters: Parameters
    is_on_surface: bool = False


def from_kind(kind: str, changes: Iterable[str], keys: Iterable[str], dim: int | None) -> Asked:
    """The model of a kind, for which the options give these `keys`."""
    kind = kind.lower()
    require_choice(
        "the kind", kind, [name for name, model in KINDS.items() if hasattr(model, "gci")]
    )
    tables = changed({"model": {"kind": kind}}, changes)
    if set(tables) - {"model", "parameters"}:
        raise InputError("without a case file, --set takes only keys of the model, and parameters")
    table = {"mobility": 0.0, **tables["model"]} if kind == "repulsion" else tables["model"]
    for key, field in schema.model_table(KINDS[kind]).model_fields.items():
        if (field.is_required() or key == "noise") and key not in (*table, *keys):
            raise InputError(f"the {kind} model needs --{key}")
    parameters = Parameters(tables, grids := Grids(Path))
    for name in parameters.unused_in(tables):
        raise InputError(f"--set gives parameters.{name}, which no formula uses")
    return Asked(table, 2 if dim is None else dim, grids, parameters)


def from_case(path: Path, changes: list[str], dim: int | None, population: str | None) -> Asked:
    """Its model, or that of a population. The dimension is by default that of its mesh."""
    tables, grids, parameters = opened(path, changes)
    try:
        with parameters.in_formulas():
            model = schema.validate_model(tables, population)
            for name in tables.get("populations", ()):
                parts = (str(model.get(part, "")) for part in ("turning", "noise", "speed", "spin"))
                if re.search(rf"\brho_{re.escape(name)}\b", " ".join(parts)):
                    raise InputError(
                        f"its coefficients depend on rho_{name}; use --set to give its rule a "
                        "number in place of that"
                    )
            if "populations" in tables:  # it may name the others, and changes no coefficient
                model.pop("source", None)
            mesh = schema.validate_mesh(tables) if dim is None and "mesh" in tables else {}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    is_on_surface = mesh.get("shape") in ("sphere", "torus") or "height" in mesh
    if mesh.get("shape") == "box" or "depth" in mesh:
        dim = 3
    elif mesh and "shape" not in mesh:
        data = inner(read_domain(path, changes, allow_geo=False)).data
        dim, is_on_surface = data.cell_dim, data.is_surface
    return Asked(model, 2 if dim is None else dim, grids, parameters, is_on_surface)


def report(
    asked: Asked, spans: Mapping[str, list[float]], where: Mapping[str, Any], figure: Path | None
) -> dict[str, Any]:
    """The coefficients, or a table of them if a parameter has several values.

    `where` has a rule's x and t.
    """
    table, dim, kind = asked.table, asked.dim, asked.table["kind"]
    keys = schema.model_table(KINDS[kind])
    for key in (*table, *spans):
        if key not in ("rho", *keys.model_fields):
            raise InputError(f"the {kind} model has no --{key}")
    if kind != "rule" and any(value is not None for value in where.values()):
        raise InputError(f"the {kind} model is the same everywhere, so it has no --at or --time")
    varying = [name for name, values in spans.items() if len(values) > 1]

    @cache
    def model(**values: float) -> Any:
        with asked.parameters.in_formulas():
            checked = schema.check("model", keys, {**table, **values})
            return build_model(
                checked, "xyz"[: dim + asked.is_on_surface], asked.grids, with_forcing=False
            )

    def numbers(rho: float = 1.0, **values: float) -> dict[str, Any]:
        require_number("--rho", rho, above=0)
        if not isinstance(chosen := model(**values), Rule):
            return _numbers(vars(chosen.coefficients(dim)))
        found = _of_rule(chosen, dim, rho, where, "rho" in varying, notes)
        if "rho" in found and "rho" not in spans:
            notes["this rule depends on the density; without --rho, 1 is taken"] = None
        return found

    notes: dict[str, None] = {}
    point = {name: values[0] for name, values in spans.items()}
    found: Any = sweep(numbers, **spans) if varying else numbers(**point)
    for note in notes:
        warn(note)
    if figure and varying:
        names = ["nematic", "c1", "c2", *["pressure"] * (varying[0] == "rho")]
        curves = [name for name in names if name in found]
        found.plot(varying[0], *curves, log="x", path=figure)
    elif figure:
        rho = point.pop("rho", 1.0)
        if not hasattr(chosen := model(**point), "gci"):
            raise InputError(f"the {kind} model has no GCI to draw")
        if getattr(chosen, "alignment", None) == "nematic":
            raise InputError(
                "rods have no GCI to draw; --plot shows their order for a range of --rho"
            )
        options = {"rho": rho, **where} if isinstance(chosen, Rule) else {}
        plot_gci(chosen.gci(dim, **options), figure)
    return found


def _of_rule(
    rule: Rule,
    dim: int,
    rho: float,
    where: Mapping[str, Any],
    is_row: bool,
    notes: dict[str, None],
) -> dict[str, Any]:
    """A row of a table may lack what the rule does not have at its density."""
    behaviour = inner(rule)
    assert behaviour is not None
    medium, branch = medium_at(behaviour, dim, **where), dict[str, Any]()
    if any(part.of_current for part in behaviour.formulas) or behaviour.is_nematic:
        order = float(rule.uniform_order(rho, dim, **where))
        threshold = response_of(behaviour, dim).threshold(medium)
        branch = {"rho": rho, "nematic" if behaviour.is_nematic else "c1": order}
        branch |= {"current": rho * order, "threshold": threshold}
        if threshold == math.inf:
            notes["this rule leaves a uniform swarm disordered at any density"] = None
            branch["threshold"] = math.nan if is_row else None
        if behaviour.is_nematic:
            notes["a nematic rule has no macro level, and so no c1, c2 or pressure"] = None
        if behaviour.is_nematic or not order:
            return branch
    limit = limit_in(behaviour, dim, medium)
    faults = limit.faults(rho)
    notes.update(dict.fromkeys(map(str, faults)))
    if is_row and any(fault.meets(rho, rho) and not fault.has_coefficients for fault in faults):
        return branch
    c = vars(rule.coefficients(dim, rho=rho, **where))
    found = ({"rho": rho} if limit.varies else {}) | _numbers(c)
    return found | {"speed": c["speed"], "error": limit.solved(rho).error} | branch


def _numbers(c: Mapping[str, float]) -> dict[str, float]:
    extras = [name for name in ("viscosity", "diffusion", "crowding") if c[name]]
    return {name: c[name] for name in ("c1", "c2", "pressure", *extras)}
