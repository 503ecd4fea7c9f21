import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from helpers import CASE, ROOT, largest_difference, main, sets, succeed

import fe_swarm as fs
from fe_swarm.case.case import Case
from fe_swarm.case.points import read_points


@pytest.mark.long
@pytest.mark.parametrize(
    "content",
    [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.encode("utf-16-be"),
        CASE.replace("\n", "\r").encode(),
        ("# café" + CASE).encode("cp1252"),
        CASE.upper().replace("LEFT", "Left").encode(),
        CASE.replace("0.25", '"1 / 4"').replace("3000", "3e3").replace("^", "**").encode(),
    ],
)
def test_a_case_saved_in_another_way_gives_the_same_result(case, content):
    Path("other.toml").write_bytes(content)
    succeed("run", case, "--out", "a")
    succeed("run", "other.toml", "--out", "b")
    assert largest_difference("a", "b") == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("noise", "nosie", "model.nosie is not a key here; did you mean 'noise'?"),
        ("noise = 0.2", "noise = 0,2", "write decimals with a point"),
        ("noise = 0.2", "noise = -1", "[model] noise must be greater than 0"),
        ("noise = 0.2", "noise = true", "model.noise should be a valid number"),
        ("noise = 0.2", "noise = 0.2\nNoise = 1", "model.noise is given twice"),
        ("noise = 0.2", "", "model.noise is missing"),
        ('"vicsek"', "vicsek", "put words and formulas in quotes"),
        ('"vicsek"', "“vicsek”", "use straight quotes"),
        ('"vicsek"', '"viscek"', "did you mean 'vicsek'?"),
        ("[mesh]", "My first case\n[mesh]", "start a title or comment with #"),
        ("[time]", "[tmie]", "did you mean 'time'?"),
        ("[2, 1]", "[2; 1]", "separate values with commas"),
        ("[2, 1]", "[2, 1, 1]", "size must hold 2 numbers"),
        ("h = 0.25", "h = 1e-6", "h = 1e-06 gives about 4e+12 cells"),
        ("every = 0.25", "every = 1e-9", "snapshots"),
        ("end = 1", "end = nan", "time.end must be a finite number"),
        ("right =", "rigth =", "no boundary 'rigth'; did you mean 'right'?"),
        ('"open"', '{ kind = "open", rho = 1 }', 'its kind must be "fixed"'),
        ('"1 + 0.3', '"x - 1 + 0.3', "the initial rho is negative, -0.9"),
        ('"1 + 0.3', '"sqrt(x - 1) + 0.3', "the initial rho is nan at (0."),
        ('"1 + 0.3', '"0', "the initial rho is zero"),
        ('"1 + 0.3', '"z + 0.3', "initial.rho: 'z' is not known here"),
        ('theta = "0.5 + 0.2 * cos(2 * pi * y)"', "omega = [0, 0]", "omega is zero around"),
        ('theta = "0.5 + 0.2 * cos(2 * pi * y)"', "omega = [1, 0, 0]", "must have 2 components"),
        ("[kinetic]", "[macro]\ncfl = 5\n[kinetic]", "must be at most 1"),
        ("[kinetic]", "[macro]\ndegree = 1.5\n[kinetic]", "macro.degree should be a valid integer"),
        ("[kinetic]", '[macro.petsc]\npc_type = "python"\n[kinetic]', "not a plain solver setting"),
        (
            "[kinetic]",
            '[macro.petsc]\nksp_view = "binary"\n[kinetic]',
            "not a plain solver setting",
        ),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(case, old, new, message):
    case.write_text(CASE.replace(old, new))
    code, out, err = main("run", case, "--out", "out")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert "case.toml" in err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("level", "change", "message"),
    [
        ("particles", "particles.count=1e12", "count must be at most"),
        ("particles", "particles.runs=99999", None),
        ("particles", "particles.radius=500", "spans many periods"),
        ("kinetic", "kinetic.directions=100000", "directions must be at most"),
        ("macro", "mesh", "--set takes table.key=value"),
        ("micro", "time.end=1", "did you mean 'macro'?"),
    ],
)
def test_sizes_beyond_the_limits_are_refused(case, level, change, message):
    larger = ["--set", "particles.count=1e8"] if message is None else []
    code, _, err = main("run", case, "--level", level, "--set", change, *larger)
    assert code == 2
    assert (message or "GB") in err


