"""A vortex in a periodic square, kinetic and macroscopic. Dimarco–Motsch, figures 6 and 7."""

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
x, y = np.meshgrid(np.linspace(0, 10, 201), np.linspace(0, 10, 201))
points = np.column_stack([x.ravel(), y.ravel()])
figure, axes = plt.subplots(
    2, len(TIMES), figsize=(9.5, 5.8), sharex=True, sharey=True, layout="constrained"
)
for row, name, level in [(axes[0], "kinetic", gas), (axes[1], "continuum", flow)]:
    for panel, time in zip(row, TIMES, strict=True):
        level.run(time)
        rho = level.snapshot().sample(points)["rho"].reshape(x.shape)
        image = panel.imshow(rho, extent=(0, 10, 0, 10), origin="lower", vmin=0, vmax=6)
        panel.set_title(f"{name}, t = {time}")
figure.colorbar(image, ax=axes, label="density", extend="max")
figure.savefig("square_vortex.png")

print(table)
