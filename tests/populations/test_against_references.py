"""Several populations against exact solutions, an independent solver, and each other's levels."""

import numpy as np
import pytest
import ufl
from helpers import relative_l1, table
from lines import (
    PAIRS,
    SATURATED,
    SLOW,
    WARY,
    WAVY,
    A,
    B,
    K,
    along,
    distance,
    line_error,
    masses,
    ran,
    strip,
)
from scipy.integrate import solve_ivp

import fe_swarm as fs

long = pytest.mark.long
CONTINUA = [fs.Macro, fs.Kinetic]
AGENTS = {"count": 20_000, "radius": 0.3}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize(("kind", "tolerance"), [(fs.Kinetic, 0.002), (fs.Macro, 0.01)])
def test_the_lines_of_the_continuum(name, kind, tolerance):
    level = ran(kind(strip(0.2), PAIRS[name], epsilon=0.1), 2)
    for each in "ab":
        assert line_error(level.population(each), f"{name}_{each}") < tolerance


@long
@pytest.mark.parametrize(
    ("name", "h", "options"),
    [
        ("follow", 0.1, {"count": 100_000, "radius": 0.1, "runs": 4}),
        # The grain of those that are avoided stirs the others, unless many are within reach.
        ("avoid", 0.25, {"count": 40_000, "radius": 0.1, "repulsion_radius": 0.45, "runs": 12}),
    ],
)
def test_the_lines_of_the_agents(name, h, options):
    """The noise of the mean of two ensembles is half their difference."""
    problem, exact = (strip(h), PAIRS[name]), table("lines")
    both = [ran(fs.Particles(*problem, epsilon=0.1, seed=seed, **options), 2) for seed in (0, 1)]
    for each in "ab":
        line = exact[f"{name}_{each}"]
        first, second = (along(agents.population(each), exact["x"]) for agents in both)
        noise = np.abs(first - second).sum() / 2 / line.sum()
        assert relative_l1((first + second) / 2, line) < noise + 0.01 < 0.035


def test_agents_are_slowed_by_the_density_of_others_across_periodic_sides():
    both = {"a": fs.Population(WARY, fs.Initial(1, 0)), "b": fs.Population(SLOW, fs.Initial(2, 1))}
    agents = fs.Particles(fs.rectangle(2, 2, h=0.5, periodic="xy"), both, epsilon=0.1, **AGENTS)
    before, after = (ran(agents, t).population("a").positions for t in (0, 0.01))
    steps = (after - before + 1) % 2 - 1
    assert np.linalg.norm(steps, axis=1).mean() == pytest.approx(0.01 * 1.3 / 1.8, rel=0.005)


MODELS = {
    "vicsek": fs.Vicsek(0.3),
    "current": SATURATED,
    "density": fs.Rule(noise=lambda rho: 0.2 + 0.1 * rho, speed=lambda rho: 0.7 + 0.6 / (1 + rho)),
    "repulsion": fs.Repulsion(0.3, mobility=0.3, alpha=1),
    "source": fs.Vicsek(0.3, source=lambda rho: 0.3 * rho * (1.2 - rho)),
}


def halves(model, **order):
    start = fs.Initial(lambda x: WAVY["rho"](x) / 2, WAVY["theta"], **order)
    return dict.fromkeys("ab", fs.Population(model, start, follows={"a": 1, "b": 1}))


@pytest.mark.parametrize("kind", CONTINUA)
@pytest.mark.parametrize(
    ("name", "radius"),
    [
        ("vicsek", None),
        pytest.param("vicsek", 0.5, marks=long),
        *(pytest.param(name, None, marks=long) for name in ("current", "density", "repulsion")),
    ],
)
def test_two_equal_halves_are_the_whole(kind, name, radius):
    order, options = {"order": 0.6} if name == "current" else {}, {"epsilon": 0.1, "radius": radius}
    whole = ran(kind(strip(0.2), MODELS[name], fs.Initial(**WAVY, **order), **options), 2)
    split = ran(kind(strip(0.2), halves(MODELS[name], **order), **options), 2)
    # A rule of the density has another closure among others than alone.
    most = 0.01 if (kind, name) == (fs.Macro, "density") else 5e-4
    assert distance(split, whole) < (1e-12 if (name, radius) == ("vicsek", None) else most)
    assert distance(split.population("a"), split.population("b")) < 5e-4


