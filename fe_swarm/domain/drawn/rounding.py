"""Finds the arcs that a drawing program has cut into short, equal sides."""

import cmath
import math
from dataclasses import replace

import numpy as np

from fe_swarm.domain.drawn.curves import RESOLUTION, Curve, Path, arc, circle, crossings, extent

_SHARPEST = math.radians(12)
"""The greatest turn from one side to the next. Shapely's circles have 32 or 64 sides."""
_SLACK = 1e-3
"""This share of a side is enough for coordinates that were written with six digits."""


def with_arcs(paths: list[Path]) -> list[Path]:
    """Three or more equal sides along a circle become an arc. Barriers that met them still do."""
    rounded = [_rounded(path) for path in paths]
    corners = [c.start for path in paths if path.kind == "outline" for c in path.curves]
    tolerance = RESOLUTION * extent(np.array(corners))
    barriers = [c for path in rounded if path.kind == "barrier" for c in path.curves if c.length]
    ends = [(z, curve) for curve in barriers for z in (curve.start, curve.end)]
    points = np.array([z for z, _ in ends], dtype=complex)
    moved: dict[complex, complex] = {}
    for old, new in zip(paths, rounded, strict=True):
        if new is not old:
            gaps = np.min([np.abs(c.nearest(points) - points) for c in old.curves if c.length], 0)
            for z, barrier in (ends[i] for i in np.flatnonzero(gaps <= tolerance)):
                if barrier not in new.curves:
                    moved.setdefault(z, _foot(barrier, z, new))

    def attached(curve: Curve) -> Curve:
        start, end = (moved.get(z, z) for z in (curve.start, curve.end))
        return replace(curve, start=start, end=end)

    return [p.with_curves(map(attached, p.curves)) if p.kind == "barrier" else p for p in rounded]


def _foot(barrier: Curve, end: complex, path: Path) -> complex:
    """Where a barrier meets the path on its own course or, if that is far, its nearest point."""
    curve = min(path.curves, key=lambda c: abs(c.nearest(end) - end))
    nearest = complex(curve.nearest(end))
    ahead = [z for z in crossings(barrier, curve) if abs(z - end) < 10 * abs(nearest - end)]
    return complex(curve.nearest(ahead[0])) if ahead else nearest


def _rounded(path: Path) -> Path:
    speck = 1e-9 * sum(curve.length for curve in path.curves)
    curves = [curve for curve in path.curves if curve.length > speck]
    if len(curves) < 3:
        return path
    if path.is_closed:
        breaks = [i for i in range(len(curves)) if not _continues(curves[i - 1], curves[i])]
        if not breaks and _on_circle(curves[:-1]):
            whole = _arc_of(curves[: len(curves) // 2])
            halves = circle(whole.centre, [whole.start], whole.name)
            return replace(path, curves=halves, is_circle=True)
        first = breaks[0] if breaks else 0
        curves = curves[first:] + curves[:first]
    merged, found = _merge_runs(curves)
    return path.with_curves(_take_stubs(merged, found, path.is_closed)) if found else path


def _continues(a: Curve, b: Curve) -> bool:
    ratio = b.chord / a.chord
    return (
        not (a.turn or b.turn)
        and a.name == b.name
        and abs(abs(ratio) - 1) < _SLACK
        and 2 * _SLACK < abs(cmath.phase(ratio)) < _SHARPEST
    )


def _arc_of(run: list[Curve]) -> Curve:
    return arc(run[0].start, run[len(run) // 2].start, run[-1].end, run[0].name)


def _on_circle(run: list[Curve]) -> bool:
    whole, corners = _arc_of(run), np.array([curve.end for curve in run])
    return bool(np.abs(whole.nearest(corners) - corners).max() < _SLACK * run[0].length)


def _merge_runs(curves: list[Curve]) -> tuple[list[Curve], dict[int, float]]:
    """The curves with each run as one arc, and the turn of one side for each arc's index."""
    merged: list[Curve] = []
    found, start = {}, 0
    while start < len(curves):
        end = start + 1
        while end < len(curves) and _continues(curves[end - 1], curves[end]):
            if end - start > 1 and not _on_circle(curves[start : end + 1]):
                break
            end += 1
        if end - start < 3:
            merged.append(curves[start])
            start += 1
            continue
        merged.append(_arc_of(curves[start:end]))
        found[len(merged) - 1], start = merged[-1].turn / (end - start), end
    return merged, found


def _take_stubs(curves: list[Curve], found: dict[int, float], closed: bool) -> list[Curve]:
    """A union or a difference cuts an arc within one of its sides, which leaves a stub."""
    arcs, stubs, reach = dict(enumerate(curves)), set(), {}
    for i, step in found.items():
        for way, whole in ((1, curves[i]), (-1, curves[i].reversed())):
            j = (i + way) % len(curves) if closed else i + way
            if j not in arcs or j in stubs or curves[j].turn or curves[j].name != whole.name:
                continue
            far = curves[j].end if way == 1 else curves[j].start
            side = Curve(whole.end, whole.at(1 + abs(step / whole.turn)))
            if abs(side.nearest(far) - far) < _SLACK * side.length:
                stubs.add(j)
                reach[far] = side.length
                arcs[i] = replace(arcs[i], end=far) if way == 1 else replace(arcs[i], start=far)

    # A stub's end lies on a chord. The true corner is where the circle meets the next curve.
    kept = [i for i in arcs if i not in stubs]
    corners = {}
    for i, j in zip(kept, kept[1:] + kept[:1], strict=True):
        if (old := arcs[i].end) in reach and old == arcs[j].start:
            new = min(crossings(curves[i], curves[j]), key=lambda z: abs(z - old), default=old)
            if not curves[i].turn or not curves[j].turn:  # a level or upright side stays so
                line = curves[j] if curves[i].turn else curves[i]
                new = line.start + line.chord * ((new - line.start) / line.chord).real
            corners[old] = new if abs(new - old) < reach[old] else old
    result = []
    for i in kept:
        start, end = (corners.get(z, z) for z in (arcs[i].start, arcs[i].end))
        middle = curves[i].middle
        result.append(
            arc(start, middle, end, arcs[i].name)
            if arcs[i].turn
            else Curve(start, end, 0, arcs[i].name)
        )
    return result
