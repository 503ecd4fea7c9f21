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


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the headings show no memory")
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


def in_equilibrium(seed, noise=0.3, count=200, frames=100, parts=20, interval=0.2):
    """Euler's method for independent agents that turn towards the x axis, with ε = 1."""
    random, dt = np.random.default_rng(seed), interval / parts
    theta, angles = random.vonmises(0, 1 / noise, count), []
    for kicks in random.normal(0, (2 * noise * dt) ** 0.5, (frames * parts, count)):
        angles.append(theta := theta - dt * np.sin(theta) + kicks)
    steps = dt * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return 30 * random.random((count, 2)) + steps.cumsum(axis=0)[::parts]


@pytest.mark.long
def test_the_standard_errors_are_the_scatter_between_recordings():
    fits = [fs.read_tracks(in_equilibrium(seed, count=60), fps=5).fit() for seed in range(24)]
    for name, truth in (("speed", 1), ("noise", 0.3), ("epsilon", 1)):
        values, errors = ([getattr(fit, key) for fit in fits] for key in (name, f"{name}_error"))
        assert np.mean(values) == pytest.approx(truth, rel=0.03)
        assert 0.6 < np.mean(errors) / np.std(values) < 1.6


@pytest.mark.long
@pytest.mark.parametrize("fault", [0.1, 0.15, 0.2, 0.4, "pixels", "uneven", "stuck"])
def test_flaws_of_real_tracks_are_not_taken_for_noise(fault):
    """A number is the jitter, as a share of a step."""
    x, random = in_equilibrium(0, count=600), np.random.default_rng(1)
    if fault == "pixels":
        flawed = x.round(1)
    elif fault == "uneven":
        flawed = x[0] + (x - x[0]) * random.uniform(0.5, 1.5, (600, 1))
    elif fault == "stuck":
        flawed = np.hstack([x, x[50, :60] + random.normal(0, 0.005, (100, 60, 2))])
    else:
        flawed = x + random.normal(0, 0.2 * fault, x.shape)
    found = fs.read_tracks(flawed, fps=5).summary
    assert (found["path_speed"], found["noise"]) == pytest.approx((1, 0.3), rel=0.05)
    assert found["window"] > 1 or fault != 0.4


def test_the_frame_rate_does_not_move_the_fit():
    x = in_equilibrium(0, frames=400, parts=4, interval=0.04)
    often, seldom = (fs.read_tracks(x[::n], fps=25 / n).fit() for n in (1, 5))
    assert often.noise == pytest.approx(seldom.noise, rel=0.04)


def test_a_doubtful_fit_says_so():
    x = in_equilibrium(0)
    with pytest.warns(UserWarning, match="cannot tell noise from jitter"):
        fs.read_tracks(x[::8], fps=1).fit()
    pace = np.where(np.arange(99) < 50, 0.1, 1)[:, None, None]
    with pytest.warns(UserWarning, match="stops and goes"):
        fs.read_tracks(x[0] + (np.diff(x, axis=0) * pace).cumsum(axis=0), fps=5).fit()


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
