"""A drawing that bounds no arena is refused before the mesher sees it, with the place."""

import sys

import numpy as np
import pytest
import shapely

import fe_swarm as fs

ROOM = [(0, 0), (5, 0), (5, 2), (0, 2)]
SIDES = ["floor", "outlet", "roof", "inlet"]
SLANTED = [(0, 0), (5, 0), (6, 2), (1, 2)]


def hole(x, y, radius):
    return {"holes": [{"centre": (1, 1), "radius": 0.25}, {"centre": (x, y), "radius": radius}]}


@pytest.fixture(autouse=True)
def no_mesher(monkeypatch):
    monkeypatch.setitem(sys.modules, "netgen", None)


@pytest.mark.parametrize(
    ("outline", "options", "message"),
    [
        ([(0, 0), (2, 2), (2, 0), (0, 2)], {}, r"outline crosses or touches itself at \(1, 1\)"),
        ("POLYGON ((5e6 0, 5000002 2, 5000002 0, 5e6 2, 5e6 0))", {}, r"at \(5000001, 1\)"),
        ([(0, 0), (4, 0), (4, 2), (2, 0), (0, 2)], {}, r"touches itself at \(2, 0\)"),
        ([(0, 0), (1, 0), (2, 0)], {}, r"itself .* \([012], 0\)"),
        ([(0, 0), (4, 0), (4, 1), {"through": (2, -0.5)}, (0, 1)], {}, r"itself at \(.*, 0\)"),
        ([(0, 0), (1, 0), (1, 1), {"through": (0.6, 0.2)}], {}, r"runs back along itself from \("),
        ([(0, 0), {"through": (0, -1)}, (2e-5, 0), (1, 1), (-1, 1)], {}, r"itself at \(0, 0\)"),
        ([(0, 0), (1, 1), (0, 0)], {}, "at least 3 different points"),
        ([(0, 0), {"through": (2, 0)}, (1, 0), (0, 1)], {}, r"no arc runs from \(0, 0\)"),
        ([(0, 0), (1, np.nan), (0, 1)], {}, "two finite numbers"),
        ([(0, 0, 0), (1, 0, 0), (0, 1, 0)], {}, "two finite numbers"),
        ({"centre": (0, 0), "radius": -1}, {}, "radius must be greater than 0"),
        ({"centre": (0, 0)}, {}, "a centre and a radius; it has centre"),
        ("POLYGON ((0 0, 1 0, 1 1", {}, "cannot be read as WKT"),
        ("POLYGON Z ((0 0 0, 1 0 0, 1 1 1, 0 0 0))", {}, "different z"),
        ("POLYGON EMPTY", {}, "is empty"),
        ("LINESTRING (0 0, 1 1)", {}, "only lines"),
        ("POINT (1 2)", {}, "no polygon or line"),
        ('{"type": "Polygon"}', {}, "lacks 'coordinates'"),
        ("missing.wkt", {}, "missing.wkt: cannot be read"),
        (shapely.MultiPolygon([shapely.box(0, 0, 3, 3), shapely.box(1, 1, 2, 2)]), {}, "a hole"),
        (ROOM, hole(3, 0.5, 0.5), r"hole 2 touches or crosses the outline at \(3, 0\)"),
        (ROOM, hole(5, 1, 0.5), r"hole 2 touches or crosses the outline at \(5, [01].5\)"),
        (ROOM, hole(1.3, 1.4, 0.25), r"hole 2 touches or crosses hole 1 at \(1.15, 1.2\)"),
        (ROOM, hole(7, 1, 0.5), r"hole 2 lies outside the outline at \(7.5, 1\)"),
        (ROOM, hole(1, 1, 5e6), "hole 2 lies outside the outline"),
        (ROOM, hole(1, 1, 0.1), "hole 2 lies inside hole 1"),
        (ROOM, hole(3, 1, 1e-7), r"hole 2, at \(3.*too small"),
        (ROOM, {"holes": [{"centre": (1, 1), "raduis": 1}]}, "did you mean 'radius'"),
        (ROOM, {"barriers": [[(2, 1), (2, 3)]]}, r"outside the arena from \(2, 2\) to \(2, 3\)"),
        (ROOM, {"barriers": [[(1, 0), (2, 0)]]}, r"runs along .* from \([12], 0\)"),
        (ROOM, {"barriers": [[(1, 0.5), (1, 1.5)]]} | hole(3, 1, 0.1), r"from \(1, 0.75\)"),
        (ROOM, {"sides": SIDES[:3]}, "it has 4 sides, and sides has 3 names"),
        ([*ROOM, ROOM[0]], {"sides": [*SIDES, "more"]}, "it has 4 sides, and sides has 5 names"),
        ([ROOM[0], *ROOM], {"sides": ["lost", *SIDES]}, r"'lost', at \(0, 0\), is too short"),
        (ROOM, {"sides": "T\ufffdr"}, "save it as UTF-8"),
        (ROOM, {"sides": "default"}, "cannot be a name"),
        (ROOM, {"sides": {"door": lambda x: (x[0] == 0) & (x[1] < 1)}}, "no whole side"),
        (ROOM, {"sides": {"a": lambda x: x[0] < 1, "b": lambda x: x[0] < 2}}, "'a' and 'b' both"),
        (ROOM, {"sides": {"a": lambda x: x[0] - 5}}, "must be true or false"),
        (ROOM, {"h": 0}, "h must be greater than 0"),
        (ROOM, {"h": 1e-4}, r"h = 0.0001 gives about 2.3e\+09 cells"),
        (ROOM, {"h": 1e-300}, "cells, and the mesher's limit"),
        (ROOM, {"h": lambda x: 1e-3 + 1e-4 * x[0]}, r"as at \(0.0.*cells"),
        (ROOM, {"h": lambda x: 1e-9 + abs(x[0] - 1.234)}, r"cell size of .* as at \(1.23"),
        (ROOM, {"h": lambda x: 1e-9 + np.hypot(x[0] - 3, x[1] - 1) / 2}, r"as at \((3|2.99)"),
        (ROOM, {"h": lambda x: 1 - x[0] / 5}, r"h must be positive, and is 0 at \(5, "),
        (ROOM, {"h": {"default": 1, "outer": 1e-7}}, r"cell size of 1e-07, as at \("),
        (ROOM, {"h": {"default": 1, "outter": 0.1}}, "did you mean 'outer'"),
        (ROOM, {"h": {"default": 1, "outer": 2}}, "at most 1"),
        (ROOM, {"h": {"outer": 0.1}}, 'needs a "default"'),
        (SLANTED, {"periodic": ["x"]}, "needs a straight side at each end"),
        ([*ROOM[:2], (5, 1), (0, 2)], {"periodic": ["x"]}, r"\(0, 2\) has no match at \(5, 2\)"),
        (ROOM, {"sides": SIDES, "periodic": [("floor", "inlet")]}, "translates of each other"),
        (ROOM, {"sides": SIDES, "periodic": [("floor", "rooof")]}, "did you mean 'roof'"),
        (ROOM, {"sides": SIDES, "periodic": ["x", ("inlet", "outlet")]}, "two periodic pairs"),
        (ROOM, {"periodic": ["z"]}, "periodic lists"),
    ],
)
def test_a_fault_is_named_with_its_place(outline, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.polygon(outline, **{"h": 0.5} | options)


def test_a_missing_mesher_is_named():
    with pytest.raises(fs.RunError, match="pip install netgen-mesher"):
        fs.polygon(ROOM, h=1)
