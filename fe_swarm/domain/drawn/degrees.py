"""Recognises longitude and latitude, and projects them to metres."""

import math
from collections.abc import Callable

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, warn

_RADIUS, _FLATTENING = 6378137.0, 1 / 298.257223563
"""Of the ellipsoid WGS 84, which GeoJSON prescribes."""
_WIDEST = 0.2
"""In degrees. Over such a span, lengths on one plane are still right to about 0.3%."""


def seem_degrees(points: Array) -> bool:
    """A plan is rarely so small, and so far from its own origin."""
    span, far = np.ptp(points, axis=0).max(), np.abs(points).max(axis=0)
    return bool(span < min(_WIDEST, far.max() / 50) and (far <= (180, 90)).all())


def projection(points: Array, h: float | None) -> Callable[[Array], Array] | None:
    """The map to metres east and north of the south-west corner, unless `h` is in degrees too."""
    low, spans = points.min(axis=0), np.ptp(points, axis=0)
    if h is None or h < spans.max():
        warn(
            "the geometry seems to be in longitude and latitude, which are taken as x and y, as h "
            "is. For true lengths and angles, give h in metres, as a number; scale = 1 says that "
            "the coordinates are lengths"
        )
        return None
    if spans.max() > _WIDEST:
        raise InputError(
            f"it spans {spans.max():.3g} degrees of longitude or latitude, too many for one plane; "
            "project it first, as to UTM"
        )
    latitude, squared = math.radians(low[1] + spans[1] / 2), _FLATTENING * (2 - _FLATTENING)
    across = _RADIUS / math.sqrt(1 - squared * math.sin(latitude) ** 2)
    radii = [across * math.cos(latitude), across**3 * (1 - squared) / _RADIUS**2]
    warn(
        "the geometry is in degrees of longitude and latitude, and is projected to metres east and "
        f"north of ({low[0]:.10g}, {low[1]:.10g}); scale = 1 keeps its coordinates as they are"
    )
    return lambda x: np.radians(x - low) * radii
