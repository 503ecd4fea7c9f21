"""Makes one arena of shapes and lines that touch, overlap or run along each other.

All are cut where they meet. A piece with the arena on one side is then a wall, and a piece of a
line with the arena on both sides is a barrier. Arcs stay arcs, which they would not in Shapely.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from fe_swarm.arrays import Array
from fe_swarm.domain.drawn import junctions
from fe_swarm.domain.drawn.curves import RESOLUTION, Curve, Path, extent, place, xy
from fe_swarm.errors import InputError


class Arranged(NamedTuple):
    rings: list[Path]
    """The outlines and the holes."""
    barriers: list[Path]
    outside: list[Path]
    """The parts of lines that have the arena on neither side."""


def size_of(paths: list[Path]) -> float:
    """About the diagonal of their bounding box."""
    curves = [curve for path in paths for curve in path.curves]
    return extent(np.array([(curve.start, curve.middle, curve.end) for curve in curves]))


class Pieces:
    """Paths that have been cut wherever they meet. Points within `snap` count as one."""

    def __init__(self, paths: list[Path], snap: float) -> None:
        self.tolerance = RESOLUTION * size_of(paths)
        snap = max(snap, self.tolerance)
        lines = [replace(junctions.without_specks(path, snap), kind="barrier") for path in paths]
        cut = junctions.with_junctions(lines, snap)
        self.paths = [replace(new, kind=old.kind) for new, old in zip(cut, paths, strict=True)]
        alike: dict[frozenset[complex], list[list[tuple[int, Curve]]]] = defaultdict(list)
        for i, path in enumerate(self.paths):
            for curve in path.curves:
                groups = alike[frozenset((curve.start, curve.end))]
                same = (g for g in groups if abs(g[0][1].middle - curve.middle) <= 2 * snap)
                if (group := next(same, None)) is None:
                    groups.append(group := [])
                group.append((i, curve))
        self.groups = [group for groups in alike.values() for group in groups]
        """For each piece, the paths that run along it, with their own curves."""

    def line(self, curves: Sequence[Curve]) -> Array:
        """Points along successive curves."""
        parts = [curve.polyline(self.tolerance / 8) for curve in curves]
        return xy(np.concatenate([parts[0][:1], *(part[1:] for part in parts)]))

    def shape(self, path: Path) -> Any:
        """What a closed path encloses, as a Shapely polygon."""
        points = self.line(path.curves)
        return shapely.Polygon(points if len(points) > 3 else None)

    def arranged(self, shapes: list[Any], is_arena: Callable[[list[int]], bool]) -> Arranged:
        """`is_arena` judges a point by those of the `shapes` that hold it."""
        pieces = [group[0][1] for group in self.groups]
        across = np.array([0.5j * self.tolerance * piece.tangent(0.5) for piece in pieces])
        middles = np.array([piece.middle for piece in pieces])
        probes = shapely.points(xy(np.append(middles + across, middles - across)))
        around = defaultdict(list)
        for shape, probe in shapely.STRtree(probes).query(shapes, "contains").T.tolist():
            around[probe].append(shape)
        sides = np.reshape([is_arena(around[i]) for i in range(len(probes))], (2, -1)).T

        walls, lines = [], {}
        for group, piece, (left, right) in zip(self.groups, pieces, sides, strict=True):
            # A door that is drawn along a wall gives that stretch its name.
            group = sorted(group, key=lambda own: self._rank(own[0]))
            if left != right:
                name = next((curve.name for _, curve in group if curve.name), "")
                walls.append(replace(piece if left else piece.reversed(), name=name))
            elif own := [(i, c) for i, c in group if self.paths[i].kind == "barrier"]:
                lines[own[0]] = bool(left)
        return Arranged(_rings(walls), self._runs(lines, True), self._runs(lines, False))

    def _rank(self, index: int) -> tuple[bool, float]:
        path = self.paths[index]
        return path.kind != "barrier", sum(curve.length for curve in path.curves)

    def _runs(self, lines: dict[tuple[int, Curve], bool], inside: bool) -> list[Path]:
        """The unbroken stretches of lines that are inside the arena, or outside it."""
        runs = []
        for i, path in enumerate(self.paths):
            marked = [(lines.get((i, curve)), curve) for curve in dict.fromkeys(path.curves)]
            for mark, run in itertools.groupby(marked, operator.itemgetter(0)):
                if mark == inside:
                    runs.append(Path("barrier", path.label, tuple(curve for _, curve in run)))
        return runs


def _rings(walls: list[Curve]) -> list[Path]:
    """The walls have the arena on their left. A ring that touches itself is two."""
    leaving, rings = defaultdict(list), []
    for wall in walls:
        leaving[wall.start].append(wall)
    for at in list(leaving):
        trail: list[Curve] = []
        starts: dict[complex, int] = {}
        while leaving[at]:
            starts[at] = len(trail)
            trail.append(leaving[at].pop())
            if (first := starts.get(at := trail[-1].end)) is not None:
                rings.append(tuple(trail[first:]))
                for curve in trail[first:]:
                    del starts[curve.start]
                del trail[first:]
        if trail:
            raise InputError(
                f"its lines come very close near {place(at)} without meeting; move them apart, "
                "or join them with a larger `snap`"
            )
    paths = []
    for curves in rings:
        path = Path("outline", f"the outline through {place(curves[0].start)}", curves, False, True)
        if path.area < 0:
            path = replace(path, kind="hole", label=f"the hole at {place(curves[0].start)}")
        paths.append(path)
    return sorted(paths, key=lambda path: -path.area)


def united(paths: list[Path], snap: float) -> list[Path]:
    """The union of a geometry's polygons, each of which is followed by its holes, and its lines.

    Paths that need no uniting are kept as they are, with their sides in order. So are those with a
    fault, which the layout then names.
    """
    if len(paths) == 1:
        return paths
    pieces = Pieces(paths, snap)
    rings = [i for i, path in enumerate(paths) if path.kind != "barrier"]
    corners = [z for i in rings for z in {curve.start for curve in pieces.paths[i].curves}]
    are_shared = len(set(corners)) < len(corners) or any(len(group) > 1 for group in pieces.groups)
    shapes = [pieces.shape(pieces.paths[i]) for i in rings]
    if not are_shared or not all(shape.is_valid and not shape.is_empty for shape in shapes):
        return paths
    is_room = np.array([paths[i].kind == "outline" for i in rings])
    owners = np.maximum.accumulate(np.where(is_room, np.arange(len(rings)), 0))

    def rooms_at(around: list[int]) -> set[int]:
        return {i for i in around if is_room[i]} - {owners[i] for i in around if not is_room[i]}

    for outer, inner in shapely.STRtree(shapes).query(shapes, "contains").T:
        if is_room[inner] and is_room[outer] and shapes[inner].area < 0.999 * shapes[outer].area:
            point = shapes[inner].representative_point()
            if outer in rooms_at([i for i, shape in enumerate(shapes) if shape.contains(point)]):
                raise InputError(
                    f"{paths[rings[inner]].label} lies inside {paths[rings[outer]].label} at "
                    f"{place(complex(point.x, point.y))}; if it is an obstacle, make it a hole"
                )
    for hole in np.flatnonzero(~is_room):
        if not shapes[hole].intersection(shapes[owners[hole]]).area:
            return paths
    found = pieces.arranged(shapes, lambda around: bool(rooms_at(around)))
    return found.rings + found.barriers + found.outside
