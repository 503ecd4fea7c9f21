"""A few who know the way.

A swarm is about to pass the door of a hall. Its informed members align as the rest do, but also
steer for that door. A few in a hundred are enough to lead most of the others out.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.2
SHARES = [0, 0.02, 0.06]  # of the agents that are informed
COUNT = 8000
END = 10

corners = [(0, 0), (14, 0), (14, 7), (9, 7), (6, 7), (0, 7)]
hall = fs.polygon(corners, sides=["wall", "wall", "wall", "door", "wall", "wall"], h=H)
everyone = {"informed": 1, "naive": 1}


def start(share):
    return fs.Initial(lambda x: share * np.exp(-((x[0] - 2) ** 2 + (x[1] - 2.5) ** 2)), theta=0)


def problem(share):
    informed = fs.Vicsek(0.05, toward={"boundary": "door", "strength": 10})
    swarm = {
        "naive": fs.Population(fs.Vicsek(0.05), start(1 - share), follows=everyone),
        "informed": fs.Population(informed, start(share), follows=everyone),
    }
    return hall, swarm, None, {"door": "exit"}


def escaped(snapshot):
    """The share of the naive that have left."""
    naive = snapshot.population("naive")
    return naive.crossed["door"] / (naive.crossed["door"] + naive.diagnostics()["mass"])


figure, panels = plt.subplot_mosaic(
    "AC;BC", figsize=(10, 5.2), width_ratios=[3, 2], layout="constrained"
)
scales, outcomes = {"epsilon": 0.05, "radius": 0.3}, {}
for i, share in enumerate(SHARES):
    flow = fs.Macro(*problem(share), **scales)
    agents = fs.Particles(*problem(share), count=COUNT, **scales)
    for name, level, line, panel in (("macro", flow, "-", "A"), ("agents", agents, ":", "B")):
        probes = fs.Probes(0.25, escaped=escaped)
        level.run(END / 2, [probes])
        if share == SHARES[-1]:
            fs.plot(level, ax=panels[panel])
        level.run(END, [probes])
        table, label = probes.table, f"{share:.0%} informed, {name}"
        panels["C"].plot(table["time"], table["escaped"], line, color=f"C{i}", label=label)
        outcomes[name, share] = table["escaped"][-1]
        print(f"{label}: {outcomes[name, share]:.0%} of the naive have left")
panels["C"].set(xlabel="time", ylabel="share of the naive that have left")
panels["C"].legend(fontsize="small")
figure.savefig("leaders.png")
