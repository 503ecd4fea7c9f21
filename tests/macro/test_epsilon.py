"""The macroscopic level with the agents' ε and radius."""

from functools import partial

import numpy as np
import pytest
import rules
import spectral
import ufl
from helpers import diamond, diamond_error, orders, tank, waves_start

import fe_swarm as fs

SQUARE = fs.rectangle(10, 10, h=0.5, periodic="xy")
STEERED = {"steering": [0.1, -0.2]}
MODELS = {
    "vicsek": lambda: fs.Vicsek(0.3, **STEERED),
    "jump": lambda: fs.Jump(0.3, **STEERED),
    "repulsion": lambda: fs.Repulsion(0.3, mobility=0.2, alpha=1),
    "rule": lambda: rules.rule(spin=0.1, **STEERED),
}


def waves(model, kind=fs.Macro, domain=SQUARE, **options):
    level = kind(domain, model, waves_start(), **options)
    level.run(2)
    return level


@pytest.mark.long
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (n != "vicsek")) for n in MODELS]
)
def test_a_short_epsilon_gives_the_limit_and_does_not_shorten_the_step(name):
    model = MODELS[name]()
    limit, *flows = (waves(model, epsilon=e, degree=2) for e in (None, 0.2, 0.1, 1e-9))
    gaps = [fs.compare(limit, flow).rho for flow in flows]
    assert orders(gaps[:2]) == pytest.approx(1, abs=0.2)
    assert gaps[2] < gaps[1] / 5  # the two schemes differ by their own errors
    assert flows[2].steps <= flows[0].steps + 2 < 1.5 * limit.steps


@pytest.mark.long
def test_so_it_does_in_3d():
    model = fs.Vicsek(0.3)
    exact = spectral.solve(model.coefficients(3), waves_start(), 10, 1, dim=3, points=16, steps=20)
    errors = []
    for n in (8, 12):
        flow = fs.Macro(
            fs.box(10, 10, 10, h=10 / n, periodic="xyz"), model, waves_start(), epsilon=1e-9
        )
        flow.run(1)
        errors.append(spectral.errors(flow, exact))
    assert orders(errors, 1.5).min() > 1.7


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [MODELS["vicsek"](), MODELS["jump"](), fs.Rule(noise=0.5, speed=rules.parts(ufl)["speed"])],
    ids=lambda model: type(model).__name__,
)
def test_on_smooth_flow_epsilon_explains_most_of_the_gap_to_the_kinetic_level(model):
    gas = waves(model, fs.Kinetic, epsilon=0.5, degree=2)
    near, far = (fs.compare(gas, waves(model, epsilon=e, degree=2)).rho for e in (0.5, None))
    assert near < far / 2


@pytest.mark.long
def test_smooth_flow_keeps_its_order():
    flows = [
        waves(fs.Vicsek(0.2), domain=SQUARE.refine(times), epsilon=0.3, degree=2).snapshot()
        for times in range(3)
    ]
    assert orders([fs.compare(flows[2], flow).rho for flow in flows[:2]]) > 2.7


