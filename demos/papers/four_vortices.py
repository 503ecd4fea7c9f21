"""Four vortices, with and without repulsion.

Four vortices under SOH, SOHR and DLMP. Degond–Dimarco–Mac–Wang, figures 6 to 8.
"""

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

H = 0.1  # mesh size
END = 1.5
MODELS = {
    "SOH": fs.Vicsek(0.05, k0=1 / 8),
    "SOHR, F0 = 0.05": fs.Repulsion(0.05, mobility=1, phi0=0.05 * np.pi / 6, k0=1 / 8),
    "SOHR, F0 = 5": fs.Repulsion(0.05, mobility=1, phi0=5 * np.pi / 6, k0=1 / 8),
    "DLMP, F0 = 5": fs.DLMP(0.05, f0=5, k0=1 / 8),
}

domain = fs.rectangle(10, 10, h=H, periodic=["x", "y"])
start = fs.Initial(1, omega=lambda x: [2.5 - x[1] % 5, x[0] % 5 - 2.5])
snapshots = {}
for name, model in MODELS.items():
    flow = fs.Macro(domain, model, start)
    flow.run(END)
    snapshots[name] = flow.snapshot()


def measure(model):
    diagnostics = snapshots[model].diagnostics()
    return {
        "rho_min": diagnostics["rho_min"],
        "rho_max": diagnostics["rho_max"],
        "from_soh": fs.compare(snapshots["SOH"], snapshots[model]).rho,
    }


table = fs.sweep(measure, model=MODELS)

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for panel, name in zip(axes, MODELS, strict=True):
    fs.plot(snapshots[name], ax=panel, vmin=0, vmax=2.5, colorbar=False)
    panel.set_title(name)
    panel.label_outer()
figure.colorbar(axes[0].images[0], ax=axes, label="density ρ", extend="max")
figure.savefig("four_vortices.png")

print(table)
