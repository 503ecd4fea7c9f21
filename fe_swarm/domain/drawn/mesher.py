"""Has Netgen fill a layout with triangles, and gives them its names, arcs and periods."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.checks import check_cells
from fe_swarm.domain.drawn.curves import Curve, place, xy
from fe_swarm.domain.drawn.layout import Layout
from fe_swarm.domain.drawn.sizes import GRADING, Sizes
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.nodes import with_order
from fe_swarm.domain.periodic import join
from fe_swarm.errors import InputError, RunError


class _Failure(Exception):
    """What went wrong in one attempt."""


def mesh_of(layout: Layout, sizes: Sizes, order: int) -> MeshData:
    mesh, facets = _sound_mesh(layout, sizes, order)
    none = np.zeros(0, dtype=np.int64)
    outer: dict[str, list[Array]] = defaultdict(list)
    inner: dict[str, list[Array]] = defaultdict(list)
    for groups, curves in ((outer, layout.walls), (inner, layout.barriers)):
        for curve in curves:
            groups[curve.name].append(facets[curve])
    mesh = mesh.with_boundaries(
        {name: np.sort(np.concatenate([none, *outer[name]])) for name in layout.names},
        inside={name: np.sort(np.concatenate(parts)) for name, parts in inner.items()},
    )
    if layout.seams:
        sides = [facets[c] for seam in layout.seams for pair in seam.twins.items() for c in pair]
        mesh = join(mesh, xy([seam.period for seam in layout.seams]), np.concatenate(sides))
    barriers = np.sort(np.concatenate([none, *mesh.inside.values()]))
    return replace(mesh, barriers=barriers, permanent=barriers) if len(barriers) else mesh


def _sound_mesh(layout: Layout, sizes: Sizes, order: int) -> tuple[MeshData, dict[Curve, Array]]:
    """Netgen's advancing front now and then gets stuck, and does better on gentler gradings."""
    for grading in (GRADING, GRADING / 1.5, GRADING / 3):
        try:
            return _attempt(layout, sizes, order, grading)
        except _Failure as failure:
            problem = failure
    sharpest = min(layout.angles, key=layout.angles.__getitem__)
    shortest = min(layout.curves, key=lambda curve: curve.length)
    raise InputError(
        f"the mesher failed on this drawing: {problem}. Try a smaller h, or ease its sharpest "
        f"corner, at {place(sharpest)}, or its shortest side, at {place(shortest.middle)}"
    )


def _attempt(
    layout: Layout, sizes: Sizes, order: int, grading: float
) -> tuple[MeshData, dict[Curve, Array]]:
    """The mesh, and the codes of the facets along each curve."""
    points, cells, edges = _triangles(layout, sizes, grading)
    for curve, ends in edges.items():  # exactly onto the curves, in the user's own coordinates
        nodes = np.unique(ends)
        t = curve.share(points[nodes])
        t[t.argmin()], t[t.argmax()] = 0, 1
        points[nodes] = curve.at(t)
    mesh = MeshData(xy(points), cells, "triangle")
    facets, mesh = _facets(mesh, edges), _without_pinches(mesh)
    if order == 2 and any(curve.turn for curve in facets):
        mesh = _curved(mesh, facets)
    _require_sound(mesh, layout, facets)
    return mesh, facets


