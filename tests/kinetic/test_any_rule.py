"""A rule of one's own at the kinetic level."""

import warnings

import numpy as np
import pytest
import rules
import spectral
import ufl
from helpers import assert_positive, waves_start

import fe_swarm as fs

pytestmark = pytest.mark.long

TANK = fs.rectangle(2, 1, h=0.25)


def test_the_distance_to_the_continuum_halves_with_epsilon():
    start = fs.Initial(
        lambda x: 1 + 0.3 * np.sin(np.pi * x[0] / 5), lambda x: 1 + 0.4 * np.cos(np.pi * x[0] / 5)
    )
    x, rho, omega = rules.by_collocation(start, 1, lambda x: [0.2 + 0 * x[0], 0 * x[0]], spin=0.3)
    exact, distances = (x % [10, 0.9], rho, omega), []
    strip, model = (
        fs.rectangle(10, 0.9, h=0.3, periodic="xy"),
        rules.rule(spin=0.3, steering=[0.2, 0]),
    )
    for epsilon in (0.1, 0.05, 0.025):
        gas = fs.Kinetic(
            strip, model, start, epsilon=epsilon, degree=2, directions=64, dt=epsilon / 4
        )
        gas.run(1)
        distances.append(spectral.errors(gas, exact))
    assert np.divide(distances[:-1], distances[1:]) == pytest.approx(2, abs=0.3)


def test_the_sine_is_vicseks_rule():
    levels = [
        fs.Kinetic(TANK, m, waves_start(), epsilon=0.1)
        for m in (fs.Vicsek(0.2), fs.Rule(noise=0.2))
    ]
    for level in levels:
        level.run(0.5)
    assert fs.compare(*levels).rho < 1e-5


@pytest.mark.parametrize("degree", [1, 2])
def test_both_backends_keep_mass_and_sign_beside_a_vacuum(degree):
    start = fs.Initial(lambda x: 2.0 * (x[0] < 1), theta=0.7)
    levels = [
        fs.Kinetic(TANK, rules.rule(spin=1), start, epsilon=0.1, degree=degree, backend=backend)
        for backend in ("fused", "ufl")
    ]
    for level in levels:
        level.run(0.3)
        assert level.snapshot().diagnostics()["mass"] == pytest.approx(2, rel=1e-12)
        assert_positive(level.snapshot())
    assert fs.compare(*levels).rho < 1e-9


def test_a_uniform_stream_enters_and_leaves_at_the_rules_own_flux():
    c = rules.rule().coefficients(rho=1.5)
    gas = fs.Kinetic(
        TANK,
        rules.rule(),
        fs.Initial(1.5, theta=0),
        {"left": "fixed", "right": "open"},
        epsilon=0.1,
    )
    gas.run(0.5)
    flux = [-fs.mass_flux(gas, "left"), fs.mass_flux(gas, "right")]
    assert flux == pytest.approx([1.5 * c.c1 * c.speed] * 2, rel=1e-3)


def test_order_fades_where_the_rule_has_none_and_the_user_is_told():
    model, box = (
        fs.Rule(lambda a, rho: (rho - 1) * ufl.sin(a), 0.5),
        fs.rectangle(1, 1, h=0.34, periodic="xy"),
    )
    with pytest.warns(UserWarning, match="below a density of 1, the rule has no ordered"):
        gas = fs.Kinetic(box, model, lambda x, theta: (1 + np.cos(theta)) / 6.3, epsilon=0.1)
    gas.run(0.8)
    assert gas.snapshot().sample([0.5, 0.5])["temperature"] > 0.999


def test_a_density_at_which_the_rule_makes_no_sense_stops_the_run():
    model = fs.Rule(noise=lambda rho: 1 - rho / 3)
    with pytest.raises(fs.InputError, match="above a density of 3, the rule has a noise"):
        fs.Kinetic(TANK, model, fs.Initial(4, theta=0), epsilon=0.1)
    gas = fs.Kinetic(TANK, model, fs.Initial(2, theta=0), epsilon=0.1)
    with (
        pytest.warns(UserWarning, match=r"needs \d+ directions"),
        pytest.raises(fs.RunError, match="above a density of 3, the rule has a noise"),
    ):
        gas.run(2)
    assert gas.snapshot().diagnostics()["rho_max"] < 3


def test_the_user_is_told_when_a_pile_up_makes_the_equation_ill_posed():
    model = fs.Rule(noise=0.2, speed=lambda rho: ufl.max_value(0, 1 - rho / 4))
    gas = fs.Kinetic(TANK, model, fs.Initial(1, theta=0), epsilon=0.1)
    with pytest.warns(UserWarning, match="falls as rho rises at densities from 2 to 4,") as told:
        gas.run(0.5)
    assert len(told) == 1


def test_short_ripples_grow_where_the_warning_says_although_the_limit_is_hyperbolic():
    model = fs.Rule(noise=lambda rho: 0.1 + 0.5 * rho**2, speed=lambda rho: 3 * ufl.exp(-rho / 0.8))
    strip, growth = fs.rectangle(0.4, 0.03, h=0.01, periodic="xy"), {}
    for rho in (0.7, 1.0):
        assert model.coefficients(rho=rho).pressure > 0
        start = fs.Initial(lambda x, r=rho: r + 1e-4 * np.cos(10 * np.pi * x[0]), theta=np.pi / 2)
        with warnings.catch_warnings(record=True, action="always") as told:
            gas = fs.Kinetic(strip, model, start, epsilon=1)
            gas.run(0.5)
        assert any("above a density of 0.8," in str(w.message) for w in told) == (rho > 0.8)
        growth[rho] = (gas.snapshot().diagnostics()["rho_max"] - rho) / 1e-4
    assert growth[0.7] < 1 < 5 < growth[1.0]


@pytest.mark.filterwarnings("ignore:at the densities that now occur")
def test_the_directions_are_chosen_for_the_densities_that_hold_the_mass():
    model = fs.Rule(noise=lambda rho: 0.2 * rho)
    start = fs.Initial(lambda x: 1.0 * (x[0] < 1), theta=0.3)
    usual, fine = (fs.Kinetic(TANK, model, start, epsilon=0.1, directions=n) for n in (None, 128))
    for gas in (usual, fine):
        gas.run(0.3)
    assert fs.compare(usual, fine).rho < 0.003
    with pytest.raises(fs.InputError, match=r"density of 9.\de-10 is too narrow.*raise the noise"):
        fs.Kinetic(TANK, model, fs.Initial(1e-9, theta=0), epsilon=0.1)