@pytest.mark.long
def test_disordered_jumpers_regain_their_order_exponentially():
    square, model = fs.rectangle(1, 1, h=0.25, periodic="xy"), fs.Jump(0.3)
    gas = fs.Kinetic(square, model, lambda x, theta: 1 + 0.4 * np.cos(theta) + 0 * x[0], epsilon=1)
    flow = fs.Macro(square, model, gas.snapshot().as_initial(), epsilon=0.5, dt=0.01)
    flow.run(0.5)
    lacking = 1 - 0.2 / model.coefficients().c1
    assert flow.snapshot().diagnostics()["coherence"] == pytest.approx(1 - lacking / np.e, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("kind", [fs.Macro, partial(fs.Kinetic, directions=96)])
@pytest.mark.parametrize("model", [fs.Vicsek(0.2, speed=0), fs.Jump(0.3, speed=0)])
def test_a_radius_damps_ripples_in_the_direction_as_its_viscosity_would(model, kind):
    epsilon, radius = 0.01, 0.025
    ripple = fs.Initial(theta=lambda x: 0.01 * np.sin(2 * np.pi * x[0]))
    strip = fs.rectangle(1, 0.075, h=0.025, periodic="xy")
    level = kind(strip, model, ripple, epsilon=epsilon, radius=radius, dt=0.001)
    level.run(0.3)
    following = 1 if isinstance(model, fs.Jump) else model.coefficients().turning
    rate = -np.log(level.snapshot().sample([[0.25, 0.01]])["omega"][0, 1] / 0.01) / 0.3
    assert rate == pytest.approx(following * radius**2 / (8 * epsilon) * 4 * np.pi**2, rel=0.03)


@pytest.mark.parametrize("options", [{"epsilon": 1e-3}, {"epsilon": 0.3, "radius": 0.2}])
@pytest.mark.parametrize("noise", [0.01, 1])
def test_a_blob_that_hits_a_wall_keeps_its_mass(noise, options):
    """A density that went negative would be clamped, and so add mass."""
    blob = fs.Initial(lambda x: 1.0 * (np.hypot(x[0] - 1, x[1] - 2) < 0.6), theta=0.3)
    flow = fs.Macro(fs.rectangle(4, 4, h=0.2), fs.Vicsek(noise), blob, **options)
    first, *later = (snapshot.diagnostics() for snapshot in flow.snapshots(8, 2))
    assert [found["mass"] for found in later] == pytest.approx([first["mass"]] * 4, rel=1e-12)


class Own(fs.Vicsek):
    def pressure_law(self, rho, c):
        return rho * rho


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fs.Vicsek(0.2), {"radius": 0.1}, "give epsilon too"),
        (fs.Vicsek(0.2), {"epsilon": 0.1, "radius": 50}, "exceeds the whole arena"),
        (fs.Vicsek(0.2), {"epsilon": 0}, "greater than 0"),
        (fs.Vicsek(0.2), {"epsilon": 0.1, "eta": 0.1}, "give one of them"),
        (fs.Vicsek(0.2, k0=1), {"epsilon": 0.1, "radius": 0.1}, "k0 already stands"),
        (fs.SOH(0.9, 0.7, 0.2), {"epsilon": 0.1}, "no epsilon for the SOH"),
        (Own(0.2), {"epsilon": 0.1}, "no epsilon for the Own"),
    ],
)
def test_what_has_no_meaning_is_refused(model, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Macro(SQUARE, model, waves_start(), **options)


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
def test_a_radius_of_zero_is_none(kind):
    square = fs.rectangle(10, 10, h=2, periodic="xy")
    pair = (waves(fs.Vicsek(0.3), kind, square, epsilon=0.5, radius=r) for r in (0, None))
    assert fs.compare(*pair).rho < 1e-14


def test_a_radius_far_beyond_epsilon_is_warned_of():
    with pytest.warns(UserWarning, match="shortens the step"):
        fs.Macro(SQUARE, fs.Vicsek(0.2), waves_start(), epsilon=1e-9, radius=0.1)


@pytest.mark.long
def test_round_an_obstacle_it_is_near_the_kinetic_equation():
    assert diamond_error(fs.Macro, 0.025, "rho", epsilon=0.05, radius=0.05) <= 0.025


@pytest.mark.slow
def test_and_the_kinetic_level_with_a_radius_is_nearer():
    assert diamond_error(fs.Kinetic, 0.025, "rho", epsilon=0.05, radius=0.05) <= 0.015


def pillars(h):
    arena = fs.polygon(
        [(0, 0), (8, 0), (8, 2), (0, 2)],
        sides=["bottom", "outlet", "top", "inlet"],
        holes=[{"centre": (1.5 + 1.3 * i, 0.5 + i % 2), "radius": 0.3} for i in range(4)],
        periodic=["y"],
        h=h,
    )
    return arena, fs.Initial(theta=0), {"inlet": "fixed", "outlet": "open"}


def duct(h):
    sides = {"left": "fixed", "bottom": "fixed", "right": "open"}
    return fs.box(2, 1, 1, h=h), fs.Initial(omega=[1, 0.8, 0.6]), sides


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arena", "h", "noise", "scale", "until", "count", "runs", "ensemble"),
    [
        (diamond, 0.03, 0.2, 0.05, 2, 100_000, 6, {}),
        # A stream that meets a pillar head on favours one side by chance. That moves the whole
        # wake, so with six runs of agents the distance scatters from 7.6 to 9.9% with the seed.
        (pillars, 0.06, 0.3, 0.1, 6, 60_000, 24, {"runs": 6, "perturbation": 0.05}),
        (duct, 1 / 16, 0.2, 0.1, 1, 60_000, 6, {}),
    ],
    ids=["diamond", "pillars", "duct"],
)
def test_agents_are_within_their_noise(arena, h, noise, scale, until, count, runs, ensemble):
    (domain, start, sides), scales = arena(h), {"epsilon": scale, "radius": scale}
    problem = (domain, fs.Vicsek(noise), start, sides)
    agents = fs.Particles(*problem, count=count, runs=runs, **scales)
    flow, limit = fs.Macro(*problem, **scales, **ensemble), fs.Macro(*problem)
    for level in (agents, flow, limit):
        level.run(until)
    near, far = fs.compare(flow, agents), fs.compare(limit, agents)
    print(near, far, sep="\n")
    assert near.rho <= max(1.3 * near.rho_noise, near.rho_noise + 0.02)
    assert far.rho > 1.5 * near.rho


def spin(snapshot, x):
    """The angular momentum about the middle of the tank, from the points x. A mill has ±0.65."""
    found, arm = snapshot.sample(x), x - [1, 0.75]
    return np.mean(found["rho"] * (arm * found["omega"][:, ::-1] * [1, -1]).sum(axis=1))


@pytest.mark.slow
def test_in_the_tank_the_long_time_mean_is_that_of_the_agents():
    """Both end as a mill, but chance decides when, and in which sense. So a mirror image counts."""
    problem, scales = tank(0.05), {"epsilon": 0.05, "radius": 0.05}
    levels = fs.Particles(*problem, count=30_000, **scales), fs.Macro(*problem, **scales)
    x, means = np.random.default_rng(0).random((5000, 2)) * [2, 1.5], []
    for level in levels:
        while min(abs(spin(s, x)) for s in level.snapshots(level.time + 10, 1)) < 0.5:
            assert level.time < 400, "no mill has formed"
        print("a mill by", level.time)
        level.run(level.time + 80, average_from=level.time)
        mean = level.average()
        means.append(mean.sample(x if spin(mean, x) > 0 else [2, 0] + x * [-1, 1])["rho"])
    print(gap := np.abs(means[0] - means[1]).mean())
    assert gap <= 0.1
