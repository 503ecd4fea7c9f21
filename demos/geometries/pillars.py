"""A stream through a field of pillars, in the continuum and in the agents."""

import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay

import fe_swarm as fs

RADIUS = 0.3
PILLARS = np.array([(1.5 + 1.3 * i, y + i % 2) for i in range(4) for y in (0.5, 2.5)])


def arena(h):
    """8 by 4, periodic across the stream. Any mesher would do; this one needs only SciPy."""

    def clearance(x):
        return np.linalg.norm(x[:, None] - PILLARS, axis=2).min(axis=1) - RADIUS

    lattice = np.stack(
        np.meshgrid(*(np.linspace(0, n, round(n / h) + 1) for n in (8, 4))), axis=-1
    ).reshape(-1, 2)
    turn = np.linspace(0, 2 * np.pi, round(2.5 / h), endpoint=False)
    rims = (PILLARS[:, None] + RADIUS * np.c_[np.cos(turn), np.sin(turn)]).reshape(-1, 2)
    points = np.vstack([lattice[clearance(lattice) > 0.6 * h], rims])
    cells = Delaunay(points).simplices
    cells = cells[clearance(points[cells].mean(axis=1)) > 0]
    edges = cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    ends = [edges[(points[edges, 0] == x).all(axis=1)] for x in (0, 8)]
    tags = [np.zeros(len(cells), dtype=int), np.repeat([1, 2], list(map(len, ends)))]
    mesh = meshio.Mesh(
        np.pad(points, [(0, 0), (0, 1)]),
        [("triangle", cells), ("line", np.vstack(ends))],
        cell_data={"tag": tags},
    )
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(Path(folder) / "pillars.vtu")
        return fs.read_mesh(Path(folder) / "pillars.vtu", periodic=["y"])


def main(quick=False):
    h, count, epsilon, runs = (0.125, 15_000, 0.1, 3) if quick else (0.04, 150_000, 0.03, 10)
    problem = (fs.Vicsek(0.3), fs.Initial(1, theta=0), {1: "fixed", 2: "open"})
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
