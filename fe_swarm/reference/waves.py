"""Waves of the inviscid SOH system along x. Motsch and Navoret (2011), section 3.

A state is (ρ, θ). Family 1 is the slow wave and family 2 the fast one.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_choice
from fe_swarm.models import Coefficients
from fe_swarm.models.model import CoefficientsAt

type State = tuple[float, float]


def require_plain(c: Coefficients) -> None:
    if c.spin or isinstance(c, CoefficientsAt):
        raise InputError("this reference holds only without spin, and for constant coefficients")


def rates(c: Coefficients) -> tuple[float, float, float]:
    """c1, c2 and λ, each times the speed."""
    require_plain(c)
    if c.crowding:
        raise InputError("this reference holds for a linear pressure only")
    return c.speed * c.c1, c.speed * c.c2, c.speed * c.pressure


def characteristic_speeds(c: Coefficients, theta: ArrayLike) -> Array:
    """The speeds of the slow and the fast wave along x.

    They are ((c1 + c2) cos θ ∓ sqrt((c1 − c2)² cos²θ + 4 c1 λ sin²θ))/2, times the agents' speed.

    Args:
        c: The `Coefficients`, without crowding.
        theta: The swarm's direction, as one or more angles from the x axis.

    Returns:
        An array with the slow speeds in its first row and the fast ones in its second.
    """
    c1, c2, pressure = rates(c)
    cos, sin = np.cos(theta), np.sin(theta)
    root = np.sqrt(((c1 - c2) * cos) ** 2 + 4 * c1 * pressure * sin**2)
    return np.array([(c1 + c2) * cos - root, (c1 + c2) * cos + root]) / 2


def riemann_invariant(c: Coefficients, family: int, rho: float, theta: float) -> float:
    """The quantity that is constant across a rarefaction of one family.

    It is ln ρ − ∫ c1 sin s/(c1 cos s − γ(s)) ds from π/2 to |θ|, with γ that family's wave speed.

    Args:
        c: The `Coefficients`, without crowding.
        family: 1 for the slow wave, 2 for the fast one.
        rho: The density.
        theta: The direction, as an angle from the x axis.
    """
    require_choice("family", family, (1, 2))
    c1 = rates(c)[0]

    def slope(s: float) -> float:
        return c1 * math.sin(s) / (c1 * math.cos(s) - characteristic_speeds(c, s)[family - 1])

    return math.log(rho) - quad(slope, math.pi / 2, abs(theta), epsabs=1e-12, epsrel=1e-12)[0]


def rarefaction(
    c: Coefficients, family: int, left: State, theta_right: float, x_over_t: ArrayLike
) -> tuple[Array, Array]:
    """The exact rarefaction fan that opens from a jump at x = 0.

    Args:
        c: The `Coefficients`, without crowding.
        family: 1 for the slow wave, 2 for the fast one.
        left: The state (ρ, θ) on the left.
        theta_right: The angle on the right, which fixes the density there. The wave speed must rise
            from the left angle to this one.
        x_over_t: The values of x/t at which to give the solution.

    Returns:
        The arrays ρ and θ there.
    """
    level = riemann_invariant(c, family, *left)
    speeds = characteristic_speeds(c, np.linspace(left[1], theta_right, 200))[family - 1]
    if (np.diff(speeds) <= 0).any() or left[1] * theta_right <= 0:
        raise InputError("no rarefaction joins these angles: the wave speed must rise between them")

    def state(speed: float) -> State:
        theta = left[1] if speed <= speeds[0] else theta_right
        if speeds[0] < speed < speeds[-1]:
            theta = brentq(
                lambda s: characteristic_speeds(c, s)[family - 1] - speed, left[1], theta_right
            )
        return math.exp(level - riemann_invariant(c, family, 1.0, theta)), theta

    return np.vectorize(state, otypes=[float, float])(x_over_t)


def conservative_form(c: Coefficients, rho: ArrayLike, theta: ArrayLike) -> tuple[Array, Array]:
    """The variables (ρ, ln|tan θ/2|) and their fluxes, which exist in 1D where sin θ ≠ 0."""
    c1, c2, pressure = rates(c)
    rho, theta = np.asarray(rho), np.asarray(theta)
    turning = c2 * np.log(np.abs(np.sin(theta))) - pressure * np.log(rho)
    return np.array([rho, np.log(np.abs(np.tan(theta / 2)))]), np.array(
        [c1 * rho * np.cos(theta), turning]
    )


def hugoniot(c: Coefficients, family: int, left: State, theta_right: float) -> tuple[float, float]:
    """The shock that the conservative form of the 1D equations predicts.

    Agents do not follow this shock exactly; the relaxation system is closer to them.

    Args:
        c: The `Coefficients`, without crowding.
        family: 1 for the slow wave, 2 for the fast one.
        left: The state (ρ, θ) on the left.
        theta_right: The angle on the right, on the same side of the x axis as the left one.

    Returns:
        The density on the right, and the speed of the shock.
    """
    require_choice("family", family, (1, 2))
    if (
        not 0 < abs(left[1]) < math.pi
        or not 0 < theta_right / math.copysign(1, left[1]) < math.pi
        or theta_right == left[1]
    ):
        raise InputError("the two angles must differ and lie on the same side of the x axis")
    before = np.array(conservative_form(c, *left))

    def jumps(log_ratio: float) -> Array:
        return np.array(conservative_form(c, left[0] * math.exp(log_ratio), theta_right)) - before

    def mismatch(log_ratio: float) -> float:
        values, fluxes = jumps(log_ratio)
        return fluxes[0] * values[1] - fluxes[1] * values[0]

    # One root compresses and the other expands. The slow shock compresses as |θ| grows.
    compresses = (family == 1) == (abs(theta_right) > abs(left[1]))
    reach = 1.0 if compresses else -1.0
    while mismatch(reach) * mismatch(0) > 0 and abs(reach) < 512:
        reach *= 2
    root = brentq(mismatch, 0, reach, xtol=1e-14)
    values, fluxes = jumps(root)
    return left[0] * math.exp(root), float(fluxes[1] / values[1])
