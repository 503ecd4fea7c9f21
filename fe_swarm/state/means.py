"""Means of several states of a swarm, as if all their agents were pooled, with standard errors."""

from collections.abc import Iterable, Mapping

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.state.frame import moment_fields, order_of, unit


def moments_of(fields: Mapping[str, Array]) -> Array:
    """What may be averaged: ρ, then ρΩ times the order, along the last axis."""
    rho = fields["rho"][..., None]
    current = rho * order_of(fields)[..., None] * unit(fields["omega"])
    return np.concatenate([rho, current], axis=-1)


def deviations_of(runs: Iterable[Array], groups: int) -> list[Array]:
    """Arrays whose squares add up to the variance of the mean of two or more independent runs.

    They are linear in the runs, so their means over time give the variance of a time average.
    """
    sums: dict[int, Array] = {}
    sizes = np.zeros(groups)
    for number, run in enumerate(runs):
        sums[number % groups] = run + sums.get(number % groups, 0)
        sizes[number % groups] += 1
    count, scale = sizes.sum(), np.sqrt(len(sums) / (len(sums) - 1))
    mean = sum(sums.values()) / count
    return [scale * (total - sizes[group] * mean) / count for group, total in sums.items()]


def mean_fields(
    moments: Array, flux: Array, deviations: Iterable[Array], coherent: bool
) -> dict[str, Array]:
    """The fields of mean `moments`, whose errors are the root of the sum of `deviations` squared.

    `coherent` says that the level has a coherence, and not a temperature.
    """
    rho, current = moments[..., 0], moments[..., 1:]
    fields = moment_fields(rho, current, np.ones_like(rho)) | {"flux": flux}
    omega, length = fields["omega"], np.linalg.norm(current, axis=-1)
    if coherent:
        del fields["temperature"]
        fields["coherence"] = np.where(rho > 1e-80, length / (rho + 1e-300), 1)
    along, across = np.zeros((2, *rho.shape))
    for deviation in deviations:
        turn = deviation[..., 1:]
        along += deviation[..., 0] ** 2
        across += np.sum((turn - np.sum(turn * omega, axis=-1)[..., None] * omega) ** 2, axis=-1)
    omega_error = np.minimum(np.sqrt(across), length) / (length + 1e-300)
    return fields | {"rho_error": np.sqrt(along), "omega_error": omega_error}
