"""The default step follows every rate in the problem, and not only the speed of its waves."""

import numpy as np
import pytest

import fe_swarm as fs

SLOW = fs.Vicsek(0.2, speed=0.01)
RIPPLE = fs.Initial(1, lambda x: 0.3 * np.sin(np.pi * x[0]))
continuum = pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])


def strip(length=2):
    return fs.rectangle(length, 0.3, h=0.1, periodic="xy")


def amplitude(level):
    x = np.linspace(0, 2, 80, endpoint=False)
    angle = level.snapshot().sample(np.c_[x, 0 * x + 0.17], "angle")["angle"]
    return 2 * abs(np.mean(angle * np.exp(1j * np.pi * x)))


def assert_converged(make, until, measure, tolerance):
    found = []
    for dt in (None, until / 200):
        (level := make(dt)).run(until)
        found.append(measure(level))
    assert found[0] == pytest.approx(found[1], rel=tolerance)


@pytest.mark.long
@continuum
@pytest.mark.parametrize(
    ("model", "length", "epsilon", "radius", "until"),
    [(SLOW, 2, 0.1, 0.3, 2), (SLOW, 12, 0.1, 0.3, 2), (fs.Vicsek(0.2), 2, 1e-3, 0.1, 0.2)],
)
def test_the_viscosity_of_a_radius(kind, model, length, epsilon, radius, until):
    def make(dt):
        return kind(strip(length), model, RIPPLE, epsilon=epsilon, radius=radius, dt=dt)

    assert_converged(make, until, amplitude, 0.06)


@pytest.mark.long
@continuum
def test_a_ripple_that_steering_holds_against_viscosity(kind):
    model = fs.Vicsek(0.2, speed=0.01, steering=[0, lambda x: 0.1 * np.sin(np.pi * x[0])])

    def make(dt):
        return kind(strip(12), model, fs.Initial(1, 0), epsilon=0.1, radius=0.3, dt=dt)

    assert_converged(make, 8, amplitude, 0.08)


@continuum
def test_the_return_of_order(kind):
    noisy = fs.Kinetic(strip(), fs.Vicsek(3), fs.Initial(1, 0), epsilon=0.1).snapshot()

    def make(dt):
        return kind(strip(), SLOW, noisy.as_initial(), epsilon=0.1, dt=dt)

    assert_converged(make, 0.2, lambda level: level.snapshot().diagnostics()["order"], 0.01)


@pytest.mark.long
@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic, fs.Particles])
def test_an_inlet_that_pulses(kind):
    """The step that the mesh allows is several periods long."""
    sides = {
        "left": fs.Fixed(lambda x, t: 1 + np.cos(20 * np.pi * t) + 0 * x[0], 0),
        "right": "exit",
    }
    options = {"count": 20_000, "radius": 0.3} if kind is fs.Particles else {}
    model = fs.Vicsek(0.05, speed=0.1)
    level = kind(fs.rectangle(1, 1, h=0.5), model, fs.Initial(1, 0), sides, epsilon=2, **options)
    level.run(0.4)
    mean = 0.4 * 0.1 * model.coefficients().c1
    assert level.snapshot().crossed["left"] == pytest.approx(-mean, rel=0.04)


def test_a_noisy_inlet_does_not_stall_a_run():
    random = np.random.default_rng(0)
    sides = {"left": fs.Fixed(lambda x, t: random.uniform(1, 2, x.shape[1]), 0), "right": "exit"}
    flow = fs.Macro(fs.rectangle(1, 1, h=0.25), fs.Vicsek(0.2), fs.Initial(1, 0), sides)
    flow.run(1)
    assert flow.steps < 40


def test_agents_that_turn_quickly_towards_their_push():
    model = fs.Repulsion(0.2, mobility=0.02, alpha=300)
    start = fs.Initial(lambda x: 1 + 0.3 * np.sin(np.pi * x[0]), 1.5)
    box = fs.rectangle(2, 0.5, h=0.1, periodic="xy")

    def make(dt):
        return fs.Particles(box, model, start, count=3000, epsilon=0.5, radius=0.2, dt=dt)

    assert_converged(make, 0.5, lambda level: level.snapshot().diagnostics()["order"], 0.03)
