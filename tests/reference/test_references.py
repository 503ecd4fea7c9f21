import itertools

import numpy as np
import pytest
from helpers import relative_l1, table
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm import reference

X = (np.arange(800) + 0.5) / 80


def papers_coefficients():
    """Motsch and Navoret use the 3D coefficients for d = 1, with x scaled by c1."""
    c = fs.Vicsek(1).coefficients(3)
    return fs.Coefficients(c1=1, c2=c.c2 / c.c1, pressure=c.pressure / c.c1)


def solve(scheme, c, left, right):
    rho, theta = np.where(X < 5, np.array(left)[:, None], np.array(right)[:, None])
    return reference.solve_1d(scheme, c, rho, theta, dx=1 / 80, dt=0.005, until=2)


def test_the_papers_courant_number_and_states():
    c = papers_coefficients()
    assert (c.c2, c.pressure) == pytest.approx((0.5264, 3.1945), abs=1e-4)
    speeds = reference.characteristic_speeds(c, np.linspace(0, np.pi, 999))
    assert 0.02 / 0.05 * speeds.max() == pytest.approx(0.778, abs=1e-3)
    assert reference.rarefaction(c, 1, (2, 1.7), 0.6, 9.0)[0] == pytest.approx(1.12, abs=0.005)
    rho, speed = reference.hugoniot(c, 1, (1, 0.314), 1.54)
    assert rho == pytest.approx(2, abs=0.01)
    assert speed == pytest.approx(-0.885, abs=0.003)


@pytest.mark.long
@pytest.mark.parametrize("scheme", reference.SCHEMES)
def test_all_schemes_find_the_exact_rarefaction(scheme):
    c = papers_coefficients()
    exact = reference.rarefaction(c, 1, (2, 1.7), 0.6, (X - 5) / 2)
    found = solve(scheme, c, (2, 1.7), (exact[0][-1], 0.6))
    assert max(map(relative_l1, found, exact)) < 0.007


@pytest.mark.long
def test_the_schemes_part_ways_on_the_shock():
    rho = {
        name: solve(name, papers_coefficients(), (1, 0.314), (2, 1.54))[0]
        for name in reference.SCHEMES
    }
    front = np.interp(1.5, rho["conservative"][200:300], X[200:300])
    assert (front - 5) / 2 == pytest.approx(-0.885, abs=0.005)
    assert min(relative_l1(a, b) for a, b in itertools.combinations(rho.values(), 2)) > 0.01


@pytest.mark.long
def test_only_splitting_finds_the_agents_contact():
    c, kinetic = fs.Vicsek(0.2).coefficients(), table("riemann_contact")
    exact = np.interp(X, kinetic["x"], kinetic["rho"])
    found = {name: solve(name, c, (1, 1), (1, -1)) for name in reference.SCHEMES}
    errors = {name: relative_l1(rho, exact) for name, (rho, _) in found.items()}
    assert errors.pop("splitting") < 0.015
    assert min(errors.values()) > 0.03
    assert found["conservative"][0] == pytest.approx(1)


@given(st.floats(0.3, 2.8), st.sampled_from([1, 2]), st.sampled_from([-1e-3, 1e-3]))
def test_weak_shocks_follow_the_characteristics(theta, family, jump):
    c = fs.Vicsek(0.3).coefficients()
    rho, speed = reference.hugoniot(c, family, (1.3, theta), theta + jump)
    assert speed == pytest.approx(
        reference.characteristic_speeds(c, theta + jump / 2)[family - 1], abs=1e-5
    )
    levels = [
        reference.riemann_invariant(c, family, *state)
        for state in ((1.3, theta), (rho, theta + jump))
    ]
    assert levels[0] == pytest.approx(levels[1], abs=1e-7)


def test_the_dispersion_relation_without_diffusion_gives_the_characteristic_speeds():
    c = fs.Vicsek(0.3, speed=2).coefficients()
    rates, _ = reference.dispersion(c, 1.7, 1.1, [0, 3])
    assert rates == pytest.approx(-3j * reference.characteristic_speeds(c, 1.1 - np.pi / 2))


def test_impossible_requests_are_refused():
    c = papers_coefficients()
    with pytest.raises(fs.InputError, match="no rarefaction"):
        reference.rarefaction(c, 1, (1, 0.6), 1.7, 0.0)
    with pytest.raises(fs.InputError, match="CFL"):
        reference.solve_1d("upwind", c, [1, 1], [1, 2], dx=0.1, dt=1, until=1)
