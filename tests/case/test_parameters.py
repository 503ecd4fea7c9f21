"""A case's [parameters], and the keys of rules that sense more."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import main, sets, succeed
from lines import PLACE, ran

import fe_swarm as fs

CASE = """
[parameters]
d_0 = 0.3
side = 10
k = "2 * pi / side"
end = 0.2
[mesh]
shape = "rectangle"
size = ["side", 1.5]
h = 0.5
periodic = "xy"
[model]
kind = "rule"
noise = "D_0 + 0.1 * cos(k * x)"
speed = "1 + 0.3 * sin(k * x - t / 2)"
[initial]
theta = "d_0"
order = "2 * d_0"
[time]
end = "end"
[macro]
epsilon = "d_0"
"""
POINTS = np.random.default_rng(0).random((50, 2)) * [10, 1.5]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    return ["run", "case.toml", "--out"]


def rho(source):
    return (
        (fs.Result(source) if isinstance(source, str) else source).snapshot().sample(POINTS)["rho"]
    )


def test_a_case_gives_what_python_does_and_runs_again_from_its_result(run):
    succeed(*run, "a")
    box, start = fs.rectangle(10, 1.5, h=0.5, periodic="xy"), fs.Initial(theta=0.3, order=0.6)
    assert rho("a") == pytest.approx(
        rho(ran(fs.Macro(box, PLACE, start, epsilon=0.3), 0.2)), abs=1e-12
    )
    code, _, err = main("run", "a/case.toml", "--out", "b", "--quiet")
    assert (code, err) == (0, "")
    assert rho("b") == pytest.approx(rho("a"), abs=1e-14)
    again = main("run", "a/case.toml", "--out", "c", *sets("parameters.d_0=0.4"))
    assert "changes only the formulas" in again[2]


def test_set_changes_a_parameter_and_a_resume_notices(run):
    found = succeed(
        "coefficients", "case.toml", *sets("parameters.d_0=0.5"), "--at", "5,0", "--json"
    )
    assert json.loads(found)["pressure"] == pytest.approx(0.4)
    succeed(*run, "a")
    succeed(*run, "a", "--resume", *sets("parameters.end=0.3"))
    assert "k was" in main(*run, "a", "--resume", *sets("parameters.k=1"))[2]


def test_gridded_data_serve_as_a_part_and_in_a_formula(run):
    x, y = np.linspace(0, 10, 11), np.array([0, 1.5])
    np.savez("light.npz", x=x, y=y, values=np.outer(1 + x * (10 - x) / 50, [1, 1]))
    succeed(*run, "a", *sets('model.speed={grid="light.npz"}'))
    succeed(*run, "b", *sets('parameters.light={grid="light.npz"}', "model.speed=light + 0 * rho"))
    succeed(*run, "c", *sets("model.speed=1"))
    Path("light.npz").unlink()
    succeed("run", "b/case.toml", "--out", "d")
    assert rho("a") == pytest.approx(rho("d"), abs=1e-12)
    assert np.abs(rho("a") - rho("c")).max() > 0.01


def test_a_pattern_may_have_steps_in_place_and_time(run):
    steps = sets("model.noise=0.2 + (floor(x) + t // 1) % 2 / (1 + rho)")
    for at, time, noise in (("0.5,0", 0, 0.2), ("1.5,0", 0, 0.7), ("1.5,0", 1.5, 0.2)):
        found = succeed(
            "coefficients", "case.toml", *steps, "--rho", 1, "--at", at, "--time", time, "--json"
        )
        assert json.loads(found)["c1"] == pytest.approx(fs.Vicsek(noise).coefficients().c1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("parameters.d0=1", "no formula uses; did you mean 'd_0'"),
        ("parameters.x=1", "'x' has a meaning"),
        ("parameters.lambda=1", "'lambda' has a meaning"),
        ("parameters.d_0=k", "parameters.d_0: 'k' is not known"),
        ("parameters.d_0=1 + x", "'x' is not known"),
        ("parameters.d_0=true", "must be a finite number"),
        ("parameters.d_0=1 / 0", "must be a finite number"),
        ("model.noise=d_1", "did you mean 'd_0'"),
        ("model.noise=1 + z", "'z' is not known"),
        ("model.spin=current", "'current' is not known"),
        ("model.alignment=nematic", "its levels are: kinetic, particles"),
        ('boundary.default={kind="wall", order=0.5}', 'must be "fixed"'),
    ],
)
def test_a_mistake_is_named(run, change, message):
    code, _, err = main(*run, "a", *sets(change))
    assert (code, message in err) == (2, True), err


def test_an_unused_parameter_gets_a_warning(run):
    Path("case.toml").write_text(CASE.replace("end = 0.2", "end = 0.2\nspare = 1"))
    assert "no formula uses parameters.spare" in main(*run, "a")[2]
