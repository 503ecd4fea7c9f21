import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import dolfinx
import numpy as np
import pytest
from helpers import DATA, cli, largest_difference, main, succeed
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

import fe_swarm as fs


def read_series(path):
    for item in ElementTree.parse(path).iter("DataSet"):
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(path.parent / item.get("file")))
        reader.Update()
        yield float(item.get("timestep")), reader.GetOutput()


def assert_vtk_agrees(folder):
    """VTK's own interpolation, inside each cell, must give the solution: this checks node order."""
    result, series = fs.Result(folder), list(read_series(folder / "series.pvd"))
    assert [time for time, _ in series] == result.times.tolist()
    grid = series[-1][1]
    assert grid.GetNumberOfCells() == result.summary["cells"]
    rho, points, values = vtk_to_numpy(grid.GetPointData().GetArray("rho")), [], []
    for i in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(i)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.2, 0.3, 0.1], x, weights)
        points.append(x[: result.domain.dim])
        values.append(weights @ rho[[cell.GetPointId(k) for k in range(len(weights))]])
    assert values == pytest.approx(result.snapshot().sample(points)["rho"], abs=1e-10)
    assert np.linalg.norm(
        vtk_to_numpy(grid.GetPointData().GetArray("omega")), axis=1
    ) == pytest.approx(1)


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_vtk_reads_the_series_at_full_degree(tmp_path, cell, degree):
    domain = fs.box(1, 1, 1, h=0.5) if cell == "tetrahedron" else fs.annulus(1, 2, h=0.5, cell=cell)
    start = fs.Initial(lambda x: 2 + np.sin(3 * x[0] + x[1] - 2 * x[-1]), theta=1)
    fs.Macro(domain, fs.Vicsek(0.2), start, degree=degree).run(0.25, [fs.Save(tmp_path, every=0.1)])
    assert fs.Result(tmp_path).times.tolist() == [0, 0.1, 0.2, 0.25]
    assert_vtk_agrees(tmp_path)


@pytest.mark.long
def test_vtk_reads_particles_written_by_two_ranks(case):
    cli(
        "run",
        case,
        "--out",
        "out",
        "--level",
        "particles",
        "--set",
        "output.particles=true",
        ranks=2,
    )
    assert_vtk_agrees(Path("out"))
    cloud = list(read_series(Path("out/particles.pvd")))[-1][1]
    assert np.array_equal(
        vtk_to_numpy(cloud.GetPoints().GetData())[:, :2], fs.Result("out").particles()["positions"]
    )


