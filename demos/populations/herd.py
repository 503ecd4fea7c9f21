"""A herd and its predators.

The herd holds together since its members attract each other, and repel when close. A pack comes
the other way. It steers up the herd's density and eats, and the herd steers away from it.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.1
COUNT = 12_000
TIMES = [2, 4.5, 7]

plain = fs.rectangle(8, 6, h=H, periodic="xy", cell="quadrilateral")


def group(x0, y0, radius, peak, theta):
    def rho(x):
        return peak * np.maximum(0, 1 - ((x[0] - x0) ** 2 + (x[1] - y0) ** 2) / radius**2)

    return fs.Initial(rho, theta)


herd = fs.Rule(
    noise=0.15,
    speed=0.6,
    mobility=0.1,
    source=lambda rho_herd, rho_pack: -rho_herd * rho_pack,
)
animals = {
    "herd": fs.Population(herd, group(1.6, 3.8, 1.5, 2, 0), avoids={"herd": -0.4, "pack": 8}),
    "pack": fs.Population(
        fs.Rule(noise=0.15, speed=0.8, mobility=0.1),
        group(7.2, 4, 0.7, 0.5, np.pi),
        avoids={"herd": -0.3, "pack": -1},
    ),
}
scales = {"epsilon": 0.2, "radius": 0.4}
levels = fs.Macro(plain, animals, **scales), fs.Particles(plain, animals, count=COUNT, **scales)

figure, panels = plt.subplots(2, len(TIMES), figsize=(14, 5.6), layout="constrained")
eaten = []
for level, row in zip(levels, panels, strict=True):
    mass = level.snapshot().population("herd").diagnostics()["mass"]
    for time, panel in zip(TIMES, row, strict=True):
        level.run(time)
        fs.plot(level, ax=panel)
    eaten.append(-level.snapshot().population("herd").born / mass)
    print(f"{type(level).__name__}: {eaten[-1]:.1%} of the herd is eaten")
figure.savefig("herd.png")
