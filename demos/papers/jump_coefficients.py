"""The coefficients of jumping agents.

c1, c2 and the pressure for the two jump laws. Dimarco–Motsch, (2.22), (2.27) and (2.28).
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

NOISES = np.arange(1, 26) / 10
LAWS = {"von_mises": "spread", "uniform": "half-angle"}  # and what the noise means in each


def coefficients(law, noise):
    c = fs.Jump(noise, law).coefficients()
    return {"c1": c.c1, "c2": c.c2, "pressure": c.pressure}


table = fs.sweep(coefficients, law=LAWS, noise=NOISES)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for panel, law in zip(axes, LAWS, strict=True):
    rows = table["law"] == law
    for name in ("c1", "c2", "pressure"):
        panel.plot(NOISES, table[name][rows], label=name)
    panel.set(title=law, xlabel=LAWS[law])
    panel.grid(alpha=0.3)
axes[0].legend()
figure.savefig("jump_coefficients.png")

print(table)
