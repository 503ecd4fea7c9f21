import json

import numpy as np
import pytest
from helpers import (
    RIEMANN,
    cli,
    main,
    relative_l1,
    riemann_error,
    riemann_start,
    riemann_strip,
    sets,
    succeed,
    table,
    tank,
    waves_start,
)

import fe_swarm as fs
from fe_swarm.errors import DriftWarning

pytestmark = pytest.mark.long

MODEL = fs.Vicsek(0.2)


def waves(h, **options):
    return fs.Macro(fs.rectangle(10, 10, h=h, periodic="xy"), MODEL, waves_start(), **options)


def waves_error(flow):
    flow.run(2)
    exact = table("waves")
    rho = flow.snapshot().sample(np.column_stack([exact["x"], exact["y"]]))["rho"]
    return relative_l1(rho, exact["rho"])


def assert_near(estimate, true):
    assert true / 3 < estimate < 3 * true


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_error_of_waves_is_found(degree):
    flow = waves(0.5, degree=degree)
    found = fs.check(flow, 2)
    assert flow.time == 0
    assert_near(found.error, waves_error(flow))
    assert found.verdict == ("converged" if degree else "unresolved")
    assert found.order == pytest.approx(degree + 1, abs=0.2)


def test_the_h_that_it_asks_for_will_do():
    found = fs.check(waves(1), 2, tolerance=0.001)
    assert found.verdict == "unresolved"
    assert 0.0003 < waves_error(waves(found.h)) < 0.0011


def test_the_error_of_the_mill_is_found():
    mill, ring = fs.reference.mill(MODEL.coefficients()), fs.annulus(1, 2, h=0.2)
    flow = fs.Macro(ring, MODEL, mill)
    found = fs.check(flow, 2)
    flow.run(2)
    x = np.random.default_rng(0).uniform(-2, 2, (5000, 2))
    x = x[np.abs(np.hypot(*x.T) - 1.5) < 0.499]
    assert_near(found.error, relative_l1(flow.snapshot().sample(x)["rho"], mill.rho(x.T)))


@pytest.mark.parametrize("name", RIEMANN)
def test_the_error_of_a_shock_is_found(name):
    noise, end = RIEMANN[name][2:]
    flow = fs.Macro(riemann_strip(0.1), fs.Vicsek(noise), riemann_start(name), {"default": "open"})
    found = fs.check(flow, end)
    flow.run(end)
    assert_near(found.error, riemann_error(flow, name))


def test_the_tank_is_not_converged_though_its_mass_is():
    found = fs.check(fs.Macro(*tank(0.1)), 3, mass=lambda s: s.diagnostics()["mass"])
    assert found.verdict == "sensitive"
    assert found.error > 0.3
    assert "epsilon" in found.advice
    assert (found.measures["mass"].verdict, found.measures["mass"].value) == (
        "converged",
        pytest.approx(3),
    )


def test_a_flow_that_amplifies_a_perturbation_is_sensitive():
    """A stream that meets a flat face head on leaves to one side or the other."""
    arena = fs.rectangle(2, 1, h=0.1, cell="quadrilateral", periodic="y")
    found = fs.check(fs.Macro(arena, MODEL, fs.Initial(theta=0)), 2)
    assert (found.verdict, found.sensitivity > 0.05) == ("sensitive", True)
    assert "average" in found.advice


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
def test_agents_that_come_in_later_are_perturbed_too(kind):
    sides = {"left": fs.Fixed(rho=1, theta=0), "default": "open"}
    flow = kind(fs.rectangle(2, 1, h=0.25), MODEL, fs.Initial(1e-9, theta=0), sides, epsilon=0.2)
    assert 1e-4 < fs.check(flow, 1.5).sensitivity < 3e-3


def test_the_mean_of_a_stable_transient_is_judged_by_its_mesh():
    def mean(h):
        flow = waves(h)
        flow.run(2, average_from=0)
        return flow.average()

    with pytest.warns(DriftWarning):
        found = fs.check(waves(1), 2, average_from=0)
    assert found.verdict == "converged"
    assert_near(found.error, fs.compare(mean(0.25), mean(1)).rho)


