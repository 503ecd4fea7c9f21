"""Makes figures, or takes the user's axes, and saves them: without a display or global state."""

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.errors import InputError

type File = str | os.PathLike[str] | None

_BAR, _GAP = 0.16, 0.1
"""The width of a colour bar, and its distance from the axes, in inches."""


def new_figure(width: float, height: float) -> Any:
    from fe_swarm.analysis.figures.shown import ShownFigure

    return ShownFigure(figsize=(width, height), dpi=110, layout="compressed")


def given_axes(ax: Any, *counts: int) -> list[Any]:
    """The user's, of which there must be one of these numbers."""
    from matplotlib.axes import Axes

    panels = list(np.ravel(np.array(ax, dtype=object)))
    if len(panels) not in counts or not all(isinstance(axes, Axes) for axes in panels):
        wanted = " or ".join(map(str, counts))
        raise InputError(f"this figure takes {wanted} of Matplotlib's Axes as ax, not {ax!r}")
    return panels


def one_axes(ax: Any, width: float, height: float) -> Any:
    return new_figure(width, height).subplots() if ax is None else given_axes(ax, 1)[0]


def figure_of(axes: Any) -> Any:
    """The whole figure, even of axes in a subfigure."""
    return axes.figure.figure


def colour_bar(axes: Any, colours: Any, label: str, extend: str = "neither") -> Any:
    """Beside the axes, and as tall as they are."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    from fe_swarm.analysis.figures.shown import ShownFigure

    figure = figure_of(axes)
    axes.apply_aspect()
    width, height = axes.bbox.size / figure.dpi
    if "$" not in label and "\n" not in label:  # a low bar must not be outgrown by its label
        label = textwrap.fill(label, max(14, int(14 * height)), break_long_words=False)
    if isinstance(figure, ShownFigure) or figure.get_layout_engine() is None:
        place = {"ax": axes, "aspect": height / _BAR, "fraction": max(0.15, 1.5 * _BAR / width)}
        place["pad"] = _GAP / width
    else:  # the user's layout would make it as tall as the panel's whole slot
        inches = figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
        beside = blended_transform_factory(inches, axes.transAxes)
        place = {"cax": axes.inset_axes([_GAP, 0, _BAR, 1], transform=beside)}
    shown = axes.images[0] if axes.images else colours
    bar = axes.figure.colorbar(shown, label=label, extend=extend, **place)
    if hasattr(bar.formatter, "set_useOffset"):  # an offset above the bar is easily missed
        bar.formatter.set_useOffset(False)
    return bar


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write the figure {path}: {error}") from None


def save(figure: Any, path: File) -> Any:
    """Under MPI every rank has the figure, and the first writes it."""
    if path is not None and MPI.COMM_WORLD.rank == 0:
        with writing(Path(path)):
            figure.savefig(Path(path), bbox_inches="tight", pad_inches=0.05)
    return figure
