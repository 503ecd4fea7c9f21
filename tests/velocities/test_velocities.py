"""Measured velocities are read, scaled and put on meshes rightly, and meet the other tools."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import DATA, cli, main, orders, succeed
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs

X, Y = (axis.ravel() for axis in np.meshgrid(np.linspace(0.1, 1.9, 10), np.linspace(0.9, 0.1, 5)))
U, V = 1 + X / 2, 0.25 - Y
PLAIN = {"x": X, "y": Y, "u": U, "v": V}
PATCH = (np.abs(X - 1) < 0.4) & (np.abs(Y - 0.5) < 0.3)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(header, *columns, name="a.txt", separator="\t"):
    np.savetxt(name, np.column_stack(columns), "%.8g", separator, header=header, comments="")
    return name


def assert_true_vectors(found, masked=False, length=1.0, speed=1.0):
    x, u = found.vectors()
    order, true = np.lexsort(x.round(9).T), np.lexsort([X, Y])
    assert x[order] == pytest.approx(length * np.column_stack([X, Y])[true])
    expected = np.where(np.reshape(masked, (-1, 1)), np.nan, np.column_stack([U, V]))
    assert u[order] == pytest.approx(speed * expected[true], nan_ok=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "marks", "separator"),
    [
        ("# x\ty\tu\tv\tflags\tmask", [2 * PATCH, 0 * PATCH], "\t"),
        ("# x y u v sig2noise mask", [X, PATCH], " "),
        (
            "PIVlab\nFRAME: 1, A: 1 & B: 2\nx [m] y [m] u [m/s] v [m/s] Vector type [-]",
            [3 - PATCH],
            " ",
        ),
        ("x_m,y_m,u_mps,v_mps,Velocity |V|,invalid", [X, PATCH], ","),
        (
            'TITLE="a" VARIABLES="X m", "Y m", "U m/s", "V m/s", "CHC" ZONE I=10',
            [1 - 2 * PATCH],
            ", ",
        ),
        ('TITLE = "a"\nVARIABLES = "x", "y", "Vx", "Vy", "isValid"\nZONE I=10, J=5', [~PATCH], " "),
        ("x;y;Velocity u;Velocity v;isValid", [~PATCH], ";"),
        (
            '#DaVis 10.x 2C vector field 4 10 5 "x [m]";"y [m]";"Vx [m/s]";"Vy [m/s]";"isValid"',
            [~PATCH],
            ";",
        ),
    ],
    ids=[
        "openpiv",
        "older openpiv",
        "pivlab",
        "invalid",
        "insight",
        "tecplot",
        "table",
        "davis 10",
    ],
)
def test_marked_vectors_are_masked_though_they_hold_numbers(header, marks, separator):
    assert_true_vectors(
        fs.read_velocities(write(header, X, Y, U, V, *marks, separator=separator)), PATCH
    )


def test_zeros_are_a_mask_only_if_that_is_known():
    table = write("x\ty\tu\tv", X, Y, U * ~PATCH, V * ~PATCH)
    with pytest.warns(UserWarning, match="--mask-zeros"):
        assert fs.read_velocities(table).summary["vectors"] == 50
    assert_true_vectors(fs.read_velocities(table, mask_zeros=True), PATCH)
    davis = DATA / "inputs" / "B00001.txt"
    assert json.loads(succeed("velocities", davis, "--keep-zeros", "--json"))["vectors"] == 22 * 16


def test_scale_and_rate_give_one_system_of_units():
    pixels = write("x [px],y [px],u [px/frame],v [px/frame]", X, Y, U, V, separator=",")
    assert_true_vectors(fs.read_velocities(pixels, fps=50, scale=0.1), length=0.1, speed=5)
    assert_true_vectors(fs.read_velocities(PLAIN, fps=50, scale=0.1), length=0.1, speed=0.1)
    assert_true_vectors(fs.read_velocities(PLAIN, fps=50, per_frame=True), speed=50)
    assert_true_vectors(
        fs.read_velocities(PLAIN | {"y": 3 - Y, "v": -V}, origin=(0, 3), flip_y=True)
    )
    mixed = write('#DaVis 8.2.0 2D-vector 16 5 10 "" "mm" "" "mm" "velocity" "m/s"', X, Y, U, V)
    with pytest.warns(UserWarning, match="scale = 0.001 gives m"):
        assert_true_vectors(fs.read_velocities(mixed))
    assert_true_vectors(fs.read_velocities(mixed, scale=0.001), length=0.001)
    assert_true_vectors(fs.read_velocities(mixed, scale=1), speed=1000)


def test_units_that_differ_within_a_table_are_never_mixed_in_silence():
    def table(x, u, t):
        titles = [f"x [{x}]", f"y [{x}]", f"u [{u}]", f"v [{u}]", f"t [{t}]"]
        return dict(zip(titles, [X, Y, U, V, 5], strict=True))

    with pytest.warns(UserWarning, match="times are converted to s"):
        assert fs.read_velocities(table("m", "m s-1", "min")).times.tolist() == [300]
    with pytest.warns(UserWarning, match="positions alone"):
        assert_true_vectors(fs.read_velocities(table("px", "m/s", "s"), scale=0.1), length=0.1)
    with pytest.warns(UserWarning, match="give fps to match"):
        fs.read_velocities(table("px", "px/frame", "s"))
    assert fs.read_velocities(table("px", "px/frame", "s"), fps=25).times.tolist() == [5]
    with pytest.warns(UserWarning, match="a mark such as"):
        assert_true_vectors(fs.read_velocities(PLAIN | {"u": np.where(PATCH, -9999, U)}), PATCH)


def test_arrays_tables_and_datasets():
    table = pd.DataFrame(PLAIN)
    dataset = table.assign(t=0.5, chc=1.0 * ~PATCH).set_index(["y", "x", "t"]).to_xarray()
    dataset.to_netcdf("a.nc", engine="scipy")
    np.savez("a.npz", **{name: values.reshape(5, 10) for name, values in PLAIN.items()})
    for source, masked in ((table, False), ("a.npz", False), (dataset, PATCH), ("a.nc", PATCH)):
        assert_true_vectors(fs.read_velocities(source), masked)
    assert fs.read_velocities(dataset).times.tolist() == [0.5]
    assert_true_vectors(fs.read_velocities(table.to_numpy()[:, ::-1], columns="v,u,y,x"))
    with pytest.raises(fs.InputError, match="is x or y"):
        fs.read_velocities(xarray.Dataset({n: (("y", "x"), np.ones((3, 3))) for n in "uv"}))


def test_a_series_follows_the_numbers_in_its_names():
    for n in (8, 9, 10, 12):
        write("x\ty\tu\tv", X, Y, U + n, V, name=f"cam2_{n}.txt")
    for source in (".", "cam2_*", sorted(Path().glob("*.txt"))):
        with pytest.warns(UserWarning, match="missing after cam2_10.txt"):
            found = fs.read_velocities(source, fps=10)
        assert found.times.tolist() == [0, 0.1, 0.2, 0.4]
        assert [found.vectors(t)[1][0, 0] - U[0] for t in found.times] == pytest.approx(
            [8, 9, 10, 12]
        )
    assert found.between(0.1, 0.2).times.tolist() == [0, 0.1]
    with pytest.warns(UserWarning, match="give fps"):
        fs.read_velocities(["cam2_8.txt", "cam2_9.txt"])
    with pytest.warns(UserWarning, match="numbers are 2 apart"):
        fs.read_velocities(["cam2_8.txt", "cam2_10.txt"], fps=1)
    write("x\ty\tu\tv", X, Y, U, V, name="mean.txt")
    with pytest.raises(fs.InputError, match=r"mean\.txt is not named like"):
        fs.read_velocities(".", fps=1)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (np.column_stack([X, Y, U, V, 0 * X]), {}, "no header for its 5 columns"),
        ({"x": X, "y": Y, "speed": U}, {}, "is u or v"),
        ({n: np.tile(v, 2) for n, v in PLAIN.items()}, {}, "needs a column t"),
        (PLAIN | {"mask": 1 + 0 * X}, {}, "means the opposite"),
        (PLAIN | {"u": np.nan * U}, {}, "no valid vector"),
        (PLAIN | {"z": X}, {}, "no w"),
        (PLAIN | {"x": X[:10]}, {}, "one shape"),
        (PLAIN, {"per_frame": True}, "no fps"),
        (PLAIN, {"scale": -1}, "greater than 0"),
        ("none.txt", {}, "none.txt: cannot be read"),
    ],
)
def test_bad_input_names_its_cause(source, options, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.read_velocities(source, **options)


@given(st.integers(0, 2**32), st.booleans())
def test_a_linear_field_is_exact_wherever_it_counts_as_measured(seed, is_scattered):
    random = np.random.default_rng(seed)
    x = random.random((200, 2)) * [2, 1] if is_scattered else np.column_stack([X, Y])
    slope, points = random.normal(size=(2, 2)), random.random((50, 2)) * [2, 1]
    u = np.where(random.random((len(x), 1)) < 0.1, np.nan, 3 + x @ slope)
    found = fs.read_velocities(np.column_stack([x, u]), columns="x,y,u,v")
    values = found.on(fs.rectangle(2, 1, h=0.1)).snapshot().sample(points, "velocity")
    known = values["rho"] > 0
    assert known.mean() > 0.5 and np.isnan(values["omega"][~known]).all()
    assert values["velocity"][known] == pytest.approx((3 + points @ slope)[known], abs=2e-3)


def test_a_smooth_field_converges_at_second_order():
    errors, points = [], np.random.default_rng(0).random((500, 2))
    for n in (10, 20, 40):
        x, y = np.meshgrid(*2 * [(np.arange(n) + 0.5) / n])
        found = fs.read_velocities({"x": x, "y": y, "u": np.sin(4 * y), "v": 2 + np.cos(3 * x)})
        u = (
            found.on(fs.rectangle(1, 1, h=0.7 / n))
            .snapshot()
            .sample(points, "velocity")["velocity"]
        )
        errors.append(np.abs(u[:, 0] - np.sin(4 * points[:, 1])).mean())
    assert min(orders(errors)) > 1.8


def test_an_average_is_of_the_frames_that_measured_each_place():
    frames = [
        pd.DataFrame(PLAIN | {"t": t, "u": np.where(PATCH & (t == 2), np.nan, U)}) for t in range(5)
    ]
    mean = (
        fs.read_velocities(pd.concat(frames)).average().sample([(1.1, 0.5), (0.3, 0.5)], "velocity")
    )
    assert mean["rho"] == pytest.approx([0.75, 1])
    assert mean["velocity"] == pytest.approx(np.array([[1.55, -0.25], [1.15, -0.25]]))


CASE = """
mesh = { shape = "rectangle", size = [2, 1], h = 0.1, periodic = ["x", "y"] }
model = { kind = "vicsek", noise = 0.2, speed = 2 }
initial = { rho = "2 + sin(pi * x) / 2", theta = "0.4 * sin(pi * x) + 0.2" }
time.end = 0.2
output.every = 0.1
kinetic.epsilon = 0.01
particles = { count = 100000, epsilon = 0.01, radius = 0.03 }
"""


@pytest.fixture
def film():
    """Of a run, with a masked patch."""
    Path("a.toml").write_text(CASE)
    succeed("run", "a.toml", "--out", "run")
    data = fs.to_xarray("run", 40, [0, 0.1, 0.2])
    data["velocity"] = data["velocity"].where(np.hypot(data.x - 1, data.y - 0.5) > 0.3)
    assert fs.compare(fs.read_velocities(data), "run").velocity < 0.005
    x, y = np.meshgrid(data.x, data.y, indexing="ij")
    rows = [
        np.column_stack([t + 0 * x.ravel(), x.ravel(), y.ravel(), u.reshape(-1, 2)])
        for t, u in zip(data.time.values, data["velocity"].values, strict=True)
    ]
    return write("t,x,y,u,v", np.vstack(rows), name="film.csv", separator=",")


def test_a_film_is_compared_drawn_and_measured(film):
    found = json.loads(succeed("velocities", film, "--case", "a.toml", "--out", "seen", "--json"))
    assert (found["frames"], found["end"], found["outside"]) == (3, 0.2, 0)
    same = json.loads(succeed("compare", "run", "seen", "--json"))
    assert (same["rho"], same["time"]) == (None, 0.2) and max(
        same["velocity"], same["omega"]
    ) < 0.005
    succeed("run", "a.toml", "--out", "fast", "--set", "model.speed=2.2")
    assert fs.compare("seen", "fast", 0).velocity == pytest.approx(0.1, rel=0.02)
    assert succeed("plot", "seen").strip().endswith("speed.png")
    assert fs.animate(fs.read_velocities(film), "a.gif").exists()
    rows = succeed("sample", "seen", "--line", "0.2,0.5:1,0.5", "--count", 2).split()
    assert rows[0].endswith("velocity_x,velocity_y") and rows[2].endswith("0.0,nan,nan,nan,nan")
    for source in ("seen", fs.read_velocities(film).on(fs.Result("run").domain)):
        # The mean of exp(0.4i sin(πx)) is the Bessel function J0(0.4), without the patch.
        assert fs.measure(source, "order").polar[0] == pytest.approx(0.9604, abs=0.004)
        lengths = [fs.measure(each, "correlation").length for each in (source, "run")]
        assert lengths[0] == pytest.approx(lengths[1], rel=0.1)


def test_velocities_give_no_number_that_needs_a_density(film):
    fs.read_velocities(film).save("seen")
    for call in (
        lambda: fs.mass_in("seen", lambda x: x[0] < 1),
        lambda: fs.mass_flux("seen", [(0.5, 0), (0.5, 1)]),
        lambda: fs.measure("seen", "fluctuations"),
        lambda: fs.measure("seen", "spectrum"),
        fs.Result("seen").snapshot().as_initial,
    ):
        with pytest.raises(fs.InputError, match="have no density"):
            call()


@pytest.mark.parametrize(
    "level", ["macro", *(pytest.param(n, marks=pytest.mark.long) for n in ("kinetic", "particles"))]
)
def test_a_run_starts_from_a_frame_and_keeps_a_copy_of_it(film, level):
    start = 'initial = { velocities = "film.csv", time = 0.1, rho = "2 + sin(pi * x) / 2" }'
    Path("b.toml").write_text(CASE.replace(CASE.splitlines()[3], start))
    code, _, err = main("run", "b.toml", "--level", level, "--out", "own", "--set", "time.end=0.1")
    assert (code, "no vector was measured in" in err) == (0, True)
    succeed("velocities", film, "--case", "b.toml", "--out", "seen")
    assert fs.Result("seen").times.tolist() == [0, 0.1]
    assert fs.compare("seen", "own", 0).omega < (0.05 if level == "particles" else 0.005)
    assert fs.compare("seen", "own", 0.1).velocity < (0.1 if level == "particles" else 0.05)
    Path(film).unlink()
    succeed(
        "run",
        "own/case.toml",
        "--level",
        level,
        "--out",
        "own",
        "--resume",
        "--set",
        "time.end=0.2",
    )
    assert fs.Result("own").times[-1] == 0.2


def test_one_field_without_a_time_is_compared_with_the_end_of_a_run(film):
    last = pd.read_csv(film).query("t == 0.2").drop(columns="t")
    fs.read_velocities(last).save("seen")
    for source in ("seen", fs.read_velocities(last)):
        found = fs.compare("run", source)
        assert (found.time, found.velocity < 0.005) == (0.2, True)
        assert fs.compare(source, "run", 0.1).time == 0.1
    succeed("run", "a.toml", "--out", "mean", "--set", "output.average_from=0.1")
    found = json.loads(succeed("compare", "seen", "mean", "--average", "--json"))
    expected = fs.compare("run", fs.Result("mean").average()).velocity
    assert found["velocity"] == pytest.approx(expected, rel=0.15)


def test_a_wrong_scale_is_noticed():
    room = fs.rectangle(2, 1, h=0.2)
    with pytest.raises(fs.InputError, match="all the vectors are outside"):
        fs.Macro(room, fs.Vicsek(0.2), fs.read_velocities(PLAIN, scale=100).as_initial())
    with pytest.warns(UserWarning, match="70% of the vectors are outside"):
        fs.read_velocities(PLAIN, scale=2).on(room)
    with pytest.raises(fs.InputError, match="2D, and the mesh is 3D"):
        fs.read_velocities(PLAIN).on(fs.box(2, 1, 1, h=0.5))


@pytest.mark.long
@pytest.mark.parametrize("is_surface", [False, True])
def test_a_volume_and_a_sphere(is_surface):
    domain = fs.sphere(1, h=0.2) if is_surface else fs.box(1, 1, 1, h=0.25)
    start = fs.Initial(omega=lambda x: [-x[1] + 2 * (not is_surface), x[0], 0 * x[0]])
    flow, x = (
        fs.Macro(domain, fs.Vicsek(0.2), start, limiter=False),
        np.random.default_rng(0).normal(size=(4000, 3)),
    )
    x = x / np.linalg.norm(x, axis=1, keepdims=True) if is_surface else x % 1
    x = x[np.abs(x[:, 2]) < 0.7]
    u = flow.snapshot().sample(x, "velocity")["velocity"]
    found = fs.read_velocities(np.column_stack([x, u]), columns="x,y,z,u,v,w")
    assert fs.compare(flow, found).velocity < 0.02
    with warnings.catch_warnings(action="ignore"):
        again = fs.Macro(domain, fs.Vicsek(0.2), found.as_initial(), limiter=False)
    assert fs.compare(again, found).omega < 0.02
    assert fs.plot(found.on(domain)).axes[0].images


@pytest.mark.long
def test_two_ranks_write_the_same_folder(film):
    for ranks in (1, 2):
        cli(
            "velocities",
            film,
            "--case",
            "a.toml",
            "--out",
            ranks,
            "--plot",
            f"{ranks}.png",
            ranks=ranks,
        )
    assert fs.compare("1", "2").velocity < 1e-14
    assert cli("velocities", "none.txt", ranks=2, check=False).returncode == 2


def test_a_frame_without_a_valid_vector_is_an_empty_one():
    frames = [pd.DataFrame(PLAIN | {"t": t, "u": U * (np.nan if t == 1 else 1)}) for t in range(4)]
    found = fs.read_velocities(pd.concat(frames))
    found.save("seen")
    assert np.isnan(fs.Result("seen").snapshot(1).sample([(1, 0.5)])["omega"]).all()
    assert fs.measure(found, "order").time.tolist() == [0, 2, 3]
    with pytest.raises(fs.InputError, match="no vector moves at t = 1"):
        found.as_initial(1)
