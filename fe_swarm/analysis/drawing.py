"""Draws fields with Matplotlib, without a display or any global state."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.surroundings import Surroundings, surroundings
from fe_swarm.errors import InputError
from fe_swarm.state.frame import Frame

LABELS = {
    "rho": "density ρ",
    "rho_error": "standard error of ρ",
    "omega_error": "standard error of Ω",
}


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout="compressed")


def save(
    figure: Any, path: str | os.PathLike[str] | None, write: Callable[[Path], None] | None = None
) -> Any:
    """Under MPI every rank has the figure, and the first writes it."""
    if path is not None and MPI.COMM_WORLD.rank == 0:
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            (write or figure.savefig)(Path(path))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot write the figure {path}: {error}") from None
    return figure


def edge_lines(mesh: MeshData, codes: Array) -> Array:
    """Points along facets of a plane mesh, enough to show their curves: (facets, points, 2)."""
    along = mesh.facet_points(np.linspace(0, 1, 2 * mesh.order)[:, None])
    cells, facets = np.divmod(codes, len(along))
    lines = mesh.map(along.reshape(-1, 2), cells).reshape(len(codes), *along.shape)
    return lines[np.arange(len(codes)), facets]


class Canvas:
    """A grid of pixels over a mesh, or over the middle z-plane of a 3D one."""

    def __init__(self, mesh: MeshData, pixels: int = 200_000) -> None:
        self.mesh, self.low, self.high = mesh, mesh.points.min(axis=0), mesh.points.max(axis=0)
        width, height = (self.high - self.low)[:2]
        self.true_aspect = 0.1 <= height / width <= 10
        self.aspect = height / width if self.true_aspect else 0.25 if height < width else 4
        columns = int((pixels / self.aspect) ** 0.5)
        self.shape = (int(columns * self.aspect), columns)
        y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in self.shape), indexing="ij")
        self.points = self.low + (self.high - self.low) * np.stack(
            [x, y, 0.5 + 0 * x][: mesh.dim], axis=-1
        )
        self._located: dict[MeshData, Surroundings] = {}

    def inches(self, longest: float) -> tuple[float, float]:
        return min(longest, longest / self.aspect), min(longest, longest * self.aspect)

    def fields(self, frame: Frame) -> dict[str, Array]:
        if frame.mesh not in self._located:
            self._located[frame.mesh] = surroundings(
                frame.mesh, self.points.reshape(-1, self.mesh.dim)
            )
        values = frame.average(self._located[frame.mesh])
        return {name: v.reshape(*self.shape, *v.shape[1:]) for name, v in values.items()}

    def draw(self, axes: Any, values: Array, **style: Any) -> Any:
        extent = np.column_stack([self.low, self.high])[:2].ravel()
        axes.set_facecolor("0.85")
        image = axes.imshow(
            values,
            origin="lower",
            extent=extent,
            aspect="equal" if self.true_aspect else "auto",
            **style,
        )
        if self.mesh.dim == 2 and len(codes := self.mesh.exterior):
            from matplotlib.collections import LineCollection

            lines = LineCollection(list(edge_lines(self.mesh, codes)), colors="k", linewidths=1)
            axes.add_collection(lines, autolim=False)
        return image

    def arrows(
        self, axes: Any, fields: Mapping[str, Array], count: int = 600, colour: str = "w"
    ) -> None:
        """Directions, but not in a vacuum, where they mean nothing."""
        step = max(1, int((self.shape[0] * self.shape[1] / count) ** 0.5))
        picks = (slice(step // 2, None, step),) * 2
        shown = fields["rho"][picks] > 0.01 * np.nanmean(fields["rho"])
        x, omega = self.points[picks][shown].T, fields["omega"][picks][shown].T
        length = 0.7 * step / self.shape[1]
        axes.quiver(
            *x[:2],
            *omega[:2],
            color=colour,
            edgecolor="0.2",
            linewidth=0.25,
            pivot="mid",
            scale=1 / length,
            width=length / 9,
        )


def colour_range(*fields: Array) -> dict[str, Any]:
    """A thin pile-up must not wash out the rest; the colour bar shows when it is cut off."""
    values = np.concatenate([field[np.isfinite(field)] for field in fields])
    low, high, most = np.quantile(values, [0, 0.995, 1]) if len(values) else (0, 1, 1)
    cut = most - high > 0.25 * (high - low) > 0
    high = high if cut else most
    margin = 0.01 * abs(high) if high - low < 1e-9 * abs(high) else 0  # do not magnify round-off
    return {"vmin": low - margin, "vmax": high + margin, "extend": "max" if cut else "neither"}