def test_a_measure_that_ignores_its_snapshot_is_warned_of():
    flow = waves(1)
    with pytest.warns(UserWarning, match="'slip' is exactly"):
        fs.check(flow, 1, slip=lambda _: fs.mass_in(flow, lambda x: x[0] < 5))


def test_the_kinetic_level_is_checked_in_its_directions_too():
    def gas(h, **options):
        strip = fs.rectangle(4, 3 * h, h=h, periodic="xy")
        start = fs.Initial(lambda x: 1 + 0.8 * np.sin(np.pi * x[0] / 2), theta=0.3)
        return fs.Kinetic(strip, fs.Jump(1), start, epsilon=100, **options)

    few, best = gas(0.1, directions=8), gas(0.1, directions=64, degree=2)
    found = fs.check(few, 5)
    for level in (few, best):
        level.run(5)
    assert_near(found.error, fs.compare(best, few).rho)
    assert 1e-5 < found.sensitivity < 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerence": 0.1}, "'tolerence' is no option"),
        ({"tolerance": 0}, "greater than 0"),
        ({"average_from": 2}, "before the end time"),
        ({"row": lambda s: [1, 2]}, "one finite number"),
    ],
)
def test_slips_are_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.check(waves(1), 2, **options)


def test_the_command_states_its_cost_and_judges_measures_and_averages(case):
    measures = ["--flux", "right", "--mass", "x < 1"]
    code, out, err = main("check", case, "--json", "--tolerance", 1e-4, *measures)
    found = json.loads(out)
    assert (code, found["verdict"]) == (0, "unresolved")
    assert "cost as much as 10 runs" in err
    succeed("run", case, "--out", "run", *sets("output.every=1", "output.average_from=0"))
    flux, mass = found["measures"].values()
    assert flux["value"] == pytest.approx(fs.mass_flux("run", "right"))
    assert mass["value"] == pytest.approx(fs.mass_in("run", lambda x: x[0] < 1))

    averaged = ["check", case, "--json", "--average", *measures]
    flux = json.loads(succeed(*averaged, *sets("output.average_from=0")))["measures"]
    mean = fs.mass_flux(fs.Result("run").average(), "right")
    assert flux["flux through right"]["value"] == pytest.approx(mean)
    for arguments, message in (
        (averaged, "needs average_from"),
        (["check", case, "--level", "particles"], "no mesh error"),
        (["check", "run"], "its case is run/case.toml"),
        (["check", case, *sets("macro.average_from=0")], "a key of [output]"),
        (["check", case, "--flux", "rihgt"], "did you mean 'right'"),
    ):
        code, _, err = main(*arguments)
        assert (code, message in err) == (2, True), err


def test_two_ranks_find_the_same(case):
    one = json.loads(succeed("check", case, "--json"))
    two = json.loads(cli("check", case, "--json", ranks=2).stdout)
    assert [two[name] for name in ("error", "sensitivity")] == pytest.approx(
        [one[name] for name in ("error", "sensitivity")], rel=1e-6
    )


@pytest.mark.parametrize("height", [0, 0.05, 0.4])
def test_compare_finds_a_known_error_beneath_the_noise(height):
    square = fs.rectangle(2, 2, h=0.04, periodic="xy")
    bump = fs.Initial(lambda x: 1 + height * np.sin(np.pi * x[0]) * (x[1] < 1), theta=0)
    scales = {"epsilon": 0.1, "radius": 0.05}
    agents = fs.Particles(square, MODEL, fs.Initial(theta=0), count=60_000, runs=4, **scales)
    found = fs.compare(fs.Macro(square, MODEL, bump), agents)
    assert found.rho_noise > 0.04
    assert found.rho_model == pytest.approx(height / np.pi, abs=0.015)
    assert any("epsilon = 0.1 and radius = 0.05" in note for note in found.notes) == (height > 0.1)
    assert not fs.compare(fs.Macro(square, MODEL, bump, **scales), agents).notes
