"""Drawn, refined and scripted meshes in case files and commands."""

import importlib.util
import json
import os
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import DATA, cli, largest_difference, main, python, sets, succeed

import fe_swarm as fs
from fe_swarm.domain import storage

POINTS = "points = [[0, 0], [5, 0], [5, 2], [0, 2]]"
WKT = "POLYGON ((0 0, 5 0, 5 2, 0 2, 0 0))"
MESH = """
[mesh]
shape = "polygon"
{outline}
sides = ["floor", "outlet", "roof", "Inlet"]
holes = [
    {{ Center = [1, 1], radius = "2 / 5", name = "pillar" }},
    {{ points = [[3, 1], [4, 1], [3, 1.5]] }},
]
barriers = [{{ points = [[2, 0], [2, 0.9]] }}]
h = "0.3 + 0.1 * x"
refine = 1
"""
REST = """
[model]
kind = "vicsek"
noise = 0.2
[initial]
theta = 0.1
[time]
end = 0.2
[output]
every = 0.1
"""
HALF = sets("time.end=0.1")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(mesh, name="case.toml"):
    Path(name).write_text(mesh + REST)
    return name


def described(*arguments):
    return json.loads(succeed("mesh", *arguments, "--json"))


def refused(*arguments):
    code, _, err = main(*arguments)
    assert code == 2, err
    return err


@pytest.mark.long
def test_the_mesh_command_takes_a_case_that_has_only_a_mesh():
    Path("arena.toml").write_text(MESH.format(outline=POINTS))
    found = described("arena.toml", "--plot", "arena.png")
    assert found["measure"] == pytest.approx(9.75 - 0.16 * np.pi, rel=1e-6)
    assert list(found["boundaries"])[3:] == ["Inlet", "pillar", "holes", "barriers"]
    assert plt.imread("arena.png").std() > 0.05
    assert described("arena.toml", *sets("mesh.refine=0"))["cells"] * 4 == found["cells"]
    assert described("arena.toml", *sets("mesh.h.pillar=0.05"))["cells"] > 1.5 * found["cells"]
    named = described("arena.toml", *sets('mesh.sides={ Ends = "x == 0 or x == 5" }'))
    assert (named["boundaries"]["Ends"], named["boundaries"]["outer"]) == pytest.approx((4, 10))
    solid = sets("mesh.depth=0.5", "mesh.layers=3", "mesh.periodic=xz")
    assert described("arena.toml", *solid)["cells"] % 18 == 0
    assert described("arena.toml", *solid)["boundary_measure"] == pytest.approx(
        0.5 * (found["boundary_measure"] - 4), rel=1e-5
    )


@pytest.mark.parametrize(
    "table",
    [
        f'file = "{DATA}/meshes/room-v41.msh"',
        'shape = "disk"\nradius = 1\nh = 0.5',
        'shape = "rectangle"\nsize = [1, 1]\nh = 0.3\nperiodic = ["x"]\ndepth = 1',
    ],
)
def test_any_mesh_takes_refine(table):
    coarse = described(write(f"[mesh]\n{table}"))
    fine = described("case.toml", *sets("mesh.refine=2"))
    assert fine["cells"] == coarse["cells"] * 4 ** coarse["dim"]
    assert fine["boundaries"] == pytest.approx(coarse["boundaries"], rel=1e-3)
    assert fine["periodic"] == coarse["periodic"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([f"mesh.wkt={WKT}"], "it has points and wkt"),
        (["mesh.file=case.toml"], "in one way"),
        (["mesh.h=0.1 + z"], "h: 'z' is not known"),
        (["mesh.h=true"], "mesh.h: must be a number"),
        (["mesh.layers=2"], "layers needs a depth"),
        (["mesh.periodic=z"], "periodic lists"),
        (["mesh.cell=quadrilateral"], "cell cannot be"),
        (["mesh.points=3"], "must be a list"),
        (["mesh.holes=[{ centre = [1, 'y'], radius = 1 }]"], "mesh.holes: 'y' is not known"),
    ],
)
def test_a_wrong_key_is_named(changes, message):
    assert message in refused("mesh", write(MESH.format(outline=POINTS)), *sets(*changes))


def test_the_plot_shows_each_boundary_where_it_is():
    domain = fs.polygon(WKT, sides=list("abcd"), barriers=[[(2, 0), (2, 1)]], periodic="x", h=1)
    figure = fs.plot(domain)
    (legend,) = figure.legends
    colours = {
        t.get_text(): h.get_color()
        for t, h in zip(legend.texts, legend.legend_handles, strict=True)
    }
    assert list(colours) == ["a", "c", "barriers", "(periodic)"]
    lines = {line.get_color(): line.get_xydata() for line in figure.axes[0].lines}
    assert np.nanmin(lines[colours["c"]], axis=0) == pytest.approx([0, 2])
    assert np.nanmax(lines[colours["barriers"]], axis=0) == pytest.approx([2, 1])
    assert len(fs.plot(domain.extrude(1), "solid.png").legends[0].texts) == 6
    with pytest.raises(fs.InputError, match="a domain has no time"):
        fs.plot(domain, time=1)


