"""Reads the outline, holes and barriers that a user gives into named paths."""

import cmath
import itertools
import math
import os
import pathlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fe_swarm.domain.drawn import formats, plans
from fe_swarm.domain.drawn.arrangement import united
from fe_swarm.domain.drawn.curves import RESOLUTION, Curve, Kind, Path, arc, circle, place, xy
from fe_swarm.domain.drawn.degrees import projection
from fe_swarm.domain.drawn.rounding import with_arcs
from fe_swarm.errors import InputError, require_number, suggestion, warn
from fe_swarm.host.text import read_text

_UNNAMED = {"outline": "outer", "hole": "holes", "barrier": "barriers"}
_INNER = np.linspace(1e-4, 1 - 1e-4, 5)
"""Where along a side its condition is tested. Without the ends, < does as well as <=."""
_KEYS = ("points", "wkt", "geojson", "centre", "center", "radius", "name", "sides")


class Settings(NamedTuple):
    """How the outline is read."""

    scale: float | None = None
    layers: Sequence[str] | None = None
    snap: float = 0.0
    h: float | None = None
    """The size of the cells, if it is a number. It tells whether degrees are meant as lengths."""


def read_paths(
    outline: Any, sides: Any, holes: Any, barriers: Any, arcs: bool, settings: Settings
) -> list[Path]:
    is_name = isinstance(outline, str) and re.fullmatch(r"[^{\n]+\.[A-Za-z]\w*", outline)
    if is_name or isinstance(outline, os.PathLike):
        file = pathlib.Path(outline)
        outline = file if plans.is_plan(file) else read_text(file)
    if settings.layers is not None and not isinstance(outline, pathlib.Path):
        raise InputError("plan_layers is for an outline in a DXF or an SVG file")
    paths = _read(outline, "outline", "the outline", sides, settings)
    others: dict[Kind, Any] = {"hole": holes, "barrier": barriers}
    for kind, given in others.items():
        for number, value in enumerate(_listed(given, kind), 1):
            paths += _read(value, kind, f"{kind} {number}", None, Settings())
    paths = [
        path.with_curves(replace(c, name=c.name or _UNNAMED[path.kind]) for c in path.curves)
        for path in paths
    ]
    return with_arcs(paths) if arcs else paths


def _listed(given: Any, kind: str) -> list[Any]:
    if isinstance(given, Mapping) or formats.is_geometry(given):
        return [given]
    try:
        return [] if given is None else list(given)
    except TypeError:
        raise InputError(f"{kind}s must be a list, not {given!r}") from None


def _read(value: Any, kind: Kind, label: str, sides: Any, settings: Settings) -> list[Path]:
    """An outline, a hole or a barrier. One geometry can hold many."""
    is_table = isinstance(value, Mapping) and not formats.is_geometry(value)
    table = dict(value) if is_table else {"points": value}
    if "name" in table:
        label += f" ('{table['name']}')"
    try:
        for key in table:
            if key == "file":
                raise InputError(
                    "only the outline can be a file, with its holes and barriers in it"
                )
            if key not in _KEYS:
                raise InputError(f"'{key}' is not a key here; {suggestion(key, _KEYS)}")
        namings = [v for v in (sides, table.pop("sides", None)) if v is not None]
        namings += [_name(table.pop("name"))] if "name" in table else []
        if len(namings) > 1:
            raise InputError("give it either a name or sides, not both")
        if isinstance(value, pathlib.Path) and kind == "outline":
            paths = plans.read_plan(value, settings.layers, settings.scale, settings.snap)
        else:
            paths = [
                path.scaled(settings.scale or 1) for path in _paths(table, kind, label, settings)
            ]
            paths = united(paths, settings.snap) if kind == "outline" else paths
        return _named(paths, kind, namings[0]) if namings else paths
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _paths(table: dict[str, Any], kind: Kind, label: str, settings: Settings) -> Iterator[Path]:
    if set(table) in ({"centre", "radius"}, {"center", "radius"}):
        require_number("radius", radius := table.pop("radius"), above=0)
        centre = _point(*table.values())
        if radius < 1e-12 * abs(centre):
            raise InputError(f"the radius {radius:g} is lost in the round-off of its centre")
        yield Path(kind, label, circle(centre, [centre + radius]), is_circle=True)
        return
    if len(table) != 1 or set(table) - {"points", "wkt", "geojson"}:
        given = " and ".join(table) or "none of them"
        raise InputError(f"give its points, its wkt, or a centre and a radius; it has {given}")
    (shape,) = table.values()
    if not formats.is_geometry(shape):
        yield Path(kind, label, _curves(shape, closed=kind != "barrier"))
        return
    lines = formats.lines_of(shape)
    points, kinds = np.vstack([line.points for line in lines]), [line.kind for line in lines]
    may_project = (
        kind == "outline" and settings.scale is None and formats.are_degrees(shape, points)
    )
    if may_project and (to_metres := projection(points, settings.h)):
        lines = [line._replace(points=to_metres(line.points)) for line in lines]
    if kind == "outline" and "outline" not in kinds:
        raise InputError("it holds only lines; give a POLYGON")
    if kind == "hole" and set(kinds) != {"outline"}:
        raise InputError("a hole must be a polygon, with no holes of its own")
    if kind == "barrier" and set(kinds) != {"barrier"}:
        raise InputError("a barrier must be a line; give a polygon as a hole, or give its boundary")
    for number, line in enumerate(lines, 1):
        part = line.kind if kind == "outline" else kind
        curves = _curves(line.points, closed=part != "barrier")
        name = "" if line.name is None else _name(line.name)
        whose = label if len(lines) == 1 else f"{label}'s part {number}"
        if part != kind:
            whose = f"the geometry's {part} {kinds[:number].count(part)}"
        elif kind == "outline" and kinds.count(kind) == 1:
            whose = label
        whose += f" ('{name}')" if name else ""
        yield Path(part, whose, tuple(replace(curve, name=name) for curve in curves))


