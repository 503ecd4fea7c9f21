"""An orbit in three dimensions.

A cloud orbits in a harmonic trap inside a six-sided tank, as a continuum and as agents.
"""

import numpy as np

import fe_swarm as fs

H = 0.18  # mesh size
COUNT = 800_000  # agents
RADIUS = 0.09  # of interaction
END = 1.5


def trap(x):
    return 0.3 * ((x - 2) ** 2).sum(axis=0)


def cloud(x):
    return np.exp(-((x[0] - 2.8) ** 2 + (x[1] - 1.6) ** 2 + (x[2] - 2) ** 2))


def share_across(level):
    """The share of the mass that has crossed the middle of the tank."""
    mass = level.snapshot().diagnostics()["mass"]
    return fs.mass_in(level, lambda x: x[0] < 2) / mass


corners = [(2 + 2.3 * np.cos(a), 2 + 2.3 * np.sin(a)) for a in np.arange(6) * np.pi / 3]
tank = fs.polygon(corners, h=H).extrude(4)
model = fs.Vicsek(0.3, potential=trap)
start = fs.Initial(cloud, omega=[0, 1, 0])

flow = fs.Macro(tank, model, start, degree=2)
agents = fs.Particles(tank, model, start, count=COUNT, radius=RADIUS, epsilon=0.5 * RADIUS)
flow.run(END)
agents.run(END)

comparison = fs.compare(flow, agents)
comparison.plot("orbit_in_3d.png", names=("continuum", "agents"))

share = share_across(flow)
agents_share = share_across(agents)
print(comparison)
print(f"share across the middle: continuum {share:.4f}, agents {agents_share:.4f}")
