"""The four first-order 1D schemes of Motsch and Navoret (2011), section 4.1."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, RunError, require_choice, require_number
from fe_swarm.models import Coefficients
from fe_swarm.reference.waves import characteristic_speeds, conservative_form, rates

SCHEMES = ("splitting", "conservative", "upwind", "semi-conservative")
"""The names that `solve_1d` takes: "splitting", "conservative", "upwind", "semi-conservative"."""


def solve_1d(
    scheme: str,
    c: Coefficients,
    rho: ArrayLike,
    theta: ArrayLike,
    *,
    dx: float,
    dt: float,
    until: float,
) -> tuple[Array, Array]:
    """Solve SOH on a 1D grid by a first-order scheme of Motsch and Navoret (2011).

    The gradients are zero at both ends.

    Args:
        scheme: One of `SCHEMES`.
        c: The `Coefficients`, without crowding. Viscosity and diffusion are ignored.
        rho: The initial density in each cell, which must be positive.
        theta: The initial angle in each cell.
        dx: The width of a cell.
        dt: The longest time step. No wave may cross more than one cell in it.
        until: The end time.

    Returns:
        The arrays ρ and θ at the end time.
    """
    require_choice("scheme", scheme, SCHEMES)
    for name, value in (("dx", dx), ("dt", dt), ("until", until)):
        require_number(name, value, above=0)
    state = np.array(np.broadcast_arrays(rho, theta), dtype=float)
    if np.abs(characteristic_speeds(c, state[1])).max() * dt > dx:
        raise InputError("dt breaks the CFL condition; use a shorter one")
    steps = math.ceil(until / dt - 1e-9)
    for _ in range(steps):
        state = _STEPS[scheme](c, np.pad(state, [(0, 0), (1, 1)], "edge"), until / steps / dx)
        if not (np.isfinite(state).all() and state[0].min() > 0):
            raise RunError(f"the {scheme} scheme lost a positive density; it cannot treat a vacuum")
    return state[0], state[1]


def _matrix(*rows: list[Array | float]) -> Array:
    """A matrix at each point: shape (points, i, j)."""
    entries = np.broadcast_arrays(*(entry for row in rows for entry in row))
    return np.stack(entries, axis=-1).reshape(-1, len(rows), len(rows))


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("nij,jn->in", matrix, vector)


def _absolute(matrix: Array) -> Array:
    speeds, vectors = np.linalg.eig(matrix)
    return (vectors * np.abs(speeds)[:, None] @ np.linalg.inv(vectors)).real


def _middle(values: Array) -> Array:
    return (values[..., 1:] + values[..., :-1]) / 2


def _roe_step(values: Array, fluxes: Array, jacobian: Array, ratio: float) -> Array:
    through = _middle(fluxes) - _times(_absolute(jacobian), np.diff(values)) / 2
    return values[:, 1:-1] - ratio * np.diff(through)


def _quasilinear(c: Coefficients, rho: Array, theta: Array) -> Array:
    """A in ∂t (ρ, θ) + A ∂x (ρ, θ) = 0."""
    c1, c2, pressure = rates(c)
    cos, sin = np.cos(theta), np.sin(theta)
    return _matrix([c1 * cos, -c1 * rho * sin], [-pressure * sin / rho, c2 * cos])


def _splitting(c: Coefficients, state: Array, ratio: float) -> Array:
    """Roe's scheme for the relaxation system, then a normalisation."""
    c1, c2, pressure = rates(c)
    rho, omega = state[0], np.array([np.cos(state[1]), np.sin(state[1])])
    values = np.array([rho, *(rho * omega)])
    fluxes = np.array(
        [c1 * values[1], c2 * values[1] * omega[0] + pressure * rho, c2 * values[2] * omega[0]]
    )
    u, v = _middle(np.sqrt(rho) * omega) / _middle(np.sqrt(rho))
    jacobian = _matrix(
        [0, c1, 0], [pressure - c2 * u * u, 2 * c2 * u, 0], [-c2 * u * v, c2 * v, c2 * u]
    )
    rho, mx, my = _roe_step(values, fluxes, jacobian, ratio)
    return np.array([rho, np.arctan2(my, mx)])


def _conservative(c: Coefficients, state: Array, ratio: float) -> Array:
    """Roe's scheme for the conservative form, which knows |θ|; the upwind scheme gives the sign."""
    c1, c2, pressure = rates(c)
    values, fluxes = conservative_form(c, *state)
    rho, tangent = _middle(values)
    cos = -np.tanh(tangent)
    jacobian = _matrix([c1 * cos, -c1 * rho * (1 - cos**2)], [-pressure / rho, c2 * cos])
    rho, tangent = _roe_step(values, fluxes, jacobian, ratio)
    return np.array([rho, np.copysign(2 * np.arctan(np.exp(tangent)), _upwind(c, state, ratio)[1])])


def _upwind(c: Coefficients, state: Array, ratio: float) -> Array:
    """The quasilinear form, with each wave differenced against its direction of travel."""
    matrix, jumps = _quasilinear(c, *state[:, 1:-1]), np.diff(state)
    size = _absolute(matrix)
    change = _times(matrix + size, jumps[:, :-1]) + _times(matrix - size, jumps[:, 1:])
    return state[:, 1:-1] - ratio * change / 2


def _semi_conservative(c: Coefficients, state: Array, ratio: float) -> Array:
    """The upwind scheme for θ, and a conservative one for ρ."""
    rho, theta = _middle(state)
    damping = _times(_absolute(_quasilinear(c, rho, theta)), np.diff(state))[0] / 2
    through = rates(c)[0] * rho * np.cos(theta) - damping
    return np.array([state[0, 1:-1] - ratio * np.diff(through), _upwind(c, state, ratio)[1]])


_STEPS: dict[str, Callable[[Coefficients, Array, float], Array]] = dict(
    zip(SCHEMES, (_splitting, _conservative, _upwind, _semi_conservative), strict=True)
)
