"""Taylor–Green vortices, in SOHR and in agents. Degond–Dimarco–Mac–Wang, figures 4 and 5."""

import sys

import numpy as np

import fe_swarm as fs


def vortices(x):
    k = np.pi * np.array([[0.2], [0.3], [0.5]])
    across, up = k * x[0], k * x[1]
    return [
        np.sum(np.sin(across) * np.cos(up), axis=0),
        -np.sum(np.cos(across) * np.sin(up), axis=0),
    ]


def main(quick=False):
    epsilon, radius = 0.05, 0.2
    # The repulsion radius is not scaled by ε as in the paper: it would hold no neighbours.
    model, start = (
        fs.Repulsion(0.1, mobility=0.5, alpha=1, k0=radius**2 / 8),
        fs.Initial(0.01, omega=vortices),
    )
    fine, coarse = (
        fs.rectangle(10, 10, h=h, periodic=["x", "y"])
        for h in ((0.25, 0.25) if quick else (0.05, 0.1))
    )
    flow = fs.Macro(fine, model, start)
    radii = {"radius": radius * epsilon**0.5, "repulsion_radius": 0.04}
    count, runs = (100_000, 1) if quick else (400_000, 6)
    agents = fs.Particles(coarse, model, start, count=count, epsilon=epsilon, runs=runs, **radii)
    for level in (flow, agents):
        level.run(0.6)
    found = fs.compare(flow, agents)
    figure = found.plot()
    figure.savefig("taylor_green.png")
    return found


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
