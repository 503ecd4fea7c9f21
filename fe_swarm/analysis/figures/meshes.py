"""Draws a mesh with its named boundaries."""

from typing import Any

import numpy as np

from fe_swarm.analysis.figures.canvas import edge_lines
from fe_swarm.analysis.figures.relief import Relief, View, canvas_for
from fe_swarm.analysis.figures.sheet import figure_of, given_axes, new_figure, one_axes
from fe_swarm.analysis.figures.style import Style
from fe_swarm.arrays import Array
from fe_swarm.domain.graph import facet_numbers
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError

type _Group = tuple[Array, dict[str, Any]]

_MOST_NAMES = 40
"""A legend with more names would hide the mesh."""


def mesh_figure(mesh: MeshData, style: Style, ax: Any, view: View) -> Any:
    from matplotlib.lines import Line2D

    groups = _groups(mesh, style)
    layers = sorted(groups.values(), key=lambda group: -len(group[0]))  # the largest beneath
    canvas = canvas_for(mesh, 300_000 if mesh.is_surface else 100, view=view)
    if isinstance(canvas, Relief):
        axes = _surface(canvas, layers, ax)
    else:
        axes = (_plane if mesh.dim == 2 else _solid)(mesh, layers, ax)
    shown = list(groups)[:_MOST_NAMES]
    handles = [Line2D([], [], **groups[name][1]) for name in shown]
    title = f"{_MOST_NAMES} of {len(groups)}" if len(groups) > _MOST_NAMES else None
    labels = [name.replace("$", r"\$") for name in shown]
    columns = 1 + len(shown) // 14
    figure = figure_of(axes)
    if ax is None and groups:
        figure.legend(handles, labels, loc="outside right center", title=title, ncols=columns)
    elif groups:
        beside = {"loc": "center left", "bbox_to_anchor": (1 if mesh.cell_dim == 2 else 1.15, 0.5)}
        axes.legend(handles, labels, title=title, ncols=columns, **beside)
    canvas.label(axes, style)
    if mesh.cell_dim == 3:
        axes.set_zlabel(style.named("z", "length"))
    axes.set_title(f"{len(mesh.cells):,} cells")
    return figure


def _groups(mesh: MeshData, style: Style) -> dict[str, _Group]:
    """Each label's facets, and the style of its lines."""
    from matplotlib import color_sequences

    pairs = color_sequences["tab20"]
    colours = [colour for colour in pairs[::2] + pairs[1::2] if len(set(colour)) > 1]  # no grey
    if style.cmap is not None:
        colours = list(map(tuple, style.line_colours(len(mesh.boundaries))))
    none = mesh.barriers[:0]
    groups: dict[str, _Group] = {}
    for name, codes in mesh.boundaries.items():
        if len(facets := np.union1d(codes, mesh.inside.get(name, none))):
            groups[name] = facets, {"color": colours[len(groups) % len(colours)], "lw": 2.5}
    named = np.concatenate([none, *(facets for facets, _ in groups.values())])
    if len(unnamed := np.setdiff1d(mesh.exterior, named)):
        groups["(no name)"] = unnamed, {"color": "k", "lw": 1.5}
    if mesh.periods:
        groups["(periodic)"] = mesh.seams, {"color": "0.3", "lw": 2.5, "ls": ":"}
    return groups


def _plane(mesh: MeshData, layers: list[_Group], ax: Any) -> Any:
    width, height = np.ptp(mesh.points, axis=0)
    aspect = float(np.clip(height / width, 0.15, 4))
    longest = 8.5 if aspect < 0.6 else 6
    axes = one_axes(ax, longest / max(1, aspect) + 2.2, longest * min(1, aspect) + 1)

    def draw(codes: Array, **style: Any) -> None:
        """Draw facets as one line with gaps, which is many times faster than a line for each."""
        lines = edge_lines(mesh, codes)
        gaps = np.full((len(lines), 1, 2), np.nan)
        for part in np.array_split(np.hstack([lines, gaps]), len(lines) // 20_000 + 1):
            axes.plot(*part.reshape(-1, 2).T, **style)

    across = mesh.neighbours.ravel()
    inner = np.flatnonzero(across > np.arange(len(across)))
    draw(inner, color="0.55", lw=min(0.6, 40 / len(mesh.cells) ** 0.5))
    for codes, style in layers:
        draw(codes, **style)
    axes.set_aspect("equal" if 0.02 < height / width < 50 else "auto")
    axes.margins(0.02)
    return axes


def _surface(canvas: Relief, layers: list[_Group], ax: Any) -> Any:
    """The parts of the boundaries that lie behind it are faint."""
    mesh, (width, height) = canvas.mesh, canvas.inches(6)
    axes, across = one_axes(ax, width + 2.2 * bool(layers), height + 1), mesh.neighbours.ravel()
    canvas.show(axes, np.dstack([np.ones((*canvas.shape, 3)), np.isfinite(canvas.points[..., 0])]))
    inner = np.flatnonzero(across > np.arange(len(across)))
    canvas.draw_edges(axes, inner, color="0.35", lw=min(0.6, 30 / len(mesh.cells) ** 0.5))
    for codes, style in layers:
        lines = canvas.on_page(edge_lines(mesh, codes))
        gaps = np.full((len(lines), 1, 2), np.nan)
        axes.plot(*np.hstack([lines, gaps]).reshape(-1, 2).T, alpha=0.25, **style)
        canvas.draw_edges(axes, codes, zorder=3, **style)
    return axes


def _solid(mesh: MeshData, layers: list[_Group], ax: Any) -> Any:
    """The boundary's facets are see-through, and each group has its rim drawn."""
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    if ax is None:
        figure = new_figure(8.5, 6)
        figure.set_layout_engine("constrained")
        ax = figure.add_subplot(projection="3d")
    if (axes := given_axes(ax, 1)[0]).name != "3d":
        raise InputError('a 3D mesh needs axes that were made with projection="3d"')
    axes.computed_zorder = False
    for codes, style in layers:
        corners = mesh.corners(codes)
        corners = corners[np.unique(facet_numbers(corners), return_index=True)[1]]
        colour = style["color"]
        faces = Poly3DCollection(
            mesh.points[corners], facecolor=(colour, 0.1), edgecolor=(colour, 0.3), lw=0.3
        )
        axes.add_collection3d(faces)
        edges = corners[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        numbers = facet_numbers(edges)
        if len(rim := edges[np.bincount(numbers)[numbers] == 1]):
            axes.add_collection3d(
                Line3DCollection(mesh.points[rim], zorder=3, **style | {"lw": 1.5})
            )
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=0.9)
    for axis, share in zip("xyz", (high - low) / (high - low).max(), strict=True):
        axes.locator_params(axis=axis, nbins=round(1 + 4 * share))
    axes.grid(False)
    return axes
