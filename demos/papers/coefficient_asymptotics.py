"""The coefficients at high noise.

c2/c1 → 3/8 and λ/c1 → 2d² at high noise. Motsch–Navoret, lemma A.2 and figure 14.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

NOISES = np.geomspace(0.01, 100, 17)


def ratios(noise):
    c = fs.Vicsek(noise).coefficients()
    return {"c2/c1": c.c2 / c.c1, "pressure/c1": c.pressure / c.c1}


table = fs.sweep(ratios, noise=NOISES)
d = table["noise"]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.semilogx(d, table["c2/c1"], "o-", label="from the GCI")
left.semilogx(d, np.full(len(d), 3 / 8), "k--", label="3/8")
left.set(xlabel="noise d", ylabel="c2/c1")
left.legend()
right.loglog(d, table["pressure/c1"], "o-", label="from the GCI")
right.loglog(d, 2 * d**2, "k--", label="2d²")
right.set(xlabel="noise d", ylabel="pressure/c1")
right.legend()
figure.savefig("coefficient_asymptotics.png")

print(table)
