"""Drawn arenas have the shape, the names and the cell sizes that were asked for."""

import json

import numpy as np
import pytest
import shapely
import shapely.affinity
from hypothesis import given, settings
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.domain import storage
from fe_swarm.domain.barriers import compartments
from fe_swarm.domain.checks import check
from fe_swarm.domain.report import report

PI = np.pi
ROOM = [(0, 0), (5, 0), (5, 2), (0, 2)]
SIDES = ["floor", "outlet", "roof", "inlet"]
STADIUM = [(0, -1), (4, -1), {"through": (5, 0)}, (4, 1), (0, 1), {"through": (-1, 0)}]
HEXAGON = [(np.cos(a), np.sin(a)) for a in np.arange(6) * PI / 3]
TRIANGLE = [(3, 1), (4, 1), (3, 1.5)]


def circle(x, y, radius, **more):
    return {"centre": (x, y), "radius": radius, **more}


def measured(domain):
    return report(domain._inner.data)


def edges(mesh, codes=None):
    """The middle and the length of each edge."""
    ends = mesh.points[mesh.corners(np.arange(3 * len(mesh.cells)) if codes is None else codes)]
    return ends.mean(axis=1), np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)


def test_names_go_to_their_sides_holes_and_barriers():
    domain = fs.polygon(
        ROOM,
        sides=["wall", "outlet", "wall", "inlet"],
        holes=[
            circle(1, 1, 0.4, name="pillar"),
            {"points": TRIANGLE, "sides": ["a", "holes", "a"]},
        ],
        barriers=[[(2, 0), (2, 0.9)]],
        h=0.2,
    )
    found = measured(domain)
    lengths = {
        "wall": 10,
        "outlet": 2,
        "inlet": 2,
        "pillar": 0.8 * PI,
        "a": 1.5,
        "holes": 1.25**0.5,
    }
    assert found["boundaries"] == pytest.approx(lengths | {"barriers": 0}, rel=1e-4)
    assert found["inside"] == pytest.approx({"barriers": 0.9})
    mesh = domain._inner.data
    assert mesh.points[mesh.facet_nodes(mesh.boundaries["outlet"]), 0] == pytest.approx(5)
    assert found["quality"]["min"] > 0.7


LENS = 2 * PI / 3 - 3**0.5 / 2
"""What two unit disks share, if each passes through the other's centre."""
PACKED = [circle(2 * i + 1, 2 * j + 1, 0.97) for i in range(3) for j in range(3)]
CURVED = {
    "disk": (circle(3, -1, 2), {}, 4 * PI, 4 * PI),
    "stadium": (STADIUM, {}, 8 + PI, 8 + 2 * PI),
    "thin ring": (circle(0, 0, 1), {"holes": [circle(0, 0, 0.98)]}, 0.0396 * PI, 3.96 * PI),
    "crescent": (
        [(0, -(3**0.5) / 2), {"through": (1.5, 0)}, (0, 3**0.5 / 2), {"through": (0.5, 0)}],
        {},
        PI - LENS,
        2 * PI,
    ),
    "packed pillars": (
        shapely.box(0, 0, 6, 6),
        {"holes": PACKED},
        36 - 9 * 0.97**2 * PI,
        24 + 18 * 0.97 * PI,
    ),
    "union of disks": (
        shapely.Point(0, 0).buffer(1) | shapely.Point(0.6, 0.8).buffer(1),
        {"arcs": True},
        2 * PI - LENS,
        8 * PI / 3,
    ),
    "bitten room": (
        shapely.box(0, 0, 5, 2) - shapely.Point(2, 2.5).buffer(1) - shapely.Point(4, 1).buffer(0.5),
        {"arcs": True},
        10 - LENS / 2 - PI / 4,
        14 - 3**0.5 + 2 * PI / 3 + PI,
    ),
    "buffered line": (
        shapely.LineString([(0, 0), (3, 4)]).buffer(1),
        {"arcs": True},
        10 + PI,
        10 + 2 * PI,
    ),
}


