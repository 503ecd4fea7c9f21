"""What avoidance and attraction bring about, and when the continuum cannot tell."""

import warnings

import numpy as np
import pytest
from lines import parts, ran, strip

import fe_swarm as fs

long = pytest.mark.long


def counterflow(weight):
    def crowd(way, other, speed):
        model = fs.Rule(noise=0.2, speed=speed, steering=(3 * way, 0), mobility=0.03)
        return fs.Population(model, avoids={other: weight})

    return {
        "east": crowd(1, "west", lambda *, rho_west: 1 / (1 + rho_west)),
        "west": crowd(-1, "east", lambda *, rho_east: 1 / (1 + rho_east)),
    }


def lanes(level):
    """How well the means along the corridor are mixed, and the throughput per unit of width."""
    east, west = (fs.to_grid(part, 40) for part in parts(level).values())
    a, b = east["rho"].mean(axis=0), west["rho"].mean(axis=0)
    return np.mean(a * b) / (a.mean() * b.mean()), np.mean(east["flux"] - west["flux"], (0, 1))[0]


@long
def test_opposed_crowds_that_avoid_each_other_form_lanes():
    corridor, found = fs.rectangle(2, 2, h=0.1, periodic="x", cell="quadrilateral"), {}
    scales, mixed = {"epsilon": 0.2, "radius": 0.4}, fs.Initial(0.5, 0, order=0)
    for weight in (0, 1):
        agents = fs.Particles(corridor, counterflow(weight), mixed, count=3000, **scales)
        problem = corridor, counterflow(weight), agents.snapshot().as_initial()
        levels = agents, fs.Macro(*problem, limiter=False, **scales), fs.Kinetic(*problem, **scales)
        for level in levels[: 2 + weight]:
            found[type(level), weight] = lanes(ran(level, 20))
    for (kind, weight), (mixing, throughput) in found.items():
        assert mixing < 0.35 if weight else mixing > 0.8, kind
        assert throughput == pytest.approx(found[fs.Particles, weight][1], rel=0.15), kind
    assert found[fs.Macro, 1][1] > 1.25 * found[fs.Macro, 0][1]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (fs.Macro, {}),
        pytest.param(fs.Kinetic, {}, marks=long),
        pytest.param(fs.Particles, {"count": 3000}, marks=long),
    ],
)
def test_attraction_with_repulsion_holds_a_group_together(kind, options):
    def outside(weight):
        """The share that is more than 1 from the middle of a file that heads along y."""
        start = fs.Initial(lambda x: np.maximum(0, 2 - 8 * (x[0] - 3) ** 2), np.pi / 2)
        model = fs.Repulsion(0.2, mobility=0.05, steering=(0, 0.5))
        group = {"all": fs.Population(model, start, avoids={"all": weight})}
        level = ran(kind(strip(0.1, 6), group, epsilon=0.2, radius=0.3, **options), 8)
        rho = fs.to_grid(level, 120)["rho"].mean(axis=1)
        return 1 - np.roll(rho, 20 - rho.argmax())[:41].sum() / rho.sum()

    assert outside(-1) < 0.06 and outside(0) > 0.6


def pair(**avoids):
    return {
        name: fs.Population(fs.Vicsek(0.3), fs.Initial(1, theta), avoids=avoids.get(name))
        for name, theta in (("a", 0), ("b", 2))
    }


ILL_POSED = {
    "attraction": pair(a={"a": -2}),
    "a chase": pair(a={"b": 2}, b={"a": -2}),
    "mutual avoidance": pair(a={"b": 3}, b={"a": 3}),
}


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
@pytest.mark.parametrize("name", ILL_POSED)
def test_an_ill_posed_problem_is_told_before_the_run_with_the_remedy(kind, name):
    with pytest.warns(UserWarning, match="ill-posed.* a radius of a few cells"):
        kind(strip(0.5), ILL_POSED[name], epsilon=0.1)
    with pytest.warns(UserWarning, match="only on a finer mesh"):
        kind(strip(0.5), ILL_POSED[name], epsilon=0.1, radius=0.01)
    with warnings.catch_warnings(action="error"):
        kind(strip(0.5), ILL_POSED[name], epsilon=0.1, radius=1.5)


@pytest.mark.parametrize("avoids", [{}, {"a": {"a": 2}}, {"a": {"a": -0.02}}, {"a": {"b": 2}}])
def test_a_sound_problem_has_no_warning(avoids):
    with warnings.catch_warnings(action="error"):
        ran(fs.Macro(strip(0.5), pair(**avoids), epsilon=0.1), 0.3)


@long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_warning_and_its_remedy_are_true():
    """Ripples of eight cells grow ever faster as the cells shrink, unless there is a radius."""

    def growth(h, radius):
        start = fs.Initial(lambda x: 1 + 1e-8 * np.cos(2 * np.pi * x[0] / (8 * h)), np.pi / 2)
        group = {"a": fs.Population(fs.Vicsek(0.3), start, avoids={"a": -2})}
        level = ran(fs.Macro(strip(h, 0.64), group, epsilon=0.1, radius=radius, degree=2), 0.1)
        return (level.snapshot().diagnostics()["rho_max"] - 1) / 1e-8

    assert growth(0.01, None) > 50 * growth(0.04, None) > 50
    assert growth(0.01, 0.3) < 1.5
