"""A wall of funnels sorts a swarm to one side of a tank, in the continuum and in the agents."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

GAP, RADIUS, EPSILON = 0.25, 0.1, 0.1
MODEL = fs.Vicsek(0.3, k0=RADIUS**2 / 8 / EPSILON)
PIXELS = np.stack(np.meshgrid(np.arange(-1.99, 2, 0.02), np.arange(0.01, 2, 0.02)), axis=-1)


def zigzag(depth):
    """The corners of a wall that halves the tank. Its two gaps lie `depth` right of its folds."""
    y = [0, 0.5 - GAP / 2, 0.5 + GAP / 2, 1, 1.5 - GAP / 2, 1.5 + GAP / 2, 2]
    return np.column_stack([depth * (np.array([0, 1, 1, 0, 1, 1, 0]) - (1 + GAP) / 2), y])


def disordered(seed):
    waves = np.random.default_rng(seed).normal(0, 2, (12, 3))
    return fs.Initial(theta=lambda x: np.sin(waves[:, :2] @ x + waves[:, 2:]).sum(axis=0))


def follow(swarm, wall, end):
    """The share of the mass that is right of the wall at each time, and the mean late density."""
    snapshots = list(swarm.snapshots(end, every=1))
    right = [fs.mass_in(s, lambda x: x[0] > np.interp(x[1], *wall.T[::-1])) for s in snapshots]
    rho = np.mean([s.sample(PIXELS.reshape(-1, 2))["rho"] for s in snapshots[10:]], axis=0)
    return np.array(right) / 8, rho.reshape(PIXELS.shape[:2])


def main(quick=False):
    h, count, end, starts = (0.18, 3000, 22, 5) if quick else (0.1, 10_000, 80, 8)
    figure, panels = plt.subplot_mosaic(
        [["continuum", "agents"], ["time", "time"]], figsize=(10, 5.6), layout="constrained"
    )

    def study(depth, level):
        """The swarm sloshes chaotically, so only means over time and over starts can agree."""
        wall = zigzag(depth)
        pieces = np.split(wall, [2, 5])
        tank = fs.polygon([(-2, 0), (2, 0), (2, 2), (-2, 2)], barriers=pieces, h=h)
        runs = []
        for seed in range(starts):
            problem = (tank, MODEL, disordered(seed))
            agents = {"count": count, "radius": RADIUS, "epsilon": EPSILON, "seed": seed}
            swarm = fs.Particles(*problem, **agents) if level == "agents" else fs.Macro(*problem)
            runs.append(follow(swarm, wall, end))
        shares, rho = map(np.array, zip(*runs, strict=True))

        label = f"{level}, {'funnels' if depth else 'flat wall'}"
        style = ("C1" if level == "agents" else "C0") + ("-" if depth else "--")
        panels["time"].plot(shares.mean(axis=0), style, label=label)
        if depth:
            axes = panels[level]
            axes.imshow(rho.mean(axis=0), origin="lower", extent=(-2, 2, 0, 2), vmin=0, vmax=4)
            for piece in pieces:
                axes.plot(*piece.T, "w")
            axes.set(title=level, xlabel="x", ylabel="y")
        means = shares[:, 10:].mean(axis=1)
        return {"share": means.mean(), "error": means.std(ddof=1) / starts**0.5}

    table = fs.sweep(study, depth=[0.65] if quick else [0.65, 0], level=["continuum", "agents"])
    figure.colorbar(panels["agents"].images[0], label="mean density", extend="max", shrink=0.9)
    panels["time"].set(xlabel="time", ylabel="share right of the wall", ylim=(0, 1))
    panels["time"].legend(ncols=2, loc="lower right")
    figure.savefig("funnels.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
