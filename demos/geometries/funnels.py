"""A wall of funnels sorts a swarm to one side of a tank, in the continuum and in the agents."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

GAP, RADIUS, EPSILON = 0.25, 0.1, 0.1


def tank(depth, h):
    """A tank of 4 by 2, halved by a wall whose two gaps lie `depth` to the right of its folds."""
    y = [0, 0.5 - GAP / 2, 0.5 + GAP / 2, 1, 1.5 - GAP / 2, 1.5 + GAP / 2, 2]
    x = depth * (np.array([0, 1, 1, 0, 1, 1, 0]) - (1 + GAP) / 2)
    wall = np.column_stack([x, y])
    arena = fs.polygon(
        [(-2, 0), (2, 0), (2, 2), (-2, 2)], barriers=[wall[:2], wall[2:5], wall[5:]], h=h
    )
    return arena, wall


def main(quick=False):
    h, count, end = (0.2, 2000, 40) if quick else (0.08, 20_000, 200)
    model = fs.Vicsek(0.3, k0=RADIUS**2 / 8 / EPSILON)
    waves = np.random.default_rng(1).normal(0, 2, (12, 3))
    start = fs.Initial(theta=lambda x: np.sin(waves[:, :2] @ x + waves[:, 2:]).sum(axis=0))
    pixels = np.stack(np.meshgrid(np.arange(-1.99, 2, 0.02), np.arange(0.01, 2, 0.02)), axis=-1)
    figure, panels = plt.subplot_mosaic(
        [["continuum", "agents"], ["time", "time"]], figsize=(10, 5.6), layout="constrained"
    )

    def study(depth, level):
        arena, wall = tank(depth, h)
        if level == "agents":
            swarm = fs.Particles(arena, model, start, count=count, radius=RADIUS, epsilon=EPSILON)
        else:
            swarm = fs.Macro(arena, model, start)
        snapshots = list(swarm.snapshots(end, every=1))
        shares = [
            fs.mass_in(s, lambda x: x[0] > np.interp(x[1], wall[:, 1], wall[:, 0])) / 8
            for s in snapshots
        ]
        so_far = np.cumsum(shares) / np.arange(1, len(shares) + 1)
        label = f"{level}, {'funnels' if depth else 'flat wall'}"
        colour = "C1" if level == "agents" else "C0"
        panels["time"].plot(so_far, "-" if depth else "--", color=colour, label=label)
        if depth:
            rho = np.mean([s.sample(pixels.reshape(-1, 2))["rho"] for s in snapshots[10:]], axis=0)
            panels[level].imshow(
                rho.reshape(100, 200), origin="lower", extent=(-2, 2, 0, 2), vmin=0, vmax=4
            )
            for part in (wall[:2], wall[2:5], wall[5:]):
                panels[level].plot(*part.T, "w")
            panels[level].set(title=level, xlabel="x", ylabel="y")
        # The swarm sloshes to and fro, so the error comes from the means of five long spells.
        spells = [spell.mean() for spell in np.array_split(np.array(shares[10:]), 5)]
        return {"share": np.mean(spells), "error": np.std(spells, ddof=1) / 5**0.5}

    table = fs.sweep(study, depth=[0.65] if quick else [0.65, 0], level=["continuum", "agents"])
    figure.colorbar(panels["agents"].images[0], label="mean density", extend="max", shrink=0.9)
    panels["time"].set(xlabel="time", ylabel="share on the right, mean so far", ylim=(0, 1))
    panels["time"].legend(ncols=2, loc="lower right")
    figure.savefig("funnels.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
