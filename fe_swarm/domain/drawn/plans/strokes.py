"""What every reader of plans gives: lines on layers, with nothing said of inside and outside."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe_swarm.domain.drawn.curves import Curve, Path, arc, extent
from fe_swarm.errors import InputError, suggestion, warn

_REMARKS = re.compile(
    r"(?<![a-z])(dims?|dimensions?|anno\w*|texts?|labels?|notes?|hatch\w*|grids?|axis|axes|"
    r"defpoints|title\w*|legend|scale ?bar|guides?)(?![a-z])",
    re.I,
)
OBSTACLE = re.compile(r"(?<![a-z])(col|column|pillar|obstacle|hole)s?(?![a-z])", re.I)
_FIT = 5e-4
"""Arcs follow another curve to this share of its size. A Bézier quarter circle then is one arc."""


class Stroke(NamedTuple):
    curves: Sequence[Curve]
    layers: tuple[str, ...] = ()
    """Its own name and those of the groups that it is in, the innermost first."""
    is_hidden: bool = False


class Plan(NamedTuple):
    strokes: list[Stroke]
    unit: str = ""
    metres: float | None = None
    """The length of that unit, if the file states it."""


def _is_remark(layer: str) -> bool:
    return bool(_REMARKS.search(layer) and not OBSTACLE.match(layer))


def on_layers(strokes: list[Stroke], layers: Sequence[str] | None) -> list[Path]:
    """The strokes that are walls, named by their layers. Closed ones have the kind "outline"."""
    known = list(dict.fromkeys(name for stroke in strokes for name in stroke.layers))
    if layers is not None:
        wanted = {str(name).casefold() for name in layers}
        if unknown := wanted - {name.casefold() for name in known}:
            hint = suggestion(min(unknown), known) if known else "it has none at all"
            raise InputError(f"the plan has no layer '{min(unknown)}' with lines on it; {hint}")
        are_walls = [bool(wanted & set(map(str.casefold, stroke.layers))) for stroke in strokes]
    else:
        are_walls = [not (s.is_hidden or any(map(_is_remark, s.layers))) for s in strokes]
        others = {
            "/".join(s.layers[::-1]) or "(no name)"
            for s, w in zip(strokes, are_walls, strict=True)
            if not w
        }
        if others:
            warn(
                f"the lines on {', '.join(sorted(others)[:10])} are hidden or seem "
                "to be remarks, and are left out; plan_layers chooses the layers that are walls"
            )
    paths = []
    for stroke in itertools.compress(strokes, are_walls):
        name = next((n for n in stroke.layers if n.lower() not in ("0", "default")), "")
        if curves := tuple(replace(c, name=name) for c in stroke.curves if c.start != c.end):
            path = Path("barrier", f"a line on the layer {name or '0'}", curves)
            paths.append(replace(path, kind="outline") if path.is_closed else path)
    return paths


def joined(curves: list[Curve], is_closed: bool = False) -> list[Curve]:
    """The curves with no gap between them, nor at the end if they come back to their start."""
    if not curves:
        return []
    size = extent(np.array([z for curve in curves for z in (curve.start, curve.middle)]))
    ends = [curve.start for curve in curves[1:]] + [curves[-1].end]
    if abs(ends[-1] - curves[0].start) <= 1e-9 * size:
        ends[-1] = curves[0].start
    curves = [replace(curve, end=end) for curve, end in zip(curves, ends, strict=True)]
    return [*curves, Curve(ends[-1], curves[0].start)] if is_closed else curves


def fitted(point: Callable[[float], complex]) -> list[Curve]:
    """A few arcs along the curve that a function traces from 0 to 1. A true arc stays exact."""
    tolerance = _FIT * extent(np.array([point(t) for t in np.linspace(0, 1, 17)]))

    def between(low: float, high: float) -> list[Curve]:
        z = np.array([point(t) for t in np.linspace(low, high, 13)])
        start, middle, end = z[[0, 6, -1]].tolist()
        if min(abs(middle - start), abs(end - middle), abs(end - start)) > tolerance:
            curve = arc(start, middle, end)
            if abs(curve.turn) < 4 and np.abs(curve.nearest(z) - z).max() <= tolerance:
                return [curve]
        if extent(z) <= 4 * tolerance or high - low < 1e-4:
            return [Curve(start, end)]
        return between(low, (low + high) / 2) + between((low + high) / 2, high)

    return between(0, 1)
