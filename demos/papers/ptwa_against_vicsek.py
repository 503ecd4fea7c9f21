"""c2 for PTWA with λ = 1, and for Vicsek with d = α². Degond–Motsch, figure 4."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs


def study(alpha):
    ptwa, vicsek = fs.PTWA(1, alpha).coefficients().c2, fs.Vicsek(alpha**2).coefficients().c2
    return {"ptwa": ptwa, "vicsek": vicsek, "difference": 1 - ptwa / vicsek}


def main(quick=False):
    table = fs.sweep(study, alpha=[0.5, 1, 2] if quick else np.arange(1, 16) / 5)
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.plot(table["alpha"], table["ptwa"], "o", table["alpha"], table["vicsek"], "-")
    left.legend(["PTWA", "Vicsek"])
    left.set(xlabel="α", ylabel="c2")
    right.plot(table["alpha"], 100 * table["difference"], "o-")
    right.set(xlabel="α", ylabel="relative difference (%)")
    plt.savefig("ptwa_against_vicsek.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
