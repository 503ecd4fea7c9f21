"""How long the edges of a drawn arena should be: as the user asks, and as its shape needs."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from fe_swarm.arrays import Array
from fe_swarm.domain.drawn.curves import Curve, approaches, place, xy
from fe_swarm.domain.drawn.junctions import close_pairs
from fe_swarm.domain.drawn.layout import Layout
from fe_swarm.errors import InputError, require_number, suggestion, warn
from fe_swarm.host.limits import MAX_DRAWN_CELLS
from fe_swarm.host.machine import memory

GRADING = 0.3
"""How fast the edges grow with the distance from shorter ones."""
_TRIANGLE = 3**0.5 / 4
_GAP = 3
"""In a narrow gap, the edges are at most this many times as long as it is wide."""
_AREA_ERROR = 2.5e-5
"""The relative error of the area that curved sides may have.

Netgen's edges may be a fifth longer than asked, which doubles it.
"""
_TINY = 8
"""Three sides in a row that are each this many times shorter than h get a warning."""
_BYTES_PER_CELL = 1000
_PROBES = 1000
"""A formula is read on a grid with at least this many points along the arena's diagonal."""

type Size = Callable[[Array], Array]


class Sizes(NamedTuple):
    longest: float
    along: dict[Curve, float]
    """The longest edge on each curve."""
    points: Array
    at_points: Array
    """Further bounds, at those points."""


def sizes_of(layout: Layout, h: Any) -> Sizes:
    default, near = _parse(h, layout)
    size = _as_function(default, layout)
    # A period needs three edges, and one edge can be twice as long as was asked for.
    longest = min([layout.size, *(abs(seam.period) / 4 for seam in layout.seams)])
    budget = _Budget(layout)
    if not callable(default):
        longest = min(longest, default)
        count = layout.area / longest / longest / _TRIANGLE
        budget.require(count, np.array(longest))
        budget.spend(count)
    angle = _edge_angle(layout)
    along = {c: min(longest, near.get(c.name, math.inf), c.radius * angle) for c in layout.curves}
    tips = _free_ends(layout)
    for curve in layout.barriers:
        if {curve.start, curve.end} <= tips:  # continuous fields would not notice a single edge
            along[curve] = min(along[curve], curve.length / 3)
    across = _neighbours(layout, along)
    samples = [_along(c, along[c], size, across[c], layout, budget) for c in layout.curves]
    points, bounds = map(np.concatenate, zip(*samples, strict=True))
    if callable(default):
        inner, inner_bounds = _inside(layout, size, points, budget)
        points, bounds = np.append(points, inner), np.append(bounds, inner_bounds)
        longest = min(longest, bounds.max())
    points, bounds = _across_seams(layout, points, bounds)
    _warn_of_gaps(layout.barriers, tips, across, size, near)
    _warn_of_tiny_sides(layout, along, size)
    return Sizes(longest, along, points[bounds < longest], bounds[bounds < longest])


def _parse(h: Any, layout: Layout) -> tuple[Any, dict[str, float]]:
    table = dict(h) if isinstance(h, Mapping) else {"default": h}
    if "default" not in table:
        raise InputError('h by name needs a "default" too, for the size away from those boundaries')
    if not callable(default := table.pop("default")):
        require_number("h", default, above=0)
        if default > 100 * layout.size:
            warn(
                f"h is {default:g}, and the whole arena is {layout.size:.3g} across; "
                "they must be in the same unit"
            )
    near: dict[str, float] = {}
    for key, value in table.items():
        names = [name for name in layout.names if name.casefold() == str(key).casefold()]
        if not names:
            raise InputError(
                f"h names '{key}', which is no boundary; {suggestion(key, layout.names)}"
            )
        if callable(value):
            raise InputError(f"h at '{key}' must be a number; only its default can be a formula")
        require_number(
            f"h at '{key}'", value, above=0, at_most=None if callable(default) else default
        )
        near |= dict.fromkeys([key] if key in names else names, value)
    return default, near


def _as_function(h: Any, layout: Layout) -> Size:
    def size(z: Array) -> Array:
        with np.errstate(all="ignore"):  # what is not a number is reported with its position
            values = np.asarray(h(xy(z).T) if callable(h) else h, dtype=float)
        if values.shape not in ((), z.shape):
            raise InputError(f"h must give one number for each point, not the shape {values.shape}")
        values = np.broadcast_to(values, z.shape)
        if len(bad := np.flatnonzero(~(values > 0))):
            raise InputError(f"h must be positive, and is {values[bad[0]]:g} at {place(z[bad[0]])}")
        return np.minimum(values, layout.size)

    return size


