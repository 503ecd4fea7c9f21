"""Bands from disorder, at three levels.

Just above the threshold, order grows out of noise and gathers into bands. Each band travels
through a disordered gas, steep side first. Chance picks their number and their direction.
"""

import matplotlib.pyplot as plt
import numpy as np
import ufl

import fe_swarm as fs

LENGTH = 100
WIDTH = 15
H = 0.75
COUNT = 40_000
END = 900

box = fs.rectangle(LENGTH, WIDTH, h=H, periodic=["x", "y"])
rule = fs.Rule(lambda a, *, current: current / (1 + current) * ufl.sin(a), noise=0.25)
agents = fs.Particles(box, rule, fs.Initial(0.6, order=0), count=COUNT, epsilon=1, radius=1)
start = agents.snapshot().as_initial()  # a continuum needs the agents' noise to leave disorder
levels = [kind(box, rule, start, epsilon=1, radius=1) for kind in (fs.Macro, fs.Kinetic)] + [agents]

figure, panels = plt.subplots(3, figsize=(9, 5.8), layout="constrained")
orders, peaks = [], []
for level, panel in zip(levels, panels, strict=True):
    level.run(END)
    fs.plot(level, ax=panel, vmin=0, vmax=6, arrows=False)
    orders.append(level.snapshot().diagnostics()["order"])
    peaks.append(np.quantile(fs.to_grid(level)["rho"], 0.97))
    print(f"{type(level).__name__}: order {orders[-1]:.3f}, density in the bands {peaks[-1]:.2f}")
figure.savefig("bands.png")
print(f"A uniform swarm would have the order {rule.uniform_order(0.6):.3f}.")
