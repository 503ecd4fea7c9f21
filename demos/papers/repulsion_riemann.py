"""Repelling agents on a Riemann problem.

Repelling agents near SOHR as ε falls. Degond–Dimarco–Mac–Wang, figures 2 and 3.

The paper's square is cut to a strip, with as many agents to the unit of area or more. The
repulsion radius stays at 0.0625: scaled by ε it would hold too few neighbours for a mean field.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.025  # mesh size of the continuum
COUNT = 6000  # agents in each run
RUNS = 50
EPSILONS = [1, 0.5, 0.1, 0.05]
END = 1

model = fs.Repulsion(0.1, mobility=0.5, alpha=1, k0=0.25**2 / 8)
start = fs.Initial(
    rho=lambda x: np.where(x[0] < 5, 0.0067, 0.0133),
    theta=lambda x: np.where(x[0] < 5, 0.7, 2.3),
)
fine = fs.rectangle(10, 0.3, h=H, periodic=["x", "y"])
coarse = fs.rectangle(10, 0.3, h=0.1, periodic=["x", "y"])
flow = fs.Macro(fine, model, start)
flow.run(END)

line = np.linspace([0, 0.1], [10, 0.1], 101)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")


def draw(level, style, label):
    values = level.snapshot().sample(line)
    theta = np.arctan2(values["omega"][:, 1], values["omega"][:, 0])
    left.plot(line[:, 0], values["rho"], style, label=label)
    right.plot(line[:, 0], theta, style)


def study(epsilon):
    agents = fs.Particles(
        coarse,
        model,
        start,
        count=COUNT,
        runs=RUNS,
        epsilon=epsilon,
        radius=0.25 * epsilon**0.5,
        repulsion_radius=0.0625,
        dt=0.01,
    )
    agents.run(END)
    draw(agents, "-", f"ε = {epsilon}")
    return fs.compare(flow, agents)


table = fs.sweep(study, epsilon=EPSILONS)

draw(flow, "k--", "SOHR")
left.set(xlabel="x", ylabel="density")
right.set(xlabel="x", ylabel="θ")
left.legend()
figure.savefig("repulsion_riemann.png")

print(table)
