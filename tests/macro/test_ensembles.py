import numpy as np
import pytest
from helpers import waves_start
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.state.means import deviations_of
from fe_swarm.state.perturbation import Perturbation

SQUARE, MODEL = fs.rectangle(10, 10, h=1, periodic="xy"), fs.Vicsek(0.2)


def fields(**options):
    flow = fs.Macro(SQUARE, MODEL, waves_start(), **options)
    flow.run(2)
    return flow.snapshot()._inner.fields


def test_two_runs_lie_one_standard_error_from_their_mean():
    first, both = fields(perturbation=0.05, seed=3), fields(perturbation=0.05, seed=3, runs=2)
    assert np.abs(first["rho"] - both["rho"]) == pytest.approx(both["rho_error"], abs=1e-12)
    assert both["rho_error"].mean() > 0.005


def test_the_error_says_how_far_apart_the_means_of_two_seeds_are():
    a, b = (fs.Macro(SQUARE, MODEL, waves_start(), runs=12, seed=seed) for seed in (1, 2))
    for flow in (a, b):
        flow.run(2)
    found = fs.compare(a, b)
    assert found.rho == pytest.approx(found.rho_noise, rel=0.3)
    assert a.snapshot().diagnostics()["mass"] == pytest.approx(100, rel=1e-12)


def test_an_arena_that_fills_from_an_inlet_is_perturbed_too(tmp_path):
    def filling():
        sides = {"left": fs.Fixed(rho=1, theta=0), "default": "open"}
        start = fs.Initial(1e-9, theta=0)
        return fs.Macro(fs.rectangle(2, 1, h=0.1), MODEL, start, sides, runs=4, perturbation=0.05)

    empty, resumed = filling(), filling()
    empty.run(1.5, fs.Save(tmp_path / "whole", 0.5))
    error = empty.snapshot().sample([[1, 0.5]])["omega_error"][0]
    assert 1 / 3 < error / (0.05 / np.sqrt(4)) < 3
    filling().run(0.5, fs.Save(tmp_path / "halves", 0.5))
    resumed.run(1.5, fs.Save(tmp_path / "halves", 0.5, resume=True))
    assert fs.compare(empty, resumed).rho < 1e-12


@pytest.mark.parametrize("domain", [SQUARE, fs.box(3, 2, 1, h=0.5, periodic="xy")])
def test_a_perturbation_has_its_size_keeps_lengths_and_is_periodic(domain):
    mesh = domain._inner.data
    x = np.random.default_rng(0).random((4000, mesh.dim)) * np.ptp(mesh.points, axis=0)
    along = np.tile(np.eye(mesh.dim)[0], (len(x), 1))
    turns = [Perturbation(mesh, 0.01, [seed]) for seed in range(8)]
    turned = np.array([turn.turned(along, x) for turn in turns])
    assert np.linalg.norm(turned, axis=2) == pytest.approx(1)
    assert np.sqrt(np.mean(turned[..., 1:] ** 2)) == pytest.approx(0.01, rel=0.2)
    assert turns[0].turned(along, x + mesh.periods[0]) == pytest.approx(turned[0])


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=20))
def test_deviations_give_the_variance_of_the_mean(values):
    deviations = deviations_of(map(np.array, values), len(values))
    expected = np.var(values, ddof=1) / len(values)
    assert np.sum(np.square(deviations)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"seed": 1}, "give runs"), ({"runs": 0}, "at least 1"), ({"perturbation": 0}, "greater")],
)
def test_settings_without_a_meaning_are_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        fields(**options)
