"""What a notebook needs: figures that show, points in any layout, grids, tables and processes."""

import base64
import io
import os
import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import environment, on_ranks, orders
from hypothesis import given
from hypothesis import strategies as st
from jupyter_client.manager import start_new_kernel
from matplotlib.image import imread

import fe_swarm as fs

MODEL = fs.Vicsek(0.2)
SLOPE = fs.Initial(lambda x: 1 + x[0] + 2 * x[1], theta=0.3)


@pytest.fixture(scope="module")
def state():
    return fs.Macro(fs.rectangle(2, 1, h=0.5), MODEL, SLOPE).snapshot()


@pytest.mark.long
def test_figures_show_in_a_fresh_kernel_without_a_magic(tmp_path):
    variables = {k: v for k, v in environment().items() if k != "MPLBACKEND"}
    manager, client = start_new_kernel(env=variables, cwd=tmp_path, startup_timeout=300)

    def shown(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"]["data"] for message in messages if "data" in message["content"]]

    try:
        shown("import fe_swarm as fs; room = fs.rectangle(2, 1, h=0.5)")
        shown("flow = fs.Macro(room, fs.Vicsek(0.2), fs.Initial(lambda x: 1 + x[0], theta=0))")
        for code in ("fs.plot(flow)", "fs.plot(room)", "fs.compare(flow, flow).plot()"):
            (data,) = shown(code)
            assert imread(io.BytesIO(base64.b64decode(data["image/png"]))).std() > 0.05
        shown("import matplotlib.pyplot as plt; plt.plot([0, 1]);")
        assert ["image/png" in data for data in shown("fs.plot(flow)")] == [True]
        (table,) = shown("fs.sweep(lambda a: 2 * a, a=[1, 2], processes=2)")
        assert table["text/plain"].split() == ["a", "value", "1", "2", "2", "4"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_objects_describe_themselves(state, tmp_path):
    tracks = fs.read_tracks(np.linspace(0.1, 0.9, 24).reshape(4, 3, 2), fps=2)
    tracks.on(fs.rectangle(1, 1, h=1)).save(tmp_path)
    for thing, wanted in [
        (state, r"Snapshot of macro, t = 0: rho, omega, flux.* 16 cells"),
        (SLOPE, r"Initial\(rho=<lambda>, theta=0.3\)"),
        (state.as_initial(), "an earlier state"),
        (tracks, "3 agents in 2D, 4 frames, t = 0 to 1.5"),
        (tracks.as_initial(), "3 given agents"),
        (fs.Result(tmp_path), "tracks, 4 snapshots from t = 0 to 1.5"),
        (fs.compare(state, state), r"rho +0.000e\+00"),
        (fs.Probes(0.5, door=(1, 1)), "time, door, every=0.5: 0 rows"),
        (fs.Table(a=np.arange(100)), r" 9\n... 80 more rows\n90"),
    ]:
        assert re.search(wanted, repr(thing)), repr(thing)


@given(st.lists(st.integers(3, 5), min_size=1, max_size=3), st.integers(0, 99))
def test_points_may_have_any_shape_and_either_layout(state, shape, seed):
    x = np.random.default_rng(seed).random((2, *shape))
    for points in (x, tuple(x), list(x), np.moveaxis(x, 0, -1)):
        found = state.sample(points)
        assert found["rho"] == pytest.approx(1 + x[0] + 2 * x[1])
        assert found["omega"].shape == (*shape, 2)


def test_points_that_fit_both_layouts(state):
    assert state.sample([(0.1, 0.2), (0.5, 0.9)])["rho"] == pytest.approx([1.5, 3.3])
    assert state.sample(pd.DataFrame({"y": [0.2], "x": [0.1]}))["rho"] == pytest.approx(1.5)
    x, y = grid = np.meshgrid([0.1, 0.2], [0.3, 0.4, 0.5])
    assert state.sample(grid)["rho"] == pytest.approx(1 + x + 2 * y)
    with pytest.raises(fs.InputError, match=r"shape \(n, 2\) or \(2, n\)"):
        state.sample(np.zeros((4, 3)))


@pytest.mark.parametrize(("degree", "cell"), [(0, "triangle"), (1, "quadrilateral")])
def test_the_vorticity_converges(degree, cell):
    errors, start = [], fs.Initial(theta=lambda x: np.sin(2 * np.pi * x[0]))
    for h in (1 / 16, 1 / 32):
        box = fs.rectangle(1, 0.25, h=h, periodic="xy", cell=cell)
        grid = fs.to_grid(flow := fs.Macro(box, MODEL, start, degree=degree, limiter=False), 77)
        phase = 2 * np.pi * grid["x"][:, None]
        exact = flow.coefficients.c1 * np.cos(np.sin(phase)) * 2 * np.pi * np.cos(phase)
        errors.append(np.abs(grid["vorticity"] - exact).mean())
    assert orders(errors) > degree + 0.8


def grid_in_3d():
    start = fs.Initial(lambda x: 1 + x[2], theta=lambda x: 0.2 * x[0])
    flow = fs.Macro(fs.box(1, 1, 2, h=0.25), MODEL, start)
    grid = fs.to_grid(flow, (3, 4, [0.5, 1, 9]))
    assert grid["rho"][1, 1] == pytest.approx([1.5, 2, np.nan], nan_ok=True)
    assert grid["vorticity"][..., :2] == pytest.approx(0.2 * flow.coefficients.c1, rel=0.03)
    assert grid["angle"][:, 0, 0] == pytest.approx(0.2 * grid["x"], abs=1e-3)
    assert fs.plot(flow, field="vorticity", streamlines=True, resolution=30).axes[0].images


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_grids_and_figures_in_3d(ranks):
    on_ranks(grid_in_3d, ranks)


def test_a_result_goes_to_xarray_and_back(tmp_path):
    room = fs.rectangle(2, 1, h=0.25)
    fs.Macro(room, MODEL, SLOPE).run(0.2, fs.Save(tmp_path, every=0.1))
    result = fs.Result(tmp_path)
    data = fs.to_xarray(result, 40, result.times)
    assert dict(data["flux"].sizes) == {"time": 3, "x": 40, "y": 20, "component": 2}
    assert 2 * data["rho"].mean(["x", "y"]).values == pytest.approx(6, rel=1e-3)
    again = fs.Macro(room, MODEL, fs.Initial(fs.to_xarray(result, 400, 0)["rho"], theta=0.3))
    assert fs.compare(result, again, 0).rho < 1e-4


def test_xarray_is_optional(state, monkeypatch):
    table = fs.sweep(lambda a, processes: {"b": a * processes}, a=[1, 2], processes=[3])
    assert table.to_pandas().to_dict("list") == {"a": [1, 2], "processes": [3, 3], "b": [3, 6]}
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert fs.to_grid(state, 4)["rho"].shape == (4, 2)
    with pytest.raises(fs.InputError, match="pip install xarray"):
        fs.to_xarray(state)


@pytest.mark.long
def test_a_sweep_gives_the_same_table_on_several_processes():
    room = fs.rectangle(2, 1, h=0.5)

    def study(noise):
        if noise > 1:
            raise fs.RunError("blew up")
        flow = fs.Macro(room, fs.Vicsek(noise), fs.Initial(theta=0.3))
        flow.run(0.3)
        return {"peak": flow.snapshot().diagnostics()["rho_max"], "process": os.getpid()}

    tables = []
    for processes in (1, 2):
        with pytest.warns(UserWarning, match="blew up"):
            tables.append(fs.sweep(study, noise=[0.1, 2, 0.3], processes=processes))
    assert np.array_equal(*(table["peak"] for table in tables), equal_nan=True)
    assert os.getpid() not in tables[1]["process"]
    level = fs.Macro(room, MODEL, SLOPE)
    with (
        pytest.raises(fs.InputError, match="inside the study"),
        warnings.catch_warnings(action="ignore"),
    ):
        fs.sweep(lambda t: level.run(t), t=[1, 2], processes=2)


@pytest.mark.parametrize("variable", ["PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"])
def test_no_launcher_of_mpi_can_start_a_sweep_in_processes(monkeypatch, variable):
    monkeypatch.setenv(variable, "0")
    with pytest.raises(fs.InputError, match="under mpiexec"):
        fs.sweep(lambda noise: noise, noise=[0.1, 0.2], processes=2)
