"""The PTWA invariant ψ(θ, κ), and the residual of its equation. Degond–Motsch, figures 2 and 3."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

THETA, KAPPA = np.meshgrid(np.linspace(-np.pi, np.pi, 61), np.linspace(-5, 5, 51))


def residual(psi, rate, alpha, step):
    """Lψ + sin θ, by central differences."""
    up, middle, down = (psi(THETA, KAPPA + shift) for shift in (step, 0, -step))
    along = (psi(THETA + step, KAPPA) - psi(THETA - step, KAPPA)) / (2 * step)
    pull = rate * (np.sin(THETA) + KAPPA) * (up - down) / (2 * step)
    return KAPPA * along - pull + alpha**2 * (up - 2 * middle + down) / step**2 + np.sin(THETA)


def study(rate, alpha):
    model = fs.PTWA(rate, alpha)
    psi, spectral = model.gci(), fs.reference.ptwa_gci(model)
    return {
        "residual": np.abs(residual(psi, rate, alpha, 0.2)).max(),  # with the paper's step
        "spectral_residual": np.abs(residual(spectral, rate, alpha, 0.2)).max(),
        "c2_difference": abs(psi.c2 - spectral.c2),
    }


def main(quick=False):
    psi = fs.PTWA(1, 1).gci()
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    fields = {"ψ, for λ = α = 1": psi(THETA, KAPPA), "Lψ + sin θ": residual(psi, 1, 1, 0.2)}
    for panel, (title, values) in zip(axes, fields.items(), strict=True):
        figure.colorbar(panel.contourf(THETA, KAPPA, values, 20, cmap="RdBu_r"))
        panel.set(title=title, xlabel="θ", ylabel="κ")
    plt.savefig("ptwa_invariant.png")
    return fs.sweep(study, rate=[1] if quick else [1, 2], alpha=[1] if quick else [1, 2, 3])


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
