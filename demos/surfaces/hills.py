"""A herd crosses hilly ground.

It makes for the far side, and turns downhill as it goes, so it threads the valleys. The ground is a
plane arena lifted by a height, and the potential is that height.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.1
COUNT = 30_000
TIMES = [2, 5, 8]
HILLS = [(3.5, 2.6, 1.0), (5.8, 0.8, 0.8), (6.2, 4.4, 0.9), (8.2, 2.4, 0.7)]


def height(x):
    return sum(top * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 0.9) for a, b, top in HILLS)


def gathered(x):
    return 3 * np.maximum(0, 1 - ((x[0] - 1.2) / 1.1) ** 2 - ((x[1] - 2.5) / 1.8) ** 2)


ground = fs.rectangle(10, 5, h=H).lift(height)
goal = {"boundary": "right", "strength": 1.5}
herd = fs.Repulsion(0.15, mobility=0.05, toward=goal, potential=lambda x: 3 * x[2])
problem = ground, herd, fs.Initial(gathered, theta=0), {"right": "exit"}
scales = {"epsilon": 0.1, "radius": 0.2}
levels = fs.Macro(*problem, **scales), fs.Particles(*problem, count=COUNT, **scales)

figure, panels = plt.subplots(2, len(TIMES), figsize=(15, 5.6), layout="constrained")
heights = []
for level, row in zip(levels, panels, strict=True):
    for time, panel in zip(TIMES, row, strict=True):
        level.run(time)
        fs.plot(level, ax=panel, view=(40, -80), vmin=0, vmax=3, cmap="summer")
    heights.append(fs.mass_in(level, lambda x: x[2]) / level.snapshot().diagnostics()["mass"])
    print(f"{type(level).__name__}: the herd is {heights[-1]:.3f} high on average")
distance = fs.compare(*levels)
print(distance)
figure.savefig("hills.png")
