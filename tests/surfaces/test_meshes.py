"""Surfaces from shapes, heights and files, and the nearest point of one."""

import json
from pathlib import Path

import dolfinx
import meshio
import numpy as np
import pytest
from curved import AROUND_Z, data, mass_of, on_sphere
from helpers import DATA, ROOT, main, orders, succeed
from lines import ran

import fe_swarm as fs
from fe_swarm.domain import tangents
from fe_swarm.domain.locate import nearest
from fe_swarm.domain.report import report

SHARED = ROOT.parent / "shared"
PUBLIC = [SHARED / "public" / "torus.stl", SHARED / "public" / "hemisphere.off"]
PUBLIC += [SHARED / "meshes" / "sphere_surface_v22bin.msh"]
TETRAHEDRON = (
    [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
    [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
)


def faces_outwards(mesh):
    return (np.sum(tangents.normals(mesh, mesh.middle) * mesh.map(mesh.middle), axis=2) > 0).all()


def written(name, points, cells, kind="triangle", **options):
    meshio.write(
        name, meshio.Mesh(np.array(points, float), [(kind, np.array(cells, np.int32))]), **options
    )
    return name


@pytest.mark.parametrize(("order", "rate"), [(1, 1.9), (2, 3.7), (3, 3.7)])
def test_the_shapes_have_the_right_area_and_topology(order, rate):
    for make, area, euler in (
        (lambda h: fs.sphere(2, h=h, order=order), 16 * np.pi, 2),
        (lambda h: fs.torus(2, 0.8, h=h, order=order), 6.4 * np.pi**2, 0),
    ):
        found = [report(data(make(h))) for h in (0.4, 0.2)]
        errors = [abs(each["measure"] / area - 1) for each in found]
        assert orders(errors, (found[1]["cells"] / found[0]["cells"]) ** 0.5) > rate
        assert found[0]["surface"]["euler"] == euler and found[0]["quality"]["min"] > 0.8
    assert faces_outwards(data(fs.sphere(h=0.5, order=order)))


def test_a_lifted_disk_has_the_area_of_its_paraboloid_and_keeps_its_names():
    bowl = data(fs.disk(1, h=0.1).lift(lambda x: x[0] ** 2 + x[1] ** 2))
    assert bowl.measures.sum() == pytest.approx(np.pi / 6 * (5**1.5 - 1), rel=1e-6)
    assert bowl.points[bowl.corners(bowl.boundaries["outer"]), 2] == pytest.approx(1)
    assert (tangents.normals(bowl, bowl.middle)[..., 2] > 0).all()


def test_a_height_must_be_finite_and_periodic():
    strip = fs.rectangle(2, 1, h=0.25, periodic="x")
    for height, words in (
        (lambda x: x[0], "not periodic: at .2, .* by 2"),
        (lambda x: np.log(x[1]), "is -inf at"),
        ("hills", "must be a number"),
    ):
        with pytest.raises(fs.InputError, match=words):
            strip.lift(height)


@pytest.mark.parametrize("order", [1, 2])
def test_the_nearest_point_is_found_from_any_distance(order):
    mesh = data(fs.sphere(h=0.3, order=order))
    x = on_sphere(300) * np.random.default_rng(0).uniform(0.3, 4, (300, 1))
    cells, reference, distance = nearest(mesh, x)
    many = data(fs.Domain(mesh).refine(3)).points
    least = np.linalg.norm(x[:, None] - many, axis=2).min(axis=1)
    assert (distance <= least + 1e-12).all() and distance == pytest.approx(least, abs=0.02)
    assert np.linalg.norm(mesh.map(reference[:, None], cells)[:, 0] - x, axis=1) == pytest.approx(
        distance
    )


def test_sample_takes_the_nearest_point():
    start = fs.Initial(lambda x: 2 + x[0], omega=AROUND_Z.omega)
    state, x = fs.Macro(fs.sphere(h=0.2), fs.Vicsek(0.2), start, degree=2).snapshot(), on_sphere(99)
    for scale in (0.5, 1, 3):
        assert state.sample(scale * x)["rho"] == pytest.approx(2 + x[:, 0], abs=5e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.stl", {"binary": True}),
        ("a.stl", {"binary": False}),
        ("a.obj", {}),
        ("a.ply", {"binary": True}),
        ("a.ply", {"binary": False}),
        ("a.off", {}),
    ],
)
def test_a_soup_of_triangles_that_face_either_way_is_mended(case, name, options):
    ball, random = data(fs.sphere(h=0.4, order=1)), np.random.default_rng(0)
    soup = ball.points[random.permuted(ball.cells, axis=1)].reshape(-1, 3)
    soup += random.normal(0, 3e-8, soup.shape)
    found = data(
        fs.read_mesh(
            written(name, soup, np.arange(len(soup)).reshape(-1, 3), **options), surface=True
        )
    )
    assert len(found.points) == len(ball.points) and faces_outwards(found)
    assert found.measures.sum() == pytest.approx(ball.measures.sum(), rel=1e-6)


def test_a_triangle_without_area_is_refused_in_a_format_that_is_not_mended(case):
    points, cells = [[0, 0, 0], [1, 0, 0], [2, 0, 0], [1, 1, 1]], [[0, 1, 3], [1, 2, 3], [0, 2, 1]]
    with pytest.raises(fs.InputError, match=r"degenerate.* at \(1, 0, 0\)"):
        fs.read_mesh(written("a.vtu", points, cells), surface=True)


def test_terrain_comes_as_x_y_z_and_its_faults_are_reported(case):
    Path("a.csv").write_text("x,y,z\n0,0,0\n1,0,0.75\n0,1,0\n1,1,0.75\n")
    Path("a.toml").write_text(
        'mesh = { shape = "rectangle", size = [1, 1], h = 0.5, height.grid = "a.csv" }'
    )
    assert json.loads(succeed("mesh", "a.toml", "--json"))["measure"] == pytest.approx(1.25)
    plane, ends = fs.rectangle(1, 1, h=0.5), [0, 1]
    with pytest.warns(UserWarning, match="missing value"):
        plane.lift(fs.Gridded([[0, 0], [0, -9999]], ends, ends))
    with pytest.raises(fs.InputError, match="cannot move"):
        plane.lift(fs.Gridded(np.ones((2, 2, 2)), ends, ends, t=ends))


def test_triangles_without_area_at_a_t_junction_are_removed(case):
    points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 0, 1), (1, 0.5, 0), (1, 0.7, 0), (2, 0.5, 0)]
    caps = [(1, 4, 2), (4, 5, 2), (0, 3, 7)]  # the last lies on the rim
    cells = [(0, 1, 2), (0, 2, 3), (1, 6, 4), (4, 6, 5), (5, 6, 2), *caps]
    found = report(
        data(fs.read_mesh(written("a.off", [*points, (0, 0, 0.4)], cells), surface=True))
    )
    assert found["measure"] == pytest.approx(1 + 0.5**0.5) and found["quality"]["min"] > 0.1
    assert (found["surface"]["euler"], found["surface"]["boundary_loops"]) == (1, 1)


