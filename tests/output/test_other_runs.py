"""A resume, and an open result, are never mixed up with another run."""

import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import DATA, main, python, succeed

import fe_swarm as fs

BOX = fs.rectangle(1, 1, h=0.25)
X = ufl.SpatialCoordinate(BOX.mesh)


def flow(scale=1.0, start=None, kind=fs.Vicsek, left=None, top="wall", level=fs.Macro, **model):
    sides = {"left": left or fs.Fixed(scale, 0), "right": "exit", "top": top}
    start = start or fs.Initial(scale, 0.1)
    options = {} if level is fs.Macro else {"epsilon": 0.1}
    options |= {"count": 300, "radius": 0.2} if level is fs.Particles else {}
    return level(BOX, kind(**{"noise": 0.2} | model), start, sides, **options)


def stiffer(factor):
    @dataclass(frozen=True)
    class Stiff(fs.Vicsek):
        def pressure_law(self, rho, c):
            return c.pressure * rho * (1 + factor * rho)

    return Stiff


CHANGES = {
    "inlet": lambda k: flow(left=fs.Fixed(k, 0)),
    "tiny inlet": lambda k: flow(1e-15, left=fs.Fixed(1e-15 * k, 0)),
    "inlet's direction": lambda k: flow(left=fs.Fixed(1, lambda x: 0.1 * k * x[1])),
    "inlet in time": lambda k: flow(left=fs.Fixed(lambda x, t: 1 + k * t + 0 * x[0], 0)),
    "inlet comes to vary": lambda k: flow(left=fs.Fixed(1 if k == 1 else lambda x, t: 1 + t, 0)),
    "inlet from the start": lambda k: flow(k, left="fixed"),
    "kinetic inlet": lambda k: flow(left=fs.Fixed(k, 0), level=fs.Kinetic),
    "anchor": lambda k: flow(k0=0.01, top=fs.Anchor(0.01 * k)),
    "steering": lambda k: flow(steering=[0, lambda x: 1e-20 * k * x[0]]),
    "agents' steering": lambda k: flow(steering=lambda x, t: k * t * x, level=fs.Particles),
    "potential": lambda k: flow(potential=2 * k * X[0] ** 2),
    "source": lambda k: flow(source=lambda x: k * (x[0] < 0.2) * (x[1] < 0.2)),
    "source's law": lambda k: flow(1e-12, source=lambda rho: rho * (1 - 1e11 * k * rho)),
    "rule": lambda k: flow(kind=fs.Rule, speed=lambda rho: 1 + 1e-3 * k / (1 + rho)),
    "pressure": lambda k: flow(kind=stiffer(k)),
}


@pytest.mark.long
@pytest.mark.parametrize("name", CHANGES)
def test_a_small_change_in_a_function_is_refused_and_none_is_not(tmp_path, name):
    CHANGES[name](1).run(0.1, fs.Save(tmp_path))
    with pytest.raises(fs.InputError, match=r"cannot resume .* has changed"):
        CHANGES[name](1.0001).run(0.2, fs.Save(tmp_path, resume=True))
    with warnings.catch_warnings(action="error"):
        CHANGES[name](1).run(0.2, fs.Save(tmp_path, resume=True))
    assert fs.Result(tmp_path).times.tolist() == [0, 0.1, 0.2]


@pytest.mark.long
@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_other_initial_data_get_a_warning(tmp_path, scale):
    """These have the same mass and the same polarisation."""
    flow(scale, fs.Initial(lambda x: scale * (1 + x[0]), 0.1)).run(0.1, fs.Save(tmp_path))
    with pytest.warns(UserWarning, match="initial data differ"):
        other = flow(scale, fs.Initial(lambda x: scale * (2 - x[0]), 0.1))
        other.run(0.2, fs.Save(tmp_path, resume=True))


def test_what_may_change_in_a_run_gets_only_a_warning(tmp_path):
    flow(source=dolfinx.fem.Constant(BOX.mesh, 1.0)).run(0.1, fs.Save(tmp_path))
    with pytest.warns(UserWarning, match="the source is not what it was"):
        flow(source=dolfinx.fem.Constant(BOX.mesh, 2.0)).run(0.2, fs.Save(tmp_path, resume=True))


