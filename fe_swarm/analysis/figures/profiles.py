"""A field and the direction along a line."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.analysis.figures.quantity import Quantity
from fe_swarm.analysis.figures.sheet import figure_of, given_axes, new_figure
from fe_swarm.analysis.figures.style import Style
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.state.derived import sampled, vacuum_of
from fe_swarm.state.frame import Frame
from fe_swarm.state.nematic import has_axis


def profile_figure(
    frames: Mapping[str, Frame], line: ArrayLike, quantity: Quantity, style: Style, ax: Any
) -> Any:
    """`frames` are by their labels. The direction needs a second panel."""
    dim = next(iter(frames.values())).mesh.dim
    points, along, axis_name = _line(line, dim)
    panels = new_figure(7, 5).subplots(2, sharex=True) if ax is None else given_axes(ax, 1, 2)
    top, shown = panels[0], []
    looks = zip(("-", "--"), style.line_colours(len(frames)), strict=False)
    for (label, frame), (dashes, colour) in zip(frames.items(), looks, strict=True):
        values: dict[str, Any] = sampled(frame, points, quantity.derived)
        if np.isnan(values["rho"]).all():
            raise InputError("the line lies outside the domain")
        values.update(x=points, t=frame.time)
        shown.append(y := quantity.of(values))
        if quantity.kind == "angle":  # going round from π to −π is no jump
            y = np.where(np.abs(np.diff(y, prepend=y[0])) > np.pi, np.nan, y)
        (curve,) = top.plot(along, y, dashes, color=colour, label=label)
        if quantity.name == "rho" and (error := values.get("rho_error")) is not None:
            band = {"color": curve.get_color(), "alpha": 0.25, "lw": 0}
            top.fill_between(along, y - error, y + error, label="± its standard error", **band)
        pointing, omega = _pointing(values)
        omega = np.where(values["rho"][:, None] > vacuum_of(frame), omega, np.nan)
        for axis in range(dim) if len(panels) > 1 else ():
            name = "xyz"[axis] if dashes == "-" else None
            panels[1].plot(along, omega[:, axis], dashes, color=f"C{axis + 2}", label=name)
    low, high = top.get_ylim()
    if not style.log:  # room for the legend
        top.set_ylim(low, high + 0.15 * len(top.get_legend_handles_labels()[0]) * (high - low))
    style.set_y(top, quantity.kind_for(*shown))
    for axes, name in zip(panels, (quantity.title(style), pointing), strict=False):
        axes.set_ylabel(name)
        axes.legend(fontsize="small")
    panels[-1].set_xlabel(style.named(axis_name, "length"))
    return figure_of(top)


def population_profiles(whole: Frame, line: ArrayLike, style: Style, ax: Any, title: str) -> Any:
    """The density and the direction of each population, in its colour."""
    points, along, axis_name = _line(line, whole.mesh.dim)
    panels = new_figure(7, 5).subplots(2, sharex=True) if ax is None else given_axes(ax, 1, 2)
    colours, total = style.population_colours(len(whole.populations)), whole.sample(points)["rho"]
    if np.isnan(total).all():
        raise InputError("the line lies outside the domain")
    panels[0].plot(along, total, color="0.3", lw=0.8, label="all")
    for index, (name, frame) in enumerate(whole.populations.items()):
        values = frame.sample(points)
        panels[0].plot(along, values["rho"], color=colours[index], label=name)
        omega = np.where(values["rho"][:, None] > vacuum_of(frame), _pointing(values)[1], np.nan)
        for part, axis, dashes in zip(omega.T, "xyz", ("-", "--", ":"), strict=False):
            for axes in panels[1:]:
                axes.plot(along, part, dashes, color=colours[index], label=None if index else axis)
    style.set_y(panels[0])
    panels[0].set_title(title)
    for axes, name in zip(panels, (style.named("density ρ", "rho"), "direction Ω"), strict=False):
        axes.set_ylabel(name)
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    panels[-1].set_xlabel(style.named(axis_name, "length"))
    return figure_of(panels[0])


def _line(line: ArrayLike, dim: int) -> tuple[Array, Array, str]:
    """Points along it, their places on the figure's axis, and that axis's name."""
    ends = np.asarray(line, dtype=float)
    if ends.shape != (2, dim):
        raise InputError(f"a line is two points with {dim} coordinates each")
    points, moving = np.linspace(ends[0], ends[1], 1500), np.flatnonzero(ends[0] != ends[1])
    if len(moving) == 1:
        return points, points[:, moving[0]], "xyz"[moving[0]]
    return points, np.linalg.norm(points - ends[0], axis=1), "distance along the line"


def _pointing(values: Mapping[str, Array]) -> tuple[str, Array]:
    """The direction with its label. That of rods has no sign, so it is made continuous."""
    if not has_axis(values):
        return "direction Ω", values["omega"]
    director = values["director"]
    flips = np.sum(director[1:] * director[:-1], axis=1) < 0
    signs = (-1) ** np.cumsum(np.append(False, flips))
    return "director × nematic order", director * (signs * values["nematic"])[:, None]
