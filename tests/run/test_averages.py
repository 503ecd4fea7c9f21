import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import main, sets, succeed

import fe_swarm as fs
from fe_swarm.errors import DriftWarning
from fe_swarm.run.average import Average

MODEL, STRIP = fs.Vicsek(0.2), fs.rectangle(4, 0.3, h=0.1, periodic="xy")
RIPPLE = fs.Initial(lambda x: 1 + 0.3 * np.sin(np.pi * x[0] / 2), theta=0)
LEVELS = {
    "macro": (fs.Macro, {"degree": 2}, 5e-4),
    "kinetic": (fs.Kinetic, {"epsilon": 0.01}, 0.01),
    "particles": (fs.Particles, {"epsilon": 0.05, "radius": 0.03, "count": 20_000}, 0.06),
}


@pytest.mark.parametrize("name", LEVELS)
def test_the_average_of_a_travelling_ripple_is_the_exact_one(name):
    kind, options, bound = LEVELS[name]
    level = kind(STRIP, MODEL, RIPPLE, **options)
    level.run(1, average_from=0.37)
    level.run(2.5)
    x, c1 = np.linspace(0, 4, 50), MODEL.coefficients().c1
    late, early = (np.cos(np.pi * (x - c1 * t) / 2) for t in (2.5, 0.37))
    exact = 1 + 0.3 * (late - early) / (np.pi * c1 / 2 * (2.5 - 0.37))
    found = level.average().sample(np.column_stack([x, 0 * x + 0.13]))
    assert np.abs(found["rho"] - exact).mean() < bound
    assert np.abs(found["flux"][:, 0] - c1 * exact).mean() < bound


def test_the_mean_flux_through_an_exit_is_the_mass_that_left():
    flow = fs.Macro(fs.rectangle(2, 1, h=0.1), MODEL, fs.Initial(theta=0.3), {"right": "open"})
    flow.run(1.5, average_from=0)
    left = 2 - flow.snapshot().diagnostics()["mass"]
    assert 1.5 * fs.mass_flux(flow.average(), "right") == pytest.approx(left, rel=1e-3)


@pytest.mark.parametrize(("memory", "generosity"), [(1, 1.25), (40, 1.25), (150, 2)])
def test_errors_allow_for_the_correlation_in_time(memory, generosity):
    """Each node follows an autoregressive process with the mean 10, and `memory` steps of it."""
    frame = fs.Macro(fs.rectangle(1, 1, h=0.1), MODEL, RIPPLE).snapshot()._inner
    random, kept, average = np.random.default_rng(0), np.exp(-1 / memory), Average(0)
    noise = random.normal(size=frame.fields["rho"].shape)
    for step in range(1500):
        noise = kept * noise + np.sqrt(1 - kept**2) * random.normal(size=noise.shape)
        now = replace(frame, time=step, fields=frame.fields | {"rho": 10 + noise})
        average.follow(step, lambda now=now: (now, []))
    mean = average.frame(now, []).fields
    actual, stated = (np.sqrt(np.mean(v**2)) for v in (mean["rho"] - 10, mean["rho_error"]))
    assert 0.8 < stated / actual < generosity


