"""A SOHR vortex under mesh refinement. Degond–Dimarco–Mac–Wang, figure 1."""

import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def solve(degree, h):
    model = fs.Repulsion(0.1, mobility=0.5, alpha=1, k0=1 / 8)
    vortex = fs.Initial(1, omega=lambda x: [5 - x[1], x[0] - 5])
    flow = fs.Macro(fs.rectangle(10, 10, h=h), model, vortex, {"default": "fixed"}, degree=degree)
    flow.run(1)
    return flow.snapshot()


def main(quick=False):
    sizes = 0.5 ** np.arange(1, 4) if quick else 0.5 ** np.arange(2, 6)
    table = fs.Table(h=sizes[:-1])
    _, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for degree in (0, 1):
        runs = [solve(degree, h) for h in sizes]
        gaps = [fs.compare(fine, coarse) for coarse, fine in itertools.pairwise(runs)]
        for field, style in (("rho", "o-"), ("omega", "s--")):
            table[name := f"{field}, degree {degree}"] = np.array(
                [getattr(gap, field) for gap in gaps]
            )
            axes.loglog(table["h"], table[name], style, color=f"C{degree}", label=name)
    axes.loglog(table["h"], table["h"] / 10, "k:", label="slope 1")
    axes.set(xlabel="h", ylabel="relative L1 distance to the next mesh")
    axes.legend()
    plt.savefig("vortex_convergence.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
