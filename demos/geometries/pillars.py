"""A stream through a field of pillars, in the continuum and in the agents."""

import sys

import fe_swarm as fs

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


def main(quick=False):
    h, count, epsilon, runs = (0.125, 15_000, 0.1, 3) if quick else (0.04, 150_000, 0.03, 10)
    problem = (fs.Vicsek(0.3), fs.Initial(1, theta=0), {"inlet": "fixed", "outlet": "open"})
    flow = fs.Macro(arena(h), *problem)
    agents = fs.Particles(
        arena(max(h, 0.08)),
        *problem,
        count=count,
        radius=0.8 * epsilon + 0.02,
        epsilon=epsilon,
        runs=runs,
    )
    for level in (flow, agents):
        level.run(3 if quick else 6)
    found = fs.compare(flow, agents)
    figure = found.plot()
    line = [(6.5, 0), (6.5, 4)]
    figure.savefig("pillars.png")
    return {
        "rho": found.rho,
        "noise": found.rho_noise,
        "omega": found.omega,
        "mass": fs.mass_in(flow, lambda x: x[0] > 3.5),
        "agents_mass": fs.mass_in(agents, lambda x: x[0] > 3.5),
        "flux": fs.mass_flux(flow, line),
        "agents_flux": fs.mass_flux(agents, line),
    }


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
