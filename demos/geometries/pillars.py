"""A stream through a field of pillars, in the continuum and in the agents."""

import fe_swarm as fs

H = 0.04  # mesh size of the continuum
AGENTS_H = 0.08  # and of the agents' fields
COUNT = 150_000  # agents in each run
RUNS = 10
EPSILON = 0.03
END = 6
CENTRES = [(1.5 + 1.3 * i, y + i % 2) for i in range(4) for y in (0.5, 2.5)]


def arena(h):
    """8 by 4, periodic across the stream."""
    return fs.polygon(
        [(0, 0), (8, 0), (8, 4), (0, 4)],
        sides=["bottom", "outlet", "top", "inlet"],
        holes=[{"centre": centre, "radius": 0.3} for centre in CENTRES],
        periodic=["y"],
        h=h,
    )


model = fs.Vicsek(0.3)
start = fs.Initial(1, theta=0)
boundaries = {"inlet": "fixed", "outlet": "open"}
radius = 0.8 * EPSILON + 0.02

flow = fs.Macro(arena(H), model, start, boundaries)
agents = fs.Particles(
    arena(AGENTS_H),
    model,
    start,
    boundaries,
    count=COUNT,
    radius=radius,
    epsilon=EPSILON,
    runs=RUNS,
)
flow.run(END)
agents.run(END)

comparison = fs.compare(flow, agents)
comparison.plot("pillars.png")

mass = fs.mass_in(flow, lambda x: x[0] > 3.5)
agents_mass = fs.mass_in(agents, lambda x: x[0] > 3.5)
line = [(6.5, 0), (6.5, 4)]
flux = fs.mass_flux(flow, line)
agents_flux = fs.mass_flux(agents, line)
print(comparison)
print(f"mass beyond x = 3.5: continuum {mass:.4f}, agents {agents_mass:.4f}")
print(f"flux across x = 6.5: continuum {flux:.4f}, agents {agents_flux:.4f}")
