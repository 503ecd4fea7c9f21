"""Agents that start in disorder settle into the von Mises law. Motsch–Navoret, figure 5."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import fe_swarm as fs


def main(quick=False):
    random = np.random.default_rng(0)
    disorder = fs.Initial(theta=lambda x: random.uniform(-np.pi, np.pi, x.shape[1]))
    box = fs.rectangle(1, 1, h=0.25, periodic=["x", "y"])
    agents = fs.Particles(
        box, fs.Vicsek(0.2), disorder, count=500, radius=0.5, epsilon=0.25, dt=0.01
    )
    agents.run(6)
    angles = []
    for _ in agents.snapshots(16 if quick else 106, every=0.5):
        headings = agents.headings @ [1, 1j]
        angles.extend(np.angle(headings / headings.mean()))
    law, theta = stats.vonmises(1 / 0.2), np.linspace(-np.pi, np.pi, 200)
    _, axes = plt.subplots(figsize=(5.5, 3.2), layout="constrained")
    axes.hist(angles, 60, range=(-np.pi, np.pi), density=True, label="agents")
    axes.plot(theta, law.pdf(theta), label="von Mises, d = 0.2")
    axes.set(xlabel="angle to the mean heading", ylabel="probability density")
    axes.legend()
    plt.savefig("equilibrium_law.png")
    return {"kolmogorov_distance": float(stats.kstest(angles, law.cdf).statistic)}


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
