"""Two states side by side, with their difference."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_swarm.analysis.figures.maps import Map, moment
from fe_swarm.analysis.figures.profiles import profile_figure
from fe_swarm.analysis.figures.sheet import colour_bar, figure_of, given_axes, new_figure
from fe_swarm.analysis.figures.style import Style
from fe_swarm.state.frame import Frame


def names_of(frames: Sequence[Frame]) -> tuple[str, str]:
    """Two different names: their folders, their levels, or else what tells them apart."""
    levels = [frame.origin["level"] for frame in frames]
    names = [
        level if folder is None else folder if level in folder else f"{folder} ({level})"
        for folder, level in zip((frame.folder for frame in frames), levels, strict=True)
    ]
    if names[0] != names[1]:
        return names[0], names[1]
    ours, theirs = (
        {**f.origin["model"], **f.origin["settings"], "cells": len(f.mesh.cells)} for f in frames
    )
    for key in (key for key in ours if ours[key] != theirs.get(key)):
        values = [f"{v:.4g}" if isinstance(v, float) else v for v in (ours[key], theirs.get(key))]
        if values[0] != values[1]:
            return f"{levels[0]}, {key} = {values[0]}", f"{levels[1]}, {key} = {values[1]}"
    return f"first {levels[0]}", f"second {levels[1]}"


def pair_figure(frames: Sequence[Frame], names: Sequence[str], drawn: Map, ax: Any) -> Any:
    canvas, style = drawn.canvas, drawn.style
    if not canvas.true_aspect and (ax is None or np.size(ax) != 3):  # a strip is best read so
        middle = (canvas.low + canvas.high) / 2
        half = np.diag(canvas.high - canvas.low)[int(canvas.aspect > 1)] / 2
        return pair_profiles(frames, names, [middle - half, middle + half], drawn, ax)
    stacked = canvas.aspect < 0.6
    width, height = canvas.inches(7 if stacked else 3.6)
    if ax is not None:
        panels = given_axes(ax, 3)
    elif stacked:
        figure = new_figure(width + 1.8, 3 * max(height, 1.3) + 1.9)
        panels = figure.subplots(3, 1, sharex=True, sharey=True)
    else:
        figure = new_figure(3 * max(width, 2.1) + 3.6, height + 1.3)
        if width < 2.6:  # the titles may be wider than the panels, and must not be pushed together
            figure.set_layout_engine("constrained")
        panels = figure.subplots(1, 3, sharex=True, sharey=True)

    def title(axes: Any, text: str, caption: str = "") -> None:
        letters = int(10 * max(width, 2.1))
        text = text.replace("$", r"\$")
        lines = [f"{text}, {caption}"] if caption and stacked else [text, caption]
        axes.set_title("\n".join(textwrap.fill(line, letters) for line in lines if line), size=11)

    first, second = values = [drawn.values(frame) for frame in frames]
    scale = drawn.scale(first["shown"], second["shown"])
    for axes, frame, name, fields in zip(panels, frames, names, values, strict=False):
        drawn.paint(axes, fields, scale)
        title(axes, name, drawn.caption(frame))
    for axes in panels[0 if stacked else 1 : 2]:
        drawn.bar(axes, scale)

    difference = second["shown"] - first["shown"]
    if drawn.quantity.kind == "angle":
        difference = (difference + np.pi) % (2 * np.pi) - np.pi
    wraps = drawn.quantity.kind == "angle" and (np.abs(difference) > 3).any()
    scale = Style().scale("angle" if wraps else "signed", difference)
    canvas.draw(panels[2], difference, np.isfinite(first["rho"] + second["rho"]), scale)
    label = drawn.quantity.title(style)
    colour_bar(panels[2], scale.colours, f"difference in {label}", scale.extend)
    title(panels[2], " − ".join(f"[{n}]" if "," in n else n for n in reversed(names)))
    canvas.label(panels[2], style)
    for axes in panels if ax is None else ():
        axes.label_outer()
        axes.set_anchor("C")  # a colour bar pulls its panel aside, and the title with it
    return figure_of(panels[0])


def pair_profiles(
    frames: Sequence[Frame], names: Sequence[str], line: Any, drawn: Map, ax: Any
) -> Any:
    labelled = {f"{n}, {moment(f, drawn.style)}": f for n, f in zip(names, frames, strict=True)}
    return profile_figure(labelled, line, drawn.quantity, drawn.style, ax)
