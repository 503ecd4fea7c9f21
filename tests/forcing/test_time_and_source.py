"""Steering that depends on time, and sources of mass, against their ODEs."""

import inspect
from dataclasses import KW_ONLY, astuple, dataclass, replace
from functools import partial

import numpy as np
import pytest
import ufl
from helpers import on_ranks, orders, relative_l1
from scipy.integrate import solve_ivp

import fe_swarm as fs


def torus(h=0.25):
    return fs.rectangle(1, 1, h=h, periodic="xy")


def angle(level):
    omega = level.snapshot().sample([[0.4, 0.3]])["omega"][0]
    return np.arctan2(omega[1], omega[0])


def mass(level):
    return level.snapshot().diagnostics()["mass"]


def solved(rate, start, end):
    return solve_ivp(rate, (0, end), [start], rtol=1e-10, atol=1e-12, max_step=0.01).y[0, -1]


def agents(model, start, arena=None, count=20_000, **options):
    options = {"radius": 0.08, "epsilon": 0.02} | options
    return fs.Particles(arena or torus(), model, start, count=count, **options)


FORCES = {
    "turning": lambda t: (np.cos(t), np.sin(t)),
    "quick": lambda t: (0, 3 * np.sin(40 * t)),
    "switched on": lambda t: (0, 6.0 * (t > 1.71)),
}


@pytest.mark.long
@pytest.mark.parametrize("name", FORCES)
@pytest.mark.parametrize("options", [{}, {"degree": 2}], ids=str)
def test_steering_in_time_follows_its_ode(name, options):
    force = FORCES[name]
    model = fs.Vicsek(0.3, steering=lambda x, t: force(t))
    flow, rate = (
        fs.Macro(torus(), model, fs.Initial(theta=0.2), **options),
        model.coefficients().turning,
    )
    flow.run(2)
    exact = solved(lambda t, a: rate * (force(t)[1] * np.cos(a) - force(t)[0] * np.sin(a)), 0.2, 2)
    assert angle(flow) == pytest.approx(exact, abs=1e-3)


def test_both_backends_follow_a_force_in_time():
    model = fs.Vicsek(0.3, steering=lambda x, t: [np.cos(9 * t), np.sin(2 * np.pi * x[0])])
    flows = [fs.Macro(torus(), model, fs.Initial(theta=0.2), backend=b) for b in ("fused", "ufl")]
    for flow in flows:
        flow.run(0.1)
    assert fs.compare(*flows).omega < 1e-11


@pytest.mark.long
def test_the_other_levels_follow_a_potential_in_time():
    model = fs.Vicsek(0.3, potential=lambda x, t: -x[0] * np.cos(t) - x[1] * np.sin(t))
    rate, start = model.coefficients().turning, fs.Initial(theta=0.2)
    exact = solved(lambda t, a: rate * np.sin(t - a), 0.2, 2)
    kinetic = fs.Kinetic(
        torus(0.34), model, start, epsilon=0.002, directions=64, dt=0.002, degree=0
    )
    for level, tolerance in ((kinetic, 5e-3), (agents(model, start), 0.05)):
        level.run(2)
        assert angle(level) == pytest.approx(exact, abs=tolerance)


SOURCES = {
    "logistic": (lambda rho: rho * (1 - rho), lambda t, rho: rho * (1 - rho)),
    "stiff": (lambda rho: 40 * rho * (1 - rho), lambda t, rho: 40 * rho * (1 - rho)),
    "flood": (lambda rho: 100 * (1 - rho**8), lambda t, rho: 100 * (1 - rho**8)),
    "seasons": (
        lambda rho, t: 1 - rho * (2 + ufl.sin(30 * t)),
        lambda t, rho: 1 - rho * (2 + np.sin(30 * t)),
    ),
    "field": (lambda x, t: 1 + np.cos(25 * t), lambda t, rho: 1 + np.cos(25 * t)),
}


