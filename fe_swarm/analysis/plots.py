"""Figures of results. Each function returns the Matplotlib figure, and saves it if given a path."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.analysis.figures import maps
from fe_swarm.analysis.figures.canvas import Canvas
from fe_swarm.analysis.figures.meshes import mesh_figure
from fe_swarm.analysis.figures.modes import mode_figure
from fe_swarm.analysis.figures.populations import PopulationMap
from fe_swarm.analysis.figures.profiles import population_profiles, profile_figure
from fe_swarm.analysis.figures.quantity import Quantity, quantity_of, scalar_names
from fe_swarm.analysis.figures.relief import View, canvas_for
from fe_swarm.analysis.figures.sheet import File, colour_bar, figure_of, one_axes, save
from fe_swarm.analysis.figures.style import Style, Units, units_of
from fe_swarm.analysis.sources import Opened, Source, agents_at, frame_of, opened
from fe_swarm.domain import Domain
from fe_swarm.errors import InputError, require_number
from fe_swarm.front import inner
from fe_swarm.models import GCI
from fe_swarm.output import Result
from fe_swarm.stability import Mode
from fe_swarm.state.frame import Frame
from fe_swarm.tracks import Tracks, read_tracks
from fe_swarm.velocities import Velocities


def plot(
    source: Source | Domain | Mode,
    path: File = None,
    *,
    time: float | None = None,
    field: Any = None,
    line: ArrayLike | None = None,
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
    colorbar: bool = True,
    resolution: int | None = None,
    view: View = None,
    defects: bool = False,
) -> Any:
    """Draw a field over the arena, or its profile along a line. See docs/figures.md.

    In 3D it draws the middle z-plane, and of a surface what faces the viewer.

    Args:
        source: A level, a snapshot, a result or its path, tracks or velocities. Of a domain it
            draws the mesh with its named boundaries, of a mode the shape, and of tracks that are on
            no domain the paths.
        path: A file to save the figure to, such as "flow.png" or "flow.pdf".
        time: One that a result or tracks have; by default the last.
        field: "rho", "angle", "flux", "speed", "vorticity", a component such as "omega_x", or any
            other field of the level. Or your own: a DOLFINx function, UFL, `Gridded`, or a function
            whose parameters name the fields that it takes, as in `lambda rho, flux: flux[0] / rho`.
            By default it is the density or, on a linear scale from 0, that of each population in a
            colour of its own. For measured velocities it is the speed.
        line: Two points, between which the profile is drawn.
        particles: Draw the agents, up to 1500 of them, as darts along their headings.
        paths: Draw the paths of up to 150 agents, of tracks or of a result that saved them. A
            number limits them to that much time.
        streamlines: Draw those of the mass flux.
        arrows: Draw the direction Ω; by default, unless agents, paths or streamlines are drawn.
        ax: Matplotlib axes to draw into. A profile or a mode may be given two.
        vmin: The lower limit of the colours, or of a profile's axis.
        vmax: The upper limit. By default the top 0.5% of the area is left out of the scale, if a
            thin pile-up would wash out the rest.
        cmap: A Matplotlib colour map, or its name. Lines and boundaries take their colours from it.
        log: Use a log scale; for a field of both signs, a symmetric one.
        units: For the labels: that of length, as in "m", or a dictionary with "length", "time",
            "rho" or the name of any field ("field" for your own). Nothing is converted.
        label: Of the colour bar, in place of the field's name.
        colorbar: Whether to draw one.
        resolution: The pixels along the longer side of the image; by default about 500.
        view: For a surface, the elevation and the azimuth that it is seen from, in degrees.
        defects: Mark the points round which the direction winds, as `defects` lists them.

    Returns:
        The Matplotlib figure.
    """
    of_fields = {
        "field": not (field is None or (isinstance(field, str) and field == "rho")),
        "line": line is not None,
        "label": label is not None,
    }
    of_maps = {
        "streamlines": streamlines,
        "arrows": arrows is not None,
        "colorbar": not colorbar,
        "resolution": resolution is not None,
        "defects": defects,
    }
    of_views = {"view": view is not None}
    of_agents = {"particles": particles, "paths": paths is not False}
    of_scales = {"vmin": vmin is not None, "vmax": vmax is not None, "log": log}
    if isinstance(source, Domain | Mode):
        style = Style(vmin, vmax, cmap, log, units_of(units, ("length", "time", "rho")))
        unused = {"time": time is not None} | of_fields | of_maps | of_agents
        if isinstance(source, Mode):
            refuse("a mode", unused | of_views, "use its sample")
            return save(mode_figure(source, style, ax), path)
        refuse("a domain", unused | of_scales, "give a level")
        return save(mesh_figure(inner(source).data, style, ax, view), path)

    source = opened(source)
    if isinstance(source, Tracks) and source.domain is None:
        unused = of_fields | of_maps | of_scales | of_views
        refuse("tracks without a mesh", unused, "use tracks.on(domain)")
        style = Style(cmap=cmap, units=units_for(source, units))
        return save(maps.bare_figure(_trails_of(source, paths or True), time, style, ax), path)

    frame = frame_of(source, time).gathered()
    style = Style(vmin, vmax, cmap, log, units_for(source, units, frame))
    quantity = quantity_of(field, frame, label)
    if line is not None:
        refuse("a profile", of_maps | of_views | of_agents, "leave out the line")
        name = f"{frame.origin['level']}, {maps.moment(frame, style)}"
        if field is None and len(frame.populations) > 1:
            return save(population_profiles(frame, line, style, ax, name), path)
        return save(profile_figure({name: frame}, line, quantity, style, ax), path)
    canvas = canvas_for(frame.mesh, resolution=resolution, view=view)
    drawn = map_of(source, canvas, quantity, style, arrows, streamlines, particles, paths, defects)
    drawn = in_colours(drawn, frame, field, label)
    agents = agents_at(source, frame.time) if particles else None
    values = drawn.values(frame)
    axes, scale = drawn.axes(ax), drawn.scale(values["shown"])
    drawn.paint(axes, values, scale, agents)
    axes.set_title(drawn.title(frame))
    if colorbar:
        drawn.bar(axes, scale)
    return save(figure_of(axes), path)


def refuse(what: str, given: Mapping[str, bool], advice: str) -> None:
    if unused := [name for name, is_given in given.items() if is_given]:
        raise InputError(f"the figure of {what} has no {' and no '.join(unused)}; {advice}")


def units_for(source: Opened | None, units: Units, frame: Frame | None = None) -> dict[str, str]:
    """Measured data may know their own."""
    names = ["length", "time", "rho", "field", "velocity", *(scalar_names(frame) if frame else ())]
    if units is None and isinstance(source, Tracks | Velocities):
        data: Any = inner(source)
        units = data.units
    return units_of(units, names)


def map_of(
    source: Opened,
    canvas: Canvas,
    quantity: Quantity,
    style: Style,
    arrows: bool | None,
    streamlines: bool,
    particles: bool,
    paths: bool | float,
    defects: bool,
) -> maps.Map:
    """By default it has arrows, unless something else shows the direction."""
    arrows = not (particles or paths or streamlines) if arrows is None else arrows
    trails = None if paths is False else _trails_of(source, paths)
    return maps.Map(canvas, quantity, style, arrows, streamlines, trails, defects)


def in_colours(drawn: maps.Map, frame: Frame, field: Any, label: str | None) -> maps.Map:
    """The map of several populations, unless the user has asked for what only one field has."""
    style, names = drawn.style, tuple(frame.populations)
    if len(names) < 2 or field is not None or label is not None or style.log or style.vmin:
        return drawn
    return PopulationMap(**vars(drawn), names=names)


def _trails_of(source: Opened, paths: bool | float) -> maps.Trails:
    if not isinstance(source, Tracks | Result):
        raise InputError(
            "only tracks, and a result that saved its particles, have paths; to keep those of a "
            "level, use fs.read_tracks(level.snapshots(until, every))"
        )
    if paths is not True:
        require_number("paths", paths, above=0)
    tracks = source if isinstance(source, Tracks) else read_tracks(source)
    return maps.Trails(inner(tracks), math.inf if paths is True else paths)


def plot_gci(
    gci: GCI,
    path: File = None,
    *,
    ax: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = None,
    log: bool = False,
) -> Any:
    """Draw a collision invariant ψ with its equilibrium or, for PTWA, over angle and curvature.

    Args:
        gci: From a model's `gci()`. It has no units.
        path: A file to save the figure to.
        ax: Matplotlib axes to draw into.
        vmin: The lower limit of ψ.
        vmax: Its upper limit.
        cmap: A Matplotlib colour map, or its name.
        log: Use a symmetric log scale for ψ.

    Returns:
        The Matplotlib figure.
    """
    style, theta = Style(vmin, vmax, cmap, log), np.linspace(-np.pi, np.pi, 301)
    axes = one_axes(ax, 5.5, 3.8)
    if reach := inner(gci).curvatures:
        kappa = np.linspace(-reach, reach, 151)
        colours, extend = style.scale("signed", psi := gci(theta, kappa[:, None]))
        axes.pcolormesh(theta, kappa, psi, norm=colours.norm, cmap=colours.cmap, rasterized=True)
        colour_bar(axes, colours, "ψ", extend)
    else:
        first, second = ["C0", "C1"] if cmap is None else style.line_colours(2)
        axes.plot(theta, gci(theta), color=first)
        style.set_y(axes, "signed")
        # Finer, since the equilibrium can be narrow.
        other, fine = axes.twinx(), np.pi * np.linspace(-1, 1, 801) ** 3
        other.fill_between(fine, gci.equilibrium(fine), color=second, alpha=0.25, lw=0)
        other.set_ylabel("equilibrium", color=second)
        other.set_ylim(bottom=0)
    title = f"c1 = {gci.c1:.6g}, c2 = {gci.c2:.6g}"
    axes.set(xlabel="θ (rad)", ylabel="κ" if reach else "ψ", title=title)
    return save(figure_of(axes), path)