def _is_coordinate(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and abs(value) < 1e100


def _point(value: Any) -> complex:
    if hasattr(value, "coords") and len(value.coords) == 1:  # a Shapely point
        value = value.coords[0]
    pair = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(pair, Sequence) and len(pair) == 2 and all(map(_is_coordinate, pair))):
        raise InputError(f"a point must be two finite numbers, as in [1, 0.5], not {pair!r:.80}")
    return complex(*pair)


def _curves(points: Any, closed: bool) -> tuple[Curve, ...]:
    """One for each side, even if it has no length, so that the sides can be counted."""
    if not np.iterable(points):
        raise InputError(f"its points must be a list, not {points!r}")
    corners: list[complex] = []
    through: dict[int, complex] = {}
    for item in points:
        if not isinstance(item, Mapping):
            corners.append(_point(item))
        elif set(item) != {"through"} or not corners or len(corners) - 1 in through:
            raise InputError(f"an arc is one {{through = [x, y]}} after a point, not {item!r}")
        else:
            through[len(corners) - 1] = _point(item["through"])
    tiny = 1e-9 * max((abs(z - corners[0]) for z in corners), default=0)
    if len(corners) > 2 and abs(corners[-1] - corners[0]) <= tiny:
        corners[-1] = corners[0]
    elif closed:
        corners += corners[:1]
    if len(corners) - 1 in through:
        raise InputError(f"the arc through {place(through[len(corners) - 1])} has no end point")
    fewest = 3 if closed and not through else 2
    if len(set(corners)) < fewest:
        raise InputError(
            f"it needs at least {fewest} different points, and has {len(set(corners))}"
        )
    return tuple(
        _arc(start, through[i], end) if i in through else Curve(start, end)
        for i, (start, end) in enumerate(itertools.pairwise(corners))
    )


def _arc(start: complex, through: complex, end: complex) -> Curve:
    if len({start, through, end}) < 3 or (
        math.pi - abs(cmath.phase((end - through) / (through - start))) < RESOLUTION
    ):
        raise InputError(
            f"no arc runs from {place(start)} through {place(through)} to {place(end)}"
        )
    return arc(start, through, end)


def _name(name: Any) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a name must be a word in quotes, not {name!r}")
    if "\ufffd" in name:
        raise InputError(f"the name {name!r} has letters that cannot be read; save it as UTF-8")
    if name.strip().lower() == "default":
        raise InputError("'default' stands for all other boundaries, so it cannot be a name")
    return name.strip()


def _named(paths: list[Path], kind: str, sides: Any) -> list[Path]:
    """A name or a list is for the paths of that kind. Conditions reach their holes too."""
    if isinstance(sides, Mapping):
        for name, condition in sides.items():
            paths = _named_where(paths, _name(name), condition, [_name(other) for other in sides])
        return paths
    count = sum(len(path.curves) for path in paths if path.kind == kind)
    if not np.iterable(sides) or isinstance(sides, set):
        raise InputError(f"sides must be a list of names, or conditions by name, not {sides!r}")
    names = [sides] * count if isinstance(sides, str) else list(sides)
    if paths[0].is_circle and not isinstance(sides, str):
        if len(names) != 1:
            raise InputError(
                f"a circle has 1 side, and sides has {len(names)} names; to name its parts, "
                "draw them as arcs, with points and `through`"
            )
        names *= count
    if len(names) != count:
        raise InputError(
            f"it has {count} sides, and sides has {len(names)} names; "
            f"side i runs from point i, beginning at {place(paths[0].curves[0].start)}"
        )
    left = map(_name, names)
    return [
        path.with_curves(replace(curve, name=next(left)) for curve in path.curves)
        if path.kind == kind
        else path
        for path in paths
    ]


def _named_where(
    paths: list[Path], name: str, condition: Callable[..., Any], rivals: list[str]
) -> list[Path]:
    """The name goes to each side on all of which its condition holds."""
    if not callable(condition):
        raise InputError(f"the side '{name}' needs a condition on x and y, not {condition!r}")
    curves = [curve for path in paths for curve in path.curves]
    points = np.array([curve.at(_INNER) for curve in curves])
    holds = np.asarray(condition(xy(points.ravel()).T))
    if holds.shape not in ((), (points.size,)) or not np.isin(holds, (0, 1)).all():
        raise InputError(f"the condition for '{name}' must be true or false at each point")
    whole = np.broadcast_to(holds, points.size).reshape(points.shape).all(axis=1)
    chosen = {c for c, hit in zip(curves, whole, strict=True) if hit and c.start != c.end}
    if not chosen:
        raise InputError(
            f"the condition for '{name}' holds on no whole side; allow for round-off, "
            "and give the outline a point at each end of that part"
        )
    if whole.all():
        warn(f"the condition for '{name}' holds on every side")
    for curve in curves:
        if curve in chosen and curve.name in rivals:
            raise InputError(
                f"the conditions for '{curve.name}' and '{name}' both hold on the side from "
                f"{place(curve.start)} to {place(curve.end)}"
            )
    return [
        path.with_curves(replace(c, name=name) if c in chosen else c for c in path.curves)
        for path in paths
    ]