def test_an_inlet_that_a_script_controls_still_resumes(tmp_path):
    gate = [1.0]
    left = fs.Fixed(lambda x, t: gate[0] + 0 * x[0], 0)
    control = fs.Probes(0.05, gate=lambda s: gate.__setitem__(0, 1 + s.time) or 0)
    flow(left=left).run(0.1, [control, fs.Save(tmp_path)])
    gate[0] = 1.0
    with warnings.catch_warnings(action="error"):
        flow(left=left).run(0.2, [control, fs.Save(tmp_path, resume=True)])


def test_an_open_result_never_serves_another_runs_data(case):
    def run(rho):
        flow(rho, level=fs.Particles).run(0.1, fs.Save("out", overwrite=True, particles=True))

    run(1)
    result, used = fs.Result("out"), fs.Result("out")
    early = used.snapshot(0)
    run(5)
    for read in (result.snapshot, result.particles, lambda: result.summary, lambda: result.domain):
        with pytest.raises(fs.InputError, match="overwritten or removed since"):
            read()
    assert early.diagnostics()["mass"] == pytest.approx(1)
    assert early._inner.detail() is None


def test_a_result_stays_with_its_folder_when_the_script_moves(case, monkeypatch):
    for place, rho in ((".", 1), ("elsewhere", 5)):
        flow(rho).run(0, fs.Save(f"{place}/out"))
    result = fs.Result("out")
    monkeypatch.chdir("elsewhere")
    assert result.snapshot().diagnostics()["mass"] == pytest.approx(1)


def test_a_save_does_not_go_on_in_a_folder_that_another_run_has_taken(tmp_path):
    first, save = flow(), fs.Save(tmp_path)
    first.run(0.1, save)
    flow(5).run(0.1, fs.Save(tmp_path, overwrite=True))
    with pytest.raises(fs.InputError, match="another run has written"):
        first.run(0.2, save)


@pytest.fixture
def stored(case):
    shutil.unpack_archive(DATA / "mesh-format-3.tar.xz", ".", filter="data")


@pytest.mark.long
@pytest.mark.parametrize("level", ["macro", "kinetic", "particles"])
def test_results_of_mesh_format_3_open_and_resume(stored, level):
    result = fs.Result(level)
    with warnings.catch_warnings(action="ignore"):  # of a drift
        states = {f"{level}.csv": result.snapshot(), f"{level}-average.csv": result.average()}
    for file, state in states.items():
        table = np.genfromtxt(file, delimiter=",", names=True)
        found = state.sample(np.column_stack([table["x"], table["y"]]))
        assert found["rho"] == pytest.approx(table["rho"], abs=1e-12)
        assert found["omega"][:, 1] == pytest.approx(table["omega_y"], abs=1e-12)
    orders = result.diagnostics["order"]  # the rule's c1 by density was not stored
    assert np.isnan(orders).all() if level == "macro" else orders[0] == pytest.approx(0.866, 0.02)

    run = ["run", f"{level}/case.toml", "--level", level, "--set", "time.end=0.5", "--out"]
    succeed(*run, level, "--resume")
    succeed(*run, "anew")
    assert fs.compare(level, "anew").rho < 1e-3
    found, whole = fs.Result(level).summary, fs.Result("anew").summary
    assert found["crossed"].keys() == {*whole["crossed"], "uncounted before t = 0.25"}
    gained = found["born"] - sum(found["crossed"].values())
    assert found["mass"] - found["mass_initial"] == pytest.approx(gained, abs=1e-12)
    assert len(Path(level, "diagnostics.csv").read_text().splitlines()) == 4
    assert main("plot", level)[0] == 0


@pytest.mark.long
def test_so_does_a_script_of_that_release(stored):
    assert fs.Result("coupled").diagnostics["order"][0] == pytest.approx(0.89338, abs=1e-5)
    done = python("coupled.py", "coupled", 0.5)
    assert (float(done.stdout), "Warning" in done.stderr) == (pytest.approx(0.5), False)
