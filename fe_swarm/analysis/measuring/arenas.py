"""The shape of an arena: a mesh, or for tracks without one, an outline or a convex hull."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from fe_swarm.analysis.measuring.findings import Findings
from fe_swarm.arrays import Array
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError

BATCH = 500_000
"""Points are made about this many at a time, to bound the memory."""


class Arena(Protocol):
    points: Array
    """Some points that reach as far as it does in every direction."""

    def contains(self, x: Array) -> Array: ...

    def walls(self, spacing: float) -> Iterator[Array]:
        """Points all over its walls, which are no further apart than `spacing`."""


class Meshed:
    def __init__(self, mesh: MeshData) -> None:
        self.mesh, self.points = mesh, mesh.points

    def contains(self, x: Array) -> Array:
        return locate(self.mesh, x, tolerance=1e-8)[0] >= 0

    def walls(self, spacing: float) -> Iterator[Array]:
        mesh = self.mesh
        cells, sides = np.divmod(mesh.exterior, len(mesh.facet_vertices))
        for rows, reference in _covering(mesh.points[mesh.corners(mesh.exterior)], spacing):
            for side, points in enumerate(mesh.facet_points(reference)):
                yield mesh.map(points, cells[rows][sides[rows] == side]).reshape(-1, mesh.dim)


class Outlined:
    def __init__(self, outline: Any) -> None:
        import shapely

        self.outline, self.points = outline, shapely.get_coordinates(outline)

    def contains(self, x: Array) -> Array:
        import shapely

        return shapely.intersects_xy(self.outline, *x.T)

    def walls(self, spacing: float) -> Iterator[Array]:
        import shapely

        yield shapely.get_coordinates(shapely.segmentize(self.outline, spacing))


class Hull:
    def __init__(self, x: Array) -> None:
        from scipy.spatial import ConvexHull, QhullError

        try:
            hull = ConvexHull(x)
        except QhullError:
            raise InputError(
                f"the positions do not span an arena in {x.shape[1]}D; put the tracks on a domain"
            ) from None
        self.points, self._facets, self._planes = (
            x[hull.vertices],
            x[hull.simplices],
            hull.equations,
        )

    def contains(self, x: Array) -> Array:
        parts = np.array_split(x, 1 + len(x) * len(self._planes) // (10 * BATCH))
        heights = (part @ self._planes[:, :-1].T + self._planes[:, -1] for part in parts)
        return np.concatenate([height.max(axis=1) <= 0 for height in heights])

    def walls(self, spacing: float) -> Iterator[Array]:
        for rows, reference in _covering(self._facets, spacing):
            first, others = self._facets[rows, :1], self._facets[rows, 1:]
            yield (first + reference @ (others - first)).reshape(-1, first.shape[2])


class Endless:
    """An arena that is periodic in every direction."""

    def __init__(self, periods: Array) -> None:
        self.points = np.indices((2,) * len(periods)).reshape(len(periods), -1).T @ periods

    def contains(self, x: Array) -> Array:
        return np.ones(len(x), dtype=bool)

    def walls(self, spacing: float) -> Iterator[Array]:
        return iter(())


def around_tracks(x: Array, wkt: str | None, periods: Array, found: Findings) -> Arena:
    """The best guess at the arena of tracks that have no mesh."""
    import shapely

    advice = "If it has walls that this misses, put the tracks on a domain"
    if len(periods) == x.shape[1]:
        found.note(f"the arena is taken to be the whole periodic box. {advice}")
        return Endless(periods)
    outline = shapely.from_wkt(wkt, on_invalid="ignore") if wkt and x.shape[1] == 2 else None
    if outline is not None and outline.area > 0:
        arena = Outlined(outline)
        if (outside := 1 - arena.contains(x).mean()) < 0.01:
            found.note("the arena is the outline that the tracks' file holds")
            return arena
        found.doubt(f"{outside:.0%} of the positions lie outside the file's outline of the arena")
    found.note(f"the arena is taken to be the convex hull of all positions. {advice}")
    return Hull(x)


def divisions(corners: Array, spacing: float) -> Array:
    """Into how many parts the edges of each cell or facet must be cut to be this short."""
    edges = corners[:, :, None] - corners[:, None]
    longest = np.linalg.norm(edges, axis=3).max(axis=(1, 2), initial=0)
    return np.ceil(longest / spacing).clip(min=1).astype(int)


def _covering(corners: Array, spacing: float) -> Iterator[tuple[Array, Array]]:
    """Groups of facets, each with points of the reference facet that cover them closely enough."""
    parts, dim = divisions(corners, spacing), corners.shape[1] - 1
    for count in np.unique(parts):
        lattice = np.indices((count + 1,) * dim).reshape(dim, -1).T
        lattice, rows = lattice[lattice.sum(axis=1) <= count], np.flatnonzero(parts == count)
        for some in np.array_split(rows, 1 + len(rows) * len(lattice) // BATCH):
            yield some, lattice / count
