"""A field over the arena, or tracks by themselves, with what is drawn on top."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_swarm.analysis.figures import overlays
from fe_swarm.analysis.figures.canvas import Canvas
from fe_swarm.analysis.figures.quantity import Quantity, Values
from fe_swarm.analysis.figures.sheet import colour_bar, figure_of, one_axes
from fe_swarm.analysis.figures.style import Scale, Style
from fe_swarm.arrays import Array
from fe_swarm.state.defects import defects_of
from fe_swarm.state.frame import Frame, when
from fe_swarm.tracks.paths import Paths


@dataclass(frozen=True)
class Trails:
    paths: Paths
    duration: float
    """How far back they reach."""

    def draw(
        self, axes: Any, time: float, canvas: Canvas | None = None, colours: list[Any] | None = None
    ) -> Array:
        """Gives the numbers of the agents whose paths it drew."""
        first, last = (round(t / self.paths.clock.interval) for t in (self.since(time), time))
        return overlays.draw_paths(axes, self.paths, (first, last), canvas, colours)

    def since(self, time: float) -> float:
        return max(time - self.duration, 0)


@dataclass(frozen=True)
class Map:
    canvas: Canvas
    quantity: Quantity
    style: Style
    arrows: bool = True
    streamlines: bool = False
    trails: Trails | None = None
    defects: bool = False

    def values(self, whole: Frame) -> dict[str, Array]:
        """The fields on the canvas, with the quantity as `shown`."""
        values = self.canvas.fields(whole, self.quantity.derived)
        return values | {"shown": self.quantity.of(values)}

    def scale(self, *shown: Array) -> Scale:
        return self.style.scale(self.quantity.kind_for(*shown), *shown)

    def axes(self, ax: Any) -> Any:
        width, height = self.canvas.inches(8.5 if self.canvas.aspect < 0.6 else 5.5)
        return one_axes(ax, max(width, 1.6) + 1.8, max(height, 1.2) + 0.85)

    def bar(self, axes: Any, scale: Scale) -> None:
        bar = colour_bar(axes, scale.colours, self.quantity.title(self.style), scale.extend)
        if self.quantity.kind == "angle" and (bar.vmin, bar.vmax) == (-np.pi, np.pi):
            bar.set_ticks(np.linspace(-np.pi, np.pi, 5), labels=["−π", "−π/2", "0", "π/2", "π"])

    def palette(self, scale: Scale, count: int) -> Array:
        """So many colours that the field may have, for a GIF."""
        return scale.colours.cmap(np.linspace(0, 1, count))[:, :3]

    def paint_field(self, axes: Any, values: Values, scale: Scale) -> None:
        self.canvas.draw(axes, values["shown"], np.isfinite(values["rho"]), scale)
        axes.set_autoscale_on(False)
        if self.arrows:
            overlays.draw_arrows(axes, self.canvas, values)

    def agent_colours(self, scale: Scale) -> Array | None:
        """One for each population, or None for white."""
        return None

    def paint(
        self,
        axes: Any,
        values: Mapping[str, Any],
        scale: Scale,
        agents: Mapping[str, Array] | None = None,
    ) -> None:
        canvas = self.canvas
        self.paint_field(axes, values, scale)
        if self.streamlines:
            overlays.draw_streamlines(axes, canvas, values)
        followed = self.trails.draw(axes, float(values["t"]), canvas) if self.trails else None
        if agents is not None:
            overlays.draw_agents(axes, agents, canvas, followed, self.agent_colours(scale))
        if self.defects:
            overlays.draw_defects(axes, canvas, *defects_of(values["frame"])[:2])
        canvas.label(axes, self.style)

    def title(self, frame: Frame) -> str:
        return f"{frame.origin['level']}, {self.caption(frame)}"

    def caption(self, frame: Frame) -> str:
        """The time and, in 3D, the plane."""
        return moment(frame, self.style) + self.canvas.section()


def moment(frame: Frame, style: Style) -> str:
    return f"{when(frame).removeprefix('the ')} {style.units.get('time', '')}".strip()


def bare_figure(trails: Trails, time: float | None, style: Style, ax: Any) -> Any:
    """Tracks that have no mesh: their paths, their agents in one frame, and any arena."""
    from matplotlib import color_sequences

    paths = trails.paths
    frame = paths.frames - 1 if time is None else paths.frame_at(time)
    time, (low, high) = paths.time_of(frame), _bounds(paths)
    aspect = float(np.clip((high - low)[1] / (high - low)[0], 0.2, 3))
    axes = one_axes(ax, 6 / max(1, aspect) + 0.8, 6 * min(1, aspect) + 0.85)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    for ring in _rings(paths):
        axes.plot(*ring.T, "k", lw=1.2)
    colours = color_sequences["tab10"] if style.cmap is None else style.line_colours(10)
    kinds = style.population_colours(len(paths.kinds)) if len(paths.kinds) > 1 else None
    followed = trails.draw(axes, time, colours=colours if kinds is None else list(kinds))
    agents = paths.crowd(paths.rows_in(frame)).agents()
    overlays.draw_agents(axes, agents, only=followed, colours=kinds)
    if kinds is not None:
        overlays.draw_key(axes, paths.kinds, kinds)
    style.label_plane(axes)
    span = f"{trails.since(time):.4g} to {time:.4g} {style.units.get('time', '')}"
    axes.set_title(f"tracks, t = {span}".strip())
    return figure_of(axes)


def _rings(paths: Paths) -> list[Array]:
    import shapely

    outline = shapely.from_wkt(paths.arena, on_invalid="ignore")
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(outline))]


def _bounds(paths: Paths) -> tuple[Array, Array]:
    points = np.vstack([paths.x[:, :2], *_rings(paths)])
    margin = 0.02 * np.ptp(points, axis=0).max() or 1.0
    return points.min(axis=0) - margin, points.max(axis=0) + margin