@pytest.mark.parametrize("h", [100, 0.23])
@pytest.mark.parametrize("name", CURVED)
def test_curved_arenas_have_their_area_and_perimeter_at_any_h(name, h):
    outline, options, area, perimeter = CURVED[name]
    found = measured(fs.polygon(outline, h=h, **options))
    assert found["order"] == 2
    assert (found["measure"], found["boundary_measure"]) == pytest.approx((area, perimeter), 1e-4)


def test_a_polygon_stays_one_unless_arcs_are_asked_for():
    shape = shapely.Point(0, 0).buffer(1)
    found = measured(fs.polygon(shape, h=0.5))
    assert (found["order"], found["measure"]) == (1, pytest.approx(shape.area, rel=1e-12))
    assert measured(fs.polygon(HEXAGON, h=0.5, arcs=True))["measure"] == pytest.approx(27**0.5 / 2)
    assert measured(fs.polygon(STADIUM, h=0.5, order=1))["order"] == 1


def test_every_form_of_input_gives_the_same_mesh(tmp_path):
    shape = shapely.Polygon(ROOM, [TRIANGLE])
    feature = {"type": "Feature", "properties": None, "geometry": shape.__geo_interface__}
    (tmp_path / "a.wkt").write_text(f"# a room\r\nSRID=32631;{shape.wkt.lower()}\r\n", "utf-16")
    (tmp_path / "a.geojson").write_text(json.dumps(feature), "utf-8-sig")
    forms = [
        shape,
        shape.wkt,
        shapely.force_3d(shape, 7).wkt,
        shapely.GeometryCollection([shapely.MultiPolygon([shape])]),
        shapely.to_geojson(shape),
        {"type": "FeatureCollection", "features": [feature]},
        tmp_path / "a.wkt",
        str(tmp_path / "a.geojson"),
    ]
    first = fs.polygon(ROOM, holes=[TRIANGLE], sides=SIDES, h=0.5)
    others = [fs.polygon(form, sides=SIDES, h=0.5) for form in forms] + [
        fs.polygon(np.array([*ROOM, ROOM[0]]), holes=shapely.Polygon(TRIANGLE), sides=SIDES, h=0.5)
    ]
    for other in others:
        assert storage.same(first._inner.data, other._inner.data)
        assert measured(other)["boundaries"] == measured(first)["boundaries"]


def test_a_collections_lines_are_barriers_with_their_names():
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in [("rim", shapely.Polygon(ROOM)), ("Gate", shapely.LineString(TRIANGLE))]
    ]
    sides = {"inlet": lambda x: x[0] == 0}
    found = measured(
        fs.polygon({"type": "FeatureCollection", "features": features}, sides=sides, h=1)
    )
    assert found["boundaries"] == pytest.approx({"rim": 12, "inlet": 2, "Gate": 0})
    assert found["inside"] == pytest.approx({"Gate": 1 + 1.25**0.5})


@pytest.mark.long
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e7, 0), (1, 5.4e6), (1e-6, -1e-3)])
def test_orientation_unit_and_offset_do_not_matter(backwards, unit, offset):
    def moved(point):
        return unit * np.array(point) + offset

    points = [
        {"through": moved(p["through"])} if isinstance(p, dict) else moved(p) for p in STADIUM
    ]
    names = ["bottom", "right", "top", "left"]
    if backwards:
        points, names = [points[0], *points[:0:-1]], names[::-1]
    domain = fs.polygon(
        points,
        sides=names,
        holes=[circle(*moved((1, 0)), 0.5 * unit)],
        barriers=[[moved((1.3, 0.4)), moved((2, 1))]],
        h={"default": 0.4 * unit, "left": 0.2 * unit},
    ).refine()
    mesh, found = domain._inner.data, measured(domain)
    assert found["measure"] / unit**2 == pytest.approx(8 + 0.75 * PI, rel=1e-5)
    assert found["boundaries"]["left"] / unit == pytest.approx(PI, rel=1e-5)
    assert mesh.centres(mesh.boundaries["left"])[:, 0].max() < offset
    assert found["cells"] == pytest.approx(860, rel=0.1)
    flow = fs.Macro(domain, fs.Vicsek(0.2), fs.Initial(theta=0.4))
    flow.run(0.2 * unit)
    assert flow.snapshot().diagnostics()["mass"] == pytest.approx(found["measure"], rel=1e-8)


