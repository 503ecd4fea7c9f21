"""Estimates the speed, the noise and the alignment time of Vicsek agents from their paths.

Two close agents share a mean direction, and stray from it independently. So, whatever the flow and
the radius, the product of their velocities u has the mean (v c1)², and the difference of the two
has twice the autocovariance of one agent in equilibrium. Those at two lags give the third equation
for v, d and ε. A frame averages the velocity over its length, and the model does so too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.threads import without_blas_threads
from fe_swarm.state.crowd import headings_of
from fe_swarm.tracks.pairs import NEIGHBOURS, are_on_surface, nearest, undisturbed
from fe_swarm.tracks.paths import Paths

BLOCKS = 8
"""Stretches of the recording, whose scatter gives the standard errors."""
_NOISES = (1e-4, 20.0)
_INTERVALS = (1e-3, 6.0)
"""The range of intervals between frames, in units of ε.

Beyond the last, one frame tells nothing of the next.
"""
_COARSE = (
    "the headings show no memory over three frames or more, so the fit cannot tell noise from "
    "jitter in the positions, and may be far off if there is any; film faster, or for longer"
)
_UNEVEN = (
    "the fitted speed is far from the mean speed, as when a group stops and goes. Vicsek agents "
    "have one speed, so this fit means little; keep a span of time in which the speed is even"
)
_ON_SURFACE = "the agents move along a surface, so the noise is that of two dimensions"


@dataclass(frozen=True)
class VicsekFit:
    """The `Vicsek` agents that best match some tracks, with standard errors.

    The errors are those of chance alone. They do not say whether the agents follow that rule.

    Attributes:
        speed: Of an agent along its path, which is longer than the chords between frames.
        speed_error: Its standard error.
        noise: The d of `Vicsek`.
        noise_error: Its standard error.
        epsilon: The time in which an agent aligns.
        epsilon_error: Its standard error.
    """

    speed: float
    speed_error: float
    noise: float
    noise_error: float
    epsilon: float
    epsilon_error: float

    def __repr__(self) -> str:
        parts = (
            f"{name} {getattr(self, name):.4g} ± {getattr(self, f'{name}_error'):.2g}"
            for name in ("speed", "noise", "epsilon")
        )
        return f"<VicsekFit: {', '.join(parts)}>"


class _Plan(NamedTuple):
    lags: tuple[int, int]
    unit: bool
    """Whether to take headings in place of velocities, so that changes of speed are no noise."""


def fit(paths: Paths) -> tuple[VicsekFit, list[str]]:
    """The fit, with what must be said of it."""
    with without_blas_threads():
        pairs = nearest(paths)
        dim = paths.dim - are_on_surface(paths, pairs)
        plan, sums = _plan(paths, pairs, dim)
        pairs = undisturbed(paths, pairs, _solve(sums.sum(axis=0), plan, dim)[2])
        plan, sums = _plan(paths, pairs, dim)
        _require_within_range(found := _solve(sums.sum(axis=0), plan, dim))
        others = [_solve(sums.sum(axis=0) - block, plan, dim) for block in sums]
    errors = np.std(others, axis=0) * math.sqrt(len(sums) - 1)  # a jackknife
    (speed, noise, interval), epsilon = found.tolist(), paths.clock.interval / float(found[2])
    speed_error, noise_error, interval_error = errors.tolist()
    epsilon_error = epsilon * interval_error / interval
    notes = [] if plan.lags[0] > 1 else [_COARSE]
    notes += [_ON_SURFACE] * (dim < paths.dim and not paths.on_surface)
    if interval < 1 and abs(speed / np.nanmean(np.linalg.norm(paths.centred, axis=1)) - 1) > 0.2:
        notes.append(_UNEVEN)
    return VicsekFit(speed, speed_error, noise, noise_error, epsilon, epsilon_error), notes


def _plan(paths: Paths, pairs: Array, dim: int) -> tuple[_Plan, Array]:
    """And its sums. Jitter spoils the lags 0 and 1, so they serve only if later ones cannot.

    That must be judged from the later ones, since jitter looks like a short alignment time.
    """
    room = int(np.quantile(np.bincount(paths.agent), 0.75)) // 3
    for first, longest in ((2, 0.7), (1, 1.2)):
        span = 1
        for _ in range(4):  # the lags should lie some 0.4 ε apart
            plan = _Plan((first, first + span), True)
            if (sums := _sums(paths, pairs, plan)) is None or not _is_clear(sums):
                break
            interval = _solve(sums.sum(axis=0), plan, dim)[2]
            better = max(min(round(0.4 / interval), 10 * span, room), 1)
            if interval > longest:
                break
            if better < 1.5 * span:
                return plan, sums
            span = better
    if (sums := _sums(paths, pairs, plan := _Plan((0, 1), False))) is None:
        raise InputError("too few agents are seen together for long enough to give a Vicsek noise")
    return plan, sums


def _is_clear(sums: Array) -> bool:
    """Whether both covariances are four standard errors above zero."""
    covariances = sums[:, 0, 2:] / sums[:, 1, 2:].clip(min=1)
    errors = covariances.std(axis=0) / math.sqrt(BLOCKS - 1)
    return bool((covariances.mean(axis=0) > 4 * errors).all())


def _require_within_range(found: Array) -> None:
    _, noise, interval = found
    if not noise < 0.99 * _NOISES[1]:
        raise InputError("neighbours are not aligned, so the tracks give no Vicsek noise")
    if noise < 1.01 * _NOISES[0]:
        raise InputError("neighbours move exactly alike, so the tracks give no Vicsek noise")
    if interval > 0.99 * _INTERVALS[1]:
        raise InputError(
            "the agents forget their headings between two frames, so the tracks give no Vicsek "
            "noise; it needs a frame every few alignment times, and little jitter in the positions"
        )


def _sums(paths: Paths, pairs: Array, plan: _Plan) -> Array | None:
    """For each block, the totals and the counts of four products; None if there are too few.

    They are that of the velocities, that of the plan's vectors, and the covariances at both lags.
    """
    steps = np.vstack([paths.steps, np.full(paths.dim, np.nan)])  # for the row −1
    u = np.where(steps.any(axis=1)[:, None], headings_of(steps), np.nan) if plan.unit else steps

    def difference(offset: int) -> Array:
        return u[paths.later(pairs[0], offset)] - u[paths.later(pairs[1], offset)]

    terms = [np.sum(v[pairs[0]] * v[pairs[1]], axis=1) for v in (steps, u)]
    for lag in plan.lags:  # about the frame in which the two are close
        terms.append(np.sum(difference(-lag // 2) * difference(lag // 2), axis=1) / 2)
    known = np.isfinite(terms)
    if known.sum(axis=1).min() < 10 * BLOCKS * NEIGHBOURS:
        return None
    table = np.array([np.where(known, terms, 0), known])
    return np.array([block.sum(axis=2) for block in np.array_split(table, BLOCKS, axis=2)])


def _solve(sums: Array, plan: _Plan, dim: int) -> Array:
    """The speed, the noise, and the length of a frame in units of ε."""
    from scipy.optimize import least_squares

    product, shared, *covariances = sums[0] / sums[1].clip(min=1)
    if not (is_aligned := min(product, shared) > 0) or not covariances[0] > 1e-9 * shared:
        return np.array([0, _NOISES[0 if is_aligned else 1], 1.0])
    target = np.log(np.maximum(covariances, 1e-4 * covariances[0]) / shared)

    def misfit(logs: Array) -> Array:
        c1, model = _in_equilibrium(math.exp(logs[0]), math.exp(logs[1]), dim, plan.lags)
        return np.log(model / c1**2 + 1e-300) - target

    guess = np.log([np.clip(covariances[0] / shared, 1e-3, 2), 1 / plan.lags[1]])
    bounds = np.log([_NOISES, _INTERVALS]).T
    noise, interval = np.exp(least_squares(misfit, guess, bounds=bounds, diff_step=1e-5).x)
    speed = math.sqrt(product) / _in_equilibrium(noise, interval, dim, plan.lags)[0]
    return np.array([speed, noise, interval])


def _in_equilibrium(
    noise: float, interval: float, dim: int, lags: tuple[int, int]
) -> tuple[float, Array]:
    """c1, and the autocovariances of the heading's means over frames that last `interval` × ε.

    They come from the modes of the Fokker–Planck operator, by finite volumes in the angle to the
    mean direction: those that are even about it for the part along it, and odd for the rest.
    """
    from scipy.linalg import eigh_tridiagonal

    angles, h = np.linspace(0, min(np.pi, 8 * math.sqrt(noise)), 161, retstep=True)
    weights = np.exp((np.cos(angles) - 1) / noise) * np.sin(angles) ** (dim - 2)
    theta, mass, links = angles[1::2], weights[1::2], weights[::2] * noise / (2 * h) ** 2
    c1, covariances = float(mass @ np.cos(theta) / mass.sum()), np.zeros(2)
    for values, is_odd in ((np.cos(theta) - c1, False), (np.sin(theta), True)):
        ends = links * np.r_[2 * is_odd, np.ones(len(theta) - 1), 2 * is_odd]
        diagonal = (ends[:-1] + ends[1:]) / mass + is_odd * (dim - 2) * noise / np.sin(theta) ** 2
        rates, modes = eigh_tridiagonal(diagonal, -links[1:-1] / np.sqrt(mass[1:] * mass[:-1]))
        shares, x = (values * np.sqrt(mass / mass.sum()) @ modes) ** 2, rates.clip(1e-3) * interval
        for i, lag in enumerate(lags):
            kept = (np.expm1(-x) / x) ** 2 * np.exp(-x * max(lag - 1, 0))
            covariances[i] += shares @ (kept if lag else 2 * (x + np.expm1(-x)) / x**2)
    return c1, covariances