CORNERS = "0 0 0{0}\n1 0 0{0}\n1 1 0{0}\n0 1 0{0}\n0 0 1{0}\n".format
FACES = "4 0 1 2 3{0}\n3 0 1 4{0}\n3 1 2 4{0}\n3 2 3 4{0}\n3 3 0 4{0}\n".format
PYRAMIDS = {
    "textured.obj": "mtllib lost.mtl\n"
    + "".join(f"v {line}\n" for line in CORNERS("").splitlines())
    + "vt 0 0\nvt 1 0\nvn 0 0 1\nusemtl a\nf 1/1/1 2/2/1 3/1/1 4/1/1\nf 1/2/1 2/1/1 5/1/1\n"
    + "usemtl b\nf 2//1 3//1 5//1\nf 3//1 4//1 5//1\nf -2//1 -5//1 -1//1\n",
    "coloured.off": "COFF\n# a pyramid\n5 5 8\n" + CORNERS(" 1 2 3 255") + FACES(" 255 0 0"),
    "scanned.ply": "ply\nformat ascii 1.0\nelement vertex 5\n"
    + "".join(f"property float {name}\n" for name in ("x", "y", "z", "confidence"))
    + "element face 5\nproperty list uchar int vertex_index\nend_header\n"
    + CORNERS(" 0.5")
    + FACES(""),
}


