"""Gas, bands and liquid.

Agents align more strongly in a stronger current, so order begins at the dashed line, ρ = 2d. Above
that density a ripple grows into a band that travels through a gas, until the liquid fills the
strip. Each square is one run.
"""

import matplotlib.pyplot as plt
import numpy as np
import ufl

import fe_swarm as fs

DENSITIES = [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8, 3.0, 3.2]
NOISES = [0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
LENGTH = 100
H = 0.5
END = 1000

strip = fs.rectangle(LENGTH, 3 * H, h=H, periodic=["x", "y"], cell="quadrilateral")


def rule(noise):
    return fs.Rule(lambda a, *, current: current / (1 + current) * ufl.sin(a), noise)


def settle(noise, rho):
    start = fs.Initial(lambda x: rho * (1 + 0.3 * np.cos(2 * np.pi * x[0] / LENGTH)), 0, order=0.5)
    swarm = fs.Macro(strip, rule(noise), start, epsilon=1)
    swarm.run(END, progress=False)
    grid = fs.to_grid(swarm, (200, 1))
    gas = np.mean(grid["speed"] < 0.1)  # the mean speed is the local order
    return {"order": swarm.snapshot().diagnostics()["order"], "gas": gas}


table = fs.sweep(settle, noise=NOISES, rho=DENSITIES)

figure, panels = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
labels = {"order": "order", "gas": "share of the strip that is gas"}
for panel, (name, label) in zip(panels, labels.items(), strict=True):
    values = table[name].reshape(len(NOISES), len(DENSITIES))
    figure.colorbar(panel.pcolormesh(DENSITIES, NOISES, values, vmin=0, vmax=1), label=label)
    thresholds = [rule(noise).coefficients(rho=9).threshold for noise in NOISES]
    panel.plot(thresholds, NOISES, "r--")
    panel.set(xlabel="mean density")
for x, y, phase in ((0.4, 0.45, "gas"), (1.2, 0.25, "bands"), (2.8, 0.4, "liquid")):
    panels[1].text(x, y, phase, color="k" if phase == "gas" else "w", ha="center", va="center")
panels[0].set(ylabel="noise d")
figure.savefig("phase_diagram.png")
print(table)
