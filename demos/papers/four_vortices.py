"""Four vortices under SOH, SOHR and DLMP. Degond–Dimarco–Mac–Wang, figures 6 to 8."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fe_swarm as fs

MODELS = {
    "SOH": fs.Vicsek(0.05, k0=1 / 8),
    "SOHR, F0 = 0.05": fs.Repulsion(0.05, mobility=1, phi0=0.05 * np.pi / 6, k0=1 / 8),
    "SOHR, F0 = 5": fs.Repulsion(0.05, mobility=1, phi0=5 * np.pi / 6, k0=1 / 8),
    "DLMP, F0 = 5": fs.DLMP(0.05, f0=5, k0=1 / 8),
}


def main(quick=False):
    domain = fs.rectangle(10, 10, h=0.5 if quick else 0.1, periodic=["x", "y"])
    start = fs.Initial(1, omega=lambda x: [2.5 - x[1] % 5, x[0] % 5 - 2.5])
    figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), sharey=True, layout="constrained")
    points, snapshots = np.stack(np.meshgrid(*[np.linspace(0, 10, 201)] * 2), axis=-1), {}

    def study(model):
        flow = fs.Macro(domain, MODELS[model], start)
        flow.run(1.5)
        snapshots[model] = snapshot = flow.snapshot()
        found = snapshot.diagnostics()
        return {
            "rho_min": found["rho_min"],
            "rho_max": found["rho_max"],
            "from_soh": fs.compare(snapshots["SOH"], snapshot).rho,
        }

    table = fs.sweep(study, model=MODELS)
    for panel, (name, snapshot) in zip(axes, snapshots.items(), strict=True):
        values = snapshot.sample(points.reshape(-1, 2))
        image = panel.imshow(
            values["rho"].reshape(201, 201), extent=(0, 10, 0, 10), origin="lower", vmin=0, vmax=2.5
        )
        few = (slice(5, None, 10),) * 2
        panel.quiver(
            *points[few].T, *values["omega"].reshape(points.shape)[few].T, color="w", pivot="mid"
        )
        panel.set_title(name)
    figure.colorbar(image, ax=axes, label="density", extend="max")
    plt.savefig("four_vortices.png")
    return table


if __name__ == "__main__":
    print(main(quick="--quick" in sys.argv))
