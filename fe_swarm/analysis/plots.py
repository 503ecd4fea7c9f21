"""Figures of results. Each function returns the Matplotlib figure, and saves it if given a path."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.analysis.drawing import LABELS, Canvas, colour_range, new_figure, save
from fe_swarm.analysis.mesh_plot import mesh_figure
from fe_swarm.analysis.mode_plot import mode_figure
from fe_swarm.analysis.sources import Source, frame_of, opened
from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, require_choice
from fe_swarm.front import inner
from fe_swarm.models import GCI
from fe_swarm.output import Result
from fe_swarm.stability import Mode
from fe_swarm.state.frame import Frame

type File = str | os.PathLike[str] | None


def plot(
    source: Source | Domain | Mode,
    path: File = None,
    *,
    time: float | None = None,
    field: str = "rho",
    line: ArrayLike | None = None,
    particles: bool = False,
) -> Any:
    """A field with the direction as arrows, or the profile along a `line` of two points.

    `particles` draws the agents, up to 5000 of them, in place of the arrows.
    Of a domain, it draws the mesh with its named boundaries. Of a mode, it draws the shape.
    """
    if isinstance(source, Domain):
        if time is not None or field != "rho" or line is not None or particles:
            raise InputError("a domain has no time, field, line or particles to draw; give a level")
        return save(mesh_figure(inner(source).data), path)
    if isinstance(source, Mode):
        if time is not None or field != "rho" or line is not None or particles:
            raise InputError("a mode has no time, field, line or particles to draw; use its sample")
        return save(mode_figure(source), path)
    source = opened(source)
    frame = frame_of(source, time).gathered()
    _require_scalar(frame, field)
    if line is not None:
        return _profiles([frame], line, field, path)
    canvas = Canvas(frame.mesh)
    values = canvas.fields(frame)
    figure, axes = _with_bar(canvas, field, limits := colour_range(values[field]))
    _paint(
        canvas,
        axes,
        frame,
        values,
        field,
        limits,
        _agents(source, frame.time) if particles else None,
    )
    return save(figure, path)


def animate(
    result: Result | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    field: str = "rho",
    particles: bool = False,
) -> None:
    """A GIF of the snapshots, or of 200 of them, on one colour scale."""
    from matplotlib.animation import PillowWriter

    result = result if isinstance(result, Result) else Result(result)
    _require_scalar(frame_of(result), field)
    if not str(path).lower().endswith(".gif"):
        raise InputError(f"an animation is a .gif file, not {path}")
    times = result.times[np.unique(np.linspace(0, len(result.times) - 1, 200).round().astype(int))]
    canvas = Canvas(inner(result.domain).data, 100_000)
    limits = colour_range(
        *(
            canvas.fields(frame_of(result, t))[field]
            for t in [*times[:: len(times) // 8 + 1], times[-1]]
        )
    )
    figure, axes = _with_bar(canvas, field, limits | {"extend": "max"})

    def write(file: os.PathLike[str]) -> None:
        with PillowWriter(fps=12).saving(figure, os.fspath(file), 80) as writer:
            for time in times:
                axes.clear()
                frame = frame_of(result, time)
                agents = _agents(result, time) if particles else None
                _paint(canvas, axes, frame, canvas.fields(frame), field, limits, agents)
                writer.grab_frame()
                figure.set_layout_engine("none")

    save(figure, path, write)


def plot_gci(gci: GCI, path: File = None) -> Any:
    figure, theta = new_figure(5.5, 3.8), np.linspace(-np.pi, np.pi, 301)
    axes = figure.subplots()
    if reach := inner(gci).curvatures:
        kappa = np.linspace(-reach, reach, 151)
        image = axes.contourf(theta, kappa, gci(theta, kappa[:, None]), 24, cmap="RdBu_r")
        figure.colorbar(image, label="ψ")
    else:
        axes.plot(theta, gci(theta), "C0")
        # Finer, since the equilibrium can be narrow.
        other, fine = axes.twinx(), np.pi * np.linspace(-1, 1, 801) ** 3
        other.fill_between(fine, gci.equilibrium(fine), color="C1", alpha=0.25, lw=0)
        other.set_ylabel("equilibrium", color="C1")
        other.set_ylim(bottom=0)
    axes.set(
        xlabel="θ",
        ylabel="κ" if reach else "ψ",
        title=f"c1 = {gci.c1:.6g}, c2 = {gci.c2:.6g}",
    )
    return save(figure, path)


def side_by_side(a: Frame, b: Frame, path: File) -> Any:
    canvas = Canvas(a.mesh, 100_000)
    if not canvas.true_aspect:  # a strip is best read as a profile
        middle, half = (
            (canvas.low + canvas.high) / 2,
            np.diag(canvas.high - canvas.low)[int(canvas.aspect > 1)] / 2,
        )
        return _profiles([a, b], [middle - half, middle + half], "rho", path)
    fields = [canvas.fields(frame) for frame in (a, b)]
    limits, stacked = colour_range(*(values["rho"] for values in fields)), canvas.aspect < 0.6
    width, height = canvas.inches(7 if stacked else 3.6)
    figure = (
        new_figure(width + 1.4, 3 * height + 1.8)
        if stacked
        else new_figure(3 * width + 3, height + 0.8)
    )
    panels = figure.subplots(*((3, 1) if stacked else (1, 3)), sharex=True, sharey=True)
    for axes, frame, values in zip(panels, (a, b), fields, strict=False):
        image = canvas.draw(axes, values["rho"], vmin=limits["vmin"], vmax=limits["vmax"])
        canvas.arrows(axes, values, 250)
        axes.set_title(_title(frame))
    figure.colorbar(image, ax=panels[:2], label=LABELS["rho"], extend=limits["extend"], shrink=0.9)
    difference = fields[1]["rho"] - fields[0]["rho"]
    reach = colour_range(np.abs(difference))["vmax"] or 1
    figure.colorbar(
        canvas.draw(panels[2], difference, cmap="RdBu_r", vmin=-reach, vmax=reach),
        shrink=0.9,
        aspect=10 if stacked else 20,
    )
    panels[2].set_title("second minus first")
    for axes in panels:
        axes.set(xlabel="x", ylabel="y")
        axes.label_outer()
    return save(figure, path)


def _require_scalar(frame: Frame, field: str) -> None:
    if field in ("rho_error", "omega_error") and field not in frame.fields:
        raise InputError(f"only particles, an ensemble and a time average (--average) have {field}")
    require_choice("the field", field, [name for name, v in frame.fields.items() if v.ndim == 2])


def when(frame: Frame) -> str:
    if "average" in frame.origin:
        return f"the mean over t = {frame.origin['average']['from']:g} to {frame.time:g}"
    return f"t = {frame.time:g}"


def _title(frame: Frame) -> str:
    return f"{frame.origin['level']}, {when(frame).removeprefix('the ')}"


def _agents(source: Any, time: float) -> Array:
    if not isinstance(source, Result) and not hasattr(source, "positions"):
        raise InputError("only the particle level and its results have particles to draw")
    return source.particles(time)["positions"] if isinstance(source, Result) else source.positions


def _with_bar(canvas: Canvas, field: str, limits: dict[str, Any]) -> tuple[Any, Any]:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    width, height = canvas.inches(8.5 if canvas.aspect < 0.6 else 5.5)
    figure = new_figure(width + 1.5, height + 0.85)
    axes, scale = figure.subplots(), ScalarMappable(Normalize(limits["vmin"], limits["vmax"]))
    figure.colorbar(
        scale, ax=axes, label=LABELS.get(field, field), extend=limits["extend"], aspect=5 * height
    )
    return figure, axes


def _paint(
    canvas: Canvas,
    axes: Any,
    frame: Frame,
    values: dict[str, Array],
    field: str,
    limits: dict[str, Any],
    agents: Array | None,
) -> None:
    canvas.draw(axes, values[field], vmin=limits["vmin"], vmax=limits["vmax"])
    title = _title(frame)
    if canvas.mesh.dim == 3:
        z, depth = canvas.points[0, 0, 2], canvas.high[2] - canvas.low[2]
        title += f", z = {z:g}"
        agents = None if agents is None else agents[np.abs(agents[:, 2] - z) < 0.05 * depth]
    if agents is None:
        canvas.arrows(axes, values)
    else:
        axes.scatter(*agents[:: len(agents) // 5000 + 1, :2].T, s=1.5, c="w", linewidths=0)
    axes.set(xlabel="x", ylabel="y", title=title)


def _profiles(frames: list[Frame], line: ArrayLike, field: str, path: File) -> Any:
    ends, dim = np.asarray(line, dtype=float), frames[0].mesh.dim
    if ends.shape != (2, dim):
        raise InputError(f"a line is two points with {dim} coordinates each")
    points = np.linspace(ends[0], ends[1], 1500)
    moving = np.flatnonzero(ends[0] != ends[1])
    along = points[:, moving[0]] if len(moving) == 1 else np.linalg.norm(points - ends[0], axis=1)
    figure = new_figure(7, 5)
    top, bottom = figure.subplots(2, sharex=True)
    for frame, style in zip(frames, ("-", "--"), strict=False):
        values = frame.sample(points)
        if np.isnan(values["rho"]).all():
            raise InputError("the line lies outside the domain")
        (curve,) = top.plot(along, values[field], style, label=_title(frame))
        if (error := values.get(f"{field}_error")) is not None:
            top.fill_between(
                along,
                values[field] - error,
                values[field] + error,
                color=curve.get_color(),
                alpha=0.25,
                label="± its standard error",
            )
        for axis in range(dim):
            bottom.plot(
                along,
                values["omega"][:, axis],
                style,
                color=f"C{axis + 2}",
                label="xyz"[axis] if style == "-" else None,
            )
    top.set_ylabel(LABELS.get(field, field))
    bottom.set(
        xlabel="xyz"[moving[0]] if len(moving) == 1 else "distance along the line",
        ylabel="direction Ω",
    )
    top.legend()
    bottom.legend()
    return save(figure, path)
