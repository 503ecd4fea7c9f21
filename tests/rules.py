"""A rule with every part active, and its continuum limit found without finite elements."""

import numpy as np
import spectral
import ufl
from numpy.polynomial import Chebyshev
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_banded

import fe_swarm as fs


def parts(m):
    """In the arithmetic of `m`: UFL or NumPy."""
    return {
        "turning": lambda a, rho: (0.5 + 0.5 * rho) * m.sin(a) + 0.4 * m.sin(2 * a),
        "noise": lambda rho: 0.3 + 0.4 * rho / (1 + rho),
        "speed": lambda rho: 0.4 + 0.6 * m.exp(-rho / 2),
    }


def rule(**options):
    return fs.Rule(**parts(ufl) | options)


def by_differences(turning, noise, speed, rho, dim, cells=4000):
    """c1, c2, p′, the response to a force, and the viscosity over k0; by Richardson's method."""
    coarse, fine = (_on_grid(turning, noise, speed, rho, dim, n) for n in (cells, 2 * cells))
    return (4 * fine - coarse) / 3


def _on_grid(turning, noise, speed, rho, dim, cells):
    theta, h = np.linspace(0, np.pi, 2 * cells + 1, retstep=True)
    sin, cos = np.sin(theta), np.cos(theta)

    def equilibrium(rho):
        weight = np.exp(-cumulative_trapezoid(turning(theta, rho), theta, initial=0) / noise(rho))
        weight *= sin ** (dim - 2)
        return weight / np.trapezoid(weight[::2], theta[::2])

    # (Mψ′)′ − (n − 2) Mψ/sin²θ = −M sin θ/d, with ψ at every other point.
    m, d, inner = equilibrium(rho), noise(rho), slice(2, -1, 2)
    between = m[1::2] / (2 * h) ** 2
    middle = between[1:] + between[:-1] + (dim - 2) * m[inner] / sin[inner] ** 2
    psi = solve_banded((1, 1), [-between[:-1], middle, -between[1:]], m[inner] * sin[inner] / d)
    psi = np.pad(psi, 1)

    def mean(values, weight=m):
        return np.trapezoid(values * weight[::2], theta[::2])

    above, below = (r * speed(r) * equilibrium(r) for r in (rho * (1 + 1e-5), rho * (1 - 1e-5)))
    sin, cos, rate = sin[::2], cos[::2], turning(theta[::2], rho)
    inertia, slope = mean(rate * psi), np.gradient(psi, 2 * h, edge_order=2)
    forced = slope * cos + (dim - 2) * psi / sin.clip(min=1e-9)
    return np.array(
        [
            mean(cos),
            mean(rate * psi * cos) / inertia,
            d * mean(psi * sin, above - below) / (2e-5 * rho) / inertia,
            d * mean(forced) / inertia,
            (dim - 1) * d * mean(cos) / inertia,
        ]
    )


def limit(dim, low=0.4, high=2.0):
    """Those of `parts`, as five functions of the density."""
    rho = low + (high - low) * (1 + np.polynomial.chebyshev.chebpts1(16)) / 2
    values = np.array([by_differences(**parts(np), rho=r, dim=dim, cells=1000) for r in rho])
    return [Chebyshev.fit(rho, column, 15) for column in values.T]


def force(x):
    return [0.2 * np.sin(np.pi / 5 * x[1]), 0.1 + 0 * x[0]]


def by_collocation(start, until, force=force, spin=0.0, k0=0.0, mobility=0.0, alpha=0.0):
    """The flow of `parts` under `force` in the periodic square of side 10, with phi0 = 1."""
    functions, speed = limit(2), parts(np)["speed"]

    def coefficients(rho):
        c1, c2, slope, turning, viscosity = (f(rho) for f in functions)
        return fs.Coefficients(
            c1=c1,
            c2=c2,
            pressure=slope / speed(rho),
            speed=speed(rho),
            viscosity=k0 * viscosity,
            diffusion=mobility,
            crowding=alpha * mobility * turning,
            turning=turning,
            spin=spin,
        )

    return spectral.solve(coefficients, start, 10, until, points=36, steps=100, force=force)
