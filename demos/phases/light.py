"""A swarm that gathers in a pattern of light.

These swimmers do not align, and light sets their speed v. They linger in the dark, until their
density goes as 1/v. The pattern is an array, as a projector's image would be.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.15
COUNT = 50_000
END = 200

x = np.linspace(-5, 5, 201)
z = x[:, None] + 1j * x
spiral = 0.6 + 0.4 * np.tanh(2 * np.sin(2 * np.abs(z) - 2 * np.angle(z)) * np.tanh(np.abs(z)))
light = fs.Gridded(spiral, x, x)

dish, swimmers = fs.disk(4.5, h=H), fs.Rule(turning=0, noise=1, speed=light)
start = fs.Initial(order=0)
flow = fs.Macro(dish, swimmers, start, epsilon=1)
agents = fs.Particles(dish, swimmers, start, count=COUNT, epsilon=1, radius=0.1)

figure, panels = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
fs.plot(flow, field=light, label="speed", cmap="gray", arrows=False, ax=panels[0])
panels[0].set_title("the light")
scatter = []
for level, panel in zip((flow, agents), panels[1:], strict=True):
    level.run(END, average_from=0.75 * END)
    fs.plot(level.average(), arrows=False, vmin=0, vmax=2, ax=panel)
    points = np.random.default_rng(0).uniform(-3, 3, (2, 2000))
    product = level.average().sample(points)["rho"] * light(points)
    scatter.append(product.std() / product.mean())
    print(f"{type(level).__name__}: density × speed varies by {scatter[-1]:.1%}")
figure.savefig("light.png")
