"""A cloud orbits in a harmonic trap inside a six-sided tank, as a continuum and as agents."""

import sys

import numpy as np

import fe_swarm as fs


def main(quick=False):
    h, count, radius = (0.6, 15_000, 0.2) if quick else (0.18, 800_000, 0.09)
    model = fs.Vicsek(0.3, potential=lambda x: 0.3 * ((x - 2) ** 2).sum(axis=0))
    cloud = fs.Initial(lambda x: np.exp(-((x.T - [2.8, 1.6, 2]) ** 2).sum(axis=1)), omega=[0, 1, 0])
    corners = [(2 + 2.3 * np.cos(a), 2 + 2.3 * np.sin(a)) for a in np.arange(6) * np.pi / 3]
    domain = fs.polygon(corners, h=h).extrude(4)
    flow = fs.Macro(domain, model, cloud, degree=2)
    agents = fs.Particles(domain, model, cloud, count=count, radius=radius, epsilon=0.5 * radius)
    for level in (flow, agents):
        level.run(1.5)
    found = fs.compare(flow, agents)
    figure = found.plot()
    halves = [
        fs.mass_in(s, lambda x: x[0] < 2) / s.snapshot().diagnostics()["mass"]
        for s in (flow, agents)
    ]
    figure.savefig("orbit_in_3d.png")
    return {
        "rho": found.rho,
        "noise": found.rho_noise,
        "share_across": halves[0],
        "agents_share_across": halves[1],
    }


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
