"""Makes the model, the fields and the boundary conditions from a case's checked tables."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from fe_swarm.case.expressions import field
from fe_swarm.case.grids import Grids
from fe_swarm.case.symbolic import rule_part, source_law
from fe_swarm.errors import InputError
from fe_swarm.models import KINDS, Model
from fe_swarm.models.company import PREFIX
from fe_swarm.state import Anchor, Fixed
from fe_swarm.state.boundaries import Condition

_FORCING = ("potential", "steering", "source")


def build_model(
    table: Mapping[str, Any],
    variables: str,
    grids: Grids,
    with_forcing: bool = True,
    names: Sequence[str] = (),
    label: str = "",
) -> Model:
    """Its coefficients do not depend on the forcing, whose gridded data may then stay unread.

    `names` are those of the populations, and a `label` varies the random fields.
    """
    densities = [PREFIX + name for name in names]
    values = {"lambda_" if key == "lambda" else key: value for key, value in table.items()}
    forcing = {key: values.pop(key) for key in _FORCING if key in values}
    if isinstance(forcing.get("source"), str):
        try:
            values["source"] = source_law(forcing["source"], variables + "t", densities)
        except InputError as error:
            raise InputError(f"model.source: {error}") from None
    forcing = {key: value for key, value in forcing.items() if values.get(key) is None}
    values |= build_fields(
        "model", forcing, variables + "t", grids if with_forcing else None, label
    )
    if isinstance(values.get("potential"), float):
        del values["potential"]  # a constant exerts no force
    kind = KINDS[values.pop("kind")]
    for part in dataclasses.fields(kind):
        if "variables" in part.metadata and part.name in values:
            try:
                given, own = table[part.name], part.metadata["variables"]
                values[part.name] = (
                    grids.read(given["grid"])
                    if isinstance(given, dict)
                    else rule_part(
                        part.name, given, own, variables + "t", densities if own else (), label
                    )
                )
            except InputError as error:
                raise InputError(f"model.{part.name}: {error}") from None
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"[model] {error}") from None


def build_fields(
    name: str, table: Mapping[str, Any], variables: str, grids: Grids | None, label: str = ""
) -> dict[str, Any]:
    def one(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [one(f"{key}[{i}]", item) for i, item in enumerate(value)]
        if isinstance(value, dict):
            return grids.read(value["grid"]) if grids else 0.0
        return field(value, variables, f"{label}{name}.{key}")

    fields = {}
    for key, value in table.items():
        try:
            fields[key] = one(key, value)
        except InputError as error:
            raise InputError(f"{name}.{key}: {error}") from None
    return fields


def build_side(
    name: str, table: Mapping[str, Any], variables: str, grids: Grids, label: str
) -> Condition:
    values, kind = {key: value for key, value in table.items() if key != "kind"}, table["kind"]
    for key in values:
        only = {"rho": ["fixed"], "order": ["fixed"], "angle": ["anchor"]}
        kinds = only.get(key, ["fixed", "anchor"])
        if kind not in kinds:
            allowed = " or ".join(f'"{other}"' for other in kinds)
            raise InputError(f"boundary.{name} gives {key}, so its kind must be {allowed}")
    if not values:
        return kind
    fields = build_fields(f"boundary.{name}", values, variables + "t", grids, label)
    return Fixed(**fields) if kind == "fixed" else Anchor(**fields)
