"""A vortex in a square.

A vortex in a periodic square, kinetic and macroscopic. Dimarco–Motsch, figures 6 and 7.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.1  # mesh size for the figure
TIMES = [5, 10, 15]  # of its columns
MESH_SIZES = [0.2, 0.1, 0.05, 0.025]  # for the distance between the levels at t = 1

model = fs.Jump(0.1)
start = fs.Initial(1, omega=lambda x: [x[1] - 5, 5 - x[0]])


def vortex(x, theta):
    """A distribution with the same density and mean direction as `start`."""
    bearing = np.arctan2(x[1] - 5, x[0] - 5)
    return np.exp(-np.sin(theta - bearing)) / (2 * np.pi * np.i0(1))


def levels(h):
    domain = fs.rectangle(10, 10, h=h, periodic=["x", "y"], cell="quadrilateral")
    gas = fs.Kinetic(domain, model, vortex, epsilon=0.01)
    flow = fs.Macro(domain, model, start)
    return gas, flow


def distance(h):
    gas, flow = levels(h)
    gas.run(1)
    flow.run(1)
    return fs.compare(gas, flow).rho


table = fs.sweep(distance, h=MESH_SIZES)

gas, flow = levels(H)
figure, axes = plt.subplots(2, len(TIMES), figsize=(9.5, 6), layout="constrained")
for row, level in zip(axes, (gas, flow), strict=True):
    for panel, time in zip(row, TIMES, strict=True):
        level.run(time)
        fs.plot(level, ax=panel, vmin=0, vmax=6, arrows=False, colorbar=False)
        panel.label_outer()
figure.colorbar(axes[0, 0].images[0], ax=axes, label="density ρ", extend="max")
figure.savefig("square_vortex.png")

print(table)