@pytest.mark.long
@pytest.mark.parametrize("outline", [POINTS, 'file = "arena.wkt"'])
def test_a_result_resumes_without_the_mesher_or_the_drawing(outline, monkeypatch):
    Path("arena.wkt").write_text(WKT)
    run = ["run", write(MESH.format(outline=outline)), "--out"]
    succeed(*run, "whole")
    succeed(*run, "a", *HALF)
    for copy in "bcd":
        shutil.copytree("a", copy)
    assert "the mesh is different" in refused(*run, "a", "--resume", *sets("mesh.refine=0"))
    assert "the mesh is different" in refused(*run, "a", "--resume", *sets("mesh.barriers=[]"))

    monkeypatch.setitem(sys.modules, "netgen", None)
    succeed(*run, "a", "--resume")
    Path("arena.wkt").unlink()
    succeed(*run, "b", "--resume")
    assert main(*run, "c", "--resume", *sets("mesh.h=0.4"))[0] != 0
    Path("case.toml").unlink()
    succeed("run", "c/case.toml", "--out", "c", "--resume", *sets("time.end=0.2"))
    succeed("run", "d/case.toml", "--out", "again", *sets("time.end=0.2"))
    for folder in ("a", "b", "c", "again"):
        assert largest_difference("whole", folder) == 0


def test_a_changed_drawing_is_not_resumed():
    Path("arena.wkt").write_text(WKT)
    run = ["run", write(MESH.format(outline='file = "arena.wkt"')), "--out", "a"]
    succeed(*run, *HALF)
    Path("arena.wkt").write_text(WKT.replace("5 2", "6 2"))
    assert "the mesh is different" in refused(*run, "--resume")


@pytest.mark.long
def test_only_the_first_rank_meshes_and_all_hear_of_a_fault():
    script = (
        "import sys, fe_swarm as fs; d = fs.rectangle(1, 1, h=1).refine().extrude(1)\n"
        "assert not {'netgen', 'shapely'} & set(sys.modules)\n"
        f"fs.polygon('{WKT}', h=1); assert ('netgen' in sys.modules) == (d.comm.rank == 0)"
    )
    python("-c", script, ranks=2)
    run = ["run", write(MESH.format(outline=POINTS)), *sets("time.end=0"), "--out"]
    succeed(*run, "one")
    cli(*run, "two", ranks=2)
    one, two = (storage.read(Path(name) / "mesh.npz") for name in ("one", "two"))
    assert (one.points.tolist(), one.cells.tolist()) == (two.points.tolist(), two.cells.tolist())
    done = cli(*run, "bad", *sets("mesh.h=0.3 - x"), ranks=2, check=False, timeout=100)
    assert (done.returncode, done.stderr.count("h must be positive")) == (2, 1)


@pytest.fixture
def gmsh(monkeypatch):
    """A stand-in for the program, which copies a mesh and leaves a mark."""
    program = Path("bin/gmsh")
    program.parent.mkdir()
    program.write_text(
        "#!/bin/sh\ntouch ran\n"
        'grep -q broken "$1" && echo "Error   : line 1: syntax error" && exit 1\n'
        f"for last; do :; done; cp '{DATA}/meshes/plate-v41.msh' \"$last\"\n"
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent.absolute()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setitem(sys.modules, "gmsh", None)
    Path("arena.geo").write_text("// an arena")
    return Path("ran")


def test_a_case_file_alone_never_runs_a_geo_file(gmsh):
    case = write('[mesh]\nfile = "arena.geo"')
    for arguments in (
        ["run", case],
        ["run", case, "--resume"],
        ["mesh", case],
        ["mesh", "arena.geo"],
    ):
        assert "--allow-geo" in refused(*arguments)
    assert "allow_geo is not a key" in refused("run", case, *sets("mesh.allow_geo=true"))
    with pytest.raises(fs.InputError, match="allow_geo=True"):
        fs.read_mesh("arena.geo")
    assert not gmsh.exists()

    succeed("run", case, "--out", "a", "--allow-geo", *HALF)
    gmsh.unlink()
    succeed("run", case, "--out", "a", "--resume")
    assert not gmsh.exists()
    Path("arena.geo").write_text("broken")
    assert "has changed since a was run" in refused("run", case, "--out", "a", "--resume")
    assert "line 1: syntax error" in refused("mesh", "arena.geo", "--allow-geo")


@pytest.mark.skipif(
    not (importlib.util.find_spec("gmsh") or shutil.which("gmsh")), reason="Gmsh is not installed"
)
def test_gmsh_itself_meshes_a_geo_file():
    Path("disk.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};\n'
        'Physical Curve("rim") = {1}; Physical Surface(1) = {1};\n'
        "Mesh.MeshSizeMax = 0.2; Mesh.ElementOrder = 2;\n"
    )
    found = described("disk.geo", "--allow-geo")
    assert (found["measure"], found["boundaries"]["rim"]) == pytest.approx((np.pi, 2 * np.pi), 1e-4)
