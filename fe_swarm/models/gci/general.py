"""The equilibrium and the GCI for any rate of turning A(θ, ρ) and noise d(ρ), at one density.

With the pull w = A/d, the equilibrium is M ∝ exp(−U), where U′ = w. ⟨·⟩ is the mean under M.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.errors import InputError, RunError
from fe_swarm.models.behaviour import Turning
from fe_swarm.models.formula import ANGLES, switches
from fe_swarm.models.gci import angle
from fe_swarm.models.gci.invariant import GCI, Shape, solve_compiled

_CELLS = [2**power for power in range(4, 12)]
"""The mesh of angles is refined through these, until the coefficients settle."""
_SETTLED, _USELESS = 1e-9, 1e-3
"""Changes from one mesh to the next: small enough to stop at, and too large to give a number."""


class NoLimitError(InputError):
    """The rule has no continuum limit at some density. The text follows "the rule"."""


class Moments(NamedTuple):
    """What the continuum limit needs, with g the invariant."""

    c1: float
    """⟨cos θ⟩."""
    c2: float
    """⟨w g cos θ⟩/⟨w g⟩."""
    spread: float
    """⟨g sin θ⟩/⟨w g⟩, which for Vicsek's rule is the noise."""
    reshaping: float
    """ρ ⟨g sin θ ∂ρ ln M⟩/⟨w g⟩: the pressure that comes from a change in M."""
    following: float
    """(n − 1) d c1/⟨w g⟩: how fast Ω follows a turn of the heading that agents align with."""


class Solved(NamedTuple):
    moments: Moments
    error: float
    """Their greatest change from the mesh before; relative, for those above 1."""
    ends: Array
    """The ends of the cells."""


class _Problem:
    """Forms whose pull is given at quadrature points, so that one compilation serves all rules."""

    def __init__(self, cells: int, dim: int) -> None:
        self._dim, self._space = dim, angle.space_on(np.linspace(0, np.pi, cells + 1))
        space, mesh = self._space, self._space.mesh
        element = basix.ufl.quadrature_element("interval", degree=angle.QUADRATURE)
        self._pull = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
        u, v, dx = (
            ufl.TrialFunction(space),
            ufl.TestFunction(space),
            ufl.dx(degree=angle.QUADRATURE),
        )
        equilibrium = (u.dx(0) * v.dx(0) * dx, self._pull * v.dx(0) * dx)
        self._equilibrium, self._invariant = (
            [compile_form(form, MPI.COMM_SELF) for form in pair]
            for pair in (equilibrium, angle.invariant_forms(space, self._pull, dim))
        )
        self._pins = angle.both_ends(space)
        points, self._weights = basix.make_quadrature(mesh.basix_cell(), angle.QUADRATURE)
        self._points = points[:, 0]
        self._shapes = space.element.basix_element.tabulate(0, points)[0, :, :, 0].T

    def solve(self, process: Turning, rho: float, ends: Array) -> tuple[Moments, Any, Any]:
        """The moments, U and g on the mesh with these `ends`. The next solve moves that mesh."""
        geometry = self._space.mesh.geometry
        geometry.x[:, 0] = ends[geometry.input_global_indices]
        left, right = geometry.x[geometry.dofmaps[0], :1].transpose(1, 0, 2)
        theta, sizes = left + (right - left) * self._points, abs(right - left) * self._weights
        sin, cos, noise = np.sin(theta), np.cos(theta), float(process.noise(rho))
        pull = process.rate(rho, theta) / noise
        if not np.isfinite(pull).all():
            raise NoLimitError("has a turning rate that is not finite")

        potential = self._solve(self._equilibrium, pull, self._pins[:1])
        invariant = self._solve(self._invariant, pull, self._pins)
        u, g, rise = self._values(potential), self._values(invariant), np.zeros_like(theta)
        if process.varies:  # ∂ρ U solves the same problem as U
            change = (process.rate.slope(rho, theta) - pull * process.noise.slope(rho)) / noise
            rise = self._values(self._solve(self._equilibrium, change, self._pins[:1]))
            rise += _moving_jumps(process, rho, theta) / noise

        weights = sizes * sin ** (self._dim - 2) * np.exp(u.min() - u)
        mean = partial(np.average, weights=weights)
        # By parts, since ⟨cos θ⟩ itself would be all round-off at high noise.
        c1, inertia = mean(pull * sin) / (self._dim - 1), mean(pull * g)
        if not c1 > 1e-9 * mean(np.abs(pull)):
            return Moments(min(c1, 0.0), 0, 0, 0, 0), potential, invariant
        found = Moments(
            c1,
            mean(pull * g * cos) / inertia,
            mean(g * sin) / inertia,
            rho * mean(g * sin * (mean(rise) - rise)) / inertia,
            (self._dim - 1) * noise * c1 / inertia,
        )
        return Moments(*map(float, found)), potential, invariant

    def _solve(self, forms: list[Any], pull: Array, pins: Array) -> Any:
        self._pull.x.array[self._pull.function_space.dofmap.list] = pull
        return solve_compiled(forms[0], forms[1], self._space, pins)

    def _values(self, function: Any) -> Array:
        return function.x.array[self._space.dofmap.list] @ self._shapes


