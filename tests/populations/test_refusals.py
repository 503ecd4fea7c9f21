"""What populations cannot do is refused, with the cause."""

import numpy as np
import pytest
import ufl
from helpers import with_line
from lines import NEMATIC, SATURATED

import fe_swarm as fs

BOX, START, VICSEK = fs.rectangle(2, 2, h=0.5), fs.Initial(1, 0.3), fs.Vicsek(0.3)
PLAIN = fs.Population(VICSEK, START)
OPTIONS = {fs.Macro: {}, fs.Kinetic: {}, fs.Particles: {"count": 500, "radius": 0.3}}


def beside(model=VICSEK, start=START, **ties):
    return {"a": fs.Population(model, start, **ties), "b": PLAIN}


@pytest.mark.parametrize("kind", OPTIONS)
@pytest.mark.parametrize(
    ("populations", "message"),
    [
        ({}, "at least one"),
        ({"a": VICSEK}, "must be a fe_swarm.Population"),
        ({"two words": PLAIN}, "cannot name a population"),
        ({"error": PLAIN}, "rho_error"),
        ({"a": PLAIN, "A": PLAIN}, "letter case"),
        (beside(start=None), "'a': it has no initial state"),
        (beside(follows={"c": 1}), "'a': a name in follows"),
        (beside(avoids={"c": 1}), "'a': a name in avoids"),
        (beside(follows={"a": -1}), "negative weight"),
        (beside(fs.Rule(speed=lambda *, rho_c: rho_c, noise=0.3)), "rho_c names no population"),
        (beside(fs.Vicsek(0.3, source=lambda rho_c: rho_c)), "rho_c names no population"),
        (beside(fs.Rule(speed=lambda rho_b: rho_b, noise=0.3)), "after a star"),
        (beside(fs.Jump(0.3), follows={"b": 1}), "must follow their own"),
        (beside(NEMATIC, follows={"a": 1, "b": 1}), "rods"),
        (beside(SATURATED, follows={"a": 1, "b": 1}), "give an order"),
        (beside(boundaries={"door": "exit"}), "'a': .*door"),
    ],
)
def test_at_each_level(kind, populations, message):
    with pytest.raises(fs.InputError, match=message):
        kind(BOX, populations, epsilon=0.1, **OPTIONS[kind])


@pytest.mark.parametrize(
    "ties", [{"follows": ["a"]}, {"avoids": {"a": np.nan}}, {"avoids": {"a": "1"}}]
)
def test_weights_are_numbers_by_name(ties):
    with pytest.raises(fs.InputError, match=next(iter(ties))):
        fs.Population(VICSEK, START, **ties)


def test_the_limit_has_no_populations():
    with pytest.raises(fs.InputError, match="needs epsilon"):
        fs.Macro(BOX, beside())


def test_a_start_that_nobody_takes():
    with pytest.raises(fs.InputError, match="no effect"):
        fs.Macro(BOX, beside(), START, epsilon=0.1)


@pytest.mark.parametrize("kind", OPTIONS)
def test_a_plain_model_has_no_others_to_sense(kind):
    for model in (
        fs.Rule(noise=0.3, speed=lambda *, rho_b: 1 + rho_b),
        fs.Vicsek(0.3, source=lambda rho_b: rho_b),
    ):
        with pytest.raises(fs.InputError, match="rho_b is the density of a population"):
            kind(BOX, model, START, epsilon=0.1, **OPTIONS[kind])


def test_a_default_boundary_that_changes_nothing():
    with pytest.warns(UserWarning, match=r"changes nothing.*right"):
        fs.Macro(BOX, beside(boundaries={"default": "wall"}), None, {"right": "exit"}, epsilon=0.1)


def test_a_wall_inside_is_for_all():
    fenced = with_line(BOX._inner.data, lambda x: np.isclose(x[0], 1))
    with pytest.raises(fs.InputError, match="holds for all"):
        fs.Macro(fenced, beside(boundaries={"fence": "wall"}), epsilon=0.1)


def test_too_few_agents_for_a_population():
    options = {"epsilon": 0.1, "radius": 0.3, "count": 100}
    with pytest.raises(fs.InputError, match=r"'a'.*raise count"):
        fs.Particles(BOX, beside(start=fs.Initial(1e-3, 0)), **options)
    with pytest.warns(UserWarning, match="only 3 agents"):
        fs.Particles(BOX, beside(start=fs.Initial(0.035, 0)), **options)


def test_steady_states_and_modes_are_of_one_population():
    for study in (fs.steady, fs.modes):
        with pytest.raises(fs.InputError, match="population"):
            study(fs.Macro(BOX, beside(), epsilon=0.1))


def test_a_part_cannot_run_and_must_exist():
    level = fs.Macro(BOX, beside(), epsilon=0.1)
    with pytest.raises(fs.InputError, match="cannot run by itself"):
        level.population("a").run(1)
    for whole in (level, level.snapshot(), fs.Macro(BOX, VICSEK, START)):
        with pytest.raises(fs.InputError, match="population"):
            whole.population("c")


@pytest.mark.parametrize("kind", OPTIONS)
def test_a_rule_that_fails_on_the_way_names_its_population(kind):
    model = fs.Rule(noise=0.3, speed=lambda *, rho_b, t: 1 - 4 * t * ufl.sqrt(rho_b))
    with pytest.raises((fs.InputError, fs.RunError), match=r"population 'a'.*speed"):
        kind(BOX, beside(model), epsilon=0.1, **OPTIONS[kind]).run(1)
