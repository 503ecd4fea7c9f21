"""Animations of results and tracks."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_swarm.analysis.figures.movies import movie_path, recording
from fe_swarm.analysis.figures.quantity import quantity_of
from fe_swarm.analysis.figures.relief import View, canvas_for
from fe_swarm.analysis.figures.sheet import figure_of, writing
from fe_swarm.analysis.figures.style import Style, Units
from fe_swarm.analysis.plots import in_colours, map_of, units_for
from fe_swarm.analysis.sources import Recorded, agents_at, frame_of, opened
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, require_number
from fe_swarm.output import Result
from fe_swarm.tracks import Tracks
from fe_swarm.velocities import Velocities

type Name = str | os.PathLike[str]

_MOST_FRAMES = 200
"""A longer result shows only some of its snapshots, which keeps a film small."""


def animate(
    result: Result | Tracks | Velocities | Name,
    path: Name | Sequence[Name],
    *,
    field: Any = None,
    particles: bool = False,
    paths: bool | float = False,
    streamlines: bool = False,
    arrows: bool | None = None,
    ax: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = None,
    log: bool = False,
    units: Units = None,
    label: str | None = None,
    fps: int = 12,
    view: View = None,
    defects: bool = False,
) -> Path:
    """Write a film of the snapshots, or of up to 200 evenly spaced ones, on one colour scale.

    Args:
        result: A result or its path, velocities, or tracks that are on a domain.
        path: A `.gif`, or an `.mp4`, which needs ffmpeg. Without a suffix it is an MP4 where
            ffmpeg is present, and a GIF elsewhere. A list of files gets the same film in each.
        field: What to show in colour, as for `plot`.
        particles: Draw the agents.
        paths: Draw their paths; a number limits them to that much time.
        streamlines: Draw those of the mass flux.
        arrows: Draw the direction; by default, unless agents, paths or streamlines are drawn.
        ax: Matplotlib axes to draw into. The film shows their whole figure.
        vmin: The lower limit of the colours; by default it is found from all the frames.
        vmax: Their upper limit.
        cmap: A Matplotlib colour map, or its name.
        log: Use a log scale.
        units: For the labels, as for `plot`.
        label: Of the colour bar.
        fps: The frames that the film plays in a second.
        view: For a surface, the elevation and the azimuth that it is seen from, in degrees.
        defects: Mark the points round which the direction winds.

    Returns:
        The file that was written, or the first of them.
    """
    source = opened(result)
    if not isinstance(source, Recorded):
        raise InputError("only a result and tracks have several times; save the run with fs.Save")
    require_number("fps", fps, at_least=1, at_most=100, integer=True)
    files = [movie_path(Path(p)) for p in ([path] if isinstance(path, str | os.PathLike) else path)]
    times = source.times[:: -(-len(source.times) // _MOST_FRAMES)]
    last = frame_of(source).gathered()
    style = Style(vmin, vmax, cmap, log, units_for(source, units, last))
    canvas, quantity = canvas_for(last.mesh, 100_000, view=view), quantity_of(field, last, label)
    drawn = map_of(source, canvas, quantity, style, arrows, streamlines, particles, paths, defects)
    drawn = in_colours(drawn, last, field, label)
    if particles:
        agents_at(source, times[0])  # so that every rank hears if there are none
    if MPI.COMM_WORLD.rank:
        return files[0]

    coarse = replace(drawn, canvas=canvas_for(last.mesh, 10_000, view=view))
    scale = drawn.scale(*(coarse.values(frame_of(source, time))["shown"] for time in times))
    axes = drawn.axes(ax)
    users_own = set(axes.get_children())

    def paint(time: float) -> None:
        marks = [text for text in axes.texts if text.get_gid() == "defect"]
        for artist in {*axes.images, *axes.collections, *axes.patches, *marks} - users_own:
            artist.remove()
        frame, agents = frame_of(source, time), agents_at(source, time) if particles else None
        drawn.paint(axes, drawn.values(frame), scale, agents)
        axes.set_title(drawn.title(frame))

    paint(times[0])
    drawn.bar(axes, scale)
    # Shadows and marks have colours that the scale lacks.
    colours = None if last.mesh.is_surface or defects else partial(drawn.palette, scale)
    _film(figure_of(axes), paint, times, files, fps, colours)
    return files[0]


def _film(
    figure: Any,
    paint: Callable[[float], None],
    times: Array,
    files: list[Path],
    fps: int,
    colours: Any,
) -> None:
    for _ in range(2):  # the layout settles, and then stays, or the picture would shake
        figure.draw_without_rendering()
    figure.set_layout_engine("none")
    with ExitStack() as stack:
        takes = []
        for file in files:
            stack.enter_context(writing(file))
            takes.append(stack.enter_context(recording(figure, file, fps, colours)))
        for time in times:
            paint(time)
            for take in takes:
                take()
