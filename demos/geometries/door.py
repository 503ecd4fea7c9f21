"""A crowd at a door.

A crowd heads for a door: throughput against its width and against repulsion.
"""

import numpy as np
import shapely

import fe_swarm as fs

H = 0.1  # mesh size
DOORS = [0.4, 0.8, 1.2, 1.6]  # widths
MOBILITIES = [0.05, 0.2, 0.8]
COUNT = 12_000  # agents
AGENT_DOORS = DOORS  # those of the widths that the agents try too


def rooms(door):
    """Two rooms of 4 by 4, with a wall 0.2 thick between them, and an exit on the far side."""
    wall = shapely.box(4, 0, 4.2, 4) - shapely.box(4, 2 - door / 2, 4.2, 2 + door / 2)
    return fs.polygon(shapely.box(0, 0, 8.2, 4) - wall, sides={"exit": lambda x: x[0] > 8}, h=H)


def throughput(door, mobility, agents=False):
    """The mass that leaves the first room in unit time, from t = 2 to t = 4."""
    way_out = {"boundary": "exit", "strength": 2}
    model = fs.Repulsion(0.2, mobility=mobility, toward=way_out, k0=0.1**2 / 8 / 0.025)
    start = fs.Initial(lambda x: 1.0 * (x[0] < 3), theta=0)
    problem = (rooms(door), model, start, {"exit": "exit"})
    if agents:
        level = fs.Particles(*problem, count=COUNT, radius=0.1, epsilon=0.025)
    else:
        level = fs.Macro(*problem)
    inside = fs.Probes(2, mass=lambda snapshot: fs.mass_in(snapshot, lambda x: x[0] < 4))
    level.run(4, [inside])
    mass = inside.table["mass"]
    return (mass[-2] - mass[-1]) / 2


table = fs.sweep(throughput, door=DOORS, mobility=MOBILITIES)

table["agents"] = np.full(len(table["door"]), np.nan)
for door in AGENT_DOORS:
    row = (table["door"] == door) & (table["mobility"] == 0.2)
    table["agents"][row] = throughput(door, 0.2, agents=True)

figure = table.plot("door", "value", by="mobility")
axes = figure.axes[0]
axes.plot(table["door"], table["agents"], "k*", ms=9, label="agents, mobility = 0.2")
axes.set(xlabel="width of the door", ylabel="throughput")
axes.legend()
figure.savefig("door.png")

print(table)
