"""What the continuum needs to know of agents that are out of equilibrium.

With s = |⟨ω⟩|, the coherence is σ = s/c1. The variance of a heading across Ω is taken to be the
rational function of σ² that is exact in disorder (1/n), at equilibrium (c1 λ) and in a beam (0).
For the von Mises–Fisher laws it stands for s/κ(s).
"""

import math
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.front import inner
from fe_swarm.models.behaviour import Aligning, Curving, Jumping, Process, Turning
from fe_swarm.models.compatibility import overrides
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import Limit
from fe_swarm.models.model import Coefficients, Model, agents_of

_THETA = np.pi * np.linspace(0, 1, 4097)[1:-1] ** 2
"""Crowded near 0, where a narrow equilibrium lies."""


class Closure[T](NamedTuple):
    """The share of its order that a swarm has lost is L = (1 − σ²)/(1 − σ² + shape σ²)."""

    order: T
    """c1."""
    spread: T
    """λ: the variance across Ω at equilibrium, over c1."""
    heating: T
    """What disorder adds to λ, over c1."""
    shape: T
    slack: T
    """By how much σ can exceed 1."""
    scatter: T
    """The variance along Ω at equilibrium, over c1²."""
    ordering: T
    """The time in which σ tends to 1, in units of ε: from disorder."""
    settling: T
    """The same, from near equilibrium."""


def has_closure(model: Model) -> bool:
    """Whether the model has agents of its own, whose only state is their heading."""
    behaviour = agents_of(model)
    return behaviour is not None and not isinstance(behaviour.process, Curving)


def closure_of(model: Model, c: Coefficients, dim: int) -> Closure[float]:
    """The closure of a model with the coefficients `c`.

    Where it has none of its own, it borrows Vicsek's.
    """
    behaviour = None if overrides(model, "coefficients") else inner(model)
    if behaviour is None or isinstance(behaviour.process, Curving | Turning):
        noise = min(max(c.pressure, 1e-3), 10.0)
        return _closure(Aligning(noise), noise, dim)
    return _closure(behaviour.process, c.pressure, dim)


def following(process: Process, c: Coefficients) -> float:
    """How fast Ω follows a turn of the heading that agents align with, in units of 1/ε."""
    return 1.0 if isinstance(process, Jumping) else c.turning


def closure_at(limit: Limit, rho: float) -> Closure[float]:
    """A rule's own. Raises `NoLimitError` if it has none."""
    return _closure(limit.behaviour.process, limit.solved(rho).moments.spread, limit.dim, rho)


def _closure(process: Process, spread: float, dim: int, rho: float = 1.0) -> Closure[float]:
    sphere = np.gradient(_THETA) * np.sin(_THETA) ** (dim - 2)
    sin, lag = np.sin(_THETA), 2 * np.sin(_THETA / 2) ** 2  # 1 − cos θ, without cancellation
    if isinstance(process, Jumping):
        weights = sphere * process.equilibrium(_THETA)
    else:
        rate, noise = _rate_and_noise(process, rho)
        integral = np.cumsum(np.diff(_THETA, prepend=0) * (rate + np.append(0, rate[:-1])) / 2)
        weights = sphere * np.exp((integral.min() - integral) / noise)
    behind = np.average(lag, weights=weights)
    order, variance = 1 - behind, np.average((lag - behind) ** 2, weights=weights)

    times = (1.0, 1.0)
    if not isinstance(process, Jumping):
        pull = np.average(rate * sin, weights=sphere)
        if not pull > 0:
            raise NoLimitError(
                "leaves a disordered swarm disordered, which the macro level cannot follow with "
                "epsilon; use the kinetic level or particles"
            )
        # The second is Rayleigh's quotient of the collision operator, tried on cos θ.
        times = (order / pull, variance / noise / np.average(sin**2, weights=weights))

    shape = behind * (1 + order) / (dim * order * spread)
    # A beam, unless the rational function has a pole before that.
    longest = 1 / order if shape >= 1 else min(1 / order, math.sqrt((1 + 1 / (1 - shape)) / 2))
    heating = (1 / (dim * order) - spread) / order
    numbers = (order, spread, heating, shape, longest - 1, variance / order**2, *times)
    return Closure(*map(float, numbers))


def _rate_and_noise(process: Process, rho: float) -> tuple[Array, float]:
    if isinstance(process, Turning):
        return process.rate(rho, _THETA), float(process.noise(rho))
    assert isinstance(process, Aligning)
    return np.sin(_THETA), process.noise