@pytest.mark.parametrize(
    "h",
    [
        lambda x: 0.08 + 0 * x[0],
        lambda x: 0.05 + 0.04 * x[0],
        lambda x: np.minimum(0.4, 0.02 + 0.2 * np.hypot(x[0] - 3, x[1] - 1)),
        lambda x: (
            0.05 + 0.1 * np.sqrt(np.hypot(x[0] - 1, x[1] - 1) - 0.39)
        ),  # not a number in the hole
    ],
)
def test_edges_follow_a_formula(h):
    middles, lengths = edges(fs.polygon(ROOM, holes=[circle(1, 1, 0.4)], h=h)._inner.data)
    ratio = lengths / h(middles.T)
    assert 0.85 < np.median(ratio) < 1.25
    assert ratio.max() < 2.2


def test_edges_are_finer_near_a_name_and_grow_away_from_it():
    h = {"default": 0.3, "Pillar": 0.03, "inlet": 0.1}
    mesh = fs.polygon(ROOM, sides=SIDES, holes=[circle(2, 1, 0.4, name="pillar")], h=h)._inner.data
    for name, size in (("pillar", 0.03), ("inlet", 0.1), ("outlet", 0.3)):
        assert edges(mesh, mesh.boundaries[name])[1] == pytest.approx(size, rel=0.2)
    assert report(mesh)["quality"]["min"] > 0.7


def test_barriers_may_end_on_walls_cross_and_close():
    barriers = [
        [(0.6, 0.8), (1.8, 2.4)],
        [(-1.000001, 0), (-3, 0)],
        circle(0, 0, 2, name="ring"),
        {"points": [(0, -1.5), {"through": (0.1, -1.6)}, (0, -1.7)], "name": "hook"},
    ]
    domain = fs.polygon(circle(0, 0, 3), holes=[circle(0, 0, 1)], barriers=barriers, h=1)
    check(domain._inner.data.without_barriers())
    lengths = {"barriers": 4, "ring": 4 * PI, "hook": 0.1 * PI}
    assert measured(domain)["inside"] == pytest.approx(lengths, rel=1e-4)
    assert compartments(domain._inner.data).max() + 1 == 4


def test_the_chords_of_a_thin_round_wall_do_not_cut_through_it():
    wall = [
        (0, 1),
        {"through": (-1, 0)},
        (0, -1),
        (0, -1.001),
        {"through": (-1.001, 0)},
        (0, 1.001),
    ]
    spoke = [(0, 0), (-0.6, 0.8)]
    check(
        fs.polygon(
            circle(0, 0, 2), holes=[wall], barriers=[spoke], h=1, order=1
        )._inner.data.without_barriers()
    )


@pytest.mark.parametrize("sides", [8, 16])
def test_a_barrier_stays_on_a_wall_that_becomes_an_arc(sides):
    ring = shapely.Point(0, 0).buffer(1, sides) - shapely.Point(0, 0).buffer(0.5, sides)
    fence = shapely.LineString([(-2, 0.3), (2, 0.35)]) & ring
    mesh = fs.polygon(ring, barriers=fence, arcs=True, h=0.2)._inner.data
    assert compartments(mesh).max() == 1
    assert edges(mesh)[1].min() > 0.05
    x, y = mesh.points[mesh.corners(mesh.barriers).ravel()].T
    assert y == pytest.approx(0.325 + x / 80)


def test_snap_closes_the_rooms_of_a_rounded_plan():
    walls = [[(2, 0), (3, 12)], [(2.5, 6), (12, 1)], [(0, 0), (2.25, 3)]]
    plan = shapely.GeometryCollection([shapely.box(0, 0, 12, 12), shapely.MultiLineString(walls)])
    for angle in range(1, 40, 3):
        turned = shapely.affinity.translate(shapely.affinity.rotate(plan, angle), 448251, 5411932)
        mesh = fs.polygon(shapely.to_wkt(turned, rounding_precision=3), snap=0.002, h=2)._inner.data
        assert compartments(mesh).max() == 3
        assert edges(mesh)[1].min() > 0.3


