"""Convergence of the kinetic schemes.

The semi-Lagrangian scheme is first order; DG is second. Dimarco–Motsch, figure 3.
"""

import numpy as np

import fe_swarm as fs

MESH_SIZES = [1, 0.5, 0.25, 0.125]
BEST_H = 0.0625  # mesh size of the solution that the errors are measured from
DIRECTIONS = 50
EPSILON = 10
END = 2

model = fs.Jump(1.0, "uniform")


def blob(x, theta):
    return np.exp(-((x[0] - 5) ** 2) - (x[1] - 5) ** 2) * (np.cos(theta) > 0)


def galerkin(h, degree):
    domain = fs.rectangle(10, 10, h=h, periodic=["x", "y"])
    gas = fs.Kinetic(domain, model, blob, epsilon=EPSILON, directions=DIRECTIONS, degree=degree)
    gas.run(END)
    return gas.snapshot()


def semi_lagrangian(h):
    """The density in each cell of a square grid."""
    cells = round(10 / h)
    centres = (np.indices((cells, cells)) + 0.5) * h
    angles = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    f = np.stack([blob(centres, theta) for theta in angles], axis=-1)
    f = fs.reference.semi_lagrangian(model, f, dx=h, dt=h / 4, epsilon=EPSILON, until=END)
    return 2 * np.pi * f.mean(axis=2)


best = galerkin(BEST_H, degree=2)
# The grid's cells are flat, so they are compared at random points and not at their centres.
points = np.random.default_rng(0).uniform(0, 10, (20_000, 2))
exact = best.sample(points)["rho"]


def errors(h):
    i, j = (points // h).astype(int).T
    rho = semi_lagrangian(h)[i, j]
    return {
        "semi_lagrangian": np.abs(rho - exact).sum() / exact.sum(),
        "dg": fs.compare(best, galerkin(h, degree=1)).rho,
    }


table = fs.sweep(errors, h=MESH_SIZES)

figure = table.plot("h", log="xy")
axes = figure.axes[0]
axes.set_ylabel("relative L1 error in density")
axes.minorticks_off()
axes.set_xticks(table["h"], [str(h) for h in table["h"]])
figure.savefig("kinetic_convergence.png")

print(table)
