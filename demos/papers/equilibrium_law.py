"""The equilibrium of the headings.

Agents that start in disorder settle into the von Mises law. Motsch–Navoret, figure 5.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import fe_swarm as fs

NOISE = 0.2
COUNT = 500  # agents
SETTLED = 6  # the headings are gathered from this time to the end
END = 106

random = np.random.default_rng(0)
disorder = fs.Initial(theta=lambda x: random.uniform(-np.pi, np.pi, x.shape[1]))
box = fs.rectangle(1, 1, h=0.25, periodic=["x", "y"])
model = fs.Vicsek(NOISE)
agents = fs.Particles(box, model, disorder, count=COUNT, radius=0.5, epsilon=0.25, dt=0.01)
agents.run(SETTLED)

angles = []
for _ in agents.snapshots(END, every=0.5):
    headings = agents.headings @ [1, 1j]  # as complex numbers
    angles.extend(np.angle(headings / headings.mean()))
law = stats.vonmises(1 / NOISE)
distance = stats.kstest(angles, law.cdf).statistic

theta = np.linspace(-np.pi, np.pi, 200)
figure, axes = plt.subplots(figsize=(5.5, 3.2), layout="constrained")
axes.hist(angles, 60, range=(-np.pi, np.pi), density=True, label="agents")
axes.plot(theta, law.pdf(theta), label=f"von Mises, d = {NOISE}")
axes.set(xlabel="angle to the mean heading", ylabel="probability density")
axes.legend()
figure.savefig("equilibrium_law.png")

print(f"Kolmogorov distance: {distance:.6g}")
