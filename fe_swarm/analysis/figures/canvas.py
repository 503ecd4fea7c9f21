"""A grid of pixels over a mesh, and the fields on it as an image."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fe_swarm.analysis.figures.style import Scale, Style
from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.surroundings import Surroundings, surroundings
from fe_swarm.errors import require_number
from fe_swarm.state.derived import on_grid, vacuum_of
from fe_swarm.state.frame import Frame


def edge_lines(mesh: MeshData, codes: Array) -> Array:
    """Points along facets of a mesh, enough to show their curves: (facets, points, dim)."""
    along = mesh.facet_points(np.linspace(0, 1, 2 * mesh.order)[:, None])
    cells, facets = np.divmod(codes, len(along))
    lines = mesh.map(along.reshape(-1, 2), cells).reshape(len(codes), *along.shape[:2], mesh.dim)
    return lines[np.arange(len(codes)), facets]


class Canvas:
    """The points to draw at, over a plane mesh or over the middle z-plane of a 3D one.

    It has about so many `pixels`, or else `resolution` along its longer side.
    """

    def __init__(
        self, mesh: MeshData, pixels: int = 200_000, resolution: int | None = None
    ) -> None:
        self.mesh, self.low, self.high = mesh, mesh.points.min(axis=0), mesh.points.max(axis=0)
        self._lay_pixels(pixels, resolution, 10)
        y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in self.shape), indexing="ij")
        self.points = self.low + (self.high - self.low) * np.stack(
            [x, y, 0.5 + 0 * x][: mesh.dim], axis=-1
        )

    def _lay_pixels(self, pixels: int, resolution: int | None, slimmest: float) -> None:
        width, height = (self.high - self.low)[:2]
        self.true_aspect = 1 / slimmest <= height / width <= slimmest
        self.aspect = height / width if self.true_aspect else 0.25 if height < width else 4
        columns = int((pixels / self.aspect) ** 0.5)
        if resolution is not None:
            require_number("resolution", resolution, at_least=20, at_most=4000, integer=True)
            columns = int(resolution / max(1, self.aspect))
        self.shape = (max(2, int(columns * self.aspect)), max(2, columns))
        self._located: dict[MeshData, Surroundings] = {}

    def on_page(self, vectors: Array) -> Array:
        """The two components that a figure shows of points or vectors."""
        return vectors[..., :2]

    def shows(self, x: Array) -> Array:
        """Whether to draw what is at each point. In 3D, that is a slab about the middle plane."""
        if self.mesh.dim == 2:
            return np.full(len(x), True)
        return np.abs((x[:, 2] - self.low[2]) / (self.high[2] - self.low[2]) - 0.5) < 0.05

    def section(self) -> str:
        """What a caption is to say of the plane."""
        return f", z = {self.points[0, 0, 2]:g}" if self.mesh.dim == 3 else ""

    def label(self, axes: Any, style: Style) -> None:
        style.label_plane(axes)

    def _around(self, mesh: MeshData) -> Surroundings:
        return surroundings(mesh, self.points.reshape(-1, self.mesh.dim))

    def inches(self, longest: float) -> tuple[float, float]:
        return min(longest, longest / self.aspect), min(longest, longest * self.aspect)

    def fields(self, whole: Frame, derived: Collection[str] = ()) -> dict[str, Any]:
        """The fields, with the points `x`, the time `t`, the `frame` and its `vacuum`."""
        if whole.mesh not in self._located:
            self._located[whole.mesh] = self._around(whole.mesh)
        values = on_grid(whole, self._located[whole.mesh], self.shape, derived)
        return values | {
            "x": self.points,
            "t": whole.time,
            "vacuum": vacuum_of(whole),
            "frame": whole,
        }

    def draw(self, axes: Any, values: Array, inside: Array, scale: Scale) -> None:
        """Grey outside the arena, and white where the field has no value."""
        from matplotlib.colors import LogNorm

        norm, cmap = scale.colours.norm, scale.colours.cmap
        if isinstance(norm, LogNorm):  # an empty place is below the scale, and is no hole in it
            values = np.where(values <= 0, (norm.vmin or 0) / 2, values)
        # Colours are blended, and not values, since the mean of π and −π is no angle between them.
        self.show(axes, values, norm=norm, cmap=cmap, interpolation_stage="rgba")
        if (blank := inside & np.isnan(values)).any():
            self.show(axes, np.dstack([np.ones((*self.shape, 3)), blank]), outlined=False)

    def show(self, axes: Any, image: Array, outlined: bool = True, **look: Any) -> None:
        """Put any image over the arena."""
        extent = np.column_stack([self.low, self.high])[:2].ravel()
        aspect = "equal" if self.true_aspect else "auto"
        axes.set_facecolor("0.85")
        axes.imshow(image, origin="lower", extent=extent, aspect=aspect, **look)
        if outlined:
            self.outline(axes)
        axes.set(xlim=extent[:2], ylim=extent[2:])

    def outline(self, axes: Any) -> None:
        from matplotlib.collections import LineCollection

        if self.mesh.dim == 2 and len(codes := self.mesh.exterior):
            lines = LineCollection(list(edge_lines(self.mesh, codes)), colors="k", linewidths=1)
            axes.add_collection(lines, autolim=False)
