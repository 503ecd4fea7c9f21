"""Turns agents by a tabulated rule: half the turning, the noise, and the other half.

The turning alone moves the angle a to the mean heading, and is solved for once, into a table. Its
columns are even in u = tan(a/2)/(1 + tan(a/2)), which needs no trigonometry on the way in or out.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.models.formula import ANGLES, Cues
from fe_swarm.models.tabulated import PER_OCTAVE, SPACING, Tabulated
from fe_swarm.particles.chance import Stream, angle_law, normal, stream, uniform
from fe_swarm.particles.chunks import LEAST, in_chunks
from fe_swarm.particles.methods import Method, Seen, key
from fe_swarm.particles.swarm import CHUNK, Agents
from fe_swarm.particles.turning import kicked, scatter, spread_of
from fe_swarm.particles.vectors import (
    Axes,
    Vector,
    add,
    dot,
    fused,
    inline,
    inline_fused,
    kernel,
    load,
    scale,
    store,
)
from fe_swarm.state.local import Local

_COLUMNS = 512
SETTLED = 50
"""The time, times the fastest rate, after which a longer step would change nothing."""
ACCURATE = 0.2
"""The time step, times the fastest rate, that keeps the equilibrium's errors well under 1%."""


class Steps(NamedTuple):
    """For each row of densities."""

    moves: Array
    """How far u moves in half a part."""
    parts: Array
    variance: Array
    """Of the noise in one part."""


class _Scratch(NamedTuple):
    """What a thread keeps about the agents of one chunk."""

    rows: Array
    """Of the tables."""
    kicks: Array
    targets: Array
    us: Array
    sines: Array
    spreads: Array
    """Of the noise, for each row of the tables."""


def _scratch(table_rows: int) -> _Scratch:
    kicks, targets = np.empty((2, 3, CHUNK))
    us, sines = np.empty((2, CHUNK))
    return _Scratch(np.empty(CHUNK, np.int64), kicks, targets, us, sines, np.empty(table_rows))


class RuleMethod(Method):
    def __init__(self, table: Tabulated, dim: int, typical: float, densest: float) -> None:
        self.table, self.axes = table, tuple(range(dim))
        self.pace = ACCURATE / table.briskness[table.rows(typical, typical)].max()
        self.speed = float(table.speed[table.rows(typical / 8, densest)].max())
        self._longest = _longest_parts(table)
        self._steps = lru_cache(maxsize=4)(self._solve)
        self._law = lru_cache(maxsize=64)(
            lambda row: angle_law(partial(table.equilibrium, row), dim)
        )

    def turn(self, agents: Agents, size: int, sums: Array, key: Stream, seen: Seen) -> Array | None:
        time, rho = seen.time, seen.rho
        # Steps differ in length, so tables are for the nearest of a ladder of lengths.
        nearest = 2.0 ** (round(16 * math.log2(time) - 0.318) / 16 + 0.318 / 16)
        table, steps = self.table, self._steps(nearest)
        speeds = np.zeros(size) if rho is None else rho  # densities in, speeds out
        tables = (steps, time / nearest, table.densities, table.speed)
        turn = partial(_turn, self.axes, agents, sums, key, *tables, speeds)
        in_chunks(
            lambda first, last: turn(_scratch(len(steps.parts)), first, last), size, LEAST // 4
        )
        return None if rho is None else speeds

    def speed_at(self, cues: Cues) -> Array:
        return self.table.speed_at(cues.rho)

    def fault(self, lowest: float, densest: float) -> str:
        return self.table.fault(lowest, densest)

    def order(self, rho: Array) -> Array:
        return self.table.order(rho)

    def _scatter(self, random: np.random.Generator, local: Local) -> Array:
        rho, means = local.rho, local.omega
        rows = (self.table.row(rho) + random.random(len(rho))).astype(int) * self.table.varies
        headings = np.empty_like(means)
        for row in np.unique(rows).tolist():
            ours = np.ascontiguousarray(means[:, rows == row])
            scatter(self.axes, ours, key(random), self._law(row))
            headings[:, rows == row] = ours
        return headings

    def _solve(self, time: float) -> Steps:
        """A long step is cut into accurate parts."""
        longest = self._longest
        parts = np.ceil(np.minimum(time, SETTLED / self.table.briskness) / longest)
        each = np.minimum(time / parts, longest)
        # A far faster rate, as at a pole, only empties its angles, and would defeat the solver.
        most = 8 * self.table.briskness[:, None]
        return Steps(
            _moves(self.table.rate.clip(-most, most), each / 2),
            parts.astype(int),
            2 * self.table.noise * each,
        )


def _longest_parts(table: Tabulated) -> Array:
    """Shorter where the rate bends within one kick, as at the edge of a field of view.

    Such a bend puts an error of about part × bend²/(10 noise) into the equilibrium beyond it.
    """
    longest, columns = 1.25 * ACCURATE / table.briskness, np.arange(len(ANGLES))
    rows = np.arange(len(longest))
    for _ in range(6):
        kick = np.ceil(np.sqrt(2 * table.noise * longest) / SPACING).astype(int)[rows, None]
        inside = table.peopled[rows] & (columns >= kick) & (columns + kick < len(columns))
        left, right = (
            table.rate[rows[:, None], (columns + k) % len(columns)] for k in (-kick, kick)
        )
        bend = np.abs(left - 2 * table.rate[rows] + right).max(axis=1, where=inside, initial=0)
        rows = rows[longest[rows] * bend**2 > 0.15 * table.noise[rows]]
        longest[rows] /= 2
    return longest


