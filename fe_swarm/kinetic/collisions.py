"""What changes the direction, at each node. Rows of f are nodes; spare columns may follow.

Agents align with Σ f ω + `others`, which is what their radius adds to that sum at each node.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached
from fe_swarm.kinetic.directions import Equilibria, add_equilibrium

_kernel = cached(nogil=True, error_model="numpy", fastmath={"contract", "arcp", "nsz"})
_LANES = 32


class Rates(NamedTuple):
    """The columns of a `Tabulated` rule, and for each node its row there."""

    rate: Array
    integral: Array
    briskness: Array
    rows: Array


@_kernel
def bgk(f: Array, headings: Array, table: Equilibria, time: float, others: Array) -> None:
    """∂t f = ρ φ_Ω − f, exactly: it keeps both ρ and Ω, unless `others` turn it."""
    kept, reach = math.exp(-time), -time / math.expm1(-time)
    for i, row in enumerate(f):
        mass, x, y = 0.0, reach * others[i, 0], reach * others[i, 1]
        for k in range(headings.shape[1]):
            mass, x, y = mass + row[k], x + row[k] * headings[0, k], y + row[k] * headings[1, k]
            row[k] *= kept
        add_equilibrium(row, mass - kept * mass, math.atan2(y, x), table)


@_kernel
def fokker_planck(
    f: Array, headings: Array, noises: Array, time: float, others: Array, rates: Rates | None = None
) -> None:
    """∂t f = ∂θ(A(θ − θ̄) f + d ∂θ f), by a backward Euler step that is implicit in θ̄ too.

    That θ̄ is what makes a stiff step keep ∫fψ = 0, with ψ the GCI, and so gives the right c2.
    It is found by the secant method, for several nodes at once. A is sin, unless `rates` give it.
    """
    count, time = headings.shape[1], min(time, 1e5)
    noise, pace, rows = np.zeros(_LANES), np.zeros(_LANES), np.zeros(_LANES)
    old, new, work = (
        np.zeros((count, _LANES)),
        np.zeros((count, _LANES)),
        np.zeros((5, count, _LANES)),
    )
    drops = np.zeros((count, _LANES))
    start, mean, found = np.zeros((3, _LANES)), np.zeros((2, _LANES)), np.zeros((3, _LANES))
    beyond = np.zeros((2, _LANES))
    shift, change, miss = np.zeros(_LANES), np.zeros(_LANES), np.zeros(_LANES)
    for first in range(0, len(f), _LANES):
        for n in range(_LANES):
            node = min(first + n, len(f) - 1)
            row, noise[n], pace[n] = f[node], noises[node], max(1.0, noises[node])
            beyond[0, n], beyond[1, n] = others[node, 0], others[node, 1]
            if rates is not None:
                rows[n], pace[n] = rates.rows[node], rates.briskness[int(rates.rows[node])]
            for k in range(count):
                old[k, n] = row[k]
        _moments(old, headings, beyond, start)
        shift[:] = 0
        for attempt in range(12):
            for n in range(_LANES):
                x, y = start[1, n] - shift[n] * start[2, n], start[2, n] + shift[n] * start[1, n]
                length = math.sqrt(x * x + y * y)
                mean[0, n], mean[1, n] = x / length, y / length
            if rates is None:
                _sine_drops(headings, mean, drops)
            else:
                _tabulated_drops(rates, rows, mean, drops)
            _implicit(old, drops, noise, time, work, new)
            _moments(new, headings, beyond, found)
            going = False
            for n in range(_LANES):
                if attempt and change[n] == 0:
                    continue
                error = mean[0, n] * found[2, n] - mean[1, n] * found[1, n]
                reach = 1 + time * pace[n]
                if attempt and change[n] * (miss[n] - error) > 0:
                    reach = change[n] / (miss[n] - error)
                change[n], miss[n] = min(max(reach * error, -0.5), 0.5), error
                if abs(change[n]) < 1e-7 or start[0, n] < 1e-140:
                    change[n] = 0
                shift[n] += change[n]
                going |= change[n] != 0
            if not going:
                break
        for n in range(min(_LANES, len(f) - first)):
            if start[0, n] > 1e-140:
                factor = start[0, n] / found[0, n]  # a stiff solve loses a few digits of the mass
                for k in range(count):
                    f[first + n, k] = factor * new[k, n]


@_kernel
def _moments(f: Array, headings: Array, others: Array, out: Array) -> None:
    """Rows: the sum, and the unit mean heading, which is the x direction where there is none."""
    out[:] = 0
    for k in range(len(f)):
        for n in range(_LANES):
            out[0, n] += f[k, n]
            out[1, n] += f[k, n] * headings[0, k]
            out[2, n] += f[k, n] * headings[1, k]
    for n in range(_LANES):
        x, y = out[1, n] + others[0, n] + 1e-150, out[2, n] + others[1, n]
        length = math.sqrt(x * x + y * y) + 1e-300
        out[1, n], out[2, n] = x / length, y / length


@_kernel
def _sine_drops(headings: Array, mean: Array, drops: Array) -> None:
    """By how much ∫A falls from each direction to the next."""
    count = len(drops)
    for k in range(count):
        dx = headings[0, (k + 1) % count] - headings[0, k]
        dy = headings[1, (k + 1) % count] - headings[1, k]
        for n in range(_LANES):
            drops[k, n] = dx * mean[0, n] + dy * mean[1, n]


@_kernel
def _tabulated_drops(rates: Rates, rows: Array, mean: Array, drops: Array) -> None:
    count = len(drops)
    for n in range(_LANES):
        angle = math.atan2(mean[1, n], mean[0, n])
        here = start = _integral(rates, rows[n], -angle)
        for k in range(1, count):
            there = _integral(rates, rows[n], 2 * math.pi * k / count - angle)
            drops[k - 1, n], here = here - there, there
        drops[count - 1, n] = here - start


@njit(forceinline=True, error_model="numpy", fastmath={"contract", "arcp", "nsz"})
def _integral(rates: Rates, row: float, angle: float) -> float:
    """∫A from 0 to an angle in [−π, 3π], at a row with a fraction."""
    last = rates.rate.shape[1] - 1
    place = abs(angle - 2 * math.pi if angle > math.pi else angle) * (last / math.pi)
    j, below = min(max(int(place), 0), last - 1), min(int(row), len(rates.rate) - 2)
    rest, total = place - j, 0.0
    for i, share in ((below, below + 1 - row), (below + 1, row - below)):
        middle = rates.rate[i, j] + (rates.rate[i, j + 1] - rates.rate[i, j]) * rest / 2
        total += share * (rates.integral[i, j] + middle * rest * (math.pi / last))
    return total


@_kernel
def equilibria(f: Array, angles: Array, noises: Array, rates: Rates) -> None:
    """Fill each row of f with the equilibrium about its angle, with the sum 1."""
    for i, row in enumerate(f):
        for k in range(len(row)):
            row[k] = _integral(rates, rates.rows[i], 2 * math.pi * k / len(row) - angles[i])
        row[:] = np.exp((row.min() - row) / noises[i])
        row /= row.sum()


@_kernel
def _implicit(old: Array, drops: Array, noise: Array, time: float, work: Array, new: Array) -> None:
    """Scharfetter and Gummel's fluxes, which keep the equilibrium exactly, solved cyclically.

    The elimination only adds positive numbers, so f stays positive however stiff the step is.
    """
    count = len(old)
    spacing, last = 2 * math.pi / count, count - 1
    up, down, pivot, column, right = work[0], work[1], work[2], work[3], work[4]
    for k in range(count):  # the rates from k to k + 1, and back
        for n in range(_LANES):
            z, scale = drops[k, n] / noise[n], time * noise[n] / spacing**2
            uphill = scale / _expm1_over(abs(z))
            up[k, n], down[k, n] = uphill + scale * max(z, 0.0), uphill + scale * max(-z, 0.0)
    # Unknown k is eliminated in turn. `back` is its rate to the last unknown, `column` the reverse,
    # and `slack` is its column's sum, which gives the pivot without a subtraction.
    back, slack, last_slack, last_right = new[0], new[1], new[2], new[3]
    for n in range(_LANES):
        back[n], column[0, n], slack[n], right[0, n] = down[last, n], up[last, n], 1.0, old[0, n]
        last_slack[n], last_right[n] = 1.0, old[last, n]
    for k in range(last):
        if k == last - 1:
            for n in range(_LANES):
                back[n], column[k, n] = back[n] + up[k, n], column[k, n] + down[k, n]
                up[k, n] = down[k, n] = 0.0
        for n in range(_LANES):
            pivot[k, n] = 1 / (slack[n] + up[k, n] + back[n])
        for n in range(_LANES):
            last_slack[n] += slack[n] * pivot[k, n] * column[k, n]
            last_right[n] += back[n] * pivot[k, n] * right[k, n]
        for n in range(_LANES):
            column[k + 1, n] = up[k, n] * pivot[k, n] * column[k, n]
            right[k + 1, n] = old[k + 1, n] + up[k, n] * pivot[k, n] * right[k, n]
        for n in range(_LANES):
            slack[n] = 1 + slack[n] * pivot[k, n] * down[k, n]
            back[n] *= pivot[k, n] * down[k, n]
    for n in range(_LANES):
        new[last, n] = last_right[n] / last_slack[n]
    for k in range(last - 1, -1, -1):
        for n in range(_LANES):
            new[k, n] = pivot[k, n] * (
                right[k, n] + down[k, n] * new[k + 1, n] + column[k, n] * new[last, n]
            )


@njit(forceinline=True, error_model="numpy", fastmath={"contract", "arcp", "nsz"})
def _expm1_over(z: float) -> float:
    """(exp z − 1)/z for z ≥ 0, by a series and doubling, which unlike libm's vectorise."""
    z /= 32
    g = 1 + z * (
        1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040)))))
    )
    for _ in range(5):
        g, z = g * (1 + z * g / 2), 2 * z
    return g


@_kernel
def steer(f: Array, headings: Array, force: Array, spin: float, time: float) -> None:
    """∂t f + ∂θ((F·ω⊥ + spin) f) = 0, by Lax and Wendroff's step with van Leer's limiter."""
    count = headings.shape[1]
    spacing, through = 2 * math.pi / count, np.zeros(count)
    for i, row in enumerate(f):
        for k in range(count):
            after = (k + 1) % count
            along = force[i, 0] * (headings[0, after] - headings[0, k]) + force[i, 1] * (
                headings[1, after] - headings[1, k]
            )
            courant = time * (along + spin * spacing) / spacing**2
            behind, here, ahead = (
                ((k - 1) % count, k, after) if courant > 0 else ((k + 2) % count, after, k)
            )
            a, b = row[here] - row[behind], row[ahead] - row[here]
            slope = 2 * a * b / (a + b) if a * b > 0 else 0.0
            through[k] = courant * (row[here] + (1 - abs(courant)) * slope / 2)
        for k in range(count):
            row[k] += through[k - 1] - through[k]