@pytest.mark.long
@pytest.mark.parametrize("runs", [1, 3])
def test_the_stated_error_of_agents_is_their_distance_from_the_uniform_state(runs):
    square, start = fs.rectangle(2, 2, h=0.1, periodic="xy"), fs.Initial(theta=0.4)
    options, ratios = {"count": 3000, "radius": 0.15, "epsilon": 0.3, "runs": runs}, []
    for seed in range(3 // runs):  # the ratio of a single run scatters by 0.13
        agents = fs.Particles(square, MODEL, start, seed=seed, **options)
        agents.run(30, average_from=5)
        found = fs.compare(agents.average(), fs.Macro(square, MODEL, start))
        ratios.append(found.rho / found.rho_noise)
    assert np.mean(ratios) == pytest.approx(1, abs=0.35)
    assert found.notes[-1] == "the mean over t = 5 to 30 against t = 0"


def test_runs_that_stay_apart_count_in_the_error():
    """Without a speed, each run keeps its perturbed directions for good."""
    flow = fs.Macro(STRIP, fs.Vicsek(0.2, speed=0), RIPPLE, runs=4, dt=0.1)
    flow.run(1, average_from=0)
    always, mean = (s._inner.fields["omega_error"] for s in (flow.snapshot(), flow.average()))
    assert mean == pytest.approx(always)


ROOM, THROUGH = fs.rectangle(2, 1, h=0.125), {"left": "fixed", "right": "open"}


@pytest.mark.long
@pytest.mark.parametrize("runs", [1, 3])
def test_a_drift_is_warned_of_and_is_not_taken_for_noise(runs):
    means = []
    for noise in (0.3, 0.15):
        flow = fs.Macro(ROOM, fs.Vicsek(noise), fs.Initial(theta=0.6), THROUGH, runs=runs)
        flow.run(3, average_from=0)
        with pytest.warns(DriftWarning, match="between t = 0 and 3"):
            means.append(flow.average())
    found = fs.compare(*means)
    assert found.rho_model == pytest.approx(found.rho, rel=0.01)
    assert any("drift" in note for note in found.notes) == (runs == 1)


def test_a_settled_flow_has_no_such_warning():
    flow = fs.Macro(ROOM, MODEL, fs.Initial(theta=0.3), THROUGH)
    flow.run(20, average_from=15)
    with warnings.catch_warnings(action="error"):
        flow.average()


@pytest.mark.parametrize("period", [4, 8, 16])
def test_the_samples_do_not_fall_in_step_with_a_periodic_flow(period):
    frame, average = fs.Macro(ROOM, MODEL, RIPPLE).snapshot()._inner, Average(0)
    for step in range(3200):
        rho = 0 * frame.fields["rho"] + 2 + np.cos(2 * np.pi * step / period)
        now = replace(frame, time=step, fields=frame.fields | {"rho": rho})
        average.follow(step, lambda now=now: (now, []))
    mean = average.frame(now, []).fields
    assert np.abs(mean["rho"] - 2).max() < min(0.15, 3 * mean["rho_error"].min())


def test_an_average_is_refused_where_there_is_none():
    flow = fs.Macro(STRIP, MODEL, RIPPLE)
    with pytest.raises(fs.InputError, match="keeps no average"):
        flow.average()
    with pytest.warns(UserWarning, match="before it has an average"):
        flow.run(1, average_from=2)
    with pytest.raises(fs.InputError, match="starts at t = 2"):
        flow.average()
    with pytest.raises(fs.InputError, match="already at t = 1"):
        flow.run(3, average_from=0.5)


@pytest.mark.long
def test_the_commands_take_averages(case):
    averaged = sets("output.average_from=0.3")
    for level in ("macro", "particles"):
        succeed("run", case, "--level", level, "--out", level, *averaged)
    rows = succeed("sample", "macro", "--average", "--time", 0.75, "--line", "0.3,0.4:1.7,0.4")
    header, first = (row.split(",") for row in rows.splitlines()[:2])
    expected = fs.Result("macro").average(0.75).sample([[0.3, 0.4]])
    assert header == ["x", "y", "rho", "omega_x", "omega_y", "rho_error", "omega_error"]
    assert float(first[2]) == expected["rho"]
    assert succeed("plot", "macro", "--average").strip() == "macro/average-density.png"
    found = json.loads(succeed("compare", "macro", "particles", "--average", "--json"))
    assert found["rho"] == fs.compare(*(fs.Result(n).average() for n in ("macro", "particles"))).rho

    code, _, err = main("sample", "macro", "--average", "--time", 0.25, "--line", "0,0:1,1")
    assert (code, "it has them for t = 0.5 to 1" in err) == (2, True)
    resume = ["run", case, "--out", "macro", "--resume", *sets("time.end=2")]
    code, _, err = main(*resume, *sets("output.average_from=0.5"))
    assert (code, "keep the one from t = 0.3" in err) == (2, True)
    succeed("run", case, "--out", "macro", "--resume", *sets("time.end=1.25"))
    assert "average_from = 0.3" in Path("macro/case.toml").read_text()
    succeed(*resume, *sets("output.average_from=1.5"))
    result = fs.Result("macro")
    assert result.summary["average"]["from"] == 1.5
    assert result.average(0.75).sample([[0.3, 0.4]])["rho"] == expected["rho"]
