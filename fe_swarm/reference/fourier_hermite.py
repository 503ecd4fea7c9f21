"""The spectral solution of the PTWA GCI, after Degond and Motsch (2011), section 4.2."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import ive

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.models import GCI, PTWA
from fe_swarm.models.behaviour import von_mises
from fe_swarm.models.gci.invariant import Shape


def ptwa_gci(model: PTWA, modes: int = 30, polynomials: int = 61) -> GCI:
    """The `GCI` of a PTWA model by a spectral method, after Degond and Motsch (2011).

    It is Galerkin's method in exp(ijθ)/sqrt(M(θ)) times Hermite polynomials of κ. Where the
    equilibrium M is tiny, dividing by its root magnifies the truncation error.

    Args:
        model: A `PTWA`.
        modes: The greatest |j| of the Fourier modes in θ.
        polynomials: The highest degree of the Hermite polynomials.
    """
    coarse = _solve(model, 2 * modes // 3, 2 * polynomials // 3)[1]
    c1, c2, table = _solve(model, modes, polynomials)

    def at(theta: Array, kappa: Array | None = None) -> Array:
        if kappa is None:
            raise InputError("the PTWA invariant is a function of theta and kappa")
        scaled = kappa * model.lambda_**0.5 / model.alpha
        hermite = [np.ones_like(scaled), scaled]
        for n in range(1, polynomials):
            hermite.append((scaled * hermite[n] - n**0.5 * hermite[n - 1]) / (n + 1) ** 0.5)
        waves = np.exp(1j * np.outer(theta, np.arange(-modes, modes + 1)))
        total = np.sum(waves @ table * np.transpose(hermite), axis=1).real
        return total / np.sqrt(von_mises(theta, model.noise))

    return GCI(
        c1,
        c2,
        abs(c2 - coarse),
        None,
        Shape(at, partial(von_mises, spread=model.noise), 2, 4 * model.alpha / model.lambda_**0.5),
    )


def _solve(model: PTWA, modes: int, polynomials: int) -> tuple[float, float, Array]:
    """With u = ψ sqrt(M) and σ = α/sqrt(λ), Lψ = −sin θ becomes

    σ(a + a†) u_θ + (λ/2σ) sin θ (a† − a) u − λ a†a u = −sin θ sqrt(M),

    where a lowers the degree of a Hermite polynomial and a† raises it.
    """
    rate, sigma = model.lambda_, model.alpha / model.lambda_**0.5
    j, size = np.arange(-modes, modes + 1), polynomials + 1
    up = sparse.eye_array(len(j), k=-1)
    sin, cos = (up - up.T) / 2j, (up + up.T) / 2
    lower = sparse.diags_array(np.sqrt(np.arange(1, size)), offsets=1)
    operator = (
        sigma * sparse.kron(sparse.diags_array(1j * j), lower + lower.T)
        + rate / (2 * sigma) * sparse.kron(sin, lower.T - lower)
        - rate * sparse.kron(sparse.eye_array(len(j)), lower.T @ lower)
    )
    root = ive(np.abs(j), 0.5 / model.noise)  # the Fourier series of sqrt(M)
    ground = np.eye(size)[0]
    null = sparse.csr_array(np.kron(root, ground)[None])  # a multiplier holds the mean at zero
    system = sparse.block_array([[operator, null.T], [null, None]], format="csc")
    source = sin @ root
    table = spsolve(system, np.append(np.kron(-source, ground), 0))[:-1].reshape(len(j), size)
    c2 = np.vdot(cos @ source, table[:, 0]) / np.vdot(source, table[:, 0])
    return float(root @ (cos @ root) / (root @ root)), float(c2.real), table
