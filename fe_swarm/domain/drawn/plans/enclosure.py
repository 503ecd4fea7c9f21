"""Finds the arena that the lines of a plan enclose."""

import re
from collections import Counter
from typing import Any

import numpy as np
import shapely

from fe_swarm.domain.drawn.arrangement import Arranged, Pieces
from fe_swarm.domain.drawn.curves import RESOLUTION, Path, extent, place
from fe_swarm.errors import InputError, warn

_OBSTACLE = re.compile(r"col(umn)?s?\b|pillar|obstacle|hole", re.I)
_WALL = re.compile(r"wall|barrier|partition|fence", re.I)
_CHOOSE = "plan_layers chooses the layers that are walls"


def arena_of(paths: list[Path], snap: float) -> list[Path]:
    """An outermost shape is an outline, and one inside it a hole. Other lines are barriers."""
    if not paths:
        raise InputError("the plan holds no lines")
    size = extent(
        np.array([z for p in paths for c in p.curves for z in (c.start, c.middle, c.end)])
    )
    least = 2 * max(snap, RESOLUTION * size)
    large = [path for path in paths if _size(path) > least]
    if not large:
        raise InputError(f"all its lines are shorter than {least:.2g}, which is twice the snap")
    if len(large) < len(paths):
        warn(f"{len(paths) - len(large):,} marks under {least:.2g} across are left out of the plan")
    pieces = Pieces(large, snap)
    closed = [path for path in pieces.paths if path.kind != "barrier"]
    shapes = [pieces.shape(path) for path in closed]
    for path, shape in zip(closed, shapes, strict=True):
        if not shape.is_valid:
            raise InputError(f"{path.label} crosses or touches itself; see {_fault_in(shape)}")
    shapes += _enclosed_by_lines(pieces)
    if not shapes:
        raise InputError(f"its lines enclose no area{_gap(pieces.paths)}")
    depths = _depths(shapes, closed)
    found = pieces.arranged(shapes, lambda around: depths[around].max(initial=-1) % 2 == 0)
    _judge(found, shapely.convex_hull(shapely.GeometryCollection(shapes)).area)
    return found.rings + found.barriers


def _size(path: Path) -> float:
    return extent(np.array([z for curve in path.curves for z in (curve.start, curve.end)]))


def _fault_in(shape: Any) -> str:
    numbers = re.findall(r"[-+.\de]*\d", shapely.is_valid_reason(shape).partition("[")[2])
    return place(complex(*map(float, numbers[:2])))


def _enclosed_by_lines(pieces: Pieces) -> list[Any]:
    """The outer edge of each group of rooms that loose lines make."""
    lines = [
        shapely.LineString(pieces.line([group[0][1]]))
        for group in pieces.groups
        if any(pieces.paths[i].kind == "barrier" for i, _ in group)
    ]
    faces = shapely.get_parts(shapely.polygonize(lines))
    edges = [part.exterior for part in shapely.get_parts(shapely.union_all(faces))]
    return list(map(shapely.Polygon, edges + [ring for face in faces for ring in face.interiors]))


def _depths(shapes: list[Any], closed: list[Path]) -> Any:
    """How deep each shape lies in others. The first of them are those of the `closed` paths."""
    areas, depths = shapely.area(shapes), np.zeros(len(shapes), dtype=int)
    pairs = shapely.STRtree(shapes).query(shapes, "intersects").T
    pairs = pairs[areas[pairs[:, 0]] < 0.999 * areas[pairs[:, 1]]]
    united = []
    for inner, outer in pairs[np.argsort(-areas[pairs[:, 0]], kind="stable")]:
        share = shapes[inner].intersection(shapes[outer]).area / areas[inner]
        is_obstacle = inner < len(closed) and _OBSTACLE.search(closed[inner].curves[0].name)
        if share > 0.999 or (share > 0.001 and is_obstacle and depths[outer] % 2 == 0):
            depths[inner] = max(depths[inner], depths[outer] + 1)
        elif share > 0.001 and depths[outer] % 2 == 0:
            united.append(complex(*shapes[inner].representative_point().coords[0]))
    if united:
        warn(
            f"the shape at {place(united[0])} overlaps a larger one, and they are united. To cut "
            "it out, put it on a layer that is called obstacles"
        )
    return depths


def _judge(found: Arranged, hull: float) -> None:
    """Say whatever a user may not have meant."""

    def length(paths: list[Path]) -> float:
        return sum(curve.length for path in paths for curve in path.curves)

    def names(paths: list[Path]) -> set[str]:
        return {curve.name or "0" for path in paths for curve in path.curves}

    if found.outside:
        stray = (
            f"lines on the layer {', '.join(sorted(names(found.outside)))} lie outside the arena"
        )
        if length(found.outside) > length(found.rings):
            raise InputError(f"most {stray}{_gap(found.outside)}. Or else, {_CHOOSE}")
        warn(f"{stray}, as at {place(found.outside[0].curves[0].middle)}, and are left out")
    if odd := sorted(n for n in names(found.barriers) - names(found.rings) if not _WALL.search(n)):
        warn(f"the lines on the layer {', '.join(odd)} are taken for inner walls; {_CHOOSE}")
    outer, area = (sum(max(ring.area, least) for ring in found.rings) for least in (0, -np.inf))
    if area < 0.5 * outer or area < 0.15 * hull:
        warn(
            f"the arena fills only {area / hull:.0%} of the plan. If it is the inside of thick "
            f"walls or of a frame, leave out their outer lines; {_CHOOSE}"
        )


def _gap(lines: list[Path]) -> str:
    """The end of a message, about the two loose ends that are nearest to each other."""
    from scipy.spatial import KDTree

    ends = Counter(z for path in lines for curve in path.curves for z in (curve.start, curve.end))
    if len(loose := np.array([z for z, count in ends.items() if count == 1])) < 2:
        return ""
    points = np.column_stack([loose.real, loose.imag])
    distances, others = (found[:, 1] for found in KDTree(points).query(points, 2))
    i = distances.argmin()
    return (
        f". If they should close, draw a line across each door or, for a slip such as the gap of "
        f"{distances[i]:.2g} between {place(loose[i])} and {place(loose[others[i]])}, set `snap`"
    )
