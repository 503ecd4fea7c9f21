"""Checks that the paths of a drawing bound an arena, and makes them ready for the mesher."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fe_swarm.domain.drawn import junctions
from fe_swarm.domain.drawn.curves import RESOLUTION, Curve, Path, extent, place, xy
from fe_swarm.domain.drawn.seams import Seam, with_seams
from fe_swarm.errors import InputError, warn


@dataclass(frozen=True)
class Layout:
    """Curves that meet only at their ends."""

    walls: list[Curve]
    """The outline and the holes, with the arena on their left."""
    barriers: list[Curve]
    names: list[str]
    """The names, in the order in which they were given."""
    seams: list[Seam]
    angles: dict[complex, float]
    """The least angle between the curves at each end point."""
    region: Any
    """The arena as a Shapely geometry, with its arcs cut finely."""
    area: float
    size: float
    """The diagonal of the bounding box."""

    @property
    def curves(self) -> list[Curve]:
        return self.walls + self.barriers

    @property
    def tolerance(self) -> float:
        return RESOLUTION * self.size


def lay_out(paths: list[Path], periodic: Any, snap: float) -> Layout:
    names = list(dict.fromkeys(curve.name for path in paths for curve in path.curves))
    outer = [curve for path in paths if path.kind == "outline" for curve in path.curves]
    size = extent(np.concatenate([curve.at(np.linspace(0, 1, 9)) for curve in outer]))
    tolerance = RESOLUTION * size
    _require_nearby(paths, outer[0].start, size)
    snap = max(snap, tolerance)
    paths = [junctions.without_specks(path, snap) for path in paths]
    paths = junctions.with_junctions(paths, snap)
    junctions.corner_angles(paths)  # refuses overlaps, which have no inside or outside
    paths = [_oriented(path) for path in paths]
    region = _region([path for path in paths if path.kind != "barrier"], tolerance)
    _require_inside([path for path in paths if path.kind == "barrier"], region)
    paths, seams = with_seams(paths, periodic, region, snap)
    return Layout(
        walls=[curve for path in paths if path.kind != "barrier" for curve in path.curves],
        barriers=[curve for path in paths if path.kind == "barrier" for curve in path.curves],
        names=names,
        seams=seams,
        angles=junctions.corner_angles(paths),
        region=region,
        area=sum(path.area for path in paths if path.kind != "barrier"),
        size=size,
    )


def _require_nearby(paths: list[Path], origin: complex, size: float) -> None:
    """Something in other units would take very many points to follow to the tolerance."""
    for path in paths:
        for z in (z for curve in path.curves for z in (curve.start, curve.middle, curve.end)):
            if abs(z - origin) > 10 * size:
                raise InputError(f"{path.label} lies outside the outline at {place(z)}")
    if abs(origin) > 1e9 * size:
        raise InputError(
            f"the arena is {size:.3g} across and lies at {place(origin)}, so round-off hides its "
            "shape; move it towards the origin"
        )


def _oriented(path: Path) -> Path:
    if path.kind == "barrier" or (path.area > 0) == (path.kind == "outline"):
        return path
    return path.reversed()


def _region(rings: list[Path], tolerance: float) -> Any:
    """Rings touch only at corners, so the middle of a side tells which others one lies in."""
    lines = [xy(np.concatenate([c.polyline(tolerance / 4)[:-1] for c in r.curves])) for r in rings]
    shapes = [shapely.Polygon(line) for line in lines]
    middles = shapely.points([(line[0] + line[1]) / 2 for line in lines])
    around: dict[int, int] = {}
    for i, j in shapely.STRtree(shapes).query(middles, "within").T:
        if i != j and (i not in around or shapes[j].area < shapes[around[i]].area):
            around[i] = j
    holes: dict[int, list[Any]] = {i: [] for i, ring in enumerate(rings) if ring.kind == "outline"}
    for i, ring in enumerate(rings):
        where = place(ring.curves[0].start)
        if i in around and rings[around[i]].kind == ring.kind:
            raise InputError(
                f"{ring.label} lies inside {rings[around[i]].label} at {where}; "
                + (
                    "leave it out"
                    if ring.kind == "hole"
                    else "if it is an obstacle, make it a hole"
                )
            )
        if ring.kind == "hole":
            if i not in around:
                raise InputError(f"{ring.label} lies outside the outline at {where}")
            holes[around[i]].append(lines[i])
    if len(holes) > 1:
        smallest = min(holes, key=lambda i: shapes[i].area)
        warn(
            f"the outline has {len(holes)} separate parts, the smallest at "
            f"{place(rings[smallest].curves[0].start)}; to connect shapes, let them overlap"
        )
    region = shapely.MultiPolygon([(lines[i], inner) for i, inner in holes.items()])
    shapely.prepare(region)
    return region


def _require_inside(barriers: list[Path], region: Any) -> None:
    """They have been cut at the walls, so each curve is wholly inside or outside."""
    for path in barriers:
        for curve in path.curves:
            if not shapely.contains_xy(region, curve.middle.real, curve.middle.imag):
                raise InputError(
                    f"{path.label} lies outside the arena from {place(curve.start)} to "
                    f"{place(curve.end)}; it may end on a wall, but not pass through one. "
                    "Shorten it or, if its coordinates are only rounded, set `snap`"
                )
