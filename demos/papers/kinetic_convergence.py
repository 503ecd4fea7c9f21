"""The semi-Lagrangian scheme is first order; DG is second. Dimarco–Motsch, figure 3."""

import sys

import numpy as np

import fe_swarm as fs

MODEL, EPSILON, DIRECTIONS = fs.Jump(1.0, "uniform"), 10, 50


def blob(x, theta):
    return np.exp(-((x[0] - 5) ** 2) - (x[1] - 5) ** 2) * (np.cos(theta) > 0)


def galerkin(h, degree):
    domain = fs.rectangle(10, 10, h=h, periodic=["x", "y"])
    gas = fs.Kinetic(domain, MODEL, blob, epsilon=EPSILON, directions=DIRECTIONS, degree=degree)
    gas.run(2)
    return gas.snapshot()


def main(quick=False):
    best = galerkin(0.25 if quick else 0.0625, 2)

    def study(h):
        x = (np.indices((round(10 / h),) * 2) + 0.5) * h
        f = np.stack([blob(x, 2 * np.pi * k / DIRECTIONS) for k in range(DIRECTIONS)], axis=-1)
        f = fs.reference.semi_lagrangian(MODEL, f, dx=h, dt=h / 4, epsilon=EPSILON, until=2)
        # Its cells are flat, so they are compared at random points and not at their centres.
        points = np.random.default_rng(0).uniform(0, 10, (20_000, 2))
        flat, exact = (
            2 * np.pi * f.mean(axis=2)[*(points // h).astype(int).T],
            best.sample(points)["rho"],
        )
        return {
            "semi_lagrangian": np.abs(flat - exact).sum() / exact.sum(),
            "dg": fs.compare(best, galerkin(h, 1)).rho,
        }

    table = fs.sweep(study, h=[0.5, 0.25] if quick else [1, 0.5, 0.25, 0.125])
    figure = table.plot("h", log="xy")
    figure.axes[0].set_ylabel("relative L1 error in density")
    figure.axes[0].minorticks_off()
    figure.axes[0].set_xticks(table["h"], map(str, table["h"]))
    figure.savefig("kinetic_convergence.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