def _moves(rate: Array, times: Array) -> Array:
    """By the midpoint rule. An agent that reaches the angle 0 or π stays there."""
    u = np.linspace(0, 1, _COLUMNS + 1)
    angles = np.tile(2 * np.arctan2(u, 1 - u), (len(rate), 1))
    _follow(rate, times, angles)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + 1 / np.tan(angles / 2)) - u


@kernel
def _follow(rate: Array, times: Array, angles: Array) -> None:
    last = rate.shape[1] - 1
    for row in range(len(rate)):
        for _ in range(8):
            for j in range(angles.shape[1]):
                start = angle = angles[row, j]
                for share in (0.5, 1.0):
                    slope = between(rate, row, angle * last / math.pi)
                    angle = min(max(start - share * times[row] / 8 * slope, 0.0), math.pi)
                angles[row, j] = angle


@inline
def between(table: Array, row: int, where: float) -> float:
    column = min(np.int64(where), table.shape[1] - 2)
    i, j = np.uint64(row), np.uint64(column)
    return table[i, j] + (where - column) * (table[i, j + np.uint64(1)] - table[i, j])


@inline_fused
def target_of(total: Vector, heading: Vector) -> Vector:
    square = dot(total, total)
    return scale(1 / math.sqrt(square), total) if square > 1e-200 else heading


@inline_fused
def place(heading: Vector, target: Vector) -> tuple[float, float]:
    """u and sin(a)."""
    apart, together = add(heading, -1.0, target), add(heading, 1.0, target)
    sine, cosine = math.sqrt(dot(apart, apart)), math.sqrt(dot(together, together))
    return sine / (sine + cosine), sine * cosine / 2


@inline_fused
def _placed(heading: Vector, target: Vector, sine: float, u: float) -> Vector:
    """A heading at sin(a) = `sine`, turned to u."""
    side, inverse = add(heading, -dot(heading, target), target), 1 / (u * u + (1 - u) ** 2)
    across = 2 * u * (1 - u) * inverse / (sine + 1e-100)
    return add(scale((1 - 2 * u) * inverse, target), across, side)


@inline_fused
def _normalised(a: Vector) -> Vector:
    return scale(1 / math.sqrt(dot(a, a)), a)


@kernel
def _turn(
    axes: Axes,
    agents: Agents,
    sums: Array,
    key: Stream,
    steps: Steps,
    stretch: float,
    densities: Array,
    speeds: Array,
    rho: Array,
    scratch: _Scratch,
    begin: int,
    end: int,
) -> None:
    dim, headings, numbers = len(axes), agents.heading, agents.number
    moves, parts, variance = steps
    spreads, kicks, rows = scratch.spreads, scratch.kicks, scratch.rows
    for row in range(len(variance)):
        spreads[row] = spread_of(stretch * variance[row], dim)
    for first in range(begin, end, CHUNK):
        count = min(CHUNK, end - first)
        least, most = 2**30, 1
        for n in range(count):
            # One of the two rows beside the density, at random: on average, that interpolates.
            row, share = _row(densities, rho[first + n])
            rho[first + n] = speeds[row] + share * (speeds[row + 1] - speeds[row])
            rows[n] = row + (uniform(stream(~key, numbers[first + n]))[1] < share)
            least, most = min(least, parts[rows[n]]), max(most, parts[rows[n]])
        for part in range(most):
            for n in range(count):
                if part < parts[rows[n]]:
                    state = stream(key + np.uint64(part), numbers[first + n])
                    for axis in range(1 if dim == 2 else 3):
                        state, kick = normal(state)
                        kicks[axis, n] = spreads[rows[n]] * kick
                    if part >= least:
                        _part(axes, headings, sums, scratch, moves, stretch, first, n, n + 1)
            if part < least:
                _part(axes, headings, sums, scratch, moves, stretch, first, 0, count)


@inline
def _row(densities: Array, rho: float) -> tuple[int, float]:
    """The row below a density, and the share of the way to the next."""
    if not rho > densities[0]:
        return 0, 0.0
    row = min(int(PER_OCTAVE * math.log2(rho / densities[0])), len(densities) - 2)
    return row, min((rho - densities[row]) / (densities[row + 1] - densities[row]), 1.0)


@fused
def _part(
    axes: Axes,
    headings: Array,
    sums: Array,
    scratch: _Scratch,
    moves: Array,
    stretch: float,
    first: int,
    start: int,
    stop: int,
) -> None:
    """Looking up the table has a loop to itself, so that the others vectorise."""
    dim = len(axes)
    rows, kicks, targets, us, sines, _ = scratch
    for half in range(2):
        for k in range(start, stop):
            n, i = np.uint64(k), np.uint64(first + k)
            heading = load(headings, i, dim)
            target = target_of(load(sums, i, dim), heading)
            store(targets, n, target, dim)
            us[n], sines[n] = place(heading, target)
        for k in range(start, stop):
            n = np.uint64(k)
            us[n] = min(max(us[n] + stretch * between(moves, rows[n], us[n] * _COLUMNS), 0.0), 1.0)
        place_and_kick(axes, headings, kicks, targets, us, sines, not half, first, start, stop)


@inline_fused
def place_and_kick(
    axes: Axes,
    headings: Array,
    kicks: Array,
    targets: Array,
    us: Array,
    sines: Array,
    with_noise: bool,
    first: int,
    start: int,
    stop: int,
) -> None:
    """Turn the headings to their new u, and then perhaps by their kicks."""
    dim = len(axes)
    for k in range(start, stop):
        n, i = np.uint64(k), np.uint64(first + k)
        heading = _placed(load(headings, i, dim), load(targets, n, dim), sines[n], us[n])
        if with_noise:
            heading = kicked(heading, kicks, n, 1.0, dim)
        store(headings, i, _normalised(heading), dim)