def _triangles(
    layout: Layout, sizes: Sizes, grading: float
) -> tuple[Array, Array, dict[Curve, Array]]:
    """The points, the cells, and the ends of the edges along each curve."""
    try:
        from netgen import geom2d, meshing
    except (ImportError, OSError) as error:
        raise RunError(
            f"drawing an arena needs the mesher Netgen, which cannot be imported ({error}); "
            "install it with `pip install netgen-mesher`"
        ) from None
    origin = complex(*layout.region.bounds[:2])

    def unit(length: Any) -> Any:
        """Netgen's tolerances suit a size of 1. Rounding gives it the same numbers in any unit."""
        return np.round(length / layout.size, 10)

    geometry, numbers, owners = geom2d.SplineGeometry(), {}, []

    def point(z: complex) -> int:
        if z not in numbers:
            numbers[z] = geometry.AppendPoint(*unit(xy(z - origin)))
        return numbers[z]

    def add(part: Curve, owner: Curve, **options: Any) -> int:
        line = ["line", point(part.start), point(part.end)]
        if part.turn:  # a conic, whose middle control point is where the end tangents meet
            apex = part.start + part.chord * (0.5 - 0.5j * math.tan(part.turn / 2))
            line = ["spline3", line[1], point(apex), line[2]]
            options["maxh"] = unit(part.length / math.ceil(part.length / sizes.along[owner] - 1e-6))
        owners.append(owner)
        return geometry.Append(line, bc=len(owners), **options)

    twins = {curve: twin for seam in layout.seams for curve, twin in seam.twins.items()}
    copies, barriers = set(twins.values()), set(layout.barriers)
    for curve in (curve for curve in layout.curves if curve not in copies):
        # Refinement knows an arc by two edges on one circle.
        count = max(2, math.ceil(abs(curve.turn) / (math.pi / 2) - 1e-6)) if curve.turn else 1
        right = int(curve in barriers)
        added = [add(part, curve, leftdomain=1, rightdomain=right) for part in curve.parts(count)]
        if twin := twins.get(curve):
            for part, original in zip(twin.reversed().parts(count), added, strict=True):
                add(part, twin, leftdomain=0, rightdomain=1, copy=original)

    parameters = meshing.MeshingParameters(
        maxh=unit(sizes.longest), grading=grading, delaunay2d=False
    )
    # Netgen passes over a bound that is near what smaller ones have already implied.
    largest_first = np.argsort(-unit(sizes.at_points), kind="stable")
    bounds = np.column_stack([xy(sizes.points - origin), sizes.at_points])[largest_first]
    for x, y, size in unit(bounds).tolist():
        parameters.RestrictH(x=x, y=y, z=0, h=size)
    try:
        made = geometry.GenerateMesh(parameters)
    except meshing.NgException as error:
        raise _Failure(f"it says '{error}'") from None

    segments, edges = made.Elements1D().NumPy(), defaultdict(list)
    for ends, index in zip(segments["nodes"][:, :2] - 1, segments["index"], strict=True):
        edges[owners[index - 1]].append(ends)
    return (
        origin + layout.size * (made.Coordinates() @ [1, 1j]),
        made.Elements2D().NumPy()["nodes"][:, :3].astype(np.int64) - 1,
        {curve: np.array(ends, dtype=np.int64) for curve, ends in edges.items()},
    )


def _facets(mesh: MeshData, edges: dict[Curve, Array]) -> dict[Curve, Array]:
    """The codes of the facets along each curve, on both sides of a barrier."""
    digits = np.array([len(mesh.points), 1])
    keys = np.sort(mesh.corners(np.arange(3 * len(mesh.cells)))) @ digits
    order = np.argsort(keys, kind="stable")
    keys, found = keys[order], {}
    for curve, ends in edges.items():
        first, last = (np.searchsorted(keys, np.sort(ends) @ digits, s) for s in ("left", "right"))
        found[curve] = order[np.union1d(first, last - 1)] if (first < last).all() else order[:0]
    return found


def _without_pinches(mesh: MeshData) -> MeshData:
    """Where two walls touch, each side gets a point of its own, or continuous fields would leak."""
    ends = np.bincount(mesh.corners(mesh.exterior).ravel())
    points, cells = mesh.points, mesh.cells.copy()
    for vertex in np.flatnonzero(ends > 2):
        around = np.flatnonzero((cells == vertex).any(axis=1))
        beyond = mesh.neighbours[around] // 3
        rows, sides = np.nonzero(np.isin(beyond, around))
        fans = components(len(around), rows, np.searchsorted(around, beyond[rows, sides]))
        numbers = np.where(fans, len(points) + fans - 1, vertex)
        cells[around] = np.where(cells[around] == vertex, numbers[:, None], cells[around])
        points = np.vstack([points, points[[vertex] * fans.max()]])
    return mesh if points is mesh.points else MeshData(points, cells, "triangle")


def _curved(mesh: MeshData, facets: dict[Curve, Array]) -> MeshData:
    mesh = with_order(mesh, 2)
    for curve, codes in facets.items():
        if curve.turn:
            nodes = mesh.facet_nodes(codes)
            ends = curve.share(mesh.points[nodes[:, :2]] @ [1, 1j])
            mesh.points[nodes[:, 2]] = xy(curve.at(ends.mean(axis=1)))
    return mesh


def _require_sound(mesh: MeshData, layout: Layout, facets: dict[Curve, Array]) -> None:
    """A mesher that goes wrong can do so without a word."""
    for curve in layout.curves:
        if not len(facets.get(curve, ())):
            raise _Failure(f"it lost the side at {place(curve.middle)}")
    stray = np.setxor1d(mesh.exterior, np.concatenate([facets[c] for c in layout.walls]))
    if len(stray):
        raise _Failure(f"it left a gap at {place(complex(*mesh.centres(stray)[0]))}")
    try:
        check_cells(mesh)
    except InputError as error:
        raise _Failure(f"it made {str(error).partition(';')[0]}") from None