def test_set_reaches_nested_keys_and_takes_bare_words(case):
    tables = Case(
        case,
        [
            "boundary.right.kind=fixed",
            "boundary.right.rho=2*y",
            "macro.flux=HLL",
            "mesh.size=[3, 1]",
        ],
    ).tables
    assert tables["boundary"]["right"] == {"kind": "fixed", "rho": "2*y"}
    assert (tables["macro"], tables["mesh"]["size"]) == ({"flux": "hll"}, [3, 1])


@pytest.mark.long
@pytest.mark.parametrize(
    ("table", "model"),
    [
        (
            "kind='repulsion', noise=0.2, mobility=1, phi0='pi/3'",
            fs.Repulsion(0.2, mobility=1, phi0=np.pi / 3),
        ),
        ("kind='dlmp', noise=0.2, f0=2, speed=3", fs.DLMP(0.2, f0=2, speed=3)),
        ("kind='ptwa', lambda=2, alpha=1", fs.PTWA(2, 1)),
        ("kind='jump', law='uniform', noise=1", fs.Jump(1, "uniform")),
        (
            "kind='soh', c1=1, c2=0.5, pressure=2, steering=[0, 1]",
            fs.SOH(1, 0.5, 2, steering=[0, 1]),
        ),
    ],
)
def test_every_kind_runs_from_a_case(case, table, model):
    case.write_text(
        f"model = {{{table}}}\n" + CASE.replace('[model]\nkind = "vicsek"\nnoise = 0.2', "")
    )
    assert Case(case).level("macro").model == model
    succeed("run", case, "--out", "out")
    assert fs.Result("out").summary["coefficients"]["c2"] == model.coefficients().c2


def test_a_mesh_path_with_spaces_accents_and_backslashes(case):
    folder = Path(unicodedata.normalize("NFD", "mes données"))
    folder.mkdir()
    shutil.copy(ROOT / "meshes" / "annulus.msh", folder / "l'arène.msh")
    case.write_text(
        f'[mesh]\nfile = "mes données\\\\l\'arène.msh"\n[model]{CASE.split("[model]")[1]}'.replace(
            "left", "inner"
        ).replace("right", "outer")
    )
    assert set(Case(case).level("macro").domain.boundaries) == {"inner", "outer"}


@pytest.mark.long
@pytest.mark.parametrize("level", ["macro", "kinetic", "particles"])
def test_a_run_starts_from_an_earlier_result_on_another_mesh(case, level):
    succeed("run", case, "--out", "first")
    start = CASE[CASE.index("[initial]") : CASE.index("[boundary]")]
    case.write_text(CASE.replace(start, '[initial]\nresult = "first"\ntime = 0.5\n'))
    succeed(
        "run",
        case,
        "--out",
        "second",
        "--level",
        level,
        "--set",
        "mesh.h=0.2",
        "--set",
        "time.end=0",
        "--set",
        "particles.count=100000",
    )
    x = np.random.default_rng(0).random((200, 2)) * [2, 1]
    before, after = (
        fs.Result("first").snapshot(0.5).sample(x),
        fs.Result("second").snapshot().sample(x),
    )
    assert np.abs(before["rho"] - after["rho"]).mean() < 0.05
    assert np.abs(before["omega"] - after["omega"]).mean() < 0.03
    succeed("run", case, "--out", "other", "--set", "initial.time=0.25", "--set", "time.end=0")
    resume = ["--out", "other", "--resume"]
    assert (
        "other initial data"
        in main("run", case, *resume, "--set", "initial.result=other", "--set", "initial.time=0")[2]
    )
    assert "does not cover (2." in main("run", case, "--set", "mesh.size=[3, 1]")[2]