@long
def test_two_equal_halves_of_the_agents_are_the_whole():
    options = {"epsilon": 0.1, "count": 50_000, "radius": 0.15, "runs": 8}
    split = ran(fs.Particles(strip(0.25), halves(fs.Vicsek(0.3)), **options), 2)
    whole = ran(fs.Kinetic(strip(0.25), fs.Vicsek(0.3), A, epsilon=0.1, radius=0.15), 2)
    noise = np.sqrt(2 / np.pi / 3) * along(split, np.arange(10) + 0.03, "rho_error").mean()
    assert distance(split, whole) < noise + 0.005 < 0.02


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (fs.Macro, {}),
        (fs.Macro, {"epsilon": 0.1, "radius": 0.3}),
        (fs.Kinetic, {"epsilon": 0.1}),
        (fs.Particles, {"epsilon": 0.1, **AGENTS, "count": 2000}),
    ],
)
@pytest.mark.parametrize(
    "name", ["vicsek", *(pytest.param(name, marks=long) for name in list(MODELS)[2:])]
)
def test_one_population_is_exactly_the_plain_model(kind, options, name):
    box, sides = fs.rectangle(3, 2, h=0.5), {"left": fs.Fixed(1, 0.2), "right": "exit"}
    plain = ran(kind(box, MODELS[name], A, sides, **options), 0.5)
    alone = ran(kind(box, {"all": fs.Population(MODELS[name], A)}, None, sides, **options), 0.5)
    assert alone.steps == plain.steps
    for snapshot in (alone.snapshot(), alone.population("all").snapshot()):
        assert snapshot.crossed == plain.snapshot().crossed
        for field in ("rho", "omega", "flux"):
            assert np.array_equal(
                *(s.sample([[1, 1], [2.7, 0.2]])[field] for s in (snapshot, plain.snapshot()))
            )


@pytest.mark.parametrize(
    ("kind", "options", "tolerance"),
    [(fs.Macro, {}, 1e-5), (fs.Kinetic, {}, 1e-5), (fs.Particles, {**AGENTS, "runs": 2}, 0.015)],
)
def test_predation_follows_lotka_and_volterra(kind, options, tolerance):
    prey = fs.Vicsek(0.3, source=lambda rho_prey, rho_foxes: rho_prey * (1 - 2 * rho_foxes))
    foxes = fs.Vicsek(0.4, source=lambda rho_prey, rho_foxes: rho_foxes * (rho_prey - 0.8))
    both = {
        "prey": fs.Population(prey, fs.Initial(1.5, 0.3)),
        "foxes": fs.Population(foxes, fs.Initial(0.4, 2)),
    }
    level = kind(fs.rectangle(2, 2, h=0.5, periodic="xy"), both, epsilon=0.3, **options)
    exact = solve_ivp(
        lambda _, y: y * [1 - 2 * y[1], y[0] - 0.8],
        (0, 3),
        [1.5, 0.4],
        t_eval=[1.5, 3],
        rtol=1e-10,
        atol=1e-12,
    )
    for t, expected in zip(exact.t, exact.y.T, strict=True):
        found = list(masses(ran(level, t)).values())
        assert found == pytest.approx(4 * expected, rel=tolerance)


@pytest.mark.parametrize("kind", CONTINUA)
def test_one_kind_turns_into_another_that_starts_empty(kind):
    both = {
        "well": fs.Population(fs.Vicsek(0.3, source=lambda rho_well: -0.7 * rho_well), A),
        "ill": fs.Population(
            fs.Vicsek(0.3, source=lambda rho_well: 0.7 * rho_well), fs.Initial(0, 1)
        ),
    }
    level = ran(kind(strip(0.5), both, epsilon=0.1), 1)
    well = 15 * np.exp(-0.7)
    assert masses(level) == pytest.approx({"well": well, "ill": 15 - well}, rel=1e-5)


@pytest.mark.parametrize("kind", CONTINUA)
def test_an_empty_population_does_not_grow_by_itself(kind):
    model = fs.Vicsek(0.3, source=lambda rho_b: 6 * rho_b * (1 - rho_b))
    both = {"a": fs.Population(fs.Vicsek(0.3), A), "b": fs.Population(model, fs.Initial(0, 1))}
    assert masses(ran(kind(strip(1), both, epsilon=0.3), 5))["b"] < 1e-10


