"""A surface as it is seen from afar, with its hidden parts removed. It needs no display."""

from typing import Any

import basix
import numpy as np

from fe_swarm.analysis.figures.canvas import Canvas, edge_lines
from fe_swarm.analysis.figures.style import Style
from fe_swarm.arrays import Array
from fe_swarm.domain import storage, tangents
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.surroundings import Surroundings, surroundings
from fe_swarm.errors import InputError, require_number

type View = tuple[float, float] | None

_SHADE = 0.4
"""The darkest shadow. More would hide the colours."""
_LIGHT = np.array([-0.4, 0.55, 0.73])
"""Towards the light: from the upper left, over the viewer's shoulder."""


def canvas_for(
    mesh: MeshData, pixels: int = 200_000, resolution: int | None = None, view: View = None
) -> Canvas:
    if mesh.is_surface:
        return Relief(mesh, pixels, resolution, view)
    if view is not None:
        raise InputError("only the figure of a surface has a view; leave it out")
    return Canvas(mesh, pixels, resolution)


class Relief(Canvas):
    """The `view` is an elevation and an azimuth in degrees, as for Matplotlib's 3D axes."""

    def __init__(self, mesh: MeshData, pixels: int, resolution: int | None, view: View) -> None:
        is_ground = (tangents.normals(mesh, mesh.middle)[..., 2] > 0).all()
        self._axes = _axes_of((45 if is_ground else 35, -60) if view is None else view)
        """Columns: to the right, upwards, and towards the viewer."""
        page = self.on_page(mesh.points)
        margin = 0.02 * np.ptp(page, axis=0).max()
        self.mesh, self.low, self.high = mesh, page.min(axis=0) - margin, page.max(axis=0) + margin
        self._lay_pixels(2 * pixels, resolution, np.inf)  # much of the page is empty
        self._cells, self._reference, depth = _rasterised(mesh, self._in_pixels, self.shape)
        self._depth, shown = depth.reshape(self.shape), self._cells >= 0
        at = self._reference[shown, None], self._cells[shown]
        points, normals = np.full((len(shown), 3), np.nan), np.zeros((len(shown), 3))
        points[shown], normals[shown] = mesh.map(*at)[:, 0], tangents.normals(mesh, *at)[:, 0]
        self.points = points.reshape(*self.shape, 3)
        facing = (normals @ self._axes).reshape(*self.shape, 3)
        self._facing = np.abs(facing[..., 2])
        lit = (facing * np.sign(facing[..., 2:])) @ _LIGHT
        self._shade = shown.reshape(self.shape) * _SHADE * (1 - lit.clip(min=0))

    def on_page(self, vectors: Array) -> Array:
        return vectors @ self._axes[:, :2]

    def shows(self, x: Array) -> Array:
        places = self._in_pixels(x)
        column, row = (
            places[..., i].astype(int).clip(0, n - 1) for i, n in enumerate(self.shape[::-1])
        )
        # A slanting surface has a range of depths in one pixel, and agents lie on its chords.
        slack = (1.5 + 0.003 * max(self.shape)) / self._facing[row, column].clip(min=0.15)
        return places[..., 2] > self._depth[row, column] - slack

    def section(self) -> str:
        return ""

    def label(self, axes: Any, style: Style) -> None:
        """Three arrows in a corner stand for the axes, and have a round length."""
        axes.set_axis_off()
        size = 0.12 * (self.high - self.low).max()
        length = max(n for n in 10 ** np.floor(np.log10(size)) * np.array([1, 2, 5]) if n <= size)
        tips = length * self._axes[:, :2]
        origin = self.low - np.minimum(tips.min(axis=0), 0)
        if any(text.get_gid() == "triad" for text in axes.texts):  # a film paints again and again
            return
        look = {"size": 8, "color": "0.2", "ha": "center", "va": "center", "gid": "triad"}
        for name, tip in zip("xyz", tips, strict=True):
            axes.plot(*np.transpose([origin, origin + tip]), color="0.2", lw=0.9, clip_on=False)
            if (reach := np.linalg.norm(tip)) > 0.2 * length:
                axes.text(*(origin + tip * (1 + 0.2 * size / reach)), name, **look)
        scale = f"axes of length {length:g} {style.units.get('length', '')}".strip()
        below = {"xytext": (0, -12), "textcoords": "offset points", "ha": "left", "va": "top"}
        axes.annotate(scale, (0, 0), xycoords="axes fraction", **look | below)

    def outline(self, axes: Any) -> None:
        """The shading, the contours where one part hides another, and the boundary."""
        depth, step = np.nan_to_num(self._depth, neginf=-1e9), 8 / self._facing.clip(min=0.2)
        is_contour = np.zeros(self.shape, dtype=bool)
        for shift, axis in ((1, 0), (-1, 0), (1, 1), (-1, 1)):
            is_contour |= depth - np.roll(depth, shift, axis) > step
        shade = np.dstack([np.zeros((*self.shape, 3)), np.where(is_contour, 0.7, self._shade)])
        self.show(axes, shade, outlined=False)
        self.draw_edges(axes, self.mesh.exterior, colors="k", linewidths=1)

    def draw_edges(self, axes: Any, codes: Array, **look: Any) -> None:
        """Those of these facets that can be seen."""
        from matplotlib.collections import LineCollection

        lines = edge_lines(self.mesh, codes)
        seen = self.shows(lines[:, lines.shape[1] // 2 - 1 : lines.shape[1] // 2 + 1].mean(axis=1))
        axes.add_collection(LineCollection(list(self.on_page(lines[seen])), **look), autolim=False)

    def _around(self, mesh: MeshData) -> Surroundings:
        if mesh is self.mesh or storage.same(mesh, self.mesh):
            count = len(self._cells)
            return Surroundings(np.arange(count), self._cells, self._reference, np.ones(count))
        return surroundings(mesh, self.points.reshape(-1, 3))

    def _in_pixels(self, x: Array) -> Array:
        """The column, the row and the depth, all in widths of a pixel."""
        sizes = (self.high - self.low) / self.shape[::-1]
        return (x @ self._axes - [*self.low, 0]) / [*sizes, sizes[0]]


def _axes_of(view: Any) -> Array:
    if np.shape(view) != (2,):
        raise InputError(f"a view is an elevation and an azimuth in degrees, not {view!r}")
    for name, angle in zip(("the view's elevation", "the view's azimuth"), view, strict=True):
        require_number(name, angle)
    up, around = np.radians(view)
    towards = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    right = np.array([-np.sin(around), np.cos(around), 0])
    return np.column_stack([right, np.cross(towards, right), towards])


def _rasterised(mesh: MeshData, in_pixels: Any, shape: tuple[int, int]) -> tuple[Array, ...]:
    """For each pixel, the nearest cell or −1, the reference point in it, and its depth."""
    from scipy.spatial import Delaunay

    cuts = max(1, min(2 * mesh.distortion, int(300 / len(mesh.cells) ** 0.5)))
    lattice = basix.create_lattice(mesh.basix_cell, cuts, basix.LatticeType.equispaced, True)
    pieces = Delaunay(lattice).simplices
    corners = in_pixels(mesh.map(lattice))[:, pieces].reshape(-1, 3, 3)
    low = np.ceil(corners[..., :2].min(axis=1) - 0.5).astype(int).clip(min=0)
    high = (
        np.floor(corners[..., :2].max(axis=1) - 0.5).astype(int).clip(max=np.array(shape[::-1]) - 1)
    )
    sizes = (high - low + 1).clip(min=0)
    counts, size = sizes.prod(axis=1), shape[0] * shape[1]
    cells, reference, depth = np.full(size, -1), np.zeros((size, 2)), np.full(size, -np.inf)
    batches = np.flatnonzero(np.diff(np.cumsum(counts) // 1_000_000)) + 1
    for part in np.split(np.arange(len(corners)), batches):
        which = np.repeat(part, counts[part])
        nth = np.arange(len(which)) - np.repeat(
            np.cumsum(counts[part]) - counts[part], counts[part]
        )
        pixels = low[which] + np.column_stack(np.divmod(nth, sizes[which, 1]))
        z = tangents.as_complex(corners[which, :, :2] - pixels[:, None] - 0.5)
        areas = (np.roll(z, -1, axis=1).conj() * np.roll(z, 1, axis=1)).imag
        with np.errstate(invalid="ignore", divide="ignore"):  # a triangle may be seen edge on
            shares = areas / areas.sum(axis=1, keepdims=True)
        inside = (shares > -1e-9).all(axis=1)
        which, shares, index = which[inside], shares[inside], pixels[inside] @ [1, shape[1]]
        heights = np.sum(shares * corners[which, :, 2], axis=1)
        np.maximum.at(depth, index, heights)
        top = heights == depth[index]
        cells[index[top]], piece = np.divmod(which[top], len(pieces))
        reference[index[top]] = np.einsum("nk,nkj->nj", shares[top], lattice[pieces[piece]])
    return cells, reference, depth
