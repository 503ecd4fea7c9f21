"""Tells whether the shortest waves grow without bound in a continuum of several populations.

Collisions are too slow for those waves. So each population is taken to be a density and a current
whose headings follow the von Mises–Fisher law, and the speeds of their waves must all be real.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.behaviour import Behaviour
from fe_swarm.models.company import Kin
from fe_swarm.models.formula import Cues, Formula
from fe_swarm.models.von_mises import concentration

_TRIALS = 600
"""So many mixtures of densities and directions are tried."""
_COMPLEX = 0.07
"""A wave grows if its speed has an imaginary part of this share of the agents' speed.

The collisions and the scheme damp the slower ones, on any mesh that we could run.
"""
_MARGIN = 1.4
"""The kinetic equation is unstable at weights this much less than those of its three moments."""


class Sampled(NamedTuple):
    """One population, as it is."""

    kin: Kin
    behaviour: Behaviour
    diffusion: float
    turning: float
    """αD, of its repulsion."""
    densest: float
    order: float
    """The local order around its average agent."""
    medium: Array
    """Typical values of its fields."""


def is_ill_posed(each: Sequence[Sampled], dim: int) -> bool:
    """The populations may meet at any angles, and at any densities up to their greatest."""
    random, count = np.random.default_rng(0), len(each)
    shares = np.minimum(1, random.uniform(0.02, 1.5, (_TRIALS, count)))
    rho = shares * [population.densest for population in each]
    angles = random.uniform(0, 2 * np.pi, rho.shape)
    orders = np.clip([population.order for population in each], 0.01, 0.995)
    q = rho[..., None] * np.stack(
        [1 + 0 * rho, orders * np.cos(angles), orders * np.sin(angles)], 2
    )

    flux, across = _flux(each, q, dim)
    slopes = np.zeros((_TRIALS, count, 3, count, 3))
    for i, k in np.ndindex(count, 3):
        step = np.zeros(q.shape)
        step[:, i, k] = 1e-5 * rho[:, i]
        change = _flux(each, q + step, dim)[0] - _flux(each, q - step, dim)[0]
        slopes[..., i, k] = change / (2e-5 * rho[:, i, None, None])
    speed = np.abs(flux[..., 1] / rho).max() + 1e-300
    spreading = np.array([population.diffusion for population in each])[:, None] * q
    spreading *= 1e3 * speed / (spreading[..., 0].max() + 1e-300)  # for a very short wave
    matrix = slopes.astype(complex)
    for i, population in enumerate(each):
        kin = population.kin
        weights = np.array([_MARGIN * kin.avoids.get(name, 0.0) for name in kin.names])
        weights += population.turning
        matrix[:, i, 1:, :, 0] += across[:, i, :, None] * weights
        matrix[:, i, :, :, 0] -= 1j * spreading[:, i, :, None]
    matrix *= rho[:, None, None, :, None] / rho[:, :, None, None, None]  # to relative changes
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0).reshape(_TRIALS, 3 * count, 3 * count)
    return bool(np.linalg.eigvals(matrix).imag.max() > _COMPLEX * speed)


def _flux(each: Sequence[Sampled], q: Array, dim: int) -> tuple[Array, Array]:
    """The flux along x of each (ρ, j), and the first column of each ρ Id − Π."""
    rho, j = q[..., 0], q[..., 1:]
    length = np.linalg.norm(j, axis=2)
    omega, order = j / length[..., None], length / rho
    spread = (order / concentration(order, dim))[..., None]
    stress = rho[..., None] * (spread * [1, 0] + (1 - dim * spread) * omega[..., :1] * omega)
    speeds = np.column_stack([_speed(population, rho, j) for population in each])
    flux = speeds[..., None] * np.concatenate([j[..., :1], stress], axis=2)
    return flux, rho[..., None] * [1, 0] - stress


def _speed(population: Sampled, rho: Array, j: Array) -> Array:
    kin, behaviour = population.kin, population.behaviour
    if not isinstance(behaviour.speed, Formula):
        return np.full(len(rho), behaviour.speed)
    own, medium = np.linalg.norm(j[:, kin.index], axis=1), list(population.medium)
    for place, field in behaviour.company.items():
        if field.what == "density":
            medium[place] = sum(rho[:, kin.names.index(name)] for name in field.names)
        elif field.what == "current":
            followed = sum(w * j[:, kin.names.index(name)] for name, w in kin.follows.items())
            medium[place] = np.linalg.norm(followed, axis=1) - kin.own_weight * own
    return behaviour.speed.at(Cues(rho[:, kin.index], own, medium))
