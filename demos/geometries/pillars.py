"""Bow shocks among pillars.

A stream through a field of pillars, in the continuum and in the agents.
"""

import fe_swarm as fs

H = 0.06
COUNT = 120_000  # agents in each run
RUNS = 8
EPSILON = 0.1
RADIUS = 0.1
END = 6
CENTRES = [(1.5 + 1.3 * i, y + i % 2) for i in range(4) for y in (0.5, 2.5)]

arena = fs.polygon(
    [(0, 0), (8, 0), (8, 4), (0, 4)],
    sides=["bottom", "outlet", "top", "inlet"],
    holes=[{"centre": centre, "radius": 0.3} for centre in CENTRES],
    periodic=["y"],
    h=H,
)
problem = (arena, fs.Vicsek(0.3), fs.Initial(1, theta=0), {"inlet": "fixed", "outlet": "open"})

# A stream that meets a pillar head on favours one side by chance, so both levels need an ensemble.
flow = fs.Macro(*problem, epsilon=EPSILON, radius=RADIUS, runs=RUNS, perturbation=0.05)
agents = fs.Particles(*problem, epsilon=EPSILON, radius=RADIUS, runs=RUNS, count=COUNT)
flow.run(END)
agents.run(END)

comparison = fs.compare(flow, agents)
comparison.plot("pillars.png", names=("continuum", "agents"))

mass = fs.mass_in(flow, lambda x: x[0] > 3.5)
agents_mass = fs.mass_in(agents, lambda x: x[0] > 3.5)
line = [(6.5, 0), (6.5, 4)]
flux = fs.mass_flux(flow, line)
agents_flux = fs.mass_flux(agents, line)
print(comparison)
print(f"mass beyond x = 3.5: continuum {mass:.4f}, agents {agents_mass:.4f}")
print(f"flux across x = 6.5: continuum {flux:.4f}, agents {agents_flux:.4f}")
