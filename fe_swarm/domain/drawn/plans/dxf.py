"""DXF, through ezdxf. The model space is seen from above."""

import io
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from fe_swarm.domain.drawn.curves import Curve
from fe_swarm.domain.drawn.plans.strokes import Plan, Stroke, fitted, joined
from fe_swarm.errors import InputError, warn
from fe_swarm.host.runtime import optional

_REMARKS = ("TEXT", "MTEXT", "ATTDEF", "DIMENSION", "ARC_DIMENSION", "LEADER", "MULTILEADER")
_DEEPEST = 20
"""Blocks that are nested deeper than this hold themselves."""


def read(content: bytes) -> Plan:
    ezdxf, units = optional("ezdxf"), optional("ezdxf.units")
    try:
        if content.startswith(b"AutoCAD Binary DXF"):
            tags = optional("ezdxf.lldxf.tagger").binary_tags_loader(content)
            drawing = optional("ezdxf.document").Drawing.load(tags)
        else:
            stream = io.BytesIO(
                b"\n".join(map(bytes.rstrip, content.removeprefix(BOM_UTF8).splitlines()))
            )
            drawing = optional("ezdxf.recover").read(stream)[0]
            if b"EOF" not in content[-200:]:
                raise InputError("it is cut short")
        hidden = {
            own.dxf.name.casefold() for own in drawing.layers if own.is_off() or own.is_frozen()
        }
        strokes, others = [], Counter[str]()
        for entity, layers in _entities(drawing.modelspace(), (), 0):
            if (curves := _curves(entity)) is not None:
                is_hidden = any(n.casefold() in hidden for n in layers) or entity.dxf.get(
                    "invisible", 0
                )
                strokes.append(Stroke(joined(curves), layers or ("0",), is_hidden))
            elif entity.dxftype() not in _REMARKS:
                others[entity.dxftype()] += 1
    except (ezdxf.DXFError, ValueError, LookupError) as error:
        raise InputError(f"it cannot be read as DXF ({error})") from None
    if others:
        listed = ", ".join(f"{count} {kind}" for kind, count in others.items())
        warn(f"the plan's {listed} are no lines or arcs, and are left out")
    if not 0 < drawing.units < 18:
        return Plan(strokes)
    metres = float(f"{units.conversion_factor(drawing.units, units.M):.6g}")
    return Plan(strokes, units.unit_name(drawing.units).lower(), metres)


def _entities(
    entities: Iterable[Any], outer: tuple[str, ...], depth: int
) -> Iterator[tuple[Any, tuple[str, ...]]]:
    """With blocks opened. Each is on its own layer, and on those that its blocks are put on."""
    if depth > _DEEPEST:
        raise InputError("a block holds itself")
    for entity in entities:
        layer = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        layers = outer if layer == "0" else (layer, *outer)
        if entity.dxftype() != "INSERT":
            yield entity, layers
            continue
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _entities(copy.virtual_entities(), layers, depth + 1)


def _curves(entity: Any) -> list[Curve] | None:
    """None for what is no line."""

    def flat(point: Any) -> complex:
        return complex(point.x, point.y)

    match entity.dxftype():
        case "LINE":
            return [Curve(flat(entity.dxf.start), flat(entity.dxf.end))]
        case "ARC" | "CIRCLE" as kind:
            start = entity.dxf.start_angle if kind == "ARC" else 0
            span = ((entity.dxf.end_angle - start) % 360 if kind == "ARC" else 0) or 360
            return fitted(lambda t: flat(next(entity.vertices([start + t * span]))))
        case "ELLIPSE":
            tool = entity.construction_tool()
            return fitted(
                lambda t: flat(next(tool.vertices([tool.start_param + t * tool.param_span])))
            )
        case "SPLINE":
            tool = entity.construction_tool()
            low, high = tool.knots()[tool.degree], tool.knots()[tool.count]
            return fitted(lambda t: flat(tool.point(low + t * (high - low))))
        case "POLYLINE" if entity.is_polygon_mesh or entity.is_poly_face_mesh:
            return None
        case "LWPOLYLINE" | "POLYLINE":
            curves = [_curves(part) or [] for part in entity.virtual_entities()]
            return _head_to_tail(curves, flat(_first_point(entity)) if curves else 0)
    return None


def _first_point(polyline: Any) -> Any:
    if polyline.dxftype() == "LWPOLYLINE":
        return next(polyline.vertices_in_wcs())
    return next(iter(polyline.points_in_wcs()))


def _head_to_tail(parts: list[list[Curve]], at: complex) -> list[Curve]:
    """An arc of DXF runs anticlockwise, whichever way its polyline does."""
    curves: list[Curve] = []
    for part in filter(None, parts):
        is_turned = abs(part[-1].end - at) < abs(part[0].start - at)
        curves += [curve.reversed() for curve in part[::-1]] if is_turned else part
        at = curves[-1].end
    return curves
