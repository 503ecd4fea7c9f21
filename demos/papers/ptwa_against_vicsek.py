"""Curvature control against Vicsek.

c2 for PTWA with λ = 1, and for Vicsek with d = α². Degond–Motsch, figure 4.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

ALPHAS = np.arange(1, 16) / 5


def study(alpha):
    ptwa = fs.PTWA(1, alpha).coefficients().c2
    vicsek = fs.Vicsek(alpha**2).coefficients().c2
    return {"ptwa": ptwa, "vicsek": vicsek, "difference": 1 - ptwa / vicsek}


table = fs.sweep(study, alpha=ALPHAS)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.plot(table["alpha"], table["ptwa"], "o", label="PTWA")
left.plot(table["alpha"], table["vicsek"], "-", label="Vicsek")
left.set(xlabel="α", ylabel="c2")
left.legend()
right.plot(table["alpha"], 100 * table["difference"], "o-")
right.set(xlabel="α", ylabel="relative difference (%)")
figure.savefig("ptwa_against_vicsek.png")

print(table)
