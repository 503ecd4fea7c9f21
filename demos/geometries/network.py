"""A stream divides among the branches of a network of channels, in the continuum and the agents."""

import sys

import numpy as np
import shapely

import fe_swarm as fs

CHANNELS = [  # the middle line, and the width
    ([(-1, 0), (2, 0)], 1.0),
    ([(2, 0), (4, 1.1), (5.5, 1.1)], 0.7),
    ([(2, 0), (4, -1.1), (9, -1.1)], 0.5),
    ([(5.5, 1.1), (7, 1.7), (9, 1.7)], 0.4),
    ([(5.5, 1.1), (7, 0.3), (9, 0.3)], 0.5),
]
OUTLETS = {"upper": 1.7, "middle": 0.3, "lower": -1.1}


def network(h):
    whole = shapely.union_all([shapely.LineString(line).buffer(w / 2) for line, w in CHANNELS])
    sides = {"inlet": lambda x: x[0] == 0} | {
        name: lambda x, y=y: (x[0] == 8) & (abs(x[1] - y) < 0.5) for name, y in OUTLETS.items()
    }
    return fs.polygon(whole & shapely.box(0, -3, 8, 3), sides=sides, h=h, arcs=True)


def main(quick=False):
    h, count, radius, runs = (0.15, 4000, 0.1, 1) if quick else (0.04, 60_000, 0.04, 6)
    conditions = {"inlet": "fixed"} | dict.fromkeys(OUTLETS, "open")
    problem = (network(h), fs.Vicsek(0.2, k0=radius / 8), fs.Initial(1, theta=0), conditions)
    levels = {
        "continuum": fs.Macro(*problem),
        "agents": fs.Particles(*problem, count=count, radius=radius, epsilon=radius, runs=runs),
    }

    def outflows(level):
        """Through each outlet, once the stream has crossed the network."""
        late = [s for s in levels[level].snapshots(20, every=0.25) if s.time > 12]
        return {name: np.mean([fs.mass_flux(s, name) for s in late]) for name in OUTLETS}

    table = fs.sweep(outflows, level=levels)
    found = fs.compare(*levels.values())
    found.plot("network.png")
    print(found)
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