@pytest.mark.long
@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("level", ["macro", "viscous", "kinetic"])
def test_a_source_follows_its_ode_and_turns_nobody(name, level):
    source, rate = SOURCES[name]
    model, start = (
        fs.Vicsek(0.3, source=source, k0=0.1 * (level == "viscous")),
        fs.Initial(0.1, 0.7),
    )
    flow = (
        fs.Kinetic(torus(), model, start, epsilon=0.1)
        if level == "kinetic"
        else fs.Macro(torus(), model, start)
    )
    before = angle(flow)
    for end in (0.06, 0.1 if name == "flood" else 1):
        flow.run(end)
        assert mass(flow) == pytest.approx(solved(rate, 0.1, end), rel=1e-3)
    assert angle(flow) == pytest.approx(before, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("name", ["seasons", pytest.param("logistic", marks=pytest.mark.slow)])
def test_agents_are_born_and_die_at_the_source_s_rate(name):
    source, rate = SOURCES[name]
    swarm = agents(
        fs.Vicsek(0.3, source=source), fs.Initial(0.25, 0.7), count=3000, epsilon=0.1, radius=0.1
    )
    swarm.run(1.5)
    assert mass(swarm) == pytest.approx(solved(rate, 0.25, 1.5), rel=0.04)
    assert np.arctan2(*swarm.headings.mean(axis=0)[::-1]) == pytest.approx(0.7, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("level", [fs.Macro, partial(fs.Kinetic, epsilon=1)])
@pytest.mark.parametrize(
    ("keywords", "measure", "expected"),
    [
        ({"source": lambda rho: 4 * rho * (1 - rho)}, mass, 1e4),  # S has no slope at the start
        ({"source": lambda rho, t: rho * ufl.sin(2 * np.pi * t)}, mass, 5e3),
        ({"source": lambda x, t: np.sin(4 * np.pi * t) ** 2}, mass, 2.5e4),
        (
            {"steering": lambda x, t: [0, 0.2 * np.sin(2 * np.pi * t) ** 2]},
            lambda s: angle(s) > 0.3,
            1,
        ),
    ],
)
def test_forcing_is_followed_where_the_mesh_would_allow_one_long_step(
    level, keywords, measure, expected
):
    flow = level(
        fs.rectangle(100, 100, h=33, periodic="xy"), fs.Vicsek(0.2, **keywords), fs.Initial(0.5, 0)
    )
    flow.run(4)
    assert measure(flow) == pytest.approx(expected, rel=1e-3)


def steering_and_a_logistic_source_follow_their_odes():
    test_steering_in_time_follows_its_ode("turning", {})
    test_a_source_follows_its_ode_and_turns_nobody("logistic", "macro")


@pytest.mark.long
def test_they_do_so_on_two_ranks():
    on_ranks(steering_and_a_logistic_source_follow_their_odes, 2)


def test_a_sink_takes_no_more_than_there_is():
    model, start = fs.Vicsek(0.3, source=-1), fs.Initial(theta=0)
    for level in (fs.Macro(torus(), model, start), agents(model, start, count=5000, epsilon=0.1)):
        level.run(0.5)
        assert mass(level) == pytest.approx(0.5, abs=0.02)
        level.run(1.5)
        assert 0 <= mass(level) < 1e-3


def test_newcomers_to_an_empty_place_take_the_initial_direction():
    arena = fs.rectangle(4, 1, h=0.125, periodic="y")
    model = fs.Vicsek(0.1, source=lambda x: 2.0 * (x[0] > 2) * (x[0] < 3))
    start = fs.Initial(lambda x: 1.0 * (x[0] < 0.5), np.pi / 2)
    for level in (
        fs.Macro(arena, model, start),
        fs.Kinetic(arena, model, start, epsilon=0.02),
        agents(model, start, arena, 10_000),
    ):
        level.run(0.25)
        assert mass(level) == pytest.approx(
            1, rel=0.02 if isinstance(level, fs.Particles) else 1e-9
        )
        assert level.snapshot().sample([[2.5, 0.5]])["omega"][0, 1] > 0.99


def test_a_source_in_a_moving_swarm_converges_at_second_order():
    """Along a uniform stream, ρ(x, t) solves the logistic equation from ρ(x − c1 t, 0)."""
    model, errors = fs.Vicsek(0.3, source=lambda rho: 2 * rho * (1 - rho)), []
    x = np.random.default_rng(0).uniform(0, [1, 0.25], (500, 2))
    start = 0.5 + 0.2 * np.sin(2 * np.pi * (x[:, 0] - model.coefficients().c1))
    for h in (1 / 16, 1 / 32):
        initial = fs.Initial(lambda x: 0.5 + 0.2 * np.sin(2 * np.pi * x[0]), 0)
        flow = fs.Macro(fs.rectangle(1, 0.25, h=h, periodic="xy"), model, initial, degree=2)
        flow.run(1)
        exact = 1 / (1 + (1 / start - 1) * np.exp(-2))
        errors.append(relative_l1(flow.snapshot().sample(x)["rho"], exact))
    assert orders(errors)[0] > 1.9 and errors[-1] < 1e-4


@pytest.mark.parametrize("kind", [fs.Macro, agents])
def test_data_that_go_bad_stop_the_run_and_say_when(kind):
    for keyword in ("potential", "source"):
        model = fs.Vicsek(0.3, **{keyword: lambda x, t: np.sqrt(0.2 - t) + 0 * x[0]})
        start = fs.Initial(theta=0)
        level = agents(model, start, count=500) if kind is agents else kind(torus(), model, start)
        with pytest.raises(fs.RunError, match=rf"at t = 0.\d+, {keyword} is nan"):
            level.run(1)
        assert 0 < level.time < 0.21


def test_an_older_subclass_s_empty_table_is_recorded_as_stored_runs_have_it():
    @dataclass(frozen=True)
    class Older(fs.Vicsek):
        table: dict

    flow = fs.Macro(torus(), Older(0.3, {}), fs.Initial(theta=0))
    assert flow._inner.origin()["model"]["table"] == "<dict>"


def test_an_older_subclass_keeps_its_own_source_and_toward():
    @dataclass(frozen=True)
    class Older(fs.Vicsek):
        width: float
        source: float
        depth: float

        def toward(self):
            return "north"

    flow = fs.Macro(torus(), Older(0.3, 1.0, 2.0, 3.0), fs.Initial(theta=0))
    flow.run(0.2)
    assert (mass(flow), flow.model.source, flow.model.toward()) == (pytest.approx(1), 2, "north")


def test_an_older_subclass_keeps_its_bases_and_the_order_of_its_arguments():
    @dataclass(frozen=True)
    class Older(fs.Vicsek):
        width: float = 1.0
        source: float = 2.0
        _: KW_ONLY
        toward: str = "north"

    @dataclass(frozen=True)
    class Oldest(Older):
        depth: float = 3.0

    model = replace(Oldest(0.3, 4.0, 5.0, 6.0, toward="south"), noise=0.1)
    assert astuple(model)[-1] == model.depth == 6
    assert (model.noise, model.width, model.source, model.toward) == (0.1, 4, 5, "south")
    assert (Older.__bases__, Older(0.3).source) == ((fs.Vicsek,), 2)
    with pytest.raises(TypeError, match="multiple values"):
        Oldest(0.3, 4.0, 5.0, source=7.0)
    assert next(iter(inspect.signature(fs.Vicsek).parameters)) == "noise"


@pytest.mark.long
def test_a_source_acts_where_repulsion_empties_the_cells_at_an_exit():
    model = fs.Repulsion(0.2, mobility=0.1, source=lambda rho: rho * (2 - rho))
    start = fs.Initial(lambda x: 1 + 0.3 * np.sin(3 * x[0]) + (x[1] > 0.52), theta=lambda x: x[0])
    flow = fs.Macro(fs.rectangle(1, 1, h=0.125), model, start, {"top": "exit"})
    before = mass(flow)
    flow.run(0.2)
    balance = flow.snapshot()._inner.balance
    assert mass(flow) - before == pytest.approx(balance["born"] - balance["crossed"]["top"])
    assert balance["born"] > 0.01