def test_the_folder_holds_what_is_promised(case):
    succeed("run", case, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert {
        "steps",
        "mass",
        "born",
        "crossed",
        "order",
        "rho_min",
        "rho_max",
        "norm_error",
    } < summary.keys()
    assert [summary[key] for key in ("format", "level", "time", "cells")] == [1, "macro", 1, 64]
    assert summary["mass_initial"] == pytest.approx(2.3)
    assert summary["seconds"].keys() == {"setup", "stepping"}
    assert summary["versions"]["dolfinx"].startswith("0.11")
    rows = np.genfromtxt("out/diagnostics.csv", delimiter=",", names=True)
    assert rows["time"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert rows["mass"][-1] == summary["mass"]


def test_diagnostics_of_a_known_state():
    start = fs.Initial(2, omega=lambda x: [-x[1], x[0]])
    found = (
        fs.Macro(fs.annulus(1, 2, h=0.1), fs.Vicsek(0.2), start, degree=2).snapshot().diagnostics()
    )
    assert (found["mass"], found["angular_momentum"], found["polarisation"]) == pytest.approx(
        (6 * np.pi, 14 / 9, 0), abs=1e-5
    )


@pytest.mark.long
def test_a_folder_works_after_it_is_moved_and_its_mesh_is_deleted(case):
    succeed("example", "channel")
    short = ["--set", "macro.degree=0", "--set"]
    succeed("run", "channel.toml", "--out", "whole", *short, "time.end=1")
    succeed("run", "channel.toml", "--out", "part", *short, "time.end=0.5")
    Path("channel.msh").unlink()
    Path("part").rename("moved here")
    succeed("run", "moved here/case.toml", "--out", "again", "--set", "time.end=1")
    succeed("run", "channel.toml", "--out", "moved here", "--resume", *short, "time.end=1")
    assert largest_difference("whole", "moved here") == largest_difference("whole", "again") == 0


def test_a_result_is_replaced_only_when_asked_and_other_files_never(case):
    succeed("run", case, "--out", "out")
    Path("out/notes.txt").write_text("mine")
    code, _, err = main("run", case, "--out", "out", "--set", "time.end=0.25")
    assert (code, "--overwrite" in err) == (2, True)
    assert main("run", case, "--out", "out", "--overwrite", "--set", "model.noise=-1")[0] == 2
    assert fs.Result("out").times[-1] == 1
    succeed("run", case, "--out", "out", "--overwrite", "--set", "time.end=0.25")
    assert fs.Result("out").times.tolist() == [0, 0.25]
    assert Path("out/notes.txt").read_text() == "mine"
    assert "has its own case.toml" in main("run", case, "--out", ".", "--overwrite")[2]


def test_two_runs_cannot_share_a_folder(tmp_path):
    flow = fs.Macro(fs.disk(1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0))
    with pytest.raises(fs.InputError, match="another run is writing"):
        flow.run(1, [fs.Save(tmp_path), fs.Save(tmp_path, overwrite=True)])


def test_one_save_follows_several_calls_of_run(tmp_path):
    flow = fs.Macro(fs.disk(1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0))
    save = fs.Save(tmp_path, every=0.5)
    for end in (1, 1.2):
        flow.run(end, [save])
    assert fs.Result(tmp_path).times.tolist() == [0, 0.5, 1, 1.2]


def test_damaged_and_newer_folders_are_named(case):
    succeed("run", case, "--out", "out")
    Path("out/snapshots/000004/part-0.npz").write_bytes(b"PK")
    assert "part-0.npz is missing or damaged" in main("plot", "out")[2]
    assert main("sample", "out", "--line", "0,0:1,1", "--time", 0.5)[0] == 0
    Path("out/run.json").write_text('{"format": 99}')
    assert "format 99" in main("plot", "out")[2]


@pytest.mark.parametrize("level", ["macro", "kinetic", "particles"])
def test_results_of_format_1_open_and_resume(tmp_path, level):
    shutil.unpack_archive(DATA / "format-1.tar.xz", tmp_path, filter="data")
    folder = tmp_path / level
    succeed("sample", folder, "--line", "0,0.1:2,0.9")
    stored = np.genfromtxt(tmp_path / f"{level}.csv", delimiter=",", names=True)
    found = fs.Result(folder).snapshot().sample(np.column_stack([stored["x"], stored["y"]]))
    assert found["rho"] == pytest.approx(stored["rho"], abs=1e-12)
    assert found["omega"][:, 1] == pytest.approx(stored["omega_y"], abs=1e-12)
    succeed(
        "run",
        folder / "case.toml",
        "--out",
        folder,
        "--level",
        level,
        "--resume",
        "--set",
        "time.end=0.5",
    )
    assert fs.Result(folder).times.tolist() == [0, 0.25, 0.5]


@pytest.mark.long
def test_agents_of_format_1_keep_their_mass_in_3d(tmp_path):
    """It came from a quadrature rule that misses the true mass, 0.5, of data that jump."""
    shutil.unpack_archive(DATA / "format-1-3d.tar.xz", tmp_path, filter="data")
    folder = tmp_path / "particles"
    resume = ["run", folder / "case.toml", "--out", folder, "--level", "particles", "--resume"]
    for end in (0.2, 0.3):
        assert main(*resume, "--quiet", "--set", f"time.end={end}")[::2] == (0, "")
    masses = fs.Result(folder).diagnostics["mass"]
    assert masses.tolist() == pytest.approx([masses[0]] * 4, rel=1e-12)
    assert masses[0] < 0.495


def test_a_coupled_field_may_have_any_name_that_a_file_can_hold(tmp_path):
    tank = fs.rectangle(1, 1, h=0.5)
    flow = fs.Macro(tank, fs.Vicsek(0.2), fs.Initial(1, 0))
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(tank.mesh, ("Lagrange", 1)))
    with pytest.raises(fs.InputError, match="cannot name a field"):
        flow.couple(lambda t, dt: None, **{"N&P": field})
    names = ("file", "allow_pickle", "c1", "oxygen µ")
    flow.couple(lambda t, dt: None, **dict.fromkeys(names, field))
    flow.run(0.05, fs.Save(tmp_path))
    assert set(names) < fs.Result(tmp_path).snapshot().sample([0.5, 0.5]).keys()
    data = list(read_series(tmp_path / "series.pvd"))[-1][1].GetPointData()
    assert all(data.HasArray(name) for name in names)


def test_a_snapshot_extends_the_lists_and_does_not_rewrite_them(tmp_path):
    def files(_):
        return sum((tmp_path / name).stat().st_ino for name in ("diagnostics.csv", "series.pvd"))

    flow = fs.Macro(fs.rectangle(1, 1, h=0.5), fs.Vicsek(0.2), fs.Initial(1, 0))
    save, probes = fs.Save(tmp_path, every=0.1), fs.Probes(0.1, files=files)
    for end in (0.2, 0.4):
        flow.run(end, [save, probes])
    assert len(set(probes.table["files"])) == 1
    assert [time for time, _ in read_series(tmp_path / "series.pvd")] == [0, 0.1, 0.2, 0.3, 0.4]
