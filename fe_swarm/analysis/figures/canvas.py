"""A grid of pixels over a mesh, and the fields on it as an image."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fe_swarm.analysis.figures.style import Scale
from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.surroundings import Surroundings, surroundings
from fe_swarm.errors import require_number
from fe_swarm.state.derived import on_grid, vacuum_of
from fe_swarm.state.frame import Frame


def edge_lines(mesh: MeshData, codes: Array) -> Array:
    """Points along facets of a plane mesh, enough to show their curves: (facets, points, 2)."""
    along = mesh.facet_points(np.linspace(0, 1, 2 * mesh.order)[:, None])
    cells, facets = np.divmod(codes, len(along))
    lines = mesh.map(along.reshape(-1, 2), cells).reshape(len(codes), *along.shape)
    return lines[np.arange(len(codes)), facets]


class Canvas:
    """The points to draw at, over a plane mesh or over the middle z-plane of a 3D one.

    It has about so many `pixels`, or else `resolution` along its longer side.
    """

    def __init__(
        self, mesh: MeshData, pixels: int = 200_000, resolution: int | None = None
    ) -> None:
        self.mesh, self.low, self.high = mesh, mesh.points.min(axis=0), mesh.points.max(axis=0)
        width, height = (self.high - self.low)[:2]
        self.true_aspect = 0.1 <= height / width <= 10
        self.aspect = height / width if self.true_aspect else 0.25 if height < width else 4
        columns = int((pixels / self.aspect) ** 0.5)
        if resolution is not None:
            require_number("resolution", resolution, at_least=20, at_most=4000, integer=True)
            columns = int(resolution / max(1, self.aspect))
        self.shape = (int(columns * self.aspect), columns)
        y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in self.shape), indexing="ij")
        self.points = self.low + (self.high - self.low) * np.stack(
            [x, y, 0.5 + 0 * x][: mesh.dim], axis=-1
        )
        self._located: dict[MeshData, Surroundings] = {}

    def inches(self, longest: float) -> tuple[float, float]:
        return min(longest, longest / self.aspect), min(longest, longest * self.aspect)

    def fields(self, whole: Frame, derived: Collection[str] = ()) -> dict[str, Any]:
        """The fields, with the points as `x`, the time as `t`, and the density of a `vacuum`."""
        if whole.mesh not in self._located:
            self._located[whole.mesh] = surroundings(
                whole.mesh, self.points.reshape(-1, self.mesh.dim)
            )
        values = on_grid(whole, self._located[whole.mesh], self.shape, derived)
        return values | {"x": self.points, "t": whole.time, "vacuum": vacuum_of(whole)}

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
        from matplotlib.collections import LineCollection

        extent = np.column_stack([self.low, self.high])[:2].ravel()
        aspect = "equal" if self.true_aspect else "auto"
        axes.set_facecolor("0.85")
        axes.imshow(image, origin="lower", extent=extent, aspect=aspect, **look)
        if outlined and self.mesh.dim == 2 and len(codes := self.mesh.exterior):
            lines = LineCollection(list(edge_lines(self.mesh, codes)), colors="k", linewidths=1)
            axes.add_collection(lines, autolim=False)
        axes.set(xlim=extent[:2], ylim=extent[2:])
