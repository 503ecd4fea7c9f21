"""c2/c1 → 3/8 and λ/c1 → 2d² at high noise. Motsch–Navoret, lemma A.2 and figure 14."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def study(noise):
    c = fs.Vicsek(noise).coefficients()
    return {"c2/c1": c.c2 / c.c1, "pressure/c1": c.pressure / c.c1}


def main(quick=False):
    table = fs.sweep(study, noise=np.geomspace(0.01, 100, 3 if quick else 17))
    d, (_, axes) = table["noise"], plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    limits = {"c2/c1": ("3/8", 0 * d + 3 / 8), "pressure/c1": ("2d²", 2 * d**2)}
    for panel, (name, (label, limit)) in zip(axes, limits.items(), strict=True):
        panel.semilogx(d, table[name], "o-", d, limit, "k--")
        panel.set(xlabel="noise d", ylabel=name)
        panel.legend(["from the GCI", label])
    axes[1].set_yscale("log")
    plt.savefig("coefficient_asymptotics.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
