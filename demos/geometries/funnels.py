"""Sorting by funnels.

A wall of funnels sorts a swarm to one side of a tank, in the continuum and in the agents.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.1  # mesh size
COUNT = 10_000  # agents
END = 80
STARTS = 8  # random initial states to average over
DEPTHS = [0.65, 0]  # of the funnels; 0 is a flat wall
GAP = 0.25
RADIUS = 0.1
EPSILON = 0.1

model = fs.Vicsek(0.3)
pixels = np.meshgrid(np.arange(-1.99, 2, 0.02), np.arange(0.01, 2, 0.02))
figure, panels = plt.subplot_mosaic(
    [["continuum", "agents"], ["time", "time"]], figsize=(10, 5.6), layout="constrained"
)


def zigzag(depth):
    """The corners of a wall that halves the tank. Its two gaps lie `depth` right of its folds."""
    x = depth * (np.array([0, 1, 1, 0, 1, 1, 0]) - (1 + GAP) / 2)
    y = [0, 0.5 - GAP / 2, 0.5 + GAP / 2, 1, 1.5 - GAP / 2, 1.5 + GAP / 2, 2]
    return np.column_stack([x, y])


def disordered(seed):
    waves = np.random.default_rng(seed).normal(0, 2, (12, 3))
    return fs.Initial(theta=lambda x: np.sin(waves[:, :2] @ x + waves[:, 2:]).sum(axis=0))


def follow(swarm, wall):
    """The share of the mass that is right of the wall at each time, and the mean late density."""

    def right_of_wall(x):
        return x[0] > np.interp(x[1], wall[:, 1], wall[:, 0])

    snapshots = list(swarm.snapshots(END, every=1))
    share = [fs.mass_in(s, right_of_wall) / 8 for s in snapshots]  # the tank holds a mass of 8
    late = [s.sample(pixels)["rho"] for s in snapshots[10:]]
    return share, np.mean(late, axis=0)


def study(depth, level):
    """The swarm sloshes chaotically, so only means over time and over starts can agree."""
    wall = zigzag(depth)
    pieces = np.split(wall, [2, 5])
    tank = fs.polygon([(-2, 0), (2, 0), (2, 2), (-2, 2)], barriers=pieces, h=H)
    shares = []
    densities = []
    for seed in range(STARTS):
        problem = (tank, model, disordered(seed))
        if level == "agents":
            swarm = fs.Particles(*problem, count=COUNT, radius=RADIUS, epsilon=EPSILON, seed=seed)
        else:
            swarm = fs.Macro(*problem, radius=RADIUS, epsilon=EPSILON)
        share, rho = follow(swarm, wall)
        shares.append(share)
        densities.append(rho)

    colour = "C1" if level == "agents" else "C0"
    history = np.mean(shares, axis=0)
    if depth == 0:
        panels["time"].plot(history, "--", color=colour, label=f"{level}, flat wall")
    else:
        panels["time"].plot(history, "-", color=colour, label=f"{level}, funnels")
        axes = panels[level]
        density = np.mean(densities, axis=0)
        axes.imshow(density, origin="lower", extent=(-2, 2, 0, 2), vmin=0, vmax=4)
        for piece in pieces:
            axes.plot(piece[:, 0], piece[:, 1], "w")
        axes.set(title=level, xlabel="x", ylabel="y")

    means = np.array(shares)[:, 10:].mean(axis=1)  # of each start, from t = 10
    return {"share": means.mean(), "error": means.std(ddof=1) / STARTS**0.5}


table = fs.sweep(study, depth=DEPTHS, level=["continuum", "agents"])

figure.colorbar(panels["agents"].images[0], label="mean density", extend="max", shrink=0.9)
panels["time"].set(xlabel="time", ylabel="share right of the wall", ylim=(0, 1))
panels["time"].legend(ncols=2, loc="lower right")
figure.savefig("funnels.png")

print(table)
