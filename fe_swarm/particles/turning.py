"""The kernels that change the agents' headings, in the columns from `first` to `last`."""

import math

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.particles.arena import barycentric
from fe_swarm.particles.chance import Stream, draw, normal, rotation, stream, uniform
from fe_swarm.particles.swarm import CHUNK, GONE, Agents
from fe_swarm.particles.vectors import (
    ZERO,
    Axes,
    Vector,
    add,
    dot,
    entry,
    fused,
    inline,
    inline_fused,
    kernel,
    load,
    scale,
    store,
    unit,
    whole,
)


@inline_fused
def _towards(heading: Vector, target: Vector, share: float) -> Vector:
    """The implicit step of Motsch and Navoret (2011), appendix C: reflect ω in ω + share (ω̄ − ω)/2.

    It takes tan(θ/2) to (1 − share) tan(θ/2), so with share = 1 − exp(−t) it solves
    dω/dt = (Id − ω⊗ω) ω̄ exactly, however long t is.
    """
    mirror = add(heading, share / 2, add(target, -1.0, heading))
    return add(scale(-1.0, heading), 2 * dot(heading, mirror) / dot(mirror, mirror), mirror)


@inline
def spread_of(variance: float, dim: int) -> float:
    """On the sphere, a step along a geodesic spreads a little faster than in the plane."""
    return math.sqrt(variance * (1 - variance / 6) if dim == 3 else variance)


@inline_fused
def kicked(heading: Vector, kicks: Array, n: int, spread: float, dim: int) -> Vector:
    """Turned by `spread` times a column of normal deviates; in 2D by its first row alone."""
    size, side = kicks[0, n], (-heading[1], heading[0], 0.0)
    if dim == 3:
        kick = load(kicks, n, dim)
        kick = add(kick, -dot(kick, heading), heading)
        size = math.sqrt(dot(kick, kick) + 1e-200)
        side = scale(1 / size, kick)
    cos, sin = rotation(spread * size)
    return add(scale(cos, heading), sin, side)


@kernel
def align(
    axes: Axes,
    headings: Array,
    numbers: Array,
    sums: Array,
    key: Stream,
    parts: int,
    time: float,
    noise: float,
    kicks: Array,
    first: int,
    last: int,
) -> None:
    """Align and diffuse for `parts` times `time`, in units of ε, by Strang's splitting.

    `kicks` is scratch space for a chunk's random numbers.
    """
    dim, share = len(axes), min(1 - math.exp(-time / 2), 0.99)
    spread = spread_of(2 * noise * time, dim)
    for start in range(first, last, CHUNK):
        count = min(CHUNK, last - start)
        for part in range(parts):
            for n in range(count):
                state = stream(key + np.uint64(part), numbers[start + n])
                for axis in range(1 if dim == 2 else 3):
                    state, kicks[axis, n] = normal(state)
            _turn(axes, headings, sums, kicks, start, count, share, spread)


@fused
def _turn(
    axes: Axes,
    headings: Array,
    sums: Array,
    kicks: Array,
    first: int,
    count: int,
    share: float,
    spread: float,
) -> None:
    """Apart from the random numbers, so that it vectorises."""
    dim = len(axes)
    for n in range(count):
        i = first + n
        total = load(sums, i, dim)
        target = scale(1 / math.sqrt(dot(total, total) + 1e-200), total)
        heading = _towards(load(headings, i, dim), target, share)
        heading = _towards(kicked(heading, kicks, n, spread, dim), target, share)
        store(headings, i, scale(1 / math.sqrt(dot(heading, heading)), heading), dim)


@kernel
def jump(
    axes: Axes,
    agents: Agents,
    sums: Array,
    key: Stream,
    chance: float,
    law: Array,
    first: int,
    last: int,
) -> None:
    dim, headings, numbers = len(axes), agents.heading, agents.number
    for i in range(first, last):
        state, level = uniform(stream(key, numbers[i]))
        if level < chance:
            mean = unit(load(sums, i, dim), load(headings, i, dim))
            store(headings, i, draw(state, law, mean, dim)[1], dim)


@kernel
def curve(
    agents: Agents,
    sums: Array,
    key: Stream,
    parts: int,
    time: float,
    rate: float,
    spread: float,
    first: int,
    last: int,
) -> None:
    """A Langevin equation in (θ, κ), by the BAOAB splitting of Leimkuhler and Matthews (2013)."""
    headings, curvatures, numbers = agents.heading, agents.curvature, agents.number
    kept = math.exp(-rate * time)
    for i in range(first, last):
        theta, kappa = math.atan2(headings[1, i], headings[0, i]), curvatures[0, i]
        mean, state = math.atan2(sums[1, i], sums[0, i]), stream(key, numbers[i])
        for _ in range(parts):
            kappa += time / 2 * rate * math.sin(mean - theta)
            theta += time / 2 * kappa
            state, kick = normal(state)
            kappa = kept * kappa + math.sqrt(1 - kept * kept) * spread * kick
            theta += time / 2 * kappa
            kappa += time / 2 * rate * math.sin(mean - theta)
        store(headings, i, (math.cos(theta), math.sin(theta), 0.0), 2)
        curvatures[0, i] = kappa


@kernel
def steer(
    axes: Axes,
    agents: Agents,
    pushes: Array,
    alpha: float,
    frames: Array,
    force: Array,
    dt: float,
    first: int,
    last: int,
) -> None:
    """Turn towards the steering force, and towards the push at the rate `alpha`.

    `force` is (cells, vertices, dim), or has no cells.
    """
    dim, positions, headings, cells = len(axes), agents.x, agents.heading, agents.cell
    for i in range(first, last):
        heading, cell = load(headings, i, dim), whole(cells[i])
        pull = scale(alpha, load(pushes, i, dim)) if alpha else ZERO
        if len(force) and cell != GONE:
            shares = barycentric(frames, cell, load(positions, i, dim), dim)
            for k in range(dim + 1):
                pull = add(pull, shares[k], entry(force, cell, k, dim))
        if dot(pull, pull) > 1e-200:
            rate = math.sqrt(dot(pull, pull))
            share = min(-math.expm1(-rate * dt), 0.99)
            store(headings, i, unit(_towards(heading, scale(1 / rate, pull), share), heading), dim)


@kernel
def spin(headings: Array, angle: float, first: int, last: int) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(first, last):
        x, y = headings[0, i], headings[1, i]
        headings[0, i], headings[1, i] = cos * x - sin * y, sin * x + cos * y


@kernel
def scatter(axes: Axes, means: Array, key: Stream, law: Array) -> None:
    """Draw headings from the local equilibrium about the directions `means`, in their place."""
    dim = len(axes)
    for i in range(means.shape[1]):
        mean = unit(load(means, i, dim), (1.0, 0.0, 0.0))
        store(means, i, draw(stream(key, i), law, mean, dim)[1], dim)
