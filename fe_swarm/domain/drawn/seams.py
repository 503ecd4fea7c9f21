"""Pairs the sides of a drawn arena that are periodic."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.affinity

from fe_swarm.domain.drawn.curves import Curve, Path, place, xy
from fe_swarm.domain.drawn.junctions import cut
from fe_swarm.domain.periodic import independent
from fe_swarm.errors import InputError, require_choice, warn


class Seam(NamedTuple):
    period: complex
    twins: dict[Curve, Curve]
    """For each curve of one side, its translate on the other, which runs the opposite way."""


class _Pair(NamedTuple):
    label: str
    sides: tuple[Callable[[Curve], bool], ...]
    """Whether a curve is on the one side, and whether on the other."""

    def curves(self, paths: list[Path]) -> list[list[Curve]]:
        walls = [curve for path in paths if path.kind != "barrier" for curve in path.curves]
        return [list(filter(side, walls)) for side in self.sides]


def with_seams(
    paths: list[Path], periodic: Any, region: Any, tolerance: float
) -> tuple[list[Path], list[Seam]]:
    """The paths, with each periodic side cut wherever its twin has a corner, and the seams."""
    pairs = _pairs(periodic, paths, region, tolerance)
    periods, cuts = [], defaultdict(list)
    for pair in pairs:
        here, there = pair.curves(paths)
        if not here or not there:
            raise InputError(
                f"{pair.label} needs a straight side at each end of the arena; "
                'for other sides give their names, as in periodic = [["left", "right"]]'
            )
        periods.append(period := _corner(there) - _corner(here))
        for curves, others, shift in ((here, there, period), (there, here, -period)):
            ends = np.array([z for curve in curves for z in (curve.start, curve.end)]) + shift
            distances = np.abs([other.nearest(ends) - ends for other in others])
            for z, distance in zip(ends.tolist(), distances.T, strict=True):
                if distance.min() > tolerance:
                    raise _unmatched(pair, z - shift, shift)
                cuts[others[distance.argmin()]].append(z)
    paths = cut(paths, cuts, tolerance) if cuts else paths
    seams = [_seam(p, period, paths, tolerance) for p, period in zip(pairs, periods, strict=True)]
    _require_tiling(seams, region, tolerance)
    _warn_of_lost_parts(paths, seams)
    return paths, seams


def _pairs(periodic: Any, paths: list[Path], region: Any, tolerance: float) -> list[_Pair]:
    if not isinstance(periodic, str | list | tuple):
        raise InputError(
            f'periodic must list axes, as in ["x"], or pairs of names, not {periodic!r}'
        )
    names = list(dict.fromkeys(c.name for p in paths if p.kind != "barrier" for c in p.curves))
    entries = list(periodic)
    if len(entries) == 2 and all(entry in names and entry not in ("x", "y") for entry in entries):
        entries = [entries]

    def on_line(axis: int, value: float) -> Callable[[Curve], bool]:
        return lambda c: bool(
            not c.turn and np.abs(xy([c.start, c.end])[:, axis] - value).max() <= tolerance
        )

    def called(name: str) -> Callable[[Curve], bool]:
        require_choice("a periodic side", name, names)
        return lambda curve: curve.name == name

    pairs = {}
    for entry in entries:
        if isinstance(entry, str) and entry.lower() in ("x", "y"):
            axis = "xy".index(entry.lower())
            label = f"periodicity in {entry.lower()}"
            sides = tuple(on_line(axis, value) for value in region.bounds[axis::2])
        elif isinstance(entry, list | tuple) and len(entry) == 2 and entry[0] != entry[1]:
            label = f"the periodic pair '{entry[0]}' and '{entry[1]}'"
            sides = tuple(map(called, entry))
        else:
            raise InputError(
                f'periodic lists "x", "y" or pairs of names like ["left", "right"], not {entry!r}'
            )
        pairs[label] = _Pair(label, sides)
    return list(pairs.values())


def _corner(curves: list[Curve]) -> complex:
    """The low corner of their bounding box."""
    points = np.concatenate([c.polyline(1e-7 * c.length) for c in curves])
    return complex(points.real.min(), points.imag.min())


def _unmatched(pair: _Pair, z: complex, shift: complex) -> InputError:
    return InputError(
        f"{pair.label} needs two opposite sides that are translates of each other, "
        f"and {place(z)} has no match at {place(z + shift)}"
    )


def _seam(pair: _Pair, period: complex, paths: list[Path], tolerance: float) -> Seam:
    here, there = pair.curves(paths)
    marks = np.array([(curve.end, curve.middle, curve.start) for curve in there]) - period
    twins = {}
    for curve in here:
        misfit = np.abs(marks - (curve.start, curve.middle, curve.end)).max(axis=1)
        if misfit.min() > 2 * tolerance:
            raise _unmatched(pair, curve.middle, period)
        twins[curve] = there[misfit.argmin()]
    for curve in there:
        if curve not in twins.values():
            raise _unmatched(pair, curve.middle, -period)
    first, twin = next(iter(twins.items()))
    return Seam(twin.end - first.start, twins)


def _warn_of_lost_parts(paths: list[Path], seams: list[Seam]) -> None:
    """A name that is wholly periodic refuses a condition, but one that is partly so would not."""
    pairs = [pair for seam in seams for pair in seam.twins.items()]
    joined = {curve for pair in pairs for curve in pair}
    elsewhere = {curve.name for path in paths for curve in path.curves if curve not in joined}
    lost = {c.name: c for a, b in pairs if a.name != b.name for c in (a, b) if c.name in elsewhere}
    for name, curve in lost.items():
        warn(
            f"'{name}' is periodic from {place(curve.start)} to {place(curve.end)}, "
            "so its condition does not hold there"
        )


def _require_tiling(seams: list[Seam], region: Any, tolerance: float) -> None:
    """The agents find their neighbours in translated copies of the arena."""
    if not seams:
        return
    used = Counter(curve for seam in seams for pair in seam.twins.items() for curve in pair)
    for curve, count in used.items():
        if count > 1:
            raise InputError(f"the side at {place(curve.middle)} is in two periodic pairs")
    periods = xy([seam.period for seam in seams])
    basis = np.array(independent(periods))
    steps = np.rint(periods @ np.linalg.pinv(basis))
    for seam, misfit in zip(seams, np.abs(steps @ basis - periods).max(axis=1), strict=True):
        if misfit > 3 * tolerance:
            raise InputError(
                f"copies of the arena do not fit together: the period {place(seam.period)} "
                "is no sum of whole multiples of those before it"
            )
    for step in np.ndindex(*[3] * len(basis)):
        if (shift := (np.array(step) - 1) @ basis).any():
            shared = region.intersection(shapely.affinity.translate(region, *shift))
            if shared.area > 3 * tolerance * region.length:
                where = complex(*shared.point_on_surface().coords[0])
                raise InputError(f"the arena overlaps its own periodic copy at {place(where)}")
