"""Four schemes on a shock.

Four schemes agree on a rarefaction, and not on a shock. Motsch–Navoret, figures 3 and 4.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

DX = 0.05
END = 2

# The paper's coefficients are those of 3D, with x scaled by c1.
unscaled = fs.Vicsek(1).coefficients(dim=3)
c = fs.Coefficients(c1=1, c2=unscaled.c2 / unscaled.c1, pressure=unscaled.pressure / unscaled.c1)
x = np.arange(DX / 2, 10, DX)


def errors(panel, left, right, exact):
    """Draws each scheme's density from a jump in (ρ, θ), and gives their distances from `exact`."""
    rho0 = np.where(x < 5, left[0], right[0])
    theta0 = np.where(x < 5, left[1], right[1])
    distances = []
    for scheme in fs.reference.SCHEMES:
        rho, _ = fs.reference.solve_1d(scheme, c, rho0, theta0, dx=DX, dt=0.4 * DX, until=END)
        panel.plot(x, rho, label=scheme)
        distances.append(np.abs(rho - exact).sum() / exact.sum())
    panel.plot(x, exact, "k:", label="exact, conservative form")
    return np.array(distances)


table = fs.Table(scheme=np.array(fs.reference.SCHEMES))
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

fan, _ = fs.reference.rarefaction(c, 1, (2, 1.7), 0.6, (x - 5) / END)
table["rarefaction"] = errors(axes[0], left=(2, 1.7), right=(1.12, 0.6), exact=fan)

_, speed = fs.reference.hugoniot(c, 1, (1, 0.314), 1.54)
step = np.where(x < 5 + END * speed, 1, 2)
table["shock"] = errors(axes[1], left=(1, 0.314), right=(2, 1.54), exact=step)

axes[0].set(title="rarefaction", xlabel="x", ylabel="density")
axes[1].set(title="shock", xlabel="x", ylabel="density")
axes[0].legend()
figure.savefig("four_schemes.png")

print(table)
