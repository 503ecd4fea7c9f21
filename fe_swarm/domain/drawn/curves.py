"""Straight lines and circular arcs. A point of the plane is a complex number here."""

import cmath
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fe_swarm.arrays import Array

type Kind = Literal["outline", "hole", "barrier"]

RESOLUTION = 1e-5
"""Points closer than this share of the arena's size are one point. Netgen merges at 2e-6."""


@dataclass(frozen=True)
class Curve:
    start: complex
    end: complex
    turn: float = 0.0
    """The angle through which its direction turns anticlockwise: 0 for a straight line."""
    name: str = ""

    @property
    def chord(self) -> complex:
        return self.end - self.start

    @cached_property
    def radius(self) -> float:
        return abs(self.chord / (2 * math.sin(self.turn / 2))) if self.turn else math.inf

    @cached_property
    def centre(self) -> complex:
        return self.start + self.chord * (0.5 + 0.5j / math.tan(self.turn / 2))

    @cached_property
    def middle(self) -> complex:
        return self.start + self.chord * (0.5 - 0.5j * math.tan(self.turn / 4))

    @property
    def length(self) -> float:
        return self.radius * abs(self.turn) if self.turn else abs(self.chord)

    def at(self, t: Any) -> Any:
        """The points at the shares `t` of its length. The ends are exact."""
        half, along = self.turn / 2, t
        if half:
            along = np.sin(half * t) / math.sin(half) * np.exp(1j * half * (t - 1))
        return np.where(t == 1, self.end, self.start + self.chord * along)[()]

    def tangent(self, t: Any) -> Any:
        return self.chord / abs(self.chord) * np.exp(1j * self.turn * (t - 0.5))

    def share(self, z: Any) -> Any:
        """Where along it the nearest point to `z` is, from 0 to 1."""
        if not self.turn:
            return np.clip(((z - self.start) / self.chord).real, 0, 1)
        angle = np.angle((z - self.centre) / (self.middle - self.centre))
        return np.clip(0.5 + angle / self.turn, 0, 1)

    def nearest(self, z: Any) -> Any:
        return self.at(self.share(z))

    def reversed(self) -> "Curve":
        return Curve(self.end, self.start, -self.turn, self.name)

    def cut(self, stops: Sequence[tuple[float, complex]]) -> list["Curve"]:
        """The pieces between successive stops, each a share of its length and a point."""
        return [
            Curve(a, b, (t - s) * self.turn, self.name)
            for (s, a), (t, b) in itertools.pairwise(stops)
            if a != b
        ]

    def parts(self, count: int) -> list["Curve"]:
        return self.cut([(k / count, complex(self.at(k / count))) for k in range(count + 1)])

    def polyline(self, tolerance: float) -> Array:
        """Points from end to end, whose chords stay within `tolerance` of it."""
        count = math.ceil(math.sqrt(self.length * abs(self.turn) / (8 * tolerance)))
        return self.at(np.linspace(0, 1, max(count, 1) + 1))


@dataclass(frozen=True)
class Path:
    """Curves from end to end: an outline, a hole or a barrier."""

    kind: Kind
    label: str
    """What messages call it."""
    curves: tuple[Curve, ...]
    is_circle: bool = False
    """Then the ends of its curves are no corners, and may be moved."""
    is_arranged: bool = False
    """Then it is known to bound the arena, and may touch others of its kind at a corner."""

    @property
    def is_closed(self) -> bool:
        return self.curves[0].start == self.curves[-1].end

    @property
    def area(self) -> float:
        """What it encloses: positive if it runs anticlockwise."""
        origin, twice = self.curves[0].start, 0.0
        for curve in self.curves:
            twice += ((curve.start - origin).conjugate() * curve.chord).imag
            if curve.turn:
                twice += curve.radius**2 * (curve.turn - math.sin(curve.turn))
        return twice / 2

    def with_curves(self, curves: Iterable[Curve]) -> "Path":
        return replace(self, curves=tuple(curves))

    def scaled(self, factor: float) -> "Path":
        return self.with_curves(
            replace(curve, start=factor * curve.start, end=factor * curve.end)
            for curve in self.curves
        )

    def reversed(self) -> "Path":
        return self.with_curves(curve.reversed() for curve in self.curves[::-1])


def arc(start: complex, through: complex, end: complex, name: str = "") -> Curve:
    turn = 2 * cmath.phase((end - through) / (through - start))
    return Curve(start, end, turn if abs(turn) > RESOLUTION else 0.0, name)


def circle(centre: complex, points: Sequence[complex], name: str = "") -> tuple[Curve, ...]:
    """Anticlockwise, from one of the given points on it to the next."""
    if len(points) == 1:
        points = [points[0], 2 * centre - points[0]]
    ends = sorted(points, key=lambda z: cmath.phase(z - centre))
    return tuple(
        Curve(a, b, cmath.phase((b - centre) / (a - centre)) % math.tau, name)
        for a, b in itertools.pairwise([*ends, ends[0]])
    )


def crossings(a: Curve, b: Curve) -> list[complex]:
    """Where the whole lines or circles of two curves meet or, if they do not, come closest."""
    if not a.turn and not b.turn:
        slope = (b.chord / a.chord).imag
        height = ((b.start - a.start) / a.chord).imag
        return [b.start - b.chord * height / slope] if slope else []
    if not b.turn or (a.turn and a.radius < b.radius):
        a, b = b, a
    # The points sought lie on the circle b, at the height `across` along the direction `normal`.
    if not a.turn:
        normal = 1j * a.chord / abs(a.chord)
        across = ((a.start - b.centre) / normal).real
    elif apart := abs(a.centre - b.centre):
        normal = (a.centre - b.centre) / apart
        across = ((apart - a.radius) * (apart + a.radius) + b.radius**2) / (2 * apart)
    else:
        return []
    if abs(across) > b.radius * (1 - 1e-14):  # apart, or tangent but for round-off
        return [b.centre + normal * math.copysign(b.radius, across)]
    along = math.sqrt(b.radius**2 - across**2)
    return [b.centre + normal * complex(across, side * along) for side in (1, -1)]


def approaches(a: Curve, b: Curve) -> tuple[Array, Array]:
    """Points of `a` that include all where it meets `b` or is closest, and their distances.

    The first four stand for the ends of the two curves.
    """
    points = a.nearest(np.array([a.start, a.end, b.start, b.end, *crossings(a, b)]))
    return points, np.abs(b.nearest(points) - points)


def extent(points: Array) -> float:
    """The diagonal of their bounding box."""
    return math.hypot(np.ptp(points.real), np.ptp(points.imag))


def xy(points: Any) -> Array:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def place(z: complex) -> str:
    """A point with enough digits to type it in, even far from the origin."""
    x, y = (value if abs(value) > 1e-12 * abs(z) else 0 for value in (z.real, z.imag))
    return f"({x:.10g}, {y:.10g})"