_shared = cache(_Problem)


def solve(process: Turning, rho: float, dim: int) -> Solved:
    """Refine the mesh until the moments settle."""
    breaks, found, best = _breaks(process, rho), None, None
    for cells in (count for count in _CELLS if count >= 4 * (len(breaks) - 1)):
        ends, before = _ends(breaks, cells), found
        try:
            found = _shared(cells, dim).solve(process, rho, ends)[0]
        except RunError:  # a mesh far too coarse for the layers
            found = None
        if found is None or before is None:
            continue
        sizes = np.maximum(1, np.abs(found))
        sizes[3] = max(sizes[2:4])  # the pressure is their sum
        error = float(np.max(np.abs(np.subtract(found, before)) / sizes))
        if best is None or not best.error <= error:
            best = Solved(found, error, ends)
        if error < _SETTLED:
            break
    if best is None or not best.error < _USELESS:
        raise NoLimitError(
            "has a GCI that cannot be computed (the noise is too weak, or agents hardly ever pass "
            "between two angles at which they gather)"
        )
    if best.moments.c1 <= 0:
        raise NoLimitError(
            "has no ordered equilibrium (agents that turn about a given heading do not, on "
            "average, head that way)"
        )
    if best.moments.following <= 0:
        raise NoLimitError(
            "has no ordered equilibrium that is stable (its mean heading swings away)"
        )
    return best


def invariant(process: Turning, rho: float, dim: int, solved: Solved) -> GCI:
    """The solution itself, on a mesh of its own."""
    ends = solved.ends
    moments, potential, g = _Problem(len(ends) - 1, dim).solve(process, rho, ends)
    lowest = potential.x.array.min()

    def equilibrium(theta: Array) -> Array:
        return np.exp(lowest - angle.values_at(potential, ends, theta))

    shape = Shape(partial(angle.odd_values_at, g, ends), equilibrium, dim)
    return GCI(moments.c1, moments.c2, solved.error, g, shape)


def _breaks(process: Turning, rho: float) -> Array:
    """Where the solution has kinks or layers: the ends, the rate's corners and its zeros."""
    zeros = switches(lambda a: [np.sign(np.nan_to_num(process.rate(rho, a)))], ANGLES)
    inside = np.sort(np.append(process.rate.corners_in_angle(rho), zeros))
    inside = inside[(np.diff(inside, prepend=0) > 1e-7) & (inside < np.pi - 1e-7)]
    return np.concatenate([[0], inside, [np.pi]])


def _ends(breaks: Array, cells: int) -> Array:
    counts = np.diff(np.linspace(0, cells, len(breaks)).astype(int))
    parts = zip(breaks[:-1], np.diff(breaks), counts, strict=True)
    return np.concatenate([[0], *(low + size * angle.graded(n)[1:] for low, size, n in parts)])


def _moving_jumps(process: Turning, rho: float, theta: Array) -> Array | float:
    """What ∂ρ ∫A gains from jumps of A that move with the density, as a field of view may."""
    corners, step = process.rate.corners_in_angle(rho), 1e-6 * rho
    if not (len(corners) and process.rate.varies):
        return 0.0
    before, after = (process.rate.corners_in_angle(rho + s) for s in (-step, step))
    if not len(before) == len(after) == len(corners):  # one is just leaving through an end
        return 0.0
    jumps = process.rate(rho, corners + 1e-12) - process.rate(rho, corners - 1e-12)
    return -(theta[..., None] > corners).astype(float) @ (jumps * (after - before) / (2 * step))
