"""The discrete directions θ_k = 2πk/K, and the equilibria on them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.compiling.jit import cached
from fe_swarm.errors import InputError, require_number, warn
from fe_swarm.models.von_mises import concentration, order_of

_OFFSETS = 64
"""The equilibrium is tabulated for this many mean headings between two directions."""
MOST = 2048

type Law = Callable[[Array], Array]


class Equilibria(NamedTuple):
    """Equilibria about a few angles within one spacing; turning the index gives all others."""

    shapes: Array
    """(offsets, directions), each with sum 1."""
    means: Array
    """The angle of each one's discrete mean heading, rising."""
    lengths: Array
    """The length of that mean."""


class Directions:
    """Enough of them for each of the `laws`, and by default no fewer than `needed`.

    `equilibria` are those of the first law.
    """

    def __init__(self, laws: Sequence[Law], needed: int, count: int | None) -> None:
        def error_with(count: int) -> float:
            return max(_tabulate(law, count)[1] for law in laws)

        if count is None:
            choices = (32, 48, 64, 96, 128, 192, 256, 384, 512, 1024, MOST)
            count = next((n for n in choices if n >= needed and error_with(n) < 3e-3), MOST)
        require_number("directions", count, at_least=8, at_most=MOST, integer=True)
        if count < 0.8 * needed:
            raise InputError(
                f"at this noise, directions must be at least {math.ceil(0.8 * needed)}"
            )
        self.count, self.spacing = int(count), 2 * math.pi / count
        self.angles = self.spacing * np.arange(count)
        self.headings = np.array([np.cos(self.angles), np.sin(self.angles)])
        self.equilibria = _tabulate(laws[0], count)[0]
        if (error := error_with(count)) > 0.02:
            warn(f"{count} directions give the equilibrium's moments to only {error:.0%}; use more")

    def equilibrium(self, rho: Array, omega: Array) -> Array:
        """f for densities (...) and directions (..., 2): shape (..., directions)."""
        angle, f = np.arctan2(omega[..., 1], omega[..., 0]), np.zeros((rho.size, self.count))
        _fill(f, rho.ravel() / self.spacing, angle.ravel(), self.equilibria)
        return f.reshape(*rho.shape, self.count)

    @property
    def reach(self) -> float:
        """The greatest order that they hold. A narrower law would snap to one of them."""
        return float(order_of(1 / (0.6 * self.spacing) ** 2, 2))

    def von_mises(self, rho: Array, omega: Array, order: Array) -> Array:
        """f for densities (n,), directions (2, n) and orders (n,): shape (n, directions)."""
        if order.max(initial=0) > self.reach:
            raise InputError(
                f"{self.count} directions hold an order of at most {self.reach:.4f}, and "
                f"not {order.max():.6g}; give the kinetic level more directions, or a lower order"
            )
        kappa = concentration(order, 2)
        f = np.exp(kappa[:, None] * (np.einsum("in,ik->nk", omega, self.headings) - 1))
        return f * (rho / self.spacing / f.sum(axis=1))[:, None]


def _tabulate(equilibrium: Law, count: int) -> tuple[Equilibria, float]:
    """The table, and its relative error in c1 and ⟨sin²θ⟩.

    A smooth law is best sampled at the directions; one with edges must be averaged around them.
    """
    spacing = 2 * math.pi / count
    angles, offsets = spacing * np.arange(count), spacing * np.arange(-8, _OFFSETS + 9) / _OFFSETS
    fine = (np.arange(100_000) + 0.5) * math.pi / 100_000
    exact = np.average([np.cos(fine), np.sin(fine) ** 2], axis=1, weights=equilibrium(fine))
    apart = angles - offsets[:, None]
    for blur in (np.zeros(1), spacing * ((np.arange(_OFFSETS) + 0.5) / _OFFSETS - 0.5)):
        folded = np.abs((apart[..., None] + blur + math.pi) % (2 * math.pi) - math.pi)
        shapes = equilibrium(folded.ravel()).reshape(folded.shape).sum(axis=2)
        shapes = shapes / (shapes.sum(axis=1, keepdims=True) + 1e-300)
        found = np.sum(shapes * [np.cos(apart), np.sin(apart) ** 2], axis=2)
        error = float(
            np.abs((found - exact[:, None]) / np.abs(exact[:, None]).clip(min=1e-9)).max()
        )
        if error < 1e-4:
            break
    means = shapes @ np.exp(1j * angles)
    return Equilibria(shapes, np.angle(means), np.abs(means)), error


@cached(error_model="numpy")
def add_equilibrium(f: Array, mass: float, angle: float, table: Equilibria) -> None:
    """Add the equilibrium of the given sum whose discrete mean points exactly along `angle`.

    Any bias would be applied once a step, and so would not vanish with the step.
    """
    count = table.shapes.shape[1]
    turns = math.floor(angle * count / (2 * math.pi))
    rest = angle - turns * 2 * math.pi / count
    j = min(max(np.searchsorted(table.means, rest), 1), len(table.means) - 1)
    a = abs(table.lengths[j] * math.sin(table.means[j] - rest)) + 1e-300
    b = abs(table.lengths[j - 1] * math.sin(rest - table.means[j - 1]))
    a, b, start = mass * (a / (a + b)), mass * (b / (a + b)), turns % count
    low, high = table.shapes[j - 1], table.shapes[j]
    for k in range(count - start):
        f[start + k] += a * low[k] + b * high[k]
    for k in range(start):
        f[k] += a * low[count - start + k] + b * high[count - start + k]


@cached()
def _fill(f: Array, masses: Array, angles: Array, table: Equilibria) -> None:
    for i in range(len(f)):
        add_equilibrium(f[i], masses[i], angles[i], table)