@pytest.mark.parametrize("name", PYRAMIDS)
def test_textures_colours_and_polygons_are_read(case, name):
    Path(name).write_text(PYRAMIDS[name], newline="\r\n")
    found = report(data(fs.read_mesh(name, surface=True)))
    assert found["measure"] == pytest.approx(2 + 2**0.5) and found["surface"]["closed"]
    with pytest.raises(fs.InputError, match="--surface"):
        fs.read_mesh(name)


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.off", {}), *((n, {"binary": b}) for n in ("a.ply", "a.stl") for b in (True, False))],
)
def test_a_file_that_is_cut_short_is_not_taken_for_one_with_a_hole(case, name, options):
    ball = data(fs.sphere(h=0.7, order=1))
    content = Path(written(name, ball.points, ball.cells, **options)).read_bytes()
    Path(name).write_bytes(content[:-20])
    with pytest.raises(fs.InputError, match="cut short"):
        fs.read_mesh(name, surface=True)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.obj"])
def test_quadrilaterals_are_read_and_the_rims_named(case, name):
    turn, z = np.meshgrid(np.arange(12) * np.pi / 6, [0, 0.5, 1], indexing="ij")
    points = np.column_stack(
        [((1 + z) * np.cos(turn)).ravel(), ((1 + z) * np.sin(turn)).ravel(), z.ravel()]
    )
    cells = [
        [3 * i + k, 3 * j + k, 3 * j + k + 1, 3 * i + k + 1][:: (-1) ** i]
        for i, j in enumerate(np.roll(range(12), -1))
        for k in (0, 1)
    ]
    found = report(data(fs.read_mesh(written(name, points, cells, "quad"), surface=True)))
    edge = 24 * np.sin(np.pi / 12)
    assert found["boundaries"] == pytest.approx({"rim1": 2 * edge, "rim2": edge})
    assert found["surface"] == {
        "vertices": 36,
        "euler": 0,
        "closed": False,
        "boundary_loops": 2,
        "pieces": 1,
    }


def test_a_plane_file_keeps_its_names_as_a_surface():
    file = DATA / "meshes" / "room-v41.msh"
    plane, lying = (report(data(fs.read_mesh(file, surface=it))) for it in (False, True))
    assert lying["boundaries"] == pytest.approx(plane["boundaries"])
    assert lying["inside"] == pytest.approx(plane["inside"])


def moebius():
    turn, w = np.meshgrid(np.arange(12) * np.pi / 6, [-0.3, 0.3], indexing="ij")
    r = 1 + w * np.cos(turn / 2)
    points = np.stack([r * np.cos(turn), r * np.sin(turn), w * np.sin(turn / 2)], -1).reshape(-1, 3)
    ahead = [*range(2, 24), 1, 0]
    return points, [
        c for i in range(0, 24, 2) for c in ([i, i + 1, ahead[i]], [i + 1, ahead[i + 1], ahead[i]])
    ]


@pytest.mark.parametrize(
    ("points", "cells", "words"),
    [
        (
            [*TETRAHEDRON[0], [1, -1, -1]],
            [*TETRAHEDRON[1], [0, 1, 4]],
            r"non-manifold edge.* at \(0.5, 0, 0\)",
        ),
        (
            [*TETRAHEDRON[0], [2, 0, 0], [2, 1, 0]],
            [*TETRAHEDRON[1], [1, 4, 5]],
            r"non-manifold vertex.* at \(1, 0, 0\)",
        ),
        (TETRAHEDRON[0], [*TETRAHEDRON[1], [1, 2, 0]], "duplicated cell"),
        (*moebius(), "only one side"),
    ],
)
def test_what_is_no_manifold_is_refused_with_its_place(case, points, cells, words):
    with pytest.raises(fs.InputError, match=words):
        fs.read_mesh(written("a.off", points, cells), surface=True)


