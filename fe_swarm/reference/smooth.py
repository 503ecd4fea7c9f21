"""Smooth exact solutions."""

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.models import Coefficients
from fe_swarm.reference.waves import require_plain
from fe_swarm.state import Initial


def mill(c: Coefficients, scale: float = 1.0) -> Initial:
    """The steady mill of inviscid SOH, as an `Initial`.

    The swarm circles the origin anticlockwise, with ρ = scale r^(c2/λ) at the distance r. Motsch
    and Navoret (2011), appendix B.

    Args:
        c: The `Coefficients`, with a positive pressure λ and no repulsion.
        scale: The density at r = 1.
    """
    require_plain(c)
    if c.crowding or c.diffusion or not c.pressure:
        raise InputError("the mill is exact for a positive, linear pressure and no repulsion")
    return Initial(
        rho=lambda x: scale * np.hypot(x[0], x[1]) ** (c.c2 / c.pressure),
        omega=lambda x: [-x[1], x[0], 0 * x[0]][: len(x)],
    )


def dispersion(c: Coefficients, rho: float, theta: float, k: ArrayLike) -> tuple[Array, Array]:
    """The two plane waves exp(i k·x + s t) of SOHR, linearised about a uniform state in 2D.

    A wave decays at the rate −Re s and travels at the speed −Im s/|k|.

    Args:
        c: The `Coefficients`.
        rho: The uniform density.
        theta: The uniform direction, as an angle.
        k: The wave vector (kx, ky).

    Returns:
        The two rates s, and a matrix whose columns are their amplitudes (δρ, δθ). The slower wave
        comes first.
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
