"""The invariant of curvature control.

The PTWA invariant ψ(θ, κ), and the residual of its equation. Degond–Motsch, figures 2 and 3.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

RATES = [1, 2]  # λ
ALPHAS = [1, 2, 3]
STEP = 0.2  # of the differences, as in the paper

theta, kappa = np.meshgrid(np.linspace(-np.pi, np.pi, 61), np.linspace(-5, 5, 51))


def residual(psi, rate, alpha):
    """Lψ + sin θ, by central differences."""
    up = psi(theta, kappa + STEP)
    middle = psi(theta, kappa)
    down = psi(theta, kappa - STEP)
    along = (psi(theta + STEP, kappa) - psi(theta - STEP, kappa)) / (2 * STEP)
    pull = rate * (np.sin(theta) + kappa) * (up - down) / (2 * STEP)
    diffusion = alpha**2 * (up - 2 * middle + down) / STEP**2
    return kappa * along - pull + diffusion + np.sin(theta)


def study(rate, alpha):
    model = fs.PTWA(rate, alpha)
    psi = model.gci()
    spectral = fs.reference.ptwa_gci(model)
    return {
        "residual": np.abs(residual(psi, rate, alpha)).max(),
        "spectral_residual": np.abs(residual(spectral, rate, alpha)).max(),
        "c2_difference": abs(psi.c2 - spectral.c2),
    }


table = fs.sweep(study, rate=RATES, alpha=ALPHAS)

psi = fs.PTWA(1, 1).gci()
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
contours = left.contourf(theta, kappa, psi(theta, kappa), 20, cmap="RdBu_r")
figure.colorbar(contours)
left.set(title="ψ, for λ = α = 1", xlabel="θ", ylabel="κ")
contours = right.contourf(theta, kappa, residual(psi, 1, 1), 20, cmap="RdBu_r")
figure.colorbar(contours)
right.set(title="Lψ + sin θ", xlabel="θ", ylabel="κ")
figure.savefig("ptwa_invariant.png")

print(table)
