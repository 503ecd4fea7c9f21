"""Convergence on a vortex.

A SOHR vortex under mesh refinement. Degond–Dimarco–Mac–Wang, figure 1.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

MESH_SIZES = [0.25, 0.125, 0.0625, 0.03125]
END = 1

model = fs.Repulsion(0.1, mobility=0.5, alpha=1, k0=1 / 8)
vortex = fs.Initial(1, omega=lambda x: [5 - x[1], x[0] - 5])


def solve(degree, h):
    flow = fs.Macro(fs.rectangle(10, 10, h=h), model, vortex, {"default": "fixed"}, degree=degree)
    flow.run(END)
    return flow.snapshot()


table = fs.Table(h=np.array(MESH_SIZES[:-1]))
for degree in (0, 1):
    runs = [solve(degree, h) for h in MESH_SIZES]
    gaps = [fs.compare(fine, coarse) for coarse, fine in itertools.pairwise(runs)]
    table[f"rho, degree {degree}"] = np.array([gap.rho for gap in gaps])
    table[f"omega, degree {degree}"] = np.array([gap.omega for gap in gaps])

figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
for degree in (0, 1):
    for field, style in (("rho", "o-"), ("omega", "s--")):
        name = f"{field}, degree {degree}"
        axes.loglog(table["h"], table[name], style, color=f"C{degree}", label=name)
axes.loglog(table["h"], table["h"] / 10, "k:", label="slope 1")
axes.set(xlabel="h", ylabel="relative L1 distance to the next mesh")
axes.legend()
figure.savefig("vortex_convergence.png")

print(table)
