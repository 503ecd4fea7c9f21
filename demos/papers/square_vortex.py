"""A vortex in a periodic square, kinetic and macroscopic. Dimarco–Motsch, figures 6 and 7."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def main(quick=False):
    model, start = fs.Jump(0.1), fs.Initial(1, omega=lambda x: [x[1] - 5, 5 - x[0]])

    def vortex(x, theta):
        return np.exp(-np.sin(theta - np.arctan2(x[1] - 5, x[0] - 5))) / (2 * np.pi * np.i0(1))

    def levels(h):
        domain = fs.rectangle(10, 10, h=h, periodic=["x", "y"], cell="quadrilateral")
        return fs.Kinetic(domain, model, vortex, epsilon=0.01), fs.Macro(domain, model, start)

    def study(h):
        pair = levels(h)
        for level in pair:
            level.run(1)
        return fs.compare(*pair).rho

    figure, axes = plt.subplots(
        2, 3, figsize=(9.5, 5.8), sharex=True, sharey=True, layout="constrained"
    )
    points = np.stack(np.meshgrid(*[np.linspace(0, 10, 201)] * 2), axis=-1).reshape(-1, 2)
    for row, level, name in zip(
        axes, levels(1 if quick else 0.1), ("kinetic", "continuum"), strict=True
    ):
        for panel, time in zip(row, (5, 10, 15), strict=True):
            level.run(time)
            rho = level.snapshot().sample(points)["rho"].reshape(201, 201)
            image = panel.imshow(rho, extent=(0, 10, 0, 10), origin="lower", vmin=0, vmax=6)
            panel.set_title(f"{name}, t = {time}")
    figure.colorbar(image, ax=axes, label="density", extend="max")
    plt.savefig("square_vortex.png")
    return fs.sweep(study, h=[0.4, 0.2] if quick else [0.4, 0.2, 0.1])


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
