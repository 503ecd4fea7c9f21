"""The fit recovers the rule of agents whose rule is known, from their positions alone."""

import numpy as np
import pytest

import fe_swarm as fs

SPEED, EPSILON = 0.7, 0.05
STREAM, MILL = fs.Initial(theta=0.5), fs.Initial(omega=lambda x: [-x[1], x[0]])


def square():
    return fs.rectangle(1, 1, h=0.25, periodic="xy")


ARENAS = {
    "square": lambda: (square(), STREAM, None, 3000, 0.1),
    "cube": lambda: (fs.box(1, 1, 1, h=0.34, periodic="xyz"), STREAM, None, 3000, 0.2),
    "mill": lambda: (fs.annulus(1, 2, h=0.2), MILL, None, 8000, 0.15),
    "channel": lambda: (
        fs.rectangle(2, 1, h=0.2),
        fs.Initial(theta=0),
        {"left": "fixed", "right": "open"},
        4000,
        0.1,
    ),
    "tank": lambda: (fs.rectangle(2, 1.5, h=0.2), STREAM, None, 6000, 0.1),
}


def filmed(arena, noise, until):
    domain, start, sides, count, radius = ARENAS[arena]()
    model = fs.Vicsek(noise, speed=SPEED)
    agents = fs.Particles(domain, model, start, sides, count=count, radius=radius, epsilon=EPSILON)
    return fs.read_tracks(agents.snapshots(until, every=0.2 * EPSILON)).positions


@pytest.mark.filterwarnings("ignore:a frame lasts longer")
@pytest.mark.parametrize(
    ("arena", "noise"),
    [
        ("square", 0.5),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                *(("square", noise) for noise in (0.05, 0.2, 1)),
                *((arena, 0.2) for arena in ("cube", "mill", "channel")),
                *(("tank", noise) for noise in (0.1, 0.3)),
            ]
        ),
    ],
)
def test_speed_and_noise_are_recovered_within_5_percent(arena, noise):
    x, errors = filmed(arena, noise, 40 * EPSILON), []
    for stride in (1, 2, 5, 10):
        fit = fs.read_tracks(x[::stride], fps=5 / EPSILON / stride).fit()
        errors.append(np.divide([fit.speed, fit.noise, fit.epsilon], [SPEED, noise, EPSILON]) - 1)
    print(arena, noise, worst := np.abs(errors).max(axis=0))
    assert (worst < [0.05, 0.05, 0.1]).all()


def in_equilibrium(seed, noise=0.3, count=200, frames=100, parts=20):
    """Euler's method for independent agents that turn towards the x axis, in frames of ε/5."""
    random, dt = np.random.default_rng(seed), 0.2 / parts
    theta, angles = random.vonmises(0, 1 / noise, count), []
    for kicks in random.normal(0, (2 * noise * dt) ** 0.5, (frames * parts, count)):
        angles.append(theta := theta - dt * np.sin(theta) + kicks)
    steps = dt * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return 30 * random.random((count, 2)) + steps.cumsum(axis=0)[::parts]


def test_the_standard_errors_are_the_scatter_between_recordings():
    fits = [fs.read_tracks(in_equilibrium(seed, count=60), fps=5).fit() for seed in range(24)]
    for name, truth in (("speed", 1), ("noise", 0.3), ("epsilon", 1)):
        values, errors = ([getattr(fit, key) for fit in fits] for key in (name, f"{name}_error"))
        assert np.mean(values) == pytest.approx(truth, rel=0.03)
        assert 0.6 < np.mean(errors) / np.std(values) < 1.6


def test_jitter_and_uneven_speeds_are_not_taken_for_noise():
    x, random = in_equilibrium(0), np.random.default_rng(1)
    clean = fs.read_tracks(x, fps=5)
    shaky = fs.read_tracks(x + random.normal(0, 0.04, x.shape), fps=5)
    uneven = fs.read_tracks(x[0] + (x - x[0]) * random.uniform(0.5, 1.5, (200, 1)), fps=5)
    assert (clean.summary["window"], shaky.summary["window"] > 1) == (1, True)
    for tracks in (shaky, uneven):
        assert tracks.fit().noise == pytest.approx(clean.fit().noise, rel=0.05)


def test_tracks_that_give_no_noise_say_why():
    random = np.random.default_rng(0)
    straight = random.random((300, 2)) + np.arange(30)[:, None, None] * [0.01, 0]
    apart = 9 * random.random((300, 2)) + np.arange(30)[:, None, None] * random.normal(
        0, 0.01, (300, 2)
    )
    for x, cause in (
        (straight, "exactly alike"),
        (apart, "not aligned"),
        (straight[:, :1], "too few"),
    ):
        tracks = fs.read_tracks(x, fps=1)
        with pytest.raises(fs.InputError, match=cause):
            tracks.fit()
        assert tracks.summary["noise"] is None
        assert cause in tracks.summary["notes"][-1]