def test_a_narrow_dip_in_h_is_found_wherever_it_is():
    for x0 in (21.3, 25, 30.07):
        hall = shapely.box(0, 0, 40, 20)
        mesh = fs.polygon(
            hall, h=lambda x, x0=x0: np.where(np.hypot(x[0] - x0, x[1] - 9) < 0.1, 0.05, 2)
        )._inner.data
        middles, lengths = edges(mesh)
        assert np.median(lengths[np.linalg.norm(middles - (x0, 9), axis=1) < 0.1]) < 0.07


def test_a_door_is_named_by_strict_inequalities():
    door = {"door": lambda x: (x[0] > 4.99) & (x[1] > 0.8) & (x[1] < 1.2)}
    domain = fs.polygon([*ROOM[:2], (5, 0.8), (5, 1.2), *ROOM[2:]], sides=door, h=1)
    assert measured(domain)["boundaries"] == pytest.approx({"outer": 13.6, "door": 0.4})


@pytest.mark.parametrize(
    ("outline", "options", "message"),
    [
        (ROOM, {"barriers": [[(2, 0), (2, 1.999)]]}, r"gap of 0.001, .* end it at \(2, 2\)"),
        (shapely.box(0, 0, 1, 1) | shapely.box(1.01, 0, 3, 1), {}, "2 separate parts"),
        (ROOM, {"sides": ["a", "exit", "exit", "b"], "periodic": "x"}, r"'exit' is periodic from"),
        (ROOM, {"sides": {"inlet": lambda x: x[0] < 10}}, "holds on every side"),
        ("SRID=4326;POLYGON ((2 48, 3 48, 3 49, 2 48))", {}, "longitude and latitude"),
        (np.array(ROOM) * 1e-6, {}, "the same unit"),
    ],
)
def test_a_likely_slip_gets_a_warning(outline, options, message):
    with pytest.warns(UserWarning, match=message):
        fs.polygon(outline, h=0.5, **options)


