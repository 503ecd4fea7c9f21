"""From agents to the continuum.

Agents → kinetic as N grows; kinetic → continuum as ν does. Dimarco–Motsch, figures 4 and 5.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.02  # mesh size of the kinetic and continuum levels
COUNTS = [1000, 10_000, 100_000]  # N, the agents in each run
RUNS = 10
RATES = [1, 10, 100]  # ν = 1/ε
END = 4

model = fs.Jump(0.1)
start = fs.Initial(
    rho=lambda x: np.where(x[0] < 5, 1, 2),
    theta=lambda x: np.where(x[0] < 5, 1.5, 1.83),
)
fine = fs.rectangle(10, 0.3, h=H, periodic=["x", "y"])
coarse = fs.rectangle(10, 0.3, h=0.1, periodic=["x", "y"])

line = np.linspace([0, 0.1], [10, 0.1], 400)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")


def draw(panel, level, style, label):
    rho = level.snapshot().sample(line)["rho"]
    panel.plot(line[:, 0], rho, style, label=label)


gas = fs.Kinetic(fine, model, start, epsilon=1)
gas.run(END)
draw(left, gas, "k--", "kinetic, ν = 1")

flow = fs.Macro(fine, model, start)
flow.run(END)
draw(right, flow, "k--", "continuum")

to_kinetic = {}
for count in COUNTS:
    agents = fs.Particles(
        coarse, model, start, count=count, radius=0.1, epsilon=1, dt=0.04, runs=RUNS
    )
    agents.run(END)
    draw(left, agents, "-", f"N = {count}")
    to_kinetic[count] = fs.compare(gas, agents).rho

to_continuum = {}
for rate in RATES:
    stiffer = fs.Kinetic(fine, model, start, epsilon=1 / rate)
    stiffer.run(END)
    draw(right, stiffer, "-", f"ν = {rate}")
    to_continuum[rate] = fs.compare(flow, stiffer).rho

for panel in (left, right):
    panel.set(xlabel="x", ylabel="density")
    panel.legend()
figure.savefig("particles_to_continuum.png")

for count, distance in to_kinetic.items():
    print(f"agents from kinetic, N = {count}: {distance:.6g}")
for rate, distance in to_continuum.items():
    print(f"kinetic from continuum, ν = {rate}: {distance:.6g}")
