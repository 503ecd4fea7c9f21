"""The figure of a mode."""

from typing import Any

import numpy as np

from fe_swarm.analysis.figures.canvas import Canvas
from fe_swarm.analysis.figures.overlays import draw_arrows
from fe_swarm.analysis.figures.sheet import colour_bar, figure_of, given_axes, new_figure
from fe_swarm.analysis.figures.style import Style
from fe_swarm.front import inner
from fe_swarm.stability import Mode


def mode_figure(mode: Mode, style: Style, ax: Any) -> Any:
    """δρ with δΩ as arrows, at the phase 0 and, if it oscillates, a quarter of a period later."""
    frame = inner(mode).gathered()
    canvas = Canvas(frame.mesh, 100_000)
    values, stacked = canvas.fields(frame), canvas.aspect < 0.6
    rho, omega = (values[f"{name}_real"] + 1j * values[f"{name}_imag"] for name in ("rho", "omega"))
    phases = {"phase 0": 1, "a quarter period later": 1j * np.sign(mode.frequency)}
    if ax is None:
        count = 2 if mode.frequency else 1
        width, height = canvas.inches(7 if stacked else 4)
        rows, columns = (count, 1) if stacked else (1, count)
        figure = new_figure(columns * width + 2, rows * (height + 0.4) + 0.9)
        panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    else:
        panels = given_axes(ax, 1, 2)
    reach = max(np.nanmax(np.abs(rho)), 1e-6 * np.nanmax(values["rho"]))  # not round-off alone
    scale = style.scale("signed", np.array([-reach, reach]))
    omega /= max(np.nanmax(np.linalg.norm(omega, axis=-1)), 0.02)
    for axes, (title, turn) in zip(panels, phases.items(), strict=False):
        canvas.draw(axes, (turn * rho).real, np.isfinite(values["rho"]), scale)
        draw_arrows(axes, canvas, values | {"omega": (turn * omega).real}, colour="k")
        style.label_plane(axes)
        axes.set_title(title if len(panels) > 1 else "")
    for axes in panels if stacked else panels[-1:]:
        colour_bar(axes, scale.colours, style.named("δρ", "rho"), scale.extend)
    plane = f", z = {canvas.points[0, 0, 2]:g}" if frame.mesh.dim == 3 else ""
    rate = f" /{style.units['time']}" if "time" in style.units else ""
    heading = f"growth {mode.growth:.3g}{rate}, frequency {mode.frequency:.5g}{rate}{plane}"
    if ax is None:
        figure.suptitle(heading)
        for axes in panels:
            axes.label_outer()
    else:
        panels[0].set_title(f"{heading}\n{panels[0].get_title()}".strip())
    return figure_of(panels[0])
