"""Defects and their windings, and the figures of surfaces."""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl
from curved import AROUND_Z, data, on_sphere
from helpers import main, succeed
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import fe_swarm as fs
from fe_swarm.analysis.figures.relief import canvas_for

MODEL = fs.Vicsek(0.2)


def listed(source):
    found = fs.defects(source)
    order = np.argsort(found["winding"], kind="stable")
    return np.column_stack([found[n] for n in "xyz" if n in found])[order], found["winding"][
        order
    ].tolist()


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_in_the_plane_a_vortex_and_a_saddle_are_found_where_they_are(cell):
    def theta(x):
        z = x[0] + 1j * x[1]
        return np.angle(1j * (z - 0.52 - 0.31j) / (z - 1.43 - 0.66j))

    places, windings = listed(
        fs.Macro(fs.rectangle(2, 1, h=0.1, cell=cell), MODEL, fs.Initial(theta=theta))
    )
    assert windings == [-1, 1] and places == pytest.approx(
        np.array([[1.43, 0.66], [0.52, 0.31]]), abs=0.1
    )


def test_the_axis_of_rods_winds_by_halves():
    rods = fs.Rule(lambda a: ufl.sin(2 * a), 0.2, alignment="nematic")
    start = fs.Initial(theta=lambda x: np.arctan2(x[1] - 0.52, x[0] - 0.51) / 2)
    assert listed(fs.Kinetic(fs.rectangle(1, 1, h=0.1), rods, start, epsilon=0.1))[1] == [0.5]


def test_a_band_on_a_sphere_has_one_defect_in_each_empty_cap():
    start = fs.Initial(lambda x: np.exp(-20 * x[2] ** 2), omega=AROUND_Z.omega)
    globe = fs.sphere(h=0.15)
    for level in (
        fs.Macro(globe, MODEL, start),
        fs.Particles(globe, MODEL, start, count=200_000, radius=0.1, epsilon=1),
    ):
        places, windings = listed(level)
        assert windings == [1, 1] and np.sort(places[:, 2]) == pytest.approx([-1, 1], abs=0.03)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.5, 30), st.booleans(), st.sampled_from([1, 2]))
def test_the_windings_of_any_field_add_up_to_the_euler_number(seed, wavenumber, is_sphere, order):
    waves = np.random.default_rng(seed).normal(0, wavenumber, (4, 3))
    start = fs.Initial(
        lambda x: np.sin(waves[3] @ x).clip(min=0) + 1e-9, omega=lambda x: np.sin(waves[:3] @ x + 1)
    )
    domain = fs.sphere(h=0.4, order=order) if is_sphere else fs.torus(1, 0.5, h=0.4, order=order)
    assert fs.defects(fs.Macro(domain, MODEL, start))["winding"].sum() == 2 * is_sphere


def test_a_volume_has_no_point_defects_and_no_view():
    flow = fs.Macro(fs.box(1, 1, 1, h=1), MODEL, fs.Initial(theta=0))
    with pytest.raises(fs.InputError, match="in a volume they are lines"):
        fs.defects(flow)
    with pytest.raises(fs.InputError, match="only the figure of a surface has a view"):
        fs.plot(flow, view=(0, 0))


def test_the_picture_of_a_sphere_has_the_side_that_faces_the_viewer():
    canvas = canvas_for(data(fs.sphere(h=0.2)), 20_000, view=(0, 90))
    seen = canvas.points[np.isfinite(canvas.points[..., 0])]
    assert len(seen) / np.prod(canvas.shape) == pytest.approx(np.pi / 4 / 1.04**2, rel=0.01)
    assert seen[:, 1].min() > -0.04 and canvas.points[canvas.shape[0] // 2, 10, 0] > 0.8
    x = on_sphere(2000)
    x = x[np.abs(x[:, 1]) > 0.15]
    assert np.array_equal(canvas.shows(x), x[:, 1] > 0)


CASE = """
mesh = { shape = "sphere", radius = 1, h = 0.3 }
model = { kind = "vicsek", noise = 0.2 }
initial = { rho = "2 + z", omega = ["-y", "x", 0] }
time.end = 0.2
output = { every = 0.1, particles = %s }
particles = { count = 4000, epsilon = 0.1, radius = 0.2 }
"""


@pytest.mark.long
def test_the_commands_draw_film_list_and_write_for_paraview(case):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    for level, saved in (("macro", "false"), ("particles", "true")):
        Path("a.toml").write_text(CASE % saved)
        succeed("run", "a.toml", "--level", level, "--out", level)
    assert json.loads(succeed("defects", "macro", "--json"))["winding"] == [1, 1]
    assert succeed("defects", "macro").startswith("x,y,z,winding,rho\n")

    def picture(*options):
        return np.asarray(Image.open(succeed("plot", *options).strip()).convert("RGB"), float)

    above, below = (
        picture("macro", "--view", f"{up},0", "--vmin", 1, "--vmax", 3) for up in (90, -90)
    )
    assert above[300, 200:400, 1].mean() > below[300, 200:400, 1].mean() + 50  # viridis is lighter
    assert not np.array_equal(picture("macro", "--defects"), picture("macro", "--streamlines"))
    picture("particles", "--particles", "--paths", 0.2, "--field", "vorticity")
    succeed("plot", "particles", "--animate", "--particles", "--defects", "--out", "film.gif")
    film = Image.open("film.gif")
    assert film.n_frames == 3
    colours = np.asarray(film.convert("RGB"), float).reshape(-1, 3)
    assert np.abs(colours - [0xD6, 0x27, 0x28]).max(axis=1).min() < 25  # the red of a defect
    is_grey = np.ptp(colours, axis=1) < 3
    assert np.mean(is_grey & (np.abs(colours[:, 0] - 110) < 70)) < 0.03  # shadows keep their hue
    assert (
        json.loads(succeed("compare", "macro", "particles", "--view", "10,20", "--json"))["rho"]
        < 0.2
    )
    succeed("mesh", "a.toml", "--plot", "mesh.png")
    assert json.loads(succeed("measure", "particles", "order", "--json"))["mean"] < 0.1
    assert "only the order is measured" in main("measure", "particles", "spectrum")[2]

    reader = vtk.vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(sorted(Path("macro").rglob("*.pvtu"))[0]))
    reader.Update()
    x, fields = (
        vtk_to_numpy(reader.GetOutput().GetPoints().GetData()),
        reader.GetOutput().GetPointData(),
    )
    assert np.linalg.norm(x, axis=1) == pytest.approx(1)
    assert vtk_to_numpy(fields.GetArray("rho")) == pytest.approx(2 + x[:, 2], abs=0.02)
    assert np.abs(np.sum(x * vtk_to_numpy(fields.GetArray("omega")), axis=1)).max() < 0.01
