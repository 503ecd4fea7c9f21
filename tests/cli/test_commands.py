import io
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cli, main, python, succeed
from matplotlib.image import imread
from PIL import Image

import fe_swarm as fs
from fe_swarm.case import examples


def test_help_does_not_import_dolfinx():
    done = python("-X", "importtime", "-m", "fe_swarm", "--help")
    assert "Run a case" in done.stdout
    assert not any(name in done.stderr for name in ("dolfinx", "numba", "numpy", "mpi4py"))


def test_dolfinx_can_be_imported_after_fe_swarm():
    assert python("-c", "import fe_swarm, dolfinx; print(dolfinx.__version__)").stdout.startswith(
        "0.11"
    )


@pytest.mark.long
def test_a_missing_dolfinx_or_compiler_gets_the_remedy(case):
    hide = "import sys; sys.modules['dolfinx'] = None; from fe_swarm.cli import main; main()"
    for done, remedy in (
        (python("-c", hide, "run", case, check=False), "pip install dolfinx-solver-real"),
        (cli("run", case, check=False, CC="no-such-cc"), "apt install gcc"),
    ):
        assert done.returncode == 1
        assert remedy in done.stderr
        assert "Traceback" not in done.stderr


def test_sample_prints_the_full_degree_at_full_precision(case):
    succeed("run", case, "--out", "out", "--set", "macro.degree=3", "--set", "initial.rho=1+x^3/7")
    Path("p.csv").write_text("x,y\n0.123,0.4\n2,1\n5,5\n")
    text = succeed("sample", "out", "--points", "p.csv", "--time", 0)
    rows = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
    assert rows.dtype.names == ("x", "y", "rho", "omega_x", "omega_y")
    assert rows["rho"][:2] == pytest.approx([1 + 0.123**3 / 7, 1 + 8 / 7], abs=1e-13)
    assert text.endswith("5.0,5.0,nan,nan,nan\n")
    assert succeed("sample", "out", "--line", "0,0:2,1", "--count", 5, "--all").count("\n") == 6
    assert (
        "the nearest are 0, 0.25, 0.5"
        in main("sample", "out", "--line", "0,0:2,1", "--time", 0.2)[2]
    )


@pytest.mark.long
def test_plots_and_comparison(case):
    succeed("run", case, "--out", "a")
    succeed(
        "run",
        case,
        "--out",
        "b",
        "--level",
        "particles",
        "--set",
        "output.particles=true",
        "--set",
        "mesh.h=0.3",
    )
    for options in ([], ["--line", "0,0.5:2,0.5"], ["--particles"], ["--field", "temperature"]):
        assert imread(succeed("plot", "b", *options).strip()).std() > 0.05
    with Image.open(succeed("plot", "a", "--animate").strip()) as film:
        assert film.n_frames == 5
    found = json.loads(succeed("compare", "a", "b", "--json"))
    assert 0 < found["rho_noise"] < found["rho"] < 0.1
    assert "imply k0 = 0.0281" in found["notes"][0]
    assert imread(found["figure"]).std() > 0.05
    assert "holds no particles" in main("plot", "a", "--particles")[2]


def test_coefficients(tmp_path):
    def values(*arguments):
        return json.loads(succeed("coefficients", *arguments, "--json"))

    assert values("vicsek", "--noise", 1, "--dim", 3) == pytest.approx(
        {"c1": 0.3130352855, "c2": 0.16477892566, "pressure": 1}
    )
    assert values("ptwa", "--lambda", 2, "--alpha", 1, "--plot", tmp_path / "a.png")[
        "c2"
    ] == pytest.approx(0.61996953)
    table = values("jump", "--law", "uniform", "--noise", "0.5:2:3", "--plot", tmp_path / "b.png")
    assert table["c2"] == pytest.approx(np.cos([0.5, 1, 2]))
    assert len(list(tmp_path.glob("*.png"))) == 2
    assert main("coefficients", "vicsek")[::2] == (2, "error: the vicsek model needs --noise\n")
    assert "has no --law" in main("coefficients", "vicsek", "--noise", 1, "--law", "uniform")[2]


def test_mesh():
    found = json.loads(succeed("mesh", ROOT / "meshes" / "two_rooms.msh", "--json"))
    assert (found["dim"], found["measure"], found["boundary_measure"]) == pytest.approx(
        (2, 32.16, 30.8)
    )
    assert found["boundaries"] == pytest.approx({"walls": 26.8, "exit": 4})
    assert 0.5 < found["quality"]["min"] < 1


@pytest.mark.long
@pytest.mark.parametrize("name", examples.listing())
def test_every_example_runs(case, name):
    assert name in succeed("example")
    succeed("example", name)
    succeed("run", f"{name}.toml", "--out", "out", "--set", "time.end=0.05")
    assert fs.Result("out").summary["time"] == 0.05
    if name == "trap":
        assert succeed("sample", "out", "--line", "0,0,0:1,1,1").startswith(
            "x,y,z,rho,omega_x,omega_y,omega_z\n"
        )
        assert imread(succeed("plot", "out").strip()).std() > 0.05


def test_an_edited_example_is_not_overwritten(case):
    Path("mill.toml").write_text("# mine")
    assert main("example", "mill")[0] == 2
    assert Path("mill.toml").read_text() == "# mine"


@pytest.mark.long
def test_a_long_run_shows_the_time_remaining(case):
    assert " remaining" in cli("run", case, "--set", "mesh.h=0.015", "--set", "time.end=4").stderr
