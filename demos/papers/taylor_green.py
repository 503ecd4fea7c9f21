"""Taylor–Green vortices.

SOHR and the agents give the same pattern. Degond–Dimarco–Mac–Wang, figures 4 and 5.
"""

import numpy as np

import fe_swarm as fs

H = 0.05  # mesh size of the continuum
AGENTS_H = 0.1  # and of the agents' fields
COUNT = 400_000  # agents in each run
RUNS = 6
EPSILON = 0.05
RADIUS = 0.2  # of alignment, before it is scaled by √ε
END = 0.6


def vortices(x):
    k = np.pi * np.array([[0.2], [0.3], [0.5]])
    across = k * x[0]
    up = k * x[1]
    return [
        np.sum(np.sin(across) * np.cos(up), axis=0),
        -np.sum(np.cos(across) * np.sin(up), axis=0),
    ]


model = fs.Repulsion(0.1, mobility=0.5, alpha=1, k0=RADIUS**2 / 8)
start = fs.Initial(0.01, omega=vortices)
fine = fs.rectangle(10, 10, h=H, periodic=["x", "y"])
coarse = fs.rectangle(10, 10, h=AGENTS_H, periodic=["x", "y"])

flow = fs.Macro(fine, model, start)
agents = fs.Particles(
    coarse,
    model,
    start,
    count=COUNT,
    runs=RUNS,
    epsilon=EPSILON,
    radius=RADIUS * EPSILON**0.5,
    repulsion_radius=0.04,  # not scaled by ε as in the paper: it would hold no neighbours
)
flow.run(END)
agents.run(END)

comparison = fs.compare(flow, agents)
comparison.plot("taylor_green.png", names=("continuum", "agents"))

print(comparison)
