"""Makes figures, or takes the user's axes, and saves them: without a display or global state."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.errors import InputError

type File = str | os.PathLike[str] | None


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
    """As tall as the axes, if the figure's layout will make room for that."""
    place = {"ax": axes}
    if figure_of(axes).get_layout_engine() is not None:
        from matplotlib.transforms import ScaledTranslation, blended_transform_factory

        inches = figure_of(axes).dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
        beside = blended_transform_factory(inches, axes.transAxes)
        place = {"cax": axes.inset_axes([0.1, 0, 0.16, 1], transform=beside)}
    return axes.figure.colorbar(colours, label=label, extend=extend, **place)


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