@pytest.mark.parametrize("kind", CONTINUA)
def test_the_size_of_a_lone_weight_does_not_matter(kind):
    def follower(weight):
        both = {"a": fs.Population(fs.Vicsek(0.3), A, follows={"b": weight})}
        level = kind(strip(1), both | {"b": fs.Population(SLOW, B)}, epsilon=0.3)
        return ran(level, 1).population("a")

    assert distance(follower(1e-7), follower(1)) < 1e-10


@pytest.mark.parametrize(
    ("kind", "options"), [(fs.Macro, {}), (fs.Kinetic, {"dt": 0.01}), (fs.Particles, AGENTS)]
)
@pytest.mark.parametrize("others", [{}, {"b": fs.Population(SLOW, B)}])
def test_those_who_follow_nobody_start_in_order_and_lose_it(kind, options, others):
    model = fs.Vicsek(0.2)
    each = {"a": fs.Population(model, fs.Initial(1, 0), follows={"a": 0})} | others
    level = ran(kind(strip(0.5), each, epsilon=0.2, **options), 1).population("a")
    expected = model.coefficients().c1 * np.exp(-1)
    assert level.snapshot().diagnostics()["order"] == pytest.approx(expected, rel=0.04)


@long
def test_the_kinetic_level_tends_to_sohr():
    model, box = fs.Repulsion(0.3, mobility=0.3, alpha=1), strip(0.1)
    limit = ran(fs.Macro(box, model, A, degree=2), 2)
    levels = (
        fs.Kinetic(box, model, A, epsilon=eps, degree=2, dt=eps / 5) for eps in (0.04, 0.02, 0.01)
    )
    errors = np.array([distance(ran(level, 2), limit) for level in levels])
    assert errors[:-1] / errors[1:] == pytest.approx(2, rel=0.15)
    assert errors[-1] < 0.003 < distance(ran(fs.Macro(box, fs.Vicsek(0.3), A), 2), limit) / 4


@pytest.mark.parametrize("kind", CONTINUA)
def test_repulsion_spreads_those_at_rest_by_the_density_of_all(kind):
    """A ripple of the total decays at D ρ k², and each has its share of what moves."""
    model = fs.Rule(noise=0.3, speed=1e-9, mobility=0.5, phi0=1)
    ripple = fs.Initial(lambda x: 1 + 1e-3 * np.sin(K * x[0]), 0)
    both = {"a": fs.Population(model, ripple), "b": fs.Population(model, fs.Initial(2, 1))}
    level, left = ran(kind(strip(0.25), both, epsilon=0.3), 1), np.exp(-1.5 * K**2)
    for name, mean, expected in (("a", 1, 1 - (1 - left) / 3), ("b", 2, -2 * (1 - left) / 3)):
        x = np.arange(100) / 10 + 0.03
        found = 2 * np.mean((along(level.population(name), x) - mean) * np.sin(K * x))
        assert found == pytest.approx(1e-3 * expected, rel=0.005)


@long
@pytest.mark.parametrize(
    "pair",
    [
        pytest.param(
            {
                "a": fs.Population(fs.Repulsion(0.3, mobility=0.4, alpha=1), A),
                "b": fs.Population(fs.Repulsion(0.4, speed=0.6, mobility=0.2), B),
            },
            id="repulsion",
        ),
        pytest.param(
            {
                "a": fs.Population(fs.Vicsek(0.3), A, follows={"b": 1}),
                "b": fs.Population(fs.Jump(0.3), B, follows={"b": 1, "a": 0.3}),
            },
            id="blind following",
        ),
        pytest.param(
            {
                "a": fs.Population(
                    fs.Rule(
                        lambda a, *, current: current * ufl.sin(a),
                        lambda *, rho_b: 0.1 + 0.3 * rho_b,
                    ),
                    fs.Initial(**WAVY, order=0.6),
                    follows={"a": 0.5, "b": 1},
                ),
                "b": fs.Population(fs.Vicsek(0.4, speed=0.6), B, avoids={"b": -0.1}),
            },
            id="current",
        ),
    ],
)
def test_the_three_levels_agree(pair):
    options = {"epsilon": 0.1, "radius": 0.3}
    kinetic, macro = (ran(kind(strip(0.25), pair, **options), 2) for kind in (fs.Kinetic, fs.Macro))
    agents = ran(fs.Particles(strip(0.25), pair, count=30_000, runs=6, **options), 2)
    for name in pair:
        judge = kinetic.population(name)
        assert distance(macro.population(name), judge) < 0.01
        assert distance(agents.population(name), judge) < 0.022