WAVY = [(0, 0), {"through": (2, 0.5)}, (4, 0), (4, 2), {"through": (2, 2.5)}, (0, 2)]
PERIODIC = {
    "axes": (ROOM, {"periodic": ["x", "y"]}),
    "one side in two pieces": ([*ROOM[:2], (5, 0.7), *ROOM[2:]], {"periodic": "xy"}),
    "arcs": (WAVY, {"sides": SIDES, "periodic": ["x", ("floor", "roof")]}),
    "hexagon": (
        HEXAGON + np.random.default_rng(0).uniform(-3e-6, 3e-6, (6, 2)),
        {"sides": list("abcdef"), "periodic": [("a", "d"), ("e", "b"), ("c", "f")]},
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", PERIODIC)
def test_a_uniform_stream_does_not_notice_periodic_sides(name):
    outline, options = PERIODIC[name]
    domain = fs.polygon(outline, h=lambda x: 0.3 + 0.05 * x[0] + 0.05 * x[1], **options).refine()
    assert len(domain._inner.data.exterior) == 0
    start = fs.Initial(theta=0.4)
    flow = fs.Macro(domain, fs.Vicsek(0.2, k0=0.01), start)
    flow.run(0.3)
    assert flow.snapshot()._inner.fields["rho"] == pytest.approx(1, abs=1e-8)
    agents = fs.Particles(domain, fs.Vicsek(0.2), start, count=3000, radius=0.3, epsilon=0.1)
    agents.run(1)
    assert len(agents.positions) == 3000
    assert agents.snapshot().diagnostics()["polarisation"] > 0.95


def test_only_the_named_pair_is_joined():
    bent = [(0, 0), (2, 0), (2, 1), (2, 2), (0, 2), (0, 1)]
    sides = ["wall", "right", "wall", "wall", "wall", "left"]
    for times in (0, 1):
        domain = fs.polygon(bent, sides=sides, periodic=["left", "right"], h=0.25).refine(times)
        assert measured(domain)["boundaries"] == pytest.approx({"wall": 6, "left": 0, "right": 0})


START = fs.Initial(lambda x: 1.0 * (x[0] < 1.5), theta=0.2)
SOHR = fs.Repulsion(0.2, mobility=0.3, k0=0.05)
AGENTS = {"count": 2000, "radius": 0.3, "epsilon": 0.1}


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "model", "options", "solid"),
    [
        (fs.Macro, SOHR, {}, False),
        (fs.Kinetic, fs.Vicsek(0.2), {"epsilon": 0.1}, False),
        (fs.Particles, SOHR, AGENTS, False),
        pytest.param(fs.Macro, fs.Vicsek(0.2), {}, True, marks=pytest.mark.long),
        pytest.param(fs.Particles, SOHR, AGENTS, True, marks=pytest.mark.long),
    ],
)
@pytest.mark.filterwarnings("error:.*passes freely")
def test_no_mass_passes_a_barrier_though_the_default_is_open(level, model, options, solid):
    fence = [(2, 0), {"through": (2.3, 0.5)}, (2, 1), (2.4, 1.5), (2, 2)]
    domain = fs.polygon(ROOM, sides=SIDES, barriers=[fence], periodic=["y"], h=0.9)
    domain = domain.extrude(1, periodic=True) if solid else domain.refine()
    run = level(domain, model, START, {"default": "open", "inlet": "wall"}, **options)
    mass = run.snapshot().diagnostics()["mass"]
    run.run(2)
    snapshot = run.snapshot()
    mesh, rooms = snapshot._inner.mesh, compartments(snapshot._inner.mesh)
    beyond = rooms[snapshot._inner.cells] == rooms[mesh.points[mesh.cells[:, 0], 0].argmax()]
    assert np.abs(snapshot._inner.fields["rho"][beyond]).max() < 1e-12
    assert snapshot.diagnostics()["mass"] == pytest.approx(mass, rel=1e-10)
    assert fs.mass_in(snapshot, lambda x: x[0] > 1.5) > 0.2 * mass


def test_a_barrier_takes_no_other_condition():
    domain = fs.polygon(ROOM, barriers=[{"points": [(2, 0), (2, 1)], "name": "fence"}], h=1)
    for kind in ("open", fs.Fixed(rho=1)):
        with pytest.raises(fs.InputError, match="'fence' names a barrier"):
            fs.Macro(domain, SOHR, START, {"fence": kind})


@pytest.mark.long
@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_random_polygons_mesh_run_and_conserve_mass(seed):
    random = np.random.default_rng(seed)
    count = random.integers(4, 16)
    angles = 2 * PI * (np.arange(count) + random.uniform(0, 0.9, count)) / count
    z = random.uniform(0.3, 1, count) * np.exp(1j * angles)
    shape = shapely.Polygon(np.column_stack([z.real, z.imag])[:: random.choice([1, -1])])
    radius = random.uniform(0.2, 0.9) * shape.boundary.distance(shapely.Point(0, 0))
    spoke = [(w.real, w.imag) for w in (z[0] * radius / abs(z[0]), z[0])]
    domain = fs.polygon(
        shape, holes=[circle(0, 0, radius)], barriers=[spoke], h=random.uniform(0.1, 1)
    )
    check(domain._inner.data.without_barriers())
    found = measured(domain)
    assert found["measure"] == pytest.approx(shape.area - PI * radius**2, rel=1e-4)
    assert found["boundary_measure"] == pytest.approx(shape.length + 2 * PI * radius, rel=1e-4)
    flow = fs.Macro(domain, fs.Vicsek(0.2), fs.Initial(theta=random.uniform(0, 2 * PI)))
    flow.run(0.2)
    after = flow.snapshot().diagnostics()
    assert after["mass"] == pytest.approx(found["measure"], rel=1e-12)
    assert after["rho_min"] < 0.95
