"""What is drawn over a field. It is white with a dark edge, and so shows on any colour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_swarm.analysis.figures.canvas import Canvas
from fe_swarm.analysis.figures.quantity import Values
from fe_swarm.arrays import Array
from fe_swarm.state.nematic import has_axis
from fe_swarm.tracks.paths import Paths

_MOST_AGENTS, _MOST_PATHS = 1500, 150
"""More would hide the field under them."""


def _edged(width: float) -> list[Any]:
    from matplotlib import patheffects

    return [patheffects.withStroke(linewidth=width + 0.9, foreground="0.15")]


def _inches(axes: Any) -> float:
    """About the longer side of the axes."""
    return float(max(axes.bbox.size) / axes.figure.dpi)


def draw_arrows(
    axes: Any,
    canvas: Canvas,
    values: Values,
    count: int | None = None,
    colour: Any = "w",
    turn: tuple[int, int] = (0, 1),
) -> None:
    """Directions, but not in a vacuum, where they mean nothing. Small axes get fewer.

    Rods get lines along their director, as long as their nematic order is high. With `turn` =
    (i, n), these are the i-th of n sets, whose places lie between each other's.
    """
    count = count or int(np.clip(22 * np.prod(canvas.inches(_inches(axes))), 100, 600))
    spacing, (index, sets) = (canvas.shape[0] * canvas.shape[1] / count) ** 0.5, turn
    step, side = max(1, int(spacing * sets**0.5)), int(np.ceil(sets**0.5))
    places = (index, index) if sets == 2 else divmod(index, side)
    picks = tuple(slice(step * (2 * place + 1) // (2 * side), None, step) for place in places)
    shown = values["rho"][picks] > values["vacuum"]
    x, omega = canvas.points[picks][shown], values["omega"][picks][shown]
    length = 0.7 * max(1, int(spacing)) / canvas.shape[1]
    look = {"color": colour, "edgecolor": "0.2", "linewidth": 0.25, "pivot": "mid"}
    if sets > 1:  # they lie on their own colour
        look |= {"edgecolor": "k", "linewidth": 0.5, "headwidth": 3.5}
    if has_axis(values):
        order = values["nematic"][picks][shown]
        omega = values["director"][picks][shown] * order[:, None] / order.max(initial=0.5)
        look |= {"headlength": 0, "headaxislength": 0, "headwidth": 1, "minlength": 0}
    x, omega = canvas.on_page(x).T, canvas.on_page(omega).T
    axes.quiver(*x, *omega, scale=1 / length, width=length / (9 if sets == 1 else 6), **look)


def draw_streamlines(axes: Any, canvas: Canvas, values: Values) -> None:
    """Draw the streamlines of the mass flux; in 3D, of its part within the plane."""
    flux = np.where((values["rho"] > values["vacuum"])[..., None], values["flux"], np.nan)
    if not np.nansum(np.abs(flux)):
        return
    flux = canvas.on_page(flux)
    ends = zip(canvas.low, canvas.high, canvas.shape[::-1], strict=False)
    x, y = (low + (high - low) * (np.arange(n) + 0.5) / n for low, high, n in ends)
    density = np.clip(np.array(canvas.inches(_inches(axes))) / 5, 0.35, 1.5)
    earlier = len(axes.patches)
    look = {"color": "w", "linewidth": 0.7, "arrowsize": 0.8, "density": tuple(density)}
    axes.streamplot(x, y, flux[..., 0], flux[..., 1], **look).lines.set_path_effects(_edged(0.7))
    for head in axes.patches[earlier:]:
        head.set_path_effects(_edged(0.7))


def _some(numbers: Array, most: float, among: Array | int) -> Array:
    """Whether to draw each. Its number decides, so an animation keeps the same agents."""
    return (numbers % 2**31 * 0.6180339887498949) % 1 < most / np.maximum(among, 1)


def _shown(x: Array, canvas: Canvas | None) -> Array:
    return np.full(len(x), True) if canvas is None else canvas.shows(x)


def _on_page(vectors: Array, canvas: Canvas | None) -> Array:
    return vectors[:, :2] if canvas is None else canvas.on_page(vectors)


def draw_defects(axes: Any, canvas: Canvas, x: Array, windings: Array) -> None:
    """Red for a positive winding and blue for a negative one. Those behind a surface are hollow."""
    for place, winding, is_seen in zip(canvas.on_page(x), windings, canvas.shows(x), strict=True):
        colour, half = "#D62728" if winding > 0 else "#1F5FBF", "½" if winding % 1 else ""
        text = f"{'+' if winding > 0 else '−'}{int(abs(winding)) or ''}{half}"
        box = {"boxstyle": "circle,pad=0.2", "fc": colour, "ec": "w", "lw": 0.8}
        box |= {} if is_seen else {"fc": (1, 1, 1, 0.6), "ec": colour, "ls": ":", "lw": 1.2}
        look = {"color": "w" if is_seen else colour, "size": 7, "ha": "center", "va": "center"}
        axes.text(*place, text, bbox=box, zorder=6, gid="defect", **look)


def draw_agents(
    axes: Any,
    agents: Mapping[str, Array],
    canvas: Canvas | None = None,
    only: Array | None = None,
    colours: Array | None = None,
) -> None:
    """Draw agents as darts along their headings, or as dots if they have none.

    `only` lists the numbers of those to draw. With `colours` for the populations, each gets an
    equal share of the darts, so that a few among many are seen.
    """
    x, omega = agents["positions"], agents["headings"]
    near = _shown(x, canvas)
    area = float(np.prod(axes.bbox.size / axes.figure.dpi))
    kinds = np.zeros(len(x), dtype=int) if colours is None else agents["population"]
    counts = np.bincount(kinds, near)
    most = int(np.clip(45 * area, 300, _MOST_AGENTS)) / max(1, int(np.count_nonzero(counts)))
    shown = near & _some(agents["numbers"], most, counts[kinds])
    shown = shown if only is None else near & np.isin(agents["numbers"], only)
    x, omega = _on_page(x[shown], canvas), _on_page(omega[shown], canvas)
    size = float(np.clip(0.5 * (area / (len(x) + 1)) ** 0.5, 0.11, 0.16))  # in inches
    fills = np.ones((len(x), 3)) if colours is None else colours[kinds[shown]]
    look = {"edgecolor": "k", "linewidth": 0.45, "zorder": 4}
    shape = {"headwidth": 3, "headlength": 7, "headaxislength": 5.5, "minlength": 0}
    sizes = {"units": "inches", "scale_units": "inches", "scale": 1 / size, "width": size / 7}
    moving = omega.any(axis=1)
    axes.quiver(
        *x[moving].T, *omega[moving].T, pivot="mid", color=fills[moving], **sizes, **shape, **look
    )
    if not moving.all():
        axes.scatter(*x[~moving].T, s=(30 * size) ** 2, color=fills[~moving], **look)


def draw_key(axes: Any, labels: Sequence[str], colours: Array, title: str | None = None) -> None:
    """Say beside the axes which population has which colour."""
    from matplotlib.patches import Patch

    handles = [Patch(color=c, label=label) for label, c in zip(labels, colours, strict=True)]
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    axes.legend(handles=handles, title=title, frameon=False, alignment="left", **place)


def draw_paths(
    axes: Any,
    paths: Paths,
    frames: tuple[int, int],
    canvas: Canvas | None,
    colours: list[Any] | None,
) -> Array:
    """Gives the numbers of their agents. A path breaks at a gap and at a periodic side."""
    from matplotlib.collections import LineCollection

    rows = np.flatnonzero((paths.frame >= frames[0]) & (paths.frame <= frames[1]))
    rows = rows[_shown(paths.x[rows], canvas)]
    among = len(np.unique(paths.agent[rows]))
    rows = rows[_some(paths.numbers[paths.agent[rows]], _MOST_PATHS, among)]
    moves = paths.steps[rows[:-1]] * paths.clock.interval
    joined = np.isclose(np.diff(paths.x[rows], axis=0), moves).all(axis=1) & (np.diff(rows) == 1)
    pieces = [part for part in np.split(rows, np.flatnonzero(~joined) + 1) if len(part) > 1]
    lines = LineCollection(
        [_on_page(paths.x[part], canvas) for part in pieces], linewidths=0.7, zorder=3
    )
    if colours is None:
        lines.set(color="w", linewidth=0.5, path_effects=_edged(0.4))
    else:
        keys = paths.kind if paths.kind is not None and len(paths.kinds) > 1 else paths.agent
        lines.set_color([colours[keys[part[0]] % len(colours)] for part in pieces] or "k")
    axes.add_collection(lines, autolim=False)
    return paths.numbers[np.unique(paths.agent[rows])]
