"""Agents against the continuum on three Riemann problems. Motsch–Navoret, figures 10 to 13.

`front` is where the density first passes 1.5. On `strong` it tells the numerical fluxes apart.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

PROBLEMS = {  # left and right (ρ, θ), noise, end time
    "shock": ((1, 1.5), (2, 1.83), 0.2, 2),
    "contact": ((1, 1), (1, -1), 0.2, 2),
    "strong": ((1, 0.314), (2, 1.54), 1, 4),
}
X = np.linspace(0.025, 9.975, 200)


def profile(level, field):
    """The mean across the strip; of a vector, its y component."""
    points = np.stack(np.meshgrid(X, np.linspace(0.0125, 0.5875, 24)), axis=-1)
    values = level.snapshot().sample(points.reshape(-1, 2))[field]
    return np.nanmean(values.reshape(24, len(X), -1), axis=0)[:, -1]


def front(rho):
    i = np.argmax(rho > 1.5)
    return np.interp(1.5, rho[i - 1 : i + 1], X[i - 1 : i + 1]) if i else np.nan


def study(name, quick, axes):
    left, right, noise, end = PROBLEMS[name]
    start = fs.Initial(*(lambda x, i=i: np.where(x[0] < 5, left[i], right[i]) for i in (0, 1)))
    problem = (fs.Vicsek(noise), start, {"default": "fixed"})
    fine = fs.rectangle(10, 0.15, h=0.05 if quick else 0.0125, periodic=["y"])
    # In a narrower strip the agents' fluctuations turn them towards its axis.
    coarse = fs.rectangle(10, 0.6, h=0.05, periodic=["y"])
    count, runs, epsilon = (50_000, 2, 0.1) if quick else (480_000, 4, 0.05)
    levels = {
        "agents": fs.Particles(
            coarse, *problem, count=count, runs=runs, radius=0.5 * epsilon, epsilon=epsilon
        ),
        "rusanov": fs.Macro(fine, *problem),
        "roe": fs.Macro(fine, *problem, degree=0, flux="roe", limiter=False),  # the paper's scheme
    }
    for (label, level), style in zip(levels.items(), (".", "-", "--"), strict=True):
        level.run(end)
        axes[0].plot(X, profile(level, "rho"), style, ms=3, label=label)
        axes[1].plot(X, profile(level, "omega"), style, ms=3)
    axes[2].plot(X, profile(levels["agents"], "temperature"), ".", ms=3)
    axes[2].axhline(1 - levels["roe"].coefficients.c1 ** 2, color="C1")
    axes[0].set_title(name)
    rho = {label: profile(level, "rho") for label, level in levels.items()}
    found = {
        f"to_{k}": abs(rho[k] - rho["agents"]).sum() / rho[k].sum() for k in ("rusanov", "roe")
    }
    return found | {f"front_{label}": front(values) for label, values in rho.items()}


def main(quick=False):
    _, axes = plt.subplots(3, 3, figsize=(11, 6.5), sharex=True, layout="constrained")
    columns = dict(zip(PROBLEMS, axes.T, strict=True))
    table = fs.sweep(
        lambda name: study(name, quick, columns[name]), name=["shock"] if quick else PROBLEMS
    )
    for panel, label in zip(axes[:, 0], ("density", "sin θ", "temperature"), strict=True):
        panel.set_ylabel(label)
    plt.setp(axes[2], xlabel="x")
    axes[0, 0].legend()
    plt.savefig("riemann_particles.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
