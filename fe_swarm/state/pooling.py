"""The state of all populations as one, which keeps that of each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, suggestion
from fe_swarm.models.company import PREFIX
from fe_swarm.state import nematic
from fe_swarm.state.detail import Parts, labelled
from fe_swarm.state.frame import Frame
from fe_swarm.state.means import mean_fields, moments_of


def chosen(name: str, names: Iterable[str], owner: str) -> str:
    """The population that a user means. `owner` is what has them, in a message's words."""
    known = {each.lower(): each for each in names}
    if not known:
        raise InputError(f"there are no populations in {owner}, so none is named {name!r}")
    if str(name).lower() not in known:
        raise InputError(f"no population is named {name!r}; {suggestion(name, known.values())}")
    return known[str(name).lower()]


def with_populations(whole: Frame, each: Mapping[str, Frame]) -> Frame:
    """The frame of all agents, with those of its populations, whose densities are fields too."""
    if not each:
        return whole
    densities = {PREFIX + name: frame.fields["rho"] for name, frame in each.items()}
    fields, detail = {**whole.fields, **densities}, partial(_details, dict(each))
    return replace(whole, fields=fields, populations=dict(each), detail=detail)


def _details(each: Mapping[str, Frame]) -> Parts | None:
    found = {name: frame.detail() for name, frame in each.items()}
    if None in found.values():
        return None
    return [labelled(name, part) for name, parts in found.items() for part in parts or []]


def true_moments(moments: Array, c1: Array | float) -> Array:
    """ρ and the agents' current, from moments that have that current over c1."""
    return np.concatenate([moments[..., :1], np.asarray(c1)[..., None] * moments[..., 1:]], axis=-1)


def pooled_fields(
    each: Sequence[Mapping[str, Array]],
    orders: Sequence[Array | float],
    deviations: list[Array],
    on_surface: bool,
) -> dict[str, Array]:
    """`orders` are their c1, and `deviations` those of the pooled moments of an ensemble."""
    if len(each) == 1:
        return dict(each[0])
    moments: Any = sum(map(true_moments, map(moments_of, each), orders))
    flux: Any = sum(fields["flux"] for fields in each)
    found = mean_fields(moments, flux, deviations, coherent=False)
    if "rho_error" not in each[0]:
        del found["rho_error"], found["omega_error"]
    elif not deviations:  # the noise of counting one population is independent of another's
        lengths = np.linalg.norm(moments[..., 1:], axis=-1)
        across = [f["omega_error"] * np.linalg.norm(moments_of(f)[..., 1:], axis=-1) for f in each]
        found["rho_error"] = np.hypot.reduce([fields["rho_error"] for fields in each])
        found["omega_error"] = np.minimum(np.hypot.reduce(across), lengths) / (lengths + 1e-300)
    if all(map(nematic.has_axis, each)):
        tensors: Any = sum(map(nematic.tensors_of, each))
        found |= nematic.fields_from_flat(found["rho"], tensors, on_surface)
    return found


def pooled_balance(balances: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    crossed: dict[str, float] = {}
    born = 0.0
    for balance in balances:
        born += balance["born"]
        for name, mass in balance["crossed"].items():
            crossed[name] = crossed.get(name, 0.0) + mass
    return {"crossed": crossed, "born": born}