class _Budget:
    """Counts the cells while the sizes are sampled, to refuse too many before that takes long."""

    def __init__(self, layout: Layout) -> None:
        self._least, self._count = layout.tolerance, 0.0
        self._most = min(MAX_DRAWN_CELLS, memory() // _BYTES_PER_CELL)

    def spend(self, count: float) -> None:
        self._count += count

    def require(self, count: float, sizes: Array, points: Array | None = None) -> None:
        """Room for `count` more cells, of the `sizes` that are wanted at the `points`."""
        count += self._count
        if count <= self._most and sizes.min() >= self._least:
            return
        cause = f"h = {sizes.min():.3g}"
        if points is not None:
            cause = f"a cell size of {sizes.min():.3g}, as at {place(points[sizes.argmin()])},"
        if count > self._most:
            raise InputError(
                f"{cause} gives about {count:.2g} cells, and the mesher's limit is "
                f"{self._most:,.0f}; use a larger h, and `refine` if you need so many"
            )
        raise InputError(
            f"{cause} is below {self._least:.2g}, the least in an arena of this size; "
            "use a larger h, and leave out any hole or gap that is so small"
        )


def _edge_angle(layout: Layout) -> float:
    """A parabola for an arc of angle θ misses θ⁴/960 of the area of its sector."""
    sectors = sum(curve.radius * curve.length / 2 for curve in layout.walls if curve.turn)
    return (960 * _AREA_ERROR * layout.area / max(sectors, layout.area)) ** 0.25


def _free_ends(layout: Layout) -> set[complex]:
    ends = Counter(z for curve in layout.curves for z in (curve.start, curve.end))
    return {z for z, count in ends.items() if count == 1}


def _neighbours(layout: Layout, along: dict[Curve, float]) -> dict[Curve, list[Curve]]:
    """The curves that are close enough to each to make a narrow gap, and do not meet it."""
    curves, across = layout.curves, defaultdict(list)
    reach = np.array([min(along[curve], curve.length) / _GAP for curve in curves])
    for i, j in close_pairs(curves, reach, layout.tolerance):
        a, b = curves[i], curves[j]
        if not {a.start, a.end} & {b.start, b.end}:
            across[a].append(b)
    return across


def _along(
    curve: Curve, longest: float, size: Size, others: list[Curve], layout: Layout, budget: _Budget
) -> tuple[Array, Array]:
    """Points along a curve, no farther apart than the sizes at them."""
    is_barrier = bool(others) and curve in layout.barriers
    closest = [curve.share(approaches(curve, other)[0]) for other in others]
    t = np.unique(np.concatenate([[0, 0.5, 1], *closest]))
    while True:
        z = curve.at(t)
        asked = size(z)
        sizes = np.minimum(asked, longest)
        for other in others:
            gap = (other.nearest(z) - z) / curve.tangent(t)
            # Behind a thin wall, it is enough that the chords of an arc do not cut through.
            in_arena, width = is_barrier | (gap.imag > 0), np.abs(gap)
            behind = 2 * np.sqrt(curve.radius * width)
            sizes = np.minimum(sizes, np.where(in_arena, _GAP * width, behind))
        if curve.turn:  # in a sharp corner, the chords of an arc must not cross the other side
            for end, corner in ((0, curve.start), (-1, curve.end)):
                bound = max(curve.radius * layout.angles[corner] / 2, layout.tolerance)
                sizes[end] = min(sizes[end], bound)
        spans = np.diff(t) * curve.length
        # Each edge that is shorter than those around it brings a fan of growing cells.
        cells = (1 + (1 - sizes / asked) / (_TRIANGLE * GRADING)) / sizes
        count = float(spans @ np.minimum(cells[:-1], cells[1:]))
        budget.require(count, sizes, z)
        long = spans > np.minimum(sizes[:-1], sizes[1:])
        if not long.any():
            budget.spend(count)
            return z, sizes
        t = np.union1d(t, (t[:-1] + t[1:])[long] / 2)


def _inside(layout: Layout, size: Size, rim: Array, budget: _Budget) -> tuple[Array, Array]:
    """The centres of squares that are halved until they are smaller than the size there.

    `size` is never asked for outside the arena: a square that sticks out takes it from the `rim`.
    """
    left, bottom, right, top = layout.region.bounds
    side, tree, rim_sizes = layout.size / _PROBES, KDTree(xy(rim)), size(rim)
    x, y = np.arange(left, right, side) + side / 2, np.arange(bottom, top, side) + side / 2
    centres, found = (x[:, None] + 1j * y).ravel(), []
    while len(centres):
        within = shapely.contains_xy(layout.region, centres.real, centres.imag)
        # Only a size below the side matters, and that puts the rim's points as close together.
        nearest = tree.query(xy(centres[~within]), distance_upper_bound=2 * side)[1]
        sizes = np.zeros(len(centres))
        sizes[~within] = np.append(rim_sizes, np.inf)[nearest]
        sizes[within] = size(centres[within])
        done, cells = side <= sizes, within * (side / sizes) ** 2 / _TRIANGLE
        budget.require(cells.sum(), sizes, centres)
        budget.spend(cells[done].sum())
        found.append((centres[done & within], sizes[done & within]))
        side /= 2
        quarters = side / 2 * np.array([1 + 1j, 1 - 1j, 1j - 1, -1 - 1j])
        centres = (centres[~done, None] + quarters).ravel()
    return _thinned(*map(np.concatenate, zip(*found, strict=True)))


def _thinned(points: Array, sizes: Array) -> tuple[Array, Array]:
    """The least size in each square of about that size. The mesher needs no more."""
    order = np.argsort(sizes, kind="stable")
    points, sizes = points[order], sizes[order]
    kept = np.zeros(len(points), dtype=bool)
    levels = np.floor(np.log2(sizes / sizes[:1]) + 1e-9)
    for level in np.unique(levels):
        rows = np.flatnonzero(levels == level)
        x, y = np.rint(xy(points[rows] - points[0]).T / (sizes[0] * 2**level) + 1e-6)
        kept[rows[np.unique(x * 2**25 + y, return_index=True)[1]]] = True
    return points[kept], sizes[kept]


def _across_seams(layout: Layout, points: Array, bounds: Array) -> tuple[Array, Array]:
    """A periodic side has the edges of its twin, so both must suit what lies near either."""
    found = [(points, bounds)]
    for seam in layout.seams:
        for pair in seam.twins.items():
            for curve, twin in (pair, pair[::-1]):
                t = twin.share(points)
                graded = bounds + GRADING * np.abs(twin.at(t) - points)
                felt = graded < bounds.max()
                found.append((curve.at(1 - t[felt]), graded[felt]))
    points, bounds = map(np.concatenate, zip(*found, strict=True))
    return points, bounds


def _warn_of_gaps(
    barriers: list[Curve],
    tips: set[complex],
    across: dict[Curve, list[Curve]],
    size: Size,
    near: dict[str, float],
) -> None:
    """A barrier that stops just short of something was probably meant to reach it."""
    for curve in barriers:
        for tip in (z for z in (curve.start, curve.end) if z in tips and across[curve]):
            foot = min((other.nearest(tip) for other in across[curve]), key=lambda z: abs(z - tip))
            asked = min(size(np.array([tip]))[0], near.get(curve.name, math.inf), curve.length)
            if abs(foot - tip) < asked / 10:
                warn(
                    f"the barrier that ends at {place(tip)} leaves a gap of {abs(foot - tip):.2g}, "
                    "which needs tiny cells and lets the swarm through; "
                    f"to close it, end it at {place(foot)} or set `snap`"
                )


def _warn_of_tiny_sides(layout: Layout, along: dict[Curve, float], size: Size) -> None:
    """Drawing programs round a corner with many of them, and each is an edge of the mesh."""
    curves = layout.curves
    wanted = np.minimum(size(np.array([c.middle for c in curves])), [along[c] for c in curves])
    ratios = wanted / [curve.length for curve in curves]
    tiny = [i for i in np.flatnonzero(ratios > _TINY) if not curves[i].turn]
    ends = Counter(z for i in tiny for z in (curves[i].start, curves[i].end))
    if in_runs := [i for i in tiny if ends[curves[i].start] > 1 and ends[curves[i].end] > 1]:
        worst = max(in_runs, key=ratios.__getitem__)
        warn(
            f"the drawing has {len(tiny):,} tiny sides, as in a rounded corner. Those at "
            f"{place(curves[worst].start)} are {ratios[worst]:.0f} times shorter than h, and "
            "their small cells can make a run about that much slower. `arcs = true` turns a round "
            f"wall into an arc, and `snap = {wanted[worst] / 4:.1g}` drops such detail"
        )
