"""Four schemes agree on a rarefaction, and not on a shock. Motsch–Navoret, figures 3 and 4."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def main(quick=False):
    c = fs.Vicsek(1).coefficients(dim=3)  # the paper's: those of 3D, with x scaled by c1
    c = fs.Coefficients(c1=1, c2=c.c2 / c.c1, pressure=c.pressure / c.c1)
    dx = 0.1 if quick else 0.05
    x = np.arange(dx / 2, 10, dx)
    speed = fs.reference.hugoniot(c, 1, (1, 0.314), 1.54)[1]
    problems = {
        "rarefaction": (
            (2, 1.7),
            (1.12, 0.6),
            fs.reference.rarefaction(c, 1, (2, 1.7), 0.6, (x - 5) / 2)[0],
        ),
        "shock": ((1, 0.314), (2, 1.54), np.where(x < 5 + 2 * speed, 1, 2)),
    }
    table = fs.Table(scheme=np.array(fs.reference.SCHEMES))
    _, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for panel, (name, (left, right, exact)) in zip(axes, problems.items(), strict=True):
        start = np.where(x < 5, np.c_[list(left)], np.c_[list(right)])
        found = [
            fs.reference.solve_1d(s, c, *start, dx=dx, dt=0.4 * dx, until=2)[0]
            for s in table["scheme"]
        ]
        table[name] = np.abs(found - exact).sum(axis=1) / exact.sum()
        panel.plot(x, np.transpose(found), x, exact, "k:")
        panel.set(title=name, xlabel="x", ylabel="density")
    axes[0].legend([*table["scheme"], "exact, conservative form"])
    plt.savefig("four_schemes.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
