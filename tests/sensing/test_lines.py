"""Rules that sense more, against solutions by Fourier collocation."""

import numpy as np
import pytest
from helpers import orders, relative_l1, table
from lines import PROBLEMS, SATURATED, along, line_error, ran, strip

import fe_swarm as fs


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_kinetic_level(name):
    rule, start, epsilon = PROBLEMS[name]
    assert line_error(ran(fs.Kinetic(strip(0.25), rule, start, epsilon=epsilon), 2), name) < 0.002


@pytest.mark.parametrize("name", ["place", "current"])
def test_the_macro_level(name):
    rule, start, epsilon = PROBLEMS[name]
    assert line_error(ran(fs.Macro(strip(0.25), rule, start, epsilon=epsilon), 2), name) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_agents(name):
    rule, start, epsilon = PROBLEMS[name]
    box = fs.rectangle(10, 0.3, h=0.1, periodic="xy", cell="quadrilateral")
    options = {"epsilon": epsilon, "count": 100_000, "radius": 0.06, "runs": 8}
    agents, exact = ran(fs.Particles(box, rule, start, **options), 2), table("lines")
    # The mean size of an error, in the mean of three rows of vertices.
    noise = np.sqrt(2 / np.pi / 3) * along(agents, exact["x"], "rho_error").mean()
    assert noise < 0.015
    assert line_error(agents, name) < noise + 0.01
    assert relative_l1(start.rho([exact["x"]]) if name != "place" else 1, exact[name]) > 0.08


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_limit_of_a_varying_medium(degree):
    rule, start, _ = PROBLEMS["place"]
    flows = (fs.Macro(strip(h), rule, start, degree=degree) for h in (0.5, 0.25, 0.125))
    errors = [line_error(ran(flow, 2), "place_limit") for flow in flows]
    assert errors[-1] < 2e-4
    assert orders(errors).min() > degree + 0.7


def band(kind, h):
    """Its speed, its mean current, and its distance from the reference where they overlap best."""
    start = fs.Initial(lambda x: 0.6 * (1 + 0.3 * np.cos(2 * np.pi * x[0] / 50)), 0, order=0.5)
    level, x = kind(strip(h, 50), SATURATED, start, epsilon=1, degree=2), np.arange(10_000) / 200
    before, after = (along(ran(level, t), x) for t in (270, 300))
    overlaps = np.fft.irfft(np.fft.rfft(after) * np.fft.rfft(before).conj())
    profile = min(relative_l1(np.roll(after, i)[::20], table("band")["rho"]) for i in range(len(x)))
    return x[overlaps.argmax()] / 30, 0.6 * level.snapshot().diagnostics()["order"], profile


@pytest.mark.long
def test_the_kinetic_band():
    speed, current, profile = band(fs.Kinetic, 1 / 3)
    assert profile < 0.015
    assert (speed, current) == pytest.approx((0.8519, 0.2749), rel=0.005)


@pytest.mark.long
def test_the_macroscopic_band():
    speed, current, _ = band(fs.Macro, 0.25)
    assert speed == pytest.approx(0.8519, rel=0.04)
    assert current == pytest.approx(0.2749, rel=0.05)
