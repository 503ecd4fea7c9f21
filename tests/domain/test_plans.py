"""Floor plans give the arenas that they draw, with their names, or say what is in doubt."""

import itertools
import json
import sys
import warnings
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import shapely
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import fe_swarm as fs
from fe_swarm.domain.report import report

ROOM = [(0, 0), (10, 0), (10, 6), (0, 6)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def meshed(outline, h=1, **options):
    return report(fs.polygon(outline, h=h, **options)._inner.data)


def dxf(draw, units=6, **options):
    drawing = ezdxf.new(units=units)
    draw(drawing.modelspace())
    drawing.saveas("plan.dxf", **options)
    return "plan.dxf"


def on(layer):
    return {"dxfattribs": {"layer": layer}}


def loose(space, points, layer="WALLS"):
    for a, b in itertools.pairwise(points):
        space.add_line(a, b, **on(layer))


def svg(body, head='viewBox="0 0 12 8" width="120mm" height="80mm"'):
    spaces = 'xmlns="http://www.w3.org/2000/svg"'
    spaces += ' xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape"'
    Path("plan.svg").write_text(f"<svg {spaces} {head}>{body}</svg>")
    return "plan.svg"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_dxf_with_arcs_blocks_and_a_door_along_a_wall(form):
    def draw(space):
        bulges = [(0, 0, 0), (10, 0, 1), (10, 6, 0), (0, 6, -0.2)]
        space.add_lwpolyline(bulges, "xyb", close=True, **on("WALLS"))
        space.add_line((2, 0), (3.5, 0), **on("exit"))
        space.add_arc((5, 6), 2, 180, 270, **on("WALLS"))
        space.doc.blocks.new("post").add_circle((1, 0), 0.25)
        space.add_blockref(
            "post", (9, 2), dxfattribs={"layer": "pillars", "xscale": -2, "yscale": 2}
        )
        space.add_ellipse((10, 4), (1, 0), 0.5, **on("obstacles"))
        space.add_text("hall")

    turn = 4 * np.arctan(0.2)
    bite = (3 / np.sin(turn / 2)) ** 2 * (turn - np.sin(turn)) / 2
    found = meshed(dxf(draw, fmt=form))
    assert found["measure"] == pytest.approx(60 + np.pi * (4.5 - 0.25 - 0.5) - bite, rel=1e-4)
    assert found["inside"] == pytest.approx({"WALLS": np.pi}, rel=1e-4)
    assert [found["boundaries"][name] for name in ("exit", "pillars")] == pytest.approx(
        [1.5, np.pi], rel=1e-4
    )
    domain = fs.polygon("plan.dxf", h=1)
    flow = fs.Macro(domain, fs.Vicsek(0.2), fs.Initial(theta=0), {"exit": "exit"})
    assert np.isnan(flow.snapshot().sample([(7, 2), (11, 2)])["rho"]).tolist() == [True, False]


def test_dxf_of_loose_lines_that_overshoot_repeat_and_enclose_a_pillar():
    def draw(space):
        loose(space, [(-0.5, 0), (10, 0), (10, 6), (0, 6), (0, -0.5)])
        loose(space, [(3, 0), (7, 0), (7, 6)])
        loose(space, [(0, 2), (2, 2), (3, 2), (3, 3), (2, 3), (2, 2)])
        space.add_open_spline([(8, 1), (8.5, 1), (9, 1), (9.5, 1)], **on("WALLS"))

    with pytest.warns(UserWarning, match="layer WALLS lie outside the arena"):
        found = meshed(dxf(draw))
    assert [found["measure"], found["inside"]["WALLS"]] == pytest.approx([59, 6 + 2 + 1.5])


def test_layers_are_chosen_and_doubtful_ones_are_named():
    def draw(space):
        space.add_lwpolyline(ROOM, close=True, **on("A-WALL"))
        space.add_line((1, 1), (4, 1), **on("Bemassung"))
        space.doc.layers.add("old").off()
        space.add_circle((5, 3), 1, **on("old"))

    with pytest.warns(UserWarning) as said:
        assert meshed(dxf(draw))["measure"] == pytest.approx(60)
    assert ["on old are hidden" in str(said[0].message), "Bemassung" in str(said[1].message)] == [
        True
    ] * 2
    with warnings.catch_warnings(action="error"):
        found = meshed("plan.dxf", plan_layers=["a-wall", "old"])
    assert (found["measure"], "inside" in found) == (pytest.approx(60 - np.pi, rel=1e-4), False)
    with pytest.raises(fs.InputError, match="did you mean 'A-WALL'"):
        meshed("plan.dxf", plan_layers="a-wal")
    with pytest.raises(fs.InputError, match="plan_layers is for"):
        meshed(ROOM, plan_layers="walls")


def test_millimetres_are_kept_and_the_scale_to_metres_is_named():
    plan = dxf(lambda space: space.add_lwpolyline(1000 * np.array(ROOM), close=True), units=4)
    with pytest.warns(UserWarning, match="millimeters.*scale = 0.001 gives metres"):
        assert meshed(plan, h=1000)["measure"] == pytest.approx(6e7)
    hole = {"points": [(1, 1), (2, 1), (2, 2), (1, 2)]}
    assert meshed(plan, scale=0.001, holes=[hole])["measure"] == pytest.approx(59)


def test_a_gap_in_the_walls_is_found_and_snap_closes_it():
    def draw(space):
        loose(space, [*ROOM, (0, 0.003)])
        space.add_circle((5, 3), 1)

    with pytest.raises(fs.InputError, match=r"gap of 0.003 between \(0, 0"):
        meshed(dxf(draw))
    assert meshed("plan.dxf", snap=0.005)["measure"] == pytest.approx(60 - np.pi, rel=1e-3)


def test_both_faces_of_a_wall_get_a_warning():
    def draw(space):
        space.add_lwpolyline(ROOM, close=True)
        space.add_lwpolyline([(-0.3, -0.3), (10.3, -0.3), (10.3, 6.3), (-0.3, 6.3)], close=True)

    with pytest.warns(UserWarning, match="inside of thick walls"):
        meshed(dxf(draw))


@pytest.mark.filterwarnings("error")
def test_svg_with_transforms_curves_and_names():
    k = 0.5523
    quarter = f"C 1,{k} {k},1 0,1 C -{k},1 -1,{k} -1,0 C -1,-{k} -{k},-1 0,-1 C {k},-1 1,-{k} 1,0"
    found = meshed(
        svg(
            '<defs><rect id="unused" width="3" height="3"/></defs>'
            '<g inkscape:label="walls" id="layer1" transform="translate(1 1)" '
            'fill="none" stroke="#000">'
            '<rect id="rect12" width="10" height="6" rx="1"/>'
            f'<path id="pillar" transform="translate(3 3) scale(0.5)" d="M 1,0 {quarter} Z"/>'
            '<path d="M 6,0 A 2 2 0 0 0 8,2"/><line id="exit" x1="10" y1="2" x2="10" y2="4"/>'
            '<circle cx="5" cy="5" r="0.5" style="display:none"/></g><text>hall</text>'
        )
    )
    assert found["measure"] == pytest.approx(60 - (4 - np.pi) - np.pi / 4, rel=1e-4)
    assert found["inside"] == pytest.approx({"walls": np.pi}, rel=1e-4)
    assert [found["boundaries"][name] for name in ("exit", "pillar")] == pytest.approx(
        [2, np.pi], rel=1e-3
    )


def test_svg_looks_as_it_is_drawn_and_its_backdrop_is_no_room():
    plan = svg('<rect width="12" height="8" fill="white"/><polygon points="1,1 5,1 5,3"/>')
    with pytest.warns(UserWarning, match="fills the plan's page"):
        assert meshed(plan)["bounds"] == pytest.approx(np.array([[1, 5], [5, 7]]))


@pytest.mark.parametrize(
    ("mode", "white"), [("L", 255), ("L", 1), ("1", 255), ("RGB", 255), ("I;16", 999)]
)
def test_an_image_keeps_its_corners_its_thin_walls_and_its_area(mode, white):
    y, x = np.indices((100, 200)) + 0.5
    free = (x > 10) & (x < 190) & (y < 70) & (np.hypot(x - 50, y - 35) > 20) & (x + y < 230)
    free[:40, 120] = False
    Image.fromarray((white * free).astype(np.uint16 if white > 255 else np.uint8)).convert(
        mode
    ).save("a.png")
    found = meshed("a.png", h=0.5, scale=0.1)
    assert found["measure"] == pytest.approx(0.01 * free.sum(), rel=3e-3)
    assert found["bounds"] == pytest.approx(np.array([[1, 3], [19, 10]]))
    assert found["boundaries"]["holes"] == pytest.approx(4 * np.pi, rel=0.01)
    assert found["boundaries"]["outer"] == pytest.approx(50 - 6 + 3 * 2**0.5 + 8, rel=0.01)


def test_what_is_no_plan_is_refused(monkeypatch):
    Image.fromarray(np.tile(np.arange(256, dtype=np.uint8), (9, 1))).save("photo.png")
    Path("cut.dxf").write_bytes((DATA / "inputs" / "hall_plan.dxf").read_bytes()[:9000])
    for name in ("junk.dxf", "junk.svg", "junk.png", "a.dwg"):
        Path(name).write_text("junk")
    for name, cause in {
        "photo.png": "pixels are grey",
        "cut.dxf": "cut short|as DXF",
        "junk.dxf": "as DXF|cut short",
        "junk.svg": "as SVG",
        "junk.png": "as an image",
        "a.dwg": "save it as DXF",
        svg('<line x2="3" stroke="red"/>'): "enclose no area",
    }.items():
        with pytest.raises(fs.InputError, match=cause):
            meshed(name)
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(fs.InputError, match="`pip install ezdxf`"):
        meshed("junk.dxf")


@pytest.mark.filterwarnings("ignore:the outline has")
@given(st.integers(0, 2**32))
def test_rooms_on_a_grid_unite_as_in_shapely(seed):
    """On a coarse grid, most rooms share a side or a corner, and most lines run along one."""
    random = np.random.default_rng(seed)
    corners = random.integers(0, 5, (4, 2))
    rooms = [shapely.box(*low, *(low + random.integers(1, 4, 2))) for low in corners]
    if any(a is not b and a.contains(b) and not a.equals(b) for a in rooms for b in rooms):
        return
    union = shapely.union_all(rooms)
    wall = shapely.LineString(rooms[0].exterior.coords[:3])
    turn = random.random() * 6
    turned = shapely.affinity.rotate(shapely.GeometryCollection([*rooms, wall]), turn, (0, 0), True)
    found = meshed(turned)
    assert [found["measure"], found["boundary_measure"]] == pytest.approx(
        [union.area, union.length]
    )
    assert sum(found.get("inside", {}).values()) == pytest.approx((wall - union.boundary).length)


def test_a_named_line_along_a_room_names_that_stretch():
    def feature(shape, name):
        return {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shape.__geo_interface__,
        }

    parts = [
        (shapely.box(0, 0, 4, 4), "hall"),
        (shapely.box(4, 1, 6, 3), None),
        (shapely.LineString([(6, 1.5), (6, 2.5)]), "exit"),
    ]
    found = meshed({"type": "FeatureCollection", "features": [feature(*part) for part in parts]})
    assert found["boundaries"] == pytest.approx({"hall": 14, "outer": 5, "exit": 1})
    with pytest.raises(fs.InputError, match="make it a hole"):
        meshed(shapely.GeometryCollection([shapely.box(0, 0, 4, 4), shapely.box(0, 1, 1, 2)]))


def test_degrees_become_metres_unless_h_or_scale_say_otherwise():
    """At the equator, a degree of WGS 84 is 111,319 m to the east and 110,574 m to the north."""
    square = json.dumps(shapely.box(30, -0.0005, 30.001, 0.0005).__geo_interface__)
    with pytest.warns(UserWarning, match=r"metres east and north of \(30, -0.0005\)"):
        assert meshed(square, h=20)["bounds"][1] == pytest.approx([111.319, 110.574], rel=1e-5)
    with pytest.warns(UserWarning, match="taken as x and y"):
        assert meshed(square, h=2e-4)["measure"] == pytest.approx(1e-6)
    with warnings.catch_warnings(action="error"):
        assert meshed(square, h=2e-4, scale=1)["measure"] == pytest.approx(1e-6)
        assert meshed(shapely.box(0, 0, 1e-3, 1e-3).__geo_interface__, h=2e-4)["cells"] < 99


def test_a_rounded_corner_is_pointed_out_and_its_remedy_works():
    room = shapely.box(0, 0, 10, 6).buffer(0.1)
    with pytest.warns(UserWarning, match=r"tiny sides.*51 times shorter.*`snap = 0.1`"):
        slow = fs.polygon(room, h=0.5)
    with warnings.catch_warnings(action="error"):
        quick = fs.polygon(room, h=0.5, snap=0.1)
    work = []
    for domain in (slow, quick):
        flow = fs.Macro(domain, fs.Vicsek(0.2), fs.Initial(theta=0))
        work.append(len(domain._inner.data.cells) / flow._inner.longest_step())
    assert work[0] > 10 * work[1]


@pytest.mark.parametrize("level", [fs.Macro, fs.Particles])
def test_nothing_passes_where_a_hole_touches_the_outline(level):
    """The diamond touches the floor and the roof, and so parts the room."""
    room = fs.polygon("POLYGON ((0 0, 4 0, 4 2, 0 2, 0 0), (2 0, 3 1, 2 2, 1 1, 2 0))", h=0.25)
    start = fs.Initial(lambda x: 1.0 * (x[0] < 2), theta=0)
    options = {"count": 2000, "radius": 0.1, "epsilon": 0.1} if level is fs.Particles else {}
    room = room.refine(1)
    flow = level(room, fs.Repulsion(0.2, mobility=0.1), start, **options)
    flow.run(1.5, fs.Save("run"))
    assert fs.read_mesh("run/mesh.npz")._inner.data.points.shape == room._inner.data.points.shape
    assert fs.mass_in(flow, lambda x: x[0] > 2) < 1e-9


@pytest.mark.filterwarnings("error")
def test_svg_that_is_never_drawn_is_no_obstacle():
    square = '<rect x="2" y="2" width="1" height="1"/>'
    plan = svg(
        f'<rect width="10" height="6"/><symbol id="post">{square}</symbol><use href="#post" x="3"/>'
        f'<marker>{square}</marker><mask>{square}</mask><g style="opacity:0">{square}</g>'
    )
    assert meshed(plan)["measure"] == pytest.approx(59)


def test_shapes_inside_a_room_go_by_their_layers():
    def plan(*layers):
        def draw(space):
            space.add_lwpolyline(ROOM, close=True, **on("WALLS"))
            for x, layer in zip((0, 5), layers, strict=False):
                space.add_lwpolyline(shapely.box(x, 0, x + 5, 6).exterior.coords, **on(layer))
            space.doc.layers.add("off").freeze()
            space.doc.blocks.new("desk").add_circle((7, 3), 1, **on("desks"))
            space.add_blockref("desk", (0, 0), **on("off"))

        return dxf(draw)

    with pytest.warns(UserWarning) as said:
        assert meshed(plan("ROOMS", "ROOMS"))["measure"] == pytest.approx(60)
        assert meshed(plan("stage"))["measure"] == pytest.approx(30)
        with pytest.raises(fs.InputError, match="taken for obstacles, and fill it"):
            meshed(plan("a", "b"))
    assert sum("stage are cut out" in str(each.message) for each in said) == 1


def test_loose_lines_at_a_wall_are_a_hole_only_by_their_name():
    def plan(layer):
        square = [(2, 0), (3, 0), (3, 1), (2, 1), (2, 0)]
        return dxf(lambda space: (loose(space, [*ROOM, ROOM[0]]), loose(space, square, layer)))

    assert meshed(plan("Obstacle_1"))["measure"] == pytest.approx(59)
    with pytest.warns(UserWarning, match=r"close off a part of the arena, round \(2.5, 0.5\)"):
        assert meshed(plan("whole_wall"))["measure"] == pytest.approx(60)


def test_a_small_round_obstacle_in_an_image_keeps_its_area():
    y, x = np.indices((60, 60)) + 0.5
    free = (np.hypot(x - 30, y - 30) > 10) & (x > 1)
    Image.fromarray(free).save("a.png")
    assert meshed("a.png", h=5)["measure"] == pytest.approx(free.sum())