@pytest.mark.parametrize(
    "content",
    [
        b"x,y\n0.5,1.25\n-3,4e-1\n",
        b"0.5,1.25\n-3,0.4",
        b"0.5 1.25\n  -3   0.4\n",
        b"# x y\n0,5 1,25\n-3 0,4\n",
        "X;Y\r\n0,5;1,25\r\n;\r\n-3;0,4\r\n".encode("utf-8-sig"),
        "x\ty\n0.5\t1.25\n−3\t.4\n".encode("utf-16"),
        'Sondes, été 2024\n\nname,Y (m),X (m)\na,"1,25","0,5"\nb,"0,4",-3\n'.encode("cp1252"),
        b"sep=;\nMy points\n0,5;1,25;\n-3;0,4;\n",
        b"x, y, z, rho\n0.5, 1.25, 0, nan\n# a comment\n-3, 0.4, 0, 1\n",
        b"x,y\nm,m\n0.5,1.25\n-3,0.4\n",
        "x;y;t\n[µm];[µm];[s]\n0,5;1,25;0\n-3;0,4;1\n".encode(),
    ],
)
def test_point_files_as_people_save_them(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    assert read_points(tmp_path / "p.csv", 2).tolist() == [[0.5, 1.25], [-3, 0.4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n0,5,1,25\n", "line 2 has 4 values where 2 are expected"),
        ("x,y\n1,2\n3\n", "line 3 has 1 values"),
        ("1.O,2\n3,4\n", "line 1: '1.O' is not a number"),
        ("x,y\n#DIV/0!,2\n3,4\n", "line 2: '#DIV/0!' is not a number"),
        ("O.5,2\n3,4\n", "line 1: 'O.5' is not a number"),
        ("x;y\n1.234;5,5\n", "both points and commas"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\nnan,nan\n1,2\n", "line 2: 'nan' is not a number"),
        ("x,y\n1,2\nm,m\n", "line 3: 'm' is not a number"),
        ("", "no rows of numbers"),
    ],
)
def test_ambiguous_point_files_are_refused(tmp_path, content, message):
    (tmp_path / "p.csv").write_text(content)
    with pytest.raises(fs.InputError, match=message):
        read_points(tmp_path / "p.csv", 2)


def test_a_result_keeps_the_earlier_one_that_it_started_from(case):
    succeed("run", case, "--out", "first")
    start = CASE[CASE.index("[initial]") : CASE.index("[boundary]")]
    case.write_text(CASE.replace(start, '[initial]\nresult = "first"\n'))
    succeed("run", case, "--out", "second", "--set", "time.end=0.5")
    shutil.rmtree("first")
    succeed("run", "second/case.toml", "--out", "whole", "--set", "time.end=1")
    succeed("run", case, "--out", "second", "--resume")
    assert largest_difference("second", "whole") == 0


def grid_files(folder):
    """1 + x + 2y, as an archive and as a spreadsheet's table with a gap."""
    x, y = np.linspace(0, 2, 5), np.array([1, 0.5, 0, -0.5])
    np.savez(folder / "food.npz", X=x, Y=y, food=1 + x[:, None] + 2 * y)
    rows = [f"{b};{1 + a + 2 * b if b >= 0 else ''};{a}" for b in y for a in x]
    (folder / "food.csv").write_text("\n".join(["Y (m);food;X (m)", *rows]).replace(".", ","))


@pytest.mark.parametrize("file", ["food.npz", "food.csv"])
def test_gridded_data_stand_for_a_formula_and_are_kept_with_the_result(case, file):
    def run(value, out):
        keys = ("initial.rho", "model.potential", "model.source", "boundary.left.rho")
        succeed("run", case, *sets("time.end=0.25", *(f"{k}={value}" for k in keys)), "--out", out)

    grid_files(case.parent)
    run("1 + x + 2 * y", "formula")
    run(f'{{ grid = "{file}" }}', "grid")
    assert largest_difference("formula", "grid") < 1e-7
    (case.parent / file).unlink()
    succeed("run", "grid/case.toml", *sets("time.end=0.5"), "--out", "grid", "--resume")


@pytest.mark.long
def test_the_keys_of_forcing_do_what_python_does(case):
    changes = [
        'model.steering=["cos(t)", "sin(t)"]',
        'model.toward={ boundary = "right", strength = "1 / 2" }',
        "model.source=rho * (x - rho) + t",
        "model.k0=0.05",
        "mesh.periodic=[]",
        'boundary.top={ kind = "anchor", angle = "pi + 0 * t" }',
        "boundary.left=fixed",
        "initial.rho=1",
        "initial.theta=0.5",
        "time.end=0.25",
    ]
    succeed("run", case, *sets(*changes), "--out", "case")
    model = fs.Vicsek(
        0.2,
        k0=0.05,
        steering=lambda x, t: [np.cos(t), np.sin(t)],
        toward={"boundary": "right", "strength": 0.5},
        source=lambda rho, x, t: rho * (x[0] - rho) + t,
    )
    sides = {"left": "fixed", "right": "open", "top": fs.Anchor(np.pi)}
    flow = fs.Macro(fs.rectangle(2, 1, h=0.25), model, fs.Initial(1, 0.5), sides)
    flow.run(0.25, fs.Save("python"))
    assert largest_difference("case", "python") < 1e-10
