"""Takes WKT, GeoJSON and Shapely geometries apart into rings and lines."""

import json
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.geometry

from fe_swarm.arrays import Array
from fe_swarm.domain.drawn.curves import Kind
from fe_swarm.domain.drawn.degrees import seem_degrees
from fe_swarm.errors import InputError, warn

_DEGREES = re.compile(r"CRS84|(EPSG:+|SRID=)4326\b", re.I)


class Line(NamedTuple):
    kind: Kind
    """`outline` or `hole` for a polygon's rings, and `barrier` for a line."""
    points: Array
    name: str | None


def is_geometry(value: Any) -> bool:
    is_geojson = isinstance(value, Mapping) and "type" in value
    return is_geojson or isinstance(value, str) or hasattr(value, "__geo_interface__")


def lines_of(value: Any) -> list[Line]:
    """A GeoJSON feature's `name` property names its lines."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about NaN, which is refused later
            parts = [(part, name) for shape, name in _shapes(value) for part in _parts(shape)]
            lines = [line for shape, name in parts for line in _lines(shape, name)]
    except InputError:
        raise
    except (shapely.errors.ShapelyError, ValueError, LookupError, TypeError, AttributeError) as e:
        cause = f"it lacks {e}" if isinstance(e, KeyError) else str(e).strip()
        raise InputError(f"it cannot be read as WKT or GeoJSON ({cause})") from None
    except (NotImplementedError, RecursionError):
        raise InputError(
            "curved or deeply nested geometries cannot be read; give arcs as points with `through`"
        ) from None
    if marks := [shape.wkt[:60] for shape, _ in parts if isinstance(shape, shapely.Point)]:
        advice = "give a round obstacle as a hole with a centre and a radius"
        if not lines:
            raise InputError(f"it holds {marks[0]}, which is no polygon or line; {advice}")
        warn(f"the geometry's points, such as {marks[0]}, are left out; {advice}")
    if not lines:
        raise InputError("the geometry is empty")
    coordinates = np.vstack([line.points for line in lines])
    heights = np.nan_to_num(coordinates[:, 2])
    if np.ptp(heights) > 1e-9 * np.ptp(coordinates[:, :2], axis=0).max():
        raise InputError(
            "its points have different z; save it without them, or use shapely.force_2d"
        )
    return [line._replace(points=line.points[:, :2]) for line in lines]


def are_degrees(value: Any, points: Array) -> bool:
    """Whether the geometry says so, or is GeoJSON with no other system and looks like it."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        value = json.loads(value)
    system = value.get("crs") if isinstance(value, Mapping) else getattr(value, "crs", None)
    if _DEGREES.search(value if isinstance(value, str) else str(system)):
        return bool((np.abs(points) <= (360, 90)).all())  # drawing programs say so of any plan
    return isinstance(value, Mapping) and system is None and seem_degrees(points)


def _shapes(value: Any, name: str | None = None) -> Iterator[tuple[Any, str | None]]:
    if isinstance(value, shapely.Geometry):
        yield value, name
    elif isinstance(value, str) and value.lstrip().startswith("{"):
        yield from _shapes(json.loads(value))
    elif isinstance(value, str):
        for text in _wkt_texts(value):
            yield shapely.from_wkt(text), None
    elif hasattr(value, "__geo_interface__"):
        yield from _shapes(value.__geo_interface__)
    elif value["type"].lower() == "featurecollection":
        for feature in value["features"]:
            yield from _shapes(feature)
    elif value["type"].lower() == "feature":
        properties = {key.lower(): v for key, v in (value.get("properties") or {}).items()}
        given = properties.get("name")
        name = None if given in (None, "") else unicodedata.normalize("NFC", str(given))
        if value["geometry"] is not None:
            yield from _shapes(value["geometry"], name)
    else:
        yield shapely.geometry.shape(value), name


def _wkt_texts(text: str) -> list[str]:
    """One geometry or several in a row, without comments, quotes and PostGIS's prefix."""
    text = re.sub(r"#.*|SRID=\d+;|[\"']", " ", text, flags=re.I)
    text = " ".join(text.replace("−", "-").split())
    return [part for part in re.split(r"(?<=\)) ?(?=[A-Za-z])", text) if part]


def _parts(shape: Any) -> Iterator[Any]:
    if hasattr(shape, "geoms"):
        for part in shape.geoms:
            yield from _parts(part)
    elif not shape.is_empty:
        yield shape


def _lines(shape: Any, name: str | None) -> Iterator[Line]:
    def points(line: Any) -> Array:
        return shapely.get_coordinates(line, include_z=True)

    if isinstance(shape, shapely.Polygon):
        yield Line("outline", points(shape.exterior), name)
        yield from (Line("hole", points(ring), None) for ring in shape.interiors)
    elif isinstance(shape, shapely.LineString):
        yield Line("barrier", points(shape), name)
