"""Finds the arena that the lines of a plan enclose."""

import re
from collections import Counter
from statistics import mode
from typing import Any

import numpy as np
import shapely

from fe_swarm.domain.drawn.arrangement import Arranged, Pieces, size_of
from fe_swarm.domain.drawn.curves import RESOLUTION, Path, place
from fe_swarm.domain.drawn.plans.strokes import OBSTACLE
from fe_swarm.errors import InputError, warn

_ROOM = re.compile(r"(?<![a-z])(room|space|floor)s?[\W\d_]*$", re.I)
_WALL = re.compile(r"wall|barrier|partition|fence", re.I)
_CHOOSE = "plan_layers chooses the layers that are walls"


def arena_of(paths: list[Path], snap: float, are_chosen: bool) -> list[Path]:
    """An outermost shape is an outline, and one inside it a hole. Other lines are barriers.

    Unless the user has chosen the layers, those that may be no walls are pointed out.
    """
    if not paths:
        raise InputError("the plan holds no lines")
    least = 2 * max(snap, RESOLUTION * size_of(paths))
    large = [path for path in paths if size_of([path]) > least]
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
    names = [path.curves[0].name for path in closed]
    for of_obstacles in (False, True):  # apart, or one at a wall would be a part of the room
        loose, their_names = _enclosed_by_lines(pieces, of_obstacles)
        shapes, names = shapes + loose, names + their_names
    if not shapes:
        raise InputError(f"its lines enclose no area{_gap(pieces.paths)}")
    depths = _depths(shapes, names)
    found = pieces.arranged(shapes, lambda around: depths[around].max(initial=-1) % 2 == 0)
    if not found.rings:
        raise InputError(
            "the shapes inside its outline are taken for obstacles, and fill it. If they are "
            f"rooms, put them on a layer of that name or leave them out; {_CHOOSE}"
        )
    _judge(found, shapely.convex_hull(shapely.GeometryCollection(shapes)).area)
    _warn_if_sealed(found, pieces)
    if not are_chosen:
        _point_out(found, names, depths)
    return found.rings + found.barriers


def _fault_in(shape: Any) -> str:
    numbers = re.findall(r"[-+.\de]*\d", shapely.is_valid_reason(shape).partition("[")[2])
    return place(complex(*map(float, numbers[:2])))


def _enclosed_by_lines(pieces: Pieces, of_obstacles: bool) -> tuple[list[Any], list[str]]:
    """The outer edge of each group of areas that loose lines enclose, and its commonest name."""
    curves = []
    for group in pieces.groups:
        loose = [curve for i, curve in group if pieces.paths[i].kind == "barrier"]
        wanted = [curve for curve in loose if bool(OBSTACLE.search(curve.name)) == of_obstacles]
        curves += wanted[:1]
    lines = [shapely.LineString(pieces.line([curve])) for curve in curves]
    faces = shapely.get_parts(shapely.polygonize(lines))
    edges = [part.exterior for part in shapely.get_parts(shapely.union_all(faces))]
    edges += [ring for face in faces for ring in face.interiors]
    tree = shapely.STRtree(lines)
    names = [mode([curves[i].name for i in tree.query(edge, "covers")] or [""]) for edge in edges]
    return list(map(shapely.Polygon, edges)), names


def _depths(shapes: list[Any], names: list[str]) -> Any:
    """How deep each shape lies in others: even for a room, and odd for a hole."""
    areas, depths = shapely.area(shapes), np.zeros(len(shapes), dtype=int)
    pairs = shapely.STRtree(shapes).query(shapes, "intersects").T
    pairs = pairs[areas[pairs[:, 0]] < 0.999 * areas[pairs[:, 1]]]
    united = []
    for inner, outer in pairs[np.argsort(-areas[pairs[:, 0]], kind="stable")]:
        share = shapes[inner].intersection(shapes[outer]).area / areas[inner]
        is_obstacle, in_room = OBSTACLE.search(names[inner]), depths[outer] % 2 == 0
        is_room = _ROOM.search(names[inner]) and names[inner] != names[outer] and not is_obstacle
        if share > 0.999 or (share > 0.001 and is_obstacle and in_room):
            is_alike = is_room if in_room else is_obstacle
            depths[inner] = max(depths[inner], depths[outer] + (not is_alike))
        elif share > 0.001 and in_room:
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

    if found.outside:
        stray = (
            f"lines on the layer {', '.join(sorted(_names(found.outside)))} lie outside the arena"
        )
        if length(found.outside) > length(found.rings):
            raise InputError(f"most {stray}{_gap(found.outside)}. Or else, {_CHOOSE}")
        warn(f"{stray}, as at {place(found.outside[0].curves[0].middle)}, and are left out")
    outer, area = (sum(max(ring.area, least) for ring in found.rings) for least in (0, -np.inf))
    if area < 0.5 * outer or area < 0.15 * hull:
        warn(
            f"the arena fills only {area / hull:.0%} of the plan. If it is the inside of thick "
            f"walls or of a frame, leave out their outer lines; {_CHOOSE}"
        )


def _warn_if_sealed(found: Arranged, pieces: Pieces) -> None:
    """Lines that close off a part of the arena may be a door, or three sides of an obstacle."""
    if not found.barriers:
        return
    curves = [curve for path in found.rings + found.barriers for curve in path.curves]
    faces = shapely.get_parts(
        shapely.polygonize([shapely.LineString(pieces.line([c])) for c in curves])
    )
    if len(faces) > len(found.rings):
        walls = shapely.MultiLineString([pieces.line(path.curves) for path in found.barriers])
        smallest = min(
            faces[shapely.length(shapely.intersection(faces, walls)) > 0], key=shapely.area
        )
        warn(
            "inner walls close off a part of the arena, round "
            f"{place(complex(*smallest.representative_point().coords[0]))}. If it is an obstacle, "
            "draw it as a closed shape; if it is a room, leave its door open"
        )


def _point_out(found: Arranged, names: list[str], depths: Any) -> None:
    """The layers that bound no room, and whose names do not say that they are in the way."""
    rooms = {name or "0" for name, depth in zip(names, depths, strict=True) if depth % 2 == 0}
    holes = {name for name, depth in zip(names, depths, strict=True) if name and depth % 2}
    if odd := sorted(name for name in holes - rooms if not OBSTACLE.search(name)):
        warn(f"the shapes on the layer {', '.join(odd)} are cut out as obstacles; {_CHOOSE}")
    if odd := sorted(filter(_ROOM.search, rooms - _names(found.rings))):
        warn(f"the shapes on the layer {', '.join(odd)} are taken for rooms, with no walls")
    lines = _names(found.barriers) - _names(found.rings)
    if odd := sorted(name for name in lines if not _WALL.search(name)):
        warn(f"the lines on the layer {', '.join(odd)} are taken for inner walls; {_CHOOSE}")


def _names(paths: list[Path]) -> set[str]:
    return {curve.name or "0" for path in paths for curve in path.curves}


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
        ". If they should close, draw a line across each outer door or, for a slip such as the gap "
        f"of {distances[i]:.2g} between {place(loose[i])} and {place(loose[others[i]])}, set `snap`"
    )
