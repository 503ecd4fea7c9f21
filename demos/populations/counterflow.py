"""Counterflow in a corridor.

Two crowds walk opposite ways. Each is slowed by the other, and turns away from it. They start
mixed, and sort themselves into lanes, in the continuum and among agents.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

LENGTH = 8
WIDTH = 4
H = 0.1
COUNT = 20_000
END = 30


def crowd(way, other, speed):
    """It heads along x if `way` is 1, and against x if it is −1."""
    model = fs.Rule(noise=0.2, speed=speed, steering=(3 * way, 0), mobility=0.03)
    return fs.Population(model, avoids={other: 1})


def throughput(snapshot):
    """What passes a cross-section in unit time, in both directions together."""
    east, west = (fs.to_grid(snapshot.population(name), 80)["flux"][..., 0] for name in crowds)
    return WIDTH * np.mean(east - west)


def mixing(snapshot):
    """1 for crowds that are mixed evenly, and 0 for crowds that never meet."""
    grid = fs.to_grid(snapshot, 80)
    east, west = grid["rho_east"], grid["rho_west"]
    return np.mean(east * west) / (east.mean() * west.mean())


corridor = fs.rectangle(LENGTH, WIDTH, h=H, periodic="x", cell="quadrilateral")
crowds = {
    "east": crowd(1, "west", lambda *, rho_west: 1 / (1 + rho_west)),
    "west": crowd(-1, "east", lambda *, rho_east: 1 / (1 + rho_east)),
}
scales = {"epsilon": 0.2, "radius": 0.4}
agents = fs.Particles(corridor, crowds, fs.Initial(0.5, np.pi / 2, order=0), count=COUNT, **scales)
# The agents' grain is the seed of the lanes in the continuum too. The limiter would blur them.
flow = fs.Macro(corridor, crowds, agents.snapshot().as_initial(), limiter=False, **scales)

figure, panels = plt.subplot_mosaic(
    [["macro", "throughput"], ["agents", "mixing"]],
    figsize=(10, 5.2),
    width_ratios=[2, 1],
    layout="constrained",
)
tables = {}
for name, level in {"macro": flow, "agents": agents}.items():
    probes = fs.Probes(0.5, throughput=throughput, mixing=mixing)
    level.run(END, [probes])
    fs.plot(level, ax=panels[name])
    table = tables[name] = probes.table
    for measure in ("throughput", "mixing"):
        panels[measure].plot(table["time"], table[measure], label=name)
        panels[measure].set(xlabel="time", ylabel=measure)
    late = table["throughput"][table["time"] > 2 * END / 3].mean()
    print(f"{name}: throughput {late:.2f}, mixing {table['mixing'][-1]:.2f}")
panels["mixing"].legend()
figure.savefig("counterflow.png")