def test_a_surface_needs_its_word_and_a_volume_refuses_it(case):
    file = written("a.stl", *TETRAHEDRON)
    code, _, err = main("mesh", file)
    assert code == 2 and "fill the volume" in err and "--surface" in err
    assert json.loads(succeed("mesh", file, "--surface", "--json"))["surface"]["euler"] == 2
    assert "volume of tetrahedra" in main("mesh", DATA / "meshes" / "hall-v41.msh", "--surface")[2]
    assert "needs surface" in main("mesh", file, "--h", 0.1)[2]


def test_remeshing_removes_slivers_and_keeps_the_shape_and_the_names(case):
    from scipy.spatial import ConvexHull

    x = on_sphere(4000)
    scan = written("scan.ply", x, ConvexHull(x).simplices)
    before, after = (report(data(fs.read_mesh(scan, surface=True, h=h))) for h in (None, 0.15))
    assert before["quality"]["min"] < 0.05 and after["quality"]["min"] > 0.5
    assert after["measure"] == pytest.approx(4 * np.pi, rel=0.01)
    assert after["cells"] == pytest.approx(4 * np.pi / (0.433 * 0.15**2), rel=0.3)

    from fe_swarm.domain.remeshing import remesh

    ground = data(fs.rectangle(2, 1, h=0.1).lift(lambda x: x[0] ** 2 / 4, order=1))
    assert report(remesh(ground, 0.2))["boundaries"] == pytest.approx(
        report(ground)["boundaries"], rel=1e-3
    )


def test_a_dolfinx_mesh_may_be_a_surface():
    own = fs.sphere(h=0.5).mesh
    assert isinstance(own, dolfinx.mesh.Mesh) and faces_outwards(
        data(fs.from_dolfinx(own, surface=True))
    )


@pytest.mark.long
@pytest.mark.parametrize("h", [None, 0.15])
@pytest.mark.parametrize("file", PUBLIC, ids=lambda file: file.name)
def test_real_files_keep_the_mass_and_their_windings(file, h):
    if not file.exists():
        pytest.skip("the public meshes are not beside this checkout")
    domain = fs.read_mesh(file, surface=True, h=h)
    found, listed = report(data(domain)), json.loads((file.parent / "index.json").read_text())
    (known,) = (entry for entry in listed if entry["name"] == file.name)
    assert found["measure"] == pytest.approx(
        known.get("area") or known["measure"], rel=0.02 if h else 1e-6
    )
    start = fs.Initial(lambda x: 2 + np.sin(3 * x[0]), omega=(1, 0.5, 0.2))
    for level in (
        fs.Macro(domain, fs.Vicsek(0.2), start, degree=2),
        fs.Macro(domain, fs.Repulsion(0.2, mobility=0.1), start, epsilon=0.1, radius=0.15),
        fs.Particles(domain, fs.Vicsek(0.2), start, count=5000, epsilon=0.1, radius=0.15),
    ):
        before = mass_of(level)
        assert mass_of(ran(level, 1)) == pytest.approx(before, rel=1e-12)
        if found["surface"]["closed"]:
            assert fs.defects(level)["winding"].sum() == found["surface"]["euler"]


def test_a_case_with_a_grid_of_heights_runs_again_from_its_own_folder(case):
    x = np.linspace(0, 2, 9)
    np.savez("hills.npz", x=x, y=x, z_=0.2 * np.outer(np.sin(2 * x), x))
    Path("a.toml").write_text(
        'mesh = { shape = "rectangle", size = [2, 2], h = 0.25, height = { grid = "hills.npz" } }\n'
        'model = { kind = "rule", noise = "0.3 + z / 2", potential = "z" }\n'
        "initial.theta = 0.3\ntime.end = 0.1\n"
    )
    succeed("run", "a.toml", "--out", "first")
    Path("hills.npz").unlink()
    succeed("run", "first/case.toml", "--out", "second")
    assert fs.compare("first", "second").rho < 1e-12
    assert json.loads(succeed("mesh", "first/case.toml", "--json"))["bounds"][1][
        2
    ] == pytest.approx(0.4, abs=0.01)
    asked = json.loads(succeed("coefficients", "first/case.toml", "--at", "0,0,0.2", "--json"))
    assert asked["c1"] == pytest.approx(fs.Vicsek(0.4).coefficients().c1)
