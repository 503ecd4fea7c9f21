"""SVG, through svgelements, in the units of its viewBox and with y turned to run upwards."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from fe_swarm.domain.drawn.curves import Curve
from fe_swarm.domain.drawn.plans.strokes import Plan, Stroke, fitted, joined
from fe_swarm.errors import InputError, warn
from fe_swarm.host.runtime import optional

_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
_UNNAMED = re.compile(
    r"(path|rect|rectangle|circle|ellipse|line|line2d|polygon|polyline|g|group|use|layer|svg|patch"
    r"|vector|axes|figure)[-_ \d]*",
    re.I,
)
"""The ids that drawing programs make up."""


def read(content: bytes) -> Plan:
    library = optional("svgelements")
    try:
        page = library.SVG.parse(_without_templates(content), reify=False, on_error="raise")
    except (ElementTree.ParseError, ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"it cannot be read as SVG ({error or 'a shape is malformed'})") from None
    if not isinstance(page, library.SVG):
        raise InputError("it holds no SVG")
    shapes = list(_shapes(library, page, ()))
    if box := page.viewbox:
        to_plan, bounds = (
            ~library.Matrix(page.viewbox_transform),
            (box.x, box.y, box.width, box.height),
        )
    else:
        to_plan, bounds = library.Matrix(), (0, 0, page.width, page.height)
    to_plan *= library.Matrix(1, 0, 0, -1, 0, 2 * bounds[1] + bounds[3])
    strokes = []
    for shape, layers in shapes:
        is_filled, is_drawn = (_shows(paint) for paint in (shape.fill, shape.stroke))
        path = abs(library.Path(shape) * to_plan)
        if not (is_drawn or is_filled) or re.fullmatch(r"[0.]+", str(shape.values.get("opacity"))):
            continue
        if not is_drawn and len(shapes) > 1 and _is_backdrop(shape, path, bounds):
            warn("a rectangle fills the plan's page, and is left out; give it a stroke to keep it")
            continue
        for part in path.as_subpaths():
            if curves := [curve for segment in part for curve in _curves(library, segment)]:
                is_closed = not is_drawn and not isinstance(shape, library.SimpleLine)
                is_hidden = shape.values.get("visibility") in ("hidden", "collapse")
                strokes.append(Stroke(joined(curves, is_closed), layers, is_hidden))
    return Plan(strokes)


def _without_templates(content: bytes) -> io.BytesIO:
    """svgelements would draw symbols, markers and masks where they are defined."""
    root = ElementTree.fromstring(content.lstrip())
    for parent in list(root.iter()):
        for i, child in enumerate(parent):
            if child.tag.rpartition("}")[2] in ("symbol", "marker", "mask"):
                parent[i] = ElementTree.Element("defs")
                parent[i].append(child)
    return io.BytesIO(ElementTree.tostring(root))


def _shapes(
    library: Any, group: Any, layers: tuple[str, ...]
) -> Iterator[tuple[Any, tuple[str, ...]]]:
    for element in group:
        own = element.values.get("attributes", {})
        name = own.get(_LABEL) or own.get("data-name") or own.get("id") or ""
        names = layers if not name or _UNNAMED.fullmatch(name) else (name, *layers)
        if isinstance(element, library.Group | library.Use):
            yield from _shapes(library, element, names)
        elif isinstance(element, library.Shape):
            yield element, names
        elif isinstance(element, library.Image):
            warn("the plan holds a picture, which is left out")


def _shows(paint: Any) -> bool:
    return paint is not None and paint.value is not None and paint.alpha > 0


def _is_backdrop(shape: Any, path: Any, page: tuple[float, ...]) -> bool:
    low_x, low_y, high_x, high_y = path.bbox() or (0, 0, 0, 0)
    fills_page = high_x - low_x >= 0.999 * page[2] and high_y - low_y >= 0.999 * page[3]
    return bool(fills_page and len(path) <= 6 and shape.fill.hexrgb == "#ffffff")


def _curves(library: Any, segment: Any) -> list[Curve]:
    if isinstance(segment, library.Move) or segment.start is None:
        return []
    if isinstance(segment, library.Linear):
        return [Curve(complex(*segment.start), complex(*segment.end))]
    return fitted(lambda t: complex(*segment.point(t)))
