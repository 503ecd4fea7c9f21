"""Smooth exact solutions."""

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.models import Coefficients
from fe_swarm.reference.waves import require_plain
from fe_swarm.state import Initial


def mill(c: Coefficients, scale: float = 1.0) -> Initial:
    """The steady state Ω = e_θ, ρ = scale r^(c2/λ) of inviscid SOH, about the origin.

    Motsch and Navoret (2011), appendix B.
    """
    require_plain(c)
    if c.crowding or c.diffusion or not c.pressure:
        raise InputError("the mill is exact for a positive, linear pressure and no repulsion")
    return Initial(
        rho=lambda x: scale * np.hypot(x[0], x[1]) ** (c.c2 / c.pressure),
        omega=lambda x: [-x[1], x[0], 0 * x[0]][: len(x)],
    )


def dispersion(c: Coefficients, rho: float, theta: float, k: ArrayLike) -> tuple[Array, Array]:
    """The two modes of SOHR linearised about the uniform state (ρ, θ), for the wave vector `k`.

    Returns the rates s and, as columns, the amplitudes (δρ, δθ) of exp(i k·x + s t). A mode decays
    at the rate −Re s and travels at −Im s/|k|. The slower one comes first.
    """
    require_plain(c)
    k = np.asarray(k, dtype=float)
    along, across = k @ [np.cos(theta), np.sin(theta)], k @ [-np.sin(theta), np.cos(theta)]
    stiffness = c.speed * c.pressure + c.crowding * rho
    transport = [
        [c.speed * c.c1 * along, c.speed * c.c1 * rho * across],
        [stiffness / rho * across, c.speed * c.c2 * along],
    ]
    rates, modes = np.linalg.eig(
        -1j * np.array(transport) - k @ k * np.diag([c.diffusion * rho, c.viscosity])
    )
    order = np.argsort(-rates.imag)
    return rates[order], modes[:, order]
