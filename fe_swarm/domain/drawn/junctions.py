"""Cuts curves where they meet, so that they share their end points and nothing else."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from fe_swarm.arrays import Array
from fe_swarm.domain.drawn.curves import Curve, Path, approaches, circle, place, xy
from fe_swarm.domain.graph import components
from fe_swarm.errors import InputError

SHARPEST = np.radians(0.1)
"""The least angle at which two curves may meet."""

type Cuts = Mapping[Curve, Sequence[complex]]


def without_specks(path: Path, tolerance: float) -> Path:
    """A side that is shorter than the tolerance goes into the next."""
    kept, start = [], path.curves[0].start
    for curve in path.curves:
        if abs(curve.end - start) > tolerance:
            kept.append(Curve(start, curve.end, curve.turn, curve.name))
            start = curve.end
        elif curve.length > 4 * tolerance:  # an arc that comes back to its start
            raise InputError(_collision(path, path, start, tolerance))
    if len(kept) < (2 if path.is_closed else 1):
        raise InputError(
            f"{path.label}, at {place(start)}, is too small to mesh: "
            f"points within {tolerance:.2g} count as one"
        )
    kept[-1] = Curve(kept[-1].start, path.curves[-1].end, kept[-1].turn, kept[-1].name)
    if lost := {curve.name for curve in path.curves} - {curve.name for curve in kept}:
        curve = next(curve for curve in path.curves if curve.name in lost)
        raise InputError(
            f"the side '{curve.name}', at {place(curve.start)}, is too short: "
            f"points within {tolerance:.2g} count as one"
        )
    return path.with_curves(kept)


def close_pairs(curves: Sequence[Curve], reach: float | Array, tolerance: float) -> Array:
    """Rows (i, j), among which is each curve j that comes within the `reach` of another, i."""
    lines = [shapely.linestrings(xy(curve.polyline(tolerance))) for curve in curves]
    pairs = shapely.STRtree(lines).query(lines, "dwithin", distance=reach + 2 * tolerance).T
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return pairs[np.lexsort(pairs.T[::-1])]


def with_junctions(paths: list[Path], tolerance: float) -> list[Path]:
    """Barriers may end on anything and cross each other. Nothing else may touch."""
    owned = [(path, curve) for path in paths for curve in path.curves]
    places = [k for path in paths for k in range(len(path.curves))]
    cuts: dict[Curve, list[complex]] = defaultdict(list)
    for i, j in close_pairs([curve for _, curve in owned], tolerance, tolerance):
        if i > j:
            continue
        (path, a), (other, b) = owned[i], owned[j]
        if other.kind != "barrier" and path.kind == "barrier":
            (path, a), (other, b) = (other, b), (path, a)
        points = _contacts(a, b, tolerance)
        if path is other and abs(places[i] - places[j]) in (1, len(path.curves) - 1):
            for corner in {a.start, a.end} & {b.start, b.end}:
                points = points[np.abs(points - corner) > 2 * tolerance]
        may_touch = path.is_arranged and other.is_arranged and path is not other
        if len(points) and other.kind != "barrier" and not may_touch:
            raise InputError(_collision(path, other, points[0], tolerance))
        for curve in (a, b):
            cuts[curve] += points.tolist()
    return cut(paths, cuts, tolerance)


def _contacts(a: Curve, b: Curve, tolerance: float) -> Array:
    """The points of `a` where `b` meets it, the closest first."""
    points, distances = approaches(a, b)
    meets = distances <= tolerance
    # An end that overshoots by less than the tolerance meets the other curve once, not twice.
    for end in points[:4][meets[:4]]:
        between = a.nearest((points[4:] + end) / 2)
        meets[4:] &= np.abs(b.nearest(between) - between) > tolerance
    return points[meets][np.argsort(distances[meets], kind="stable")]


def _collision(path: Path, other: Path, z: complex, tolerance: float) -> str:
    where = f"at {place(z)} (points within {tolerance:.2g} count as one)"
    if path is other:
        return f"{path.label} crosses or touches itself {where}; check its points and their order"
    return (
        f"{other.label} touches or crosses {path.label} {where}; move them apart or, "
        "to make one shape of them, take their union or difference with Shapely"
    )


def cut(paths: list[Path], cuts: Cuts, tolerance: float) -> list[Path]:
    """Points within the tolerance become one; those of walls stay put, and barriers give way."""
    walls_first = sorted(paths, key=lambda path: path.kind == "barrier")
    ranked = []
    for path in walls_first:
        if not path.is_circle:
            ranked += [z for curve in path.curves for z in (curve.start, curve.end)]
        ranked += [c.nearest(z) for c in path.curves for z in cuts.get(c, ())]
    ranked += [z for path in paths for c in path.curves for z in (c.start, *cuts.get(c, ()))]
    points = np.array(list(dict.fromkeys(ranked)))
    links = KDTree(xy(points)).query_pairs(tolerance, output_type="ndarray")
    labels = components(len(points), *links.T)
    chosen = points[np.unique(labels, return_index=True)[1][labels]]
    moved = dict(zip(points.tolist(), chosen.tolist(), strict=True))

    def pieces(curve: Curve) -> list[Curve]:
        ends = [(0.0, moved[curve.start]), (1.0, moved[curve.end])]
        inner = {moved[z] for z in cuts.get(curve, ())} - {z for _, z in ends}
        stops = sorted(((float(curve.share(z)), z) for z in inner), key=lambda stop: stop[0])
        return curve.cut([ends[0], *stops, ends[1]])

    result = []
    for path in paths:
        first = path.curves[0]
        stops = dict.fromkeys(moved[z] for curve in path.curves for z in cuts.get(curve, ()))
        if path.is_circle and stops and len({curve.name for curve in path.curves}) == 1:
            curves = circle(first.centre, list(stops), first.name)
            around = Path(path.kind, path.label, curves)
            result.append(around if first.turn > 0 else around.reversed())
        else:
            result.append(path.with_curves(part for c in path.curves for part in pieces(c)))
    return result


def corner_angles(paths: list[Path]) -> dict[complex, float]:
    """The least angle between two curves at each end point. A cusp or an overlap is refused."""
    leaving = defaultdict(list)
    for path in paths:
        for curve in path.curves:
            leaving[curve.start].append((np.angle(curve.tangent(0)), path.label))
            leaving[curve.end].append((np.angle(-curve.tangent(1)), path.label))
    angles = {}
    for z, rays in leaving.items():
        rays.sort()
        between = np.diff([angle for angle, _ in rays], append=rays[0][0] + 2 * np.pi)
        k, angles[z] = int(between.argmin()), float(between.min())
        if angles[z] < SHARPEST:
            one, other = rays[k][1], rays[(k + 1) % len(rays)][1]
            what = "runs back along itself" if one == other else f"runs along {other}"
            raise InputError(
                f"{one} {what} from {place(z)}; lines that meet need an angle between them "
                "(to name a part of a wall, use `sides`)"
            )
    return angles
