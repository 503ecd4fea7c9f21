"""Whatever the populations do to each other, the mass of each is accounted for."""

import numpy as np
import pytest
from helpers import DATA, on_ranks
from hypothesis import given, settings
from hypothesis import strategies as st
from lines import masses, parts

import fe_swarm as fs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
long = pytest.mark.long
OPTIONS = {fs.Macro: {}, fs.Kinetic: {}, fs.Particles: {"count": 2000}}
SIDES = {"left": fs.Fixed(lambda x, t: 1.5 + np.sin(3 * t) + 0 * x[0], 0.1), "right": "exit"}


def assert_balanced(level, until):
    before = masses(level)
    level.run(until)
    each, scale = parts(level), sum(before.values())
    for start, end in [
        *zip(before.values(), each.values(), strict=True),
        (scale, level.snapshot()),
    ]:
        gained = end.born - sum(end.crossed.values())
        assert end.diagnostics()["mass"] - start == pytest.approx(gained, abs=2e-13 * scale)
        assert end.diagnostics()["rho_min"] >= 0
    return each


def hunt(dim, **push):
    prey = fs.Rule(
        noise=0.2,
        speed=lambda *, rho_foxes: 1 / (1 + rho_foxes / 3),
        source=lambda rho, rho_prey, rho_foxes: rho_prey * (2 - rho - rho_foxes),
        **push,
    )
    foxes = fs.Rule(noise=0.3, source=lambda rho_prey, rho_foxes: rho_prey * rho_foxes, **push)
    ahead, back = ([sign, 0.4, 0.2][:dim] for sign in (1, -1))
    return {
        "prey": fs.Population(
            prey, fs.Initial(lambda x: 1 + x[0] * x[1] / 2, omega=ahead), avoids={"foxes": 0.3}
        ),
        "foxes": fs.Population(
            foxes,
            fs.Initial(lambda x: 0.5 * (x[0] < 1.2), omega=back),
            follows={"foxes": 1, "prey": 0.2},
            boundaries={"left": "exit", "right": "wall"},
        ),
    }


@pytest.mark.parametrize("kind", OPTIONS)
@pytest.mark.parametrize("push", [{}, pytest.param({"mobility": 0.2, "alpha": 1}, marks=long)])
def test_each_has_doors_and_a_balance_of_its_own(kind, push):
    problem = fs.rectangle(2, 1, h=0.25), hunt(2, **push), None, SIDES
    each = assert_balanced(kind(*problem, epsilon=0.1, radius=0.2, **OPTIONS[kind]), 0.4)
    prey, foxes = each["prey"], each["foxes"]
    assert prey.crossed["left"] < -0.1 and prey.crossed["right"] > 0.1
    assert foxes.crossed["left"] > 0.05 and foxes.born > 0.05
    assert not foxes.crossed.get("right")


@long
@pytest.mark.parametrize("kind", [fs.Macro, fs.Particles])
def test_in_3d(kind):
    hall = fs.read_mesh(DATA / "meshes" / "hall-v41.msh")
    pair = {
        n: fs.Population(p.model, p.initial, follows=p.follows, avoids=p.avoids)
        for n, p in hunt(3, mobility=0.2).items()
    }
    level = kind(hall, pair, None, {"default": "exit"}, epsilon=0.1, radius=0.2, **OPTIONS[kind])
    for part in assert_balanced(level, 0.2).values():
        assert sum(part.crossed.values()) > 0.01


def balanced_at_each_level():
    for kind, options in OPTIONS.items():
        problem = fs.rectangle(2, 1, h=0.25), hunt(2, mobility=0.2), None, SIDES
        assert_balanced(kind(*problem, epsilon=0.1, radius=0.2, **options), 0.3)


@long
def test_on_two_ranks():
    on_ranks(balanced_at_each_level, 2)


WEIGHTS = st.dictionaries(st.sampled_from("abc"), st.floats(-1, 1), max_size=3)


@settings(max_examples=8)
@given(
    st.sampled_from(list(OPTIONS)), st.lists(WEIGHTS, min_size=6, max_size=6), st.integers(0, 99)
)
def test_for_any_weights_and_starts_that_have_gaps(kind, weights, seed):
    random, each = np.random.default_rng(seed), {}
    for name, follows, avoids in zip("abc", weights, weights[3:], strict=False):
        a, b, theta = random.uniform(-3, 3, 3)
        start = fs.Initial(
            lambda x, a=a, b=b: np.maximum(0, 0.5 + np.sin(a * x[0] + b * x[1])), theta
        )
        each[name] = fs.Population(
            fs.Vicsek(0.3), start, follows=follows | {name: 1}, avoids=avoids
        )
    problem = fs.rectangle(2, 1, h=0.25), each, None, SIDES
    assert_balanced(kind(*problem, epsilon=0.2, radius=0.3, **OPTIONS[kind]), 0.2)


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
@pytest.mark.parametrize("scale", [1e-6, pytest.param(1e5, marks=long)])
def test_the_units_of_density_do_not_matter(kind, scale):
    def ran(unit):
        starts = [fs.Initial(lambda x, s=s: unit * (1 + s * x[0] / 3), s) for s in (1, -1)]
        pair = {
            "a": fs.Population(fs.Vicsek(0.3), starts[0], avoids={"b": 0.5 / unit}),
            "b": fs.Population(fs.Vicsek(0.3), starts[1], follows={"a": 7 / unit, "b": 7 / unit}),
        }
        level = kind(fs.rectangle(2, 1, h=0.25), pair, epsilon=0.1, radius=0.5)
        level.run(0.5)
        return level.snapshot().sample([[0.3, 0.3], [1.5, 0.8]])["rho_a"] / unit

    assert ran(scale) == pytest.approx(ran(1), rel=1e-6)
