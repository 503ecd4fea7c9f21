"""A black and white image, white where agents may go. Lengths are in pixels, and y runs upwards."""

import io
import itertools

import numpy as np
import shapely

from fe_swarm.arrays import Array
from fe_swarm.domain.drawn.curves import Curve
from fe_swarm.domain.drawn.plans.strokes import Plan, Stroke
from fe_swarm.errors import InputError, warn

_MOST_RUNS = 200_000
"""An image with more stretches of white in its rows is a photograph, or is dithered."""
_SPECK, _CORNER = 9, 3
"""In pixels: the least area that counts, and the least sides of a corner that is no stair."""
_SLACK = 0.6
"""An outline is simplified within this many pixels. Stairs hide its place by half of one."""


def read(content: bytes) -> Plan:
    is_white = _white_in(content)[::-1]
    edges = np.diff(np.pad(is_white, [(0, 0), (1, 1)]).astype(np.int8), axis=1)
    (rows, starts), ends = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    if len(rows) > _MOST_RUNS:
        raise InputError("the image is too grainy for a plan; paint it in plain black and white")
    if is_white[[0, -1]].all() and is_white[:, [0, -1]].all() and not is_white.all():
        warn(
            "the image is white all round its edge, so the arena reaches there. If that is the "
            "outside, paint it black"
        )
    white = shapely.union_all(shapely.box(starts, rows, ends, rows + 1))
    rings = shapely.get_rings(shapely.get_parts(shapely.simplify(white, 0)))
    large = rings[shapely.area(shapely.polygons(rings)) >= _SPECK]
    if len(large) < len(rings):
        warn(
            f"{len(rings) - len(large):,} specks of under {_SPECK} pixels are left out of the plan"
        )
    smooth = shapely.GeometryCollection([_without_stairs(ring) for ring in large])
    lines = [_as_large(*pair) for pair in zip(smooth.simplify(_SLACK).geoms, large, strict=True)]
    return Plan([Stroke([Curve(*ends) for ends in itertools.pairwise(z.tolist())]) for z in lines])


def _white_in(content: bytes) -> Array:
    from PIL import Image, ImageOps  # Matplotlib brings it

    try:
        with Image.open(io.BytesIO(content)) as image:
            if (count := getattr(image, "n_frames", 1)) > 1:
                raise InputError(f"it holds {count} images; save the plan by itself")
            upright = ImageOps.exif_transpose(image)
            grey = np.array(upright.convert("F" if upright.mode[0] in "IF" else "L"), dtype=float)
            if upright.has_transparency_data:
                grey *= np.array(upright.convert("RGBA"))[..., 3] / 255
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"it cannot be read as an image ({type(error).__name__})") from None
    if not grey.any():
        raise InputError("the image has no white pixels, which mark where agents may go")
    # Masks are saved as 0 and 1 as often as 0 and 255.
    low = grey.min() if np.ptp(grey) else 0
    levels = (grey - low) / (grey.max() - low)
    if (share := np.mean(np.abs(levels - 0.5) < 0.3)) > 0.1:
        raise InputError(
            f"{share:.0%} of the image's pixels are grey or coloured; paint it white where agents "
            "may go, and black elsewhere"
        )
    return np.asarray(levels > 0.5)


def _without_stairs(ring: shapely.LinearRing) -> shapely.LinearRing:
    """The ring through the middle of each side, and through its true corners."""
    corners = np.array(ring.coords)
    lengths = np.abs(np.diff(corners, axis=0)).sum(axis=1)
    is_corner = np.minimum(lengths, np.roll(lengths, 1)) >= _CORNER
    sides = np.diff(corners, axis=0)
    # A side between two that run opposite ways is the end of a wall, however thin.
    is_end = np.sum(np.roll(sides, 1, axis=0) * np.roll(sides, -1, axis=0), axis=1) < 0
    is_end &= (lengths < _CORNER) & (
        np.minimum(np.roll(lengths, 1), np.roll(lengths, -1)) >= _CORNER
    )
    is_corner |= is_end | np.roll(is_end, 1)
    # A side that is far longer than the next stair is a level wall, and stays so to its end.
    is_corner |= lengths > 10 + 4 * np.roll(lengths, 2)
    is_corner |= np.roll(lengths, 1) > 10 + 4 * np.roll(lengths, -1)
    is_stair = ~(is_corner & np.roll(is_corner, -1))
    points = np.stack([corners[:-1], corners[:-1] + sides / 2], axis=1)
    points = points[np.column_stack([is_corner, is_stair])]
    return shapely.LinearRing(np.roll(points, -np.argmax(points @ [1, 1]), axis=0))


def _as_large(ring: shapely.LinearRing, pixels: shapely.LinearRing) -> Array:
    """The ring's points. Chords cut a round shape short, so it is given its area back."""
    z, lengths = np.array(ring.coords) @ [1, 1j], np.abs(np.diff(pixels.coords, axis=0)).sum(axis=1)
    shape = shapely.Polygon(ring)
    has_corner = (np.minimum(lengths, np.roll(lengths, 1)) >= _CORNER).any()
    if has_corner or shape.area < 0.95 * shape.convex_hull.area:
        return z
    centre = complex(*shape.centroid.coords[0])
    return centre + (z - centre) * (shapely.Polygon(pixels).area / shape.area) ** 0.5
