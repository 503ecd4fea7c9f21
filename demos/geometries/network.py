"""A network of channels.

A stream divides among the branches of a network of channels, in the continuum and the agents.
"""

import numpy as np
import shapely

import fe_swarm as fs

H = 0.04  # mesh size
COUNT = 60_000  # agents in each run
RUNS = 6
RADIUS = 0.04  # of interaction, and also ε
CHANNELS = [  # the middle line, and the width
    ([(-1, 0), (2, 0)], 1.0),
    ([(2, 0), (4, 1.1), (5.5, 1.1)], 0.7),
    ([(2, 0), (4, -1.1), (9, -1.1)], 0.5),
    ([(5.5, 1.1), (7, 1.7), (9, 1.7)], 0.4),
    ([(5.5, 1.1), (7, 0.3), (9, 0.3)], 0.5),
]
OUTLETS = {"upper": 1.7, "middle": 0.3, "lower": -1.1}  # their y, at x = 8


def outlet_at(y):
    return lambda x: (x[0] == 8) & (abs(x[1] - y) < 0.5)


channels = [shapely.LineString(line).buffer(width / 2) for line, width in CHANNELS]
outline = shapely.union_all(channels) & shapely.box(0, -3, 8, 3)
sides = {"inlet": lambda x: x[0] == 0}
boundaries = {"inlet": "fixed"}
for name, y in OUTLETS.items():
    sides[name] = outlet_at(y)
    boundaries[name] = "open"
network = fs.polygon(outline, sides=sides, h=H, arcs=True)

model = fs.Vicsek(0.2, k0=RADIUS / 8)
problem = (network, model, fs.Initial(1, theta=0), boundaries)
levels = {
    "continuum": fs.Macro(*problem),
    "agents": fs.Particles(*problem, count=COUNT, radius=RADIUS, epsilon=RADIUS, runs=RUNS),
}


def outflows(level):
    """Through each outlet, once the stream has crossed the network."""
    late = [s for s in levels[level].snapshots(20, every=0.25) if s.time > 12]
    return {name: np.mean([fs.mass_flux(s, name) for s in late]) for name in OUTLETS}


table = fs.sweep(outflows, level=levels)
comparison = fs.compare(levels["continuum"], levels["agents"])
comparison.plot("network.png", names=("continuum", "agents"))

print(comparison)
print(table)
