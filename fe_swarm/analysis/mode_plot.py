"""The figure of a mode."""

from typing import Any

import numpy as np

from fe_swarm.analysis.drawing import Canvas, new_figure
from fe_swarm.front import inner
from fe_swarm.stability import Mode


def mode_figure(mode: Mode) -> Any:
    """δρ with δΩ as arrows, at the phase 0 and, if it oscillates, a quarter of a period later."""
    frame = inner(mode).gathered()
    canvas = Canvas(frame.mesh, 100_000)
    values, stacked = canvas.fields(frame), canvas.aspect < 0.6
    rho, omega = (values[f"{name}_real"] + 1j * values[f"{name}_imag"] for name in ("rho", "omega"))
    phases = {"phase 0": 1, "a quarter period later": 1j * np.sign(mode.frequency)}
    count = 2 if mode.frequency else 1
    width, height = canvas.inches(7 if stacked else 4)
    rows, columns = (count, 1) if stacked else (1, count)
    figure = new_figure(columns * width + 2, rows * (height + 0.4) + 0.9)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    reach = max(np.nanmax(np.abs(rho)), 1e-6 * np.nanmax(values["rho"]))  # not round-off alone
    omega /= max(np.nanmax(np.linalg.norm(omega, axis=-1)), 0.02)
    for axes, (title, turn) in zip(panels, phases.items(), strict=False):
        image = canvas.draw(axes, (turn * rho).real, cmap="RdBu_r", vmin=-reach, vmax=reach)
        canvas.arrows(axes, {"rho": values["rho"], "omega": (turn * omega).real}, 400, "k")
        axes.set(xlabel="x", ylabel="y", title=title if count > 1 else None)
        axes.label_outer()
    figure.colorbar(image, ax=panels, label="δρ")
    plane = f", z = {canvas.points[0, 0, 2]:g}" if frame.mesh.dim == 3 else ""
    figure.suptitle(f"growth {mode.growth:.3g}, frequency {mode.frequency:.5g}{plane}")
    return figure
