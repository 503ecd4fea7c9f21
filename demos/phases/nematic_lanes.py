"""Nematic lanes.

Rods align head to tail as well as head to head. Near the threshold they gather into dense lanes,
in which as many go one way as the other. The lines show their axis, and are long where it is sharp.
"""

import matplotlib.pyplot as plt
import numpy as np
import ufl

import fe_swarm as fs

SIDE = 40
H = 1.0
RHO = 1.2
COUNT = 60_000
END = 500

box = fs.rectangle(SIDE, SIDE, h=H, periodic=["x", "y"], cell="quadrilateral")
rods = fs.Rule(
    lambda a, *, current: current / (1 + current / 3) * ufl.sin(2 * a), 0.25, alignment="nematic"
)
start = fs.Initial(lambda x: RHO * (1 - 0.1 * np.cos(2 * np.pi * x[1] / SIDE)), theta=0)
kinetic = fs.Kinetic(box, rods, start, epsilon=0.5, radius=1)
agents = fs.Particles(box, rods, start, count=COUNT, epsilon=0.5, radius=1)

figure, panels = plt.subplots(1, 2, figsize=(9.5, 3.9), layout="constrained")
profiles = []
for level, panel in zip((kinetic, agents), panels, strict=True):
    level.run(END)
    fs.plot(level, vmin=0, vmax=3.5, ax=panel)
    grid = fs.to_grid(level, 40)
    profiles.append(grid["rho"].mean(axis=0))
    print(
        f"{type(level).__name__}: densities from {profiles[-1].min():.2f} to "
        f"{profiles[-1].max():.2f}, polar order {level.snapshot().diagnostics()['order']:.3f}"
    )
figure.savefig("nematic_lanes.png")
