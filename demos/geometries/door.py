"""A crowd heads for a door: throughput against its width and against repulsion."""

import sys

import numpy as np
import shapely

import fe_swarm as fs


def rooms(door, h):
    """Two rooms of 4 by 4, with a wall 0.2 thick between them, and an exit on the far side."""
    wall = shapely.box(4, 0, 4.2, 4) - shapely.box(4, 2 - door / 2, 4.2, 2 + door / 2)
    return fs.polygon(shapely.box(0, 0, 8.2, 4) - wall, sides={"exit": lambda x: x[0] > 8}, h=h)


def to_the_door(x):
    """Twice the length of the way out."""
    return 2 * (np.hypot(np.maximum(4 - x[0], 0) + 0.5, x[1] - 2) - np.maximum(x[0] - 4, 0))


def throughput(door, mobility, h, count=None):
    """The mass that leaves the first room in unit time, from t = 2 to t = 4."""
    model = fs.Repulsion(0.2, mobility=mobility, potential=to_the_door, k0=0.1**2 / 8 / 0.025)
    problem = (
        rooms(door, h),
        model,
        fs.Initial(lambda x: 1.0 * (x[0] < 3), theta=0),
        {"exit": "open"},
    )
    level = (
        fs.Particles(*problem, count=count, radius=0.1, epsilon=0.025)
        if count
        else fs.Macro(*problem)
    )
    inside = fs.Probes(2, mass=lambda snapshot: fs.mass_in(snapshot, lambda x: x[0] < 4))
    level.run(4, [inside])
    return -np.diff(inside.table["mass"])[-1] / 2


def main(quick=False):
    doors, h = ([0.4, 1.6], 0.2) if quick else ([0.4, 0.8, 1.2, 1.6], 0.1)
    table = fs.sweep(
        lambda door, mobility: throughput(door, mobility, h),
        door=doors,
        mobility=[0.2] if quick else [0.05, 0.2, 0.8],
    )
    figure = table.plot("door", "value", by="mobility")
    axes = figure.axes[0]
    checked = (table["mobility"] == 0.2) & (table["door"] > 1 if quick else True)
    table["agents"] = np.full(len(checked), np.nan)
    table["agents"][checked] = [
        throughput(door, 0.2, h, 3000 if quick else 12_000) for door in table["door"][checked]
    ]
    axes.plot(table["door"], table["agents"], "k*", ms=9, label="agents, mobility = 0.2")
    axes.set(xlabel="width of the door", ylabel="throughput")
    axes.legend()
    figure.savefig("door.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
