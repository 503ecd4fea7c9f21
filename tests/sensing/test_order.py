"""Order that comes and goes: the ordered branch, disorder, and the order of given data."""

import json
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import ufl
from helpers import main, sets, succeed
from hypothesis import given, settings
from hypothesis import strategies as st
from lines import LINEAR, ORDERS, SATURATED, WAVY, along, distance, ran, strip
from scipy.optimize import brentq
from scipy.special import ive

import fe_swarm as fs

SQUARE = fs.rectangle(1, 1, h=0.3, periodic="xy")
CUBE = fs.box(1, 1, 1, h=0.3, periodic="xyz")
AGENTS = {"count": 6000, "radius": 0.3}
LEVELS = {fs.Macro: {}, fs.Kinetic: {}, fs.Particles: AGENTS}


def order(level):
    return level.snapshot().diagnostics()["order"]


def langevin(rho):
    """The order of LINEAR in 3D."""
    return brentq(lambda c: 1 / np.tanh(rho * c) - 1 / (rho * c) - c, 0.01, 1)


def test_the_ordered_branch_and_its_threshold():
    assert LINEAR.uniform_order([1.99, *ORDERS]) == pytest.approx([0, *ORDERS.values()], abs=1e-5)
    assert LINEAR.uniform_order(4, dim=3) == pytest.approx(langevin(4), abs=1e-8)
    c = LINEAR.coefficients(rho=3)
    assert (c.c1, c.current, c.threshold) == pytest.approx((0.72416, 3 * 0.72416, 2), abs=1e-5)
    assert LINEAR.coefficients(3, rho=4).threshold == pytest.approx(3)
    with pytest.raises(fs.InputError, match=r"below a density of 2, .*disordered"):
        LINEAR.coefficients(rho=1.5)


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_the_threshold_is_the_same_in_any_units(unit):
    rule = fs.Rule(lambda a, *, current: current / (unit + current) * ufl.sin(a), 0.25)
    assert rule.coefficients(rho=2 * unit).threshold / unit == pytest.approx(0.5)


def test_a_branch_that_begins_with_a_jump():
    """With k = J + J², ρ(κ) = J(κ)/c(κ) has a minimum below its value at κ = 0."""
    rule, kappa = (
        fs.Rule(lambda a, *, current: (current + current**2) * ufl.sin(a), 1),
        np.geomspace(0.01, 9, 10**5),
    )
    rho = (np.sqrt(1 + 4 * kappa) - 1) / 2 * ive(0, kappa) / ive(1, kappa)
    assert rho.min() < 1.5
    assert rule.coefficients(rho=3).threshold == pytest.approx(rho.min(), rel=2e-4)


def test_the_pressure_on_the_branch_is_that_of_degond_frouvelle_and_liu():
    """Θ = 1/κ + (ρ/κ) κ′(ρ) (c2 − c1), with Vicsek's c1 and c2 at the noise 1/κ."""

    def kappa(rho):
        def excess(k):
            current = rho * ive(1, k) / ive(0, k)
            return current / (1 + current) / 0.25 - k

        return brentq(excess, 0.01, 4, xtol=1e-14)

    k, slope = kappa(2), (kappa(2.0001) - kappa(1.9999)) / 0.0002
    vicsek, c = fs.Vicsek(1 / k).coefficients(), SATURATED.coefficients(rho=2)
    pressure = 1 / k + 2 / k * slope * (vicsek.c2 - vicsek.c1)
    assert (c.c1, c.c2, c.pressure) == pytest.approx((vicsek.c1, vicsek.c2, pressure), abs=1e-7)


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
def test_a_uniform_swarm_settles_on_the_branch(kind):
    for rho, exact in {1: 0, **ORDERS}.items():
        level = kind(SQUARE, LINEAR, fs.Initial(rho, 0.3, order=0.3), epsilon=0.02)
        assert order(ran(level, 1.5)) == pytest.approx(exact, abs=1e-4)


@pytest.mark.long
def test_it_does_so_in_3d_and_for_any_shape_of_turning():
    flow = fs.Macro(CUBE, LINEAR, fs.Initial(4, omega=(1, 2, 3), order=0.3), epsilon=0.02)
    assert order(ran(flow, 1)) == pytest.approx(langevin(4), abs=1e-4)
    for shape in (lambda a: 1, lambda a: ufl.sin(a) + 0.4 * ufl.sin(2 * a)):
        rule = fs.Rule(
            lambda a, *, current, g=shape: current * g(a), lambda *, current: 1 / (1 + current)
        )
        for kind, options in {fs.Macro: {}, fs.Kinetic: {"directions": 256}}.items():
            level = kind(SQUARE, rule, fs.Initial(2, 0, order=0.5), epsilon=0.02, **options)
            assert order(ran(level, 0.5)) == pytest.approx(rule.uniform_order(2), abs=5e-4)


@pytest.mark.parametrize(
    ("domain", "rho", "exact"),
    [
        (SQUARE, 3, 0.72416),
        (SQUARE, 1, 0),
        pytest.param(CUBE, 4, langevin(4), marks=pytest.mark.long),
    ],
)
def test_agents_settle_there_too(domain, rho, exact):
    agents = fs.Particles(domain, LINEAR, fs.Initial(rho, 0, order=0.3), epsilon=0.005, **AGENTS)
    found = [order(ran(agents, t)) for t in np.linspace(0.15, 0.3, 16)]
    assert np.mean(found) == pytest.approx(exact, abs=0.008 if exact else 0.04)


def test_a_small_order_grows_at_the_linear_rate():
    """It is (ρ/2 − 1)/ε."""
    for kind, tolerance in {fs.Macro: 0.003, fs.Kinetic: 0.012}.items():
        level = kind(SQUARE, LINEAR, fs.Initial(3, 0, order=1e-4), epsilon=1, dt=0.02)
        assert np.log(order(ran(level, 4)) / 1e-4) == pytest.approx(2, rel=tolerance)


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
@pytest.mark.parametrize(("rho", "exact"), [(1, 0), (3, ORDERS[3])])
def test_a_run_is_steady_only_once_its_order_is(kind, rho, exact):
    level = kind(SQUARE, LINEAR, fs.Initial(rho, 0, order=0.05), epsilon=0.2)
    level.run(50, steady=1e-5, progress=False)
    assert level.time < 20
    assert order(level) == pytest.approx(exact, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*The run will stop")
def test_the_limit_runs_on_the_branch_and_is_that_of_the_kinetic_level():
    start = fs.Initial(lambda x: 2 * WAVY["rho"](x), WAVY["theta"])
    limit = ran(fs.Macro(strip(0.25), SATURATED, start, degree=2), 2)
    kinetic = (fs.Kinetic(strip(0.25), SATURATED, start, epsilon=e, degree=2) for e in (0.04, 0.02))
    far, near = (distance(limit, ran(level, 2)) for level in kinetic)
    assert near < min(0.002, far / 1.5)
    uniform = fs.Macro(SQUARE, SATURATED, fs.Initial(2, 0))
    assert order(uniform) == pytest.approx(SATURATED.uniform_order(2), abs=1e-9)


@pytest.mark.parametrize(("rho", "cause"), [(1, "disordered"), (3, "not hyperbolic")])
def test_elsewhere_the_limit_asks_for_epsilon(rho, cause):
    with pytest.raises((fs.InputError, fs.RunError), match=f"{cause}.*only with epsilon"):
        fs.Macro(SQUARE, LINEAR, fs.Initial(rho, 0)).run(0.1)


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("model", [LINEAR, fs.Vicsek(0.3)], ids=["current", "vicsek"])
def test_the_start_has_the_given_order(kind, model):
    start = fs.Initial(2, 1.0, order=lambda x: 0.2 + 0.4 * x[0])
    level = kind(SQUARE, model, start, epsilon=0.1, **LEVELS[kind])
    assert order(level) == pytest.approx(0.4, abs=0.025 if kind is fs.Particles else 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e14])
def test_it_has_it_in_any_units(unit):
    rule = fs.Rule(noise=lambda rho: 0.2 + 0.2 * rho / (unit + rho))
    flow = fs.Macro(SQUARE, rule, fs.Initial(unit, 0, order=0.4), epsilon=0.1)
    assert order(flow) == pytest.approx(0.4, abs=1e-6)


@pytest.mark.parametrize("domain", [SQUARE, CUBE], ids=["2d", "3d"])
def test_agents_of_a_given_order_follow_the_von_mises_law(domain):
    dim, start = (
        domain.dim,
        fs.Initial(theta=0, order=ive(domain.dim / 2, 2) / ive(domain.dim / 2 - 1, 2)),
    )
    cos = fs.Particles(domain, LINEAR, start, epsilon=1, count=10**5, radius=0.05).headings[:, 0]
    assert np.mean(cos) == pytest.approx(start.order, abs=0.005)
    assert np.mean(1 - cos**2) == pytest.approx((dim - 1) * start.order / 2, abs=0.005)


@pytest.mark.parametrize("kind", LEVELS)
def test_a_boundary_lets_in_agents_of_its_order(kind):
    """These agents keep their headings, so a uniform swarm is steady if the inflow matches it."""
    rule, options = fs.Rule(0, 1e-6, lambda *, x: 1 + 1e-9 * x[0]), LEVELS[kind]
    box = fs.rectangle(1, 1, h=0.3, periodic="y")
    sides = {"default": fs.Fixed(order=0.6)}
    level = kind(box, rule, fs.Initial(theta=0, order=0.6), sides, epsilon=1, **options)
    tolerance = 0.04 if kind is fs.Particles else 1e-4
    assert order(ran(level, 2)) == pytest.approx(0.6, abs=tolerance)
    assert level.snapshot().crossed["right"] == pytest.approx(1.2, rel=tolerance)
    lower = kind(
        box,
        rule,
        fs.Initial(theta=0, order=0.6),
        {"default": fs.Fixed(order=0.2)},
        epsilon=1,
        **options,
    )
    assert order(ran(lower, 8)) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("kind", LEVELS)
def test_newcomers_in_a_vacuum_are_disordered(kind):
    rule, start = replace(SATURATED, source=1), fs.Initial(lambda x: 2.0 * (x[0] < 1), 0)
    options = {"count": 8000, "radius": 0.1} if kind is fs.Particles else {}
    level = ran(kind(strip(0.25), rule, start, epsilon=2, **options), 0.1)
    far = np.linspace(3, 8, 50)
    assert abs(along(level, far, "flux")[:, 0].mean()) < 0.1 * along(level, far).mean()


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
def test_agents_that_never_align_lose_their_order_at_the_rate_of_their_noise(kind):
    with warnings.catch_warnings(action="error", category=UserWarning):
        level = kind(SQUARE, fs.Rule(0, 0.3), fs.Initial(theta=0, order=0.5), epsilon=1)
    assert order(ran(level, 1)) == pytest.approx(0.5 * np.exp(-0.3), rel=0.003)


@pytest.mark.parametrize("kind", [fs.Macro, fs.Kinetic])
def test_a_speed_that_clogs_gets_a_warning(kind):
    rule = replace(LINEAR, speed=lambda rho: ufl.exp(-rho / 2))
    with warnings.catch_warnings(action="error"):
        ran(kind(SQUARE, rule, fs.Initial(1.7, 0), epsilon=1), 0.1)
    with pytest.warns(UserWarning, match="depends on the mesh"):
        ran(kind(SQUARE, rule, fs.Initial(2.3, 0), epsilon=1), 0.1)


def test_an_inlet_with_a_direction_is_not_disordered_by_the_start():
    box, sides = fs.rectangle(1, 1, h=0.3, periodic="y"), {"left": fs.Fixed(4, 0), "right": "exit"}
    flow = ran(fs.Macro(box, LINEAR, fs.Initial(0.1, 1, order=0.01), sides, epsilon=0.1), 6)
    assert fs.mass_flux(flow, "right") == pytest.approx(4 * ORDERS[4], rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Macro(SQUARE, LINEAR, fs.Initial(order=0.2), epsilon=1), "needs a direction"),
        (
            lambda: fs.Kinetic(SQUARE, LINEAR, fs.Initial(1, 0, order=1.2), epsilon=1),
            "between 0 and 1",
        ),
        (
            lambda: fs.Kinetic(SQUARE, LINEAR, fs.Initial(1, 0, order=1), epsilon=1),
            "more directions",
        ),
        (lambda: fs.Macro(SQUARE, fs.Vicsek(0.2), fs.Initial(order=0)), "give epsilon"),
        (lambda: fs.Initial(), "theta or omega"),
    ],
)
def test_a_bad_order_is_refused(make, message):
    with pytest.raises(fs.InputError, match=message):
        make()


def test_an_order_that_cannot_count_gets_a_warning():
    with pytest.warns(UserWarning, match="without epsilon, the order"):
        fs.Macro(SQUARE, fs.Vicsek(0.2), fs.Initial(theta=0, order=0.3))
    for start in (fs.Initial(order=0), fs.Initial(theta=1, order=0)):
        with pytest.warns(UserWarning, match="round-off picks"):
            fs.Kinetic(SQUARE, fs.Vicsek(0.2), start, epsilon=1)
    with warnings.catch_warnings(action="error"):
        assert order(ran(fs.Macro(SQUARE, LINEAR, fs.Initial(1, order=0), epsilon=1), 1)) < 1e-12


@pytest.mark.long
@pytest.mark.parametrize("first", LEVELS)
@pytest.mark.parametrize("second", LEVELS)
def test_the_order_carries_over_to_any_level(first, second):
    earlier = first(SQUARE, LINEAR, fs.Initial(3, 1, order=0.3), epsilon=1, **LEVELS[first])
    later = second(SQUARE, LINEAR, earlier.snapshot().as_initial(), epsilon=1, **LEVELS[second])
    assert order(later) == pytest.approx(order(earlier), abs=0.025)


@pytest.mark.long
def test_a_radius_damps_ripples_as_at_the_kinetic_level():
    """Across the stream and along it. The radius must matter more than the closure does."""
    rule = replace(SATURATED, speed=0.2)
    for data in (
        {"theta": lambda x: 1.57 + 0.5 * np.sin(np.pi * 0.4 * x[0])},
        {"theta": 0, "order": lambda x: 0.4 + 0.3 * np.sin(np.pi * 0.4 * x[0])},
    ):
        start, options = fs.Initial(1, **data), {"epsilon": 0.5, "degree": 2}
        local, kinetic = (
            ran(fs.Kinetic(strip(0.25), rule, start, radius=r, **options), 3) for r in (0, 1.0)
        )
        macro = ran(fs.Macro(strip(0.25), rule, start, radius=1.0, **options), 3)
        assert distance(macro, kinetic) < distance(local, kinetic) / 2


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.sampled_from(["rusanov", "hll"]))
def test_mass_is_kept_and_the_order_stays_within_a_beam(seed, flux):
    values = np.random.default_rng(seed).random((3, 6, 6))
    grid = [np.linspace(0, 1, 6)] * 2
    rho, theta, ordered = (
        fs.Gridded(v, *grid) for v in (8 * values[0] ** 4, 6 * values[1], values[2])
    )
    flow = fs.Macro(
        fs.rectangle(1, 1, h=0.15),
        LINEAR,
        fs.Initial(rho, theta, order=ordered),
        epsilon=0.2,
        flux=flux,
    )
    mass = flow.snapshot().diagnostics()["mass"]
    fields = ran(flow, 0.5).snapshot()._inner.fields
    assert flow.snapshot().diagnostics()["mass"] == pytest.approx(mass, rel=1e-12)
    assert (np.linalg.norm(fields["flux"], axis=2) <= fields["rho"] * (1 + 1e-12)).all()


def test_the_command_gives_the_threshold_and_the_branch():
    asked = [
        "coefficients",
        "rule",
        "--noise",
        1,
        *sets("model.turning=current * sin(a)"),
        "--json",
    ]
    found = json.loads(succeed(*asked, "--rho", 3))
    assert (found["c1"], found["threshold"]) == pytest.approx((0.72416, 2), abs=1e-5)
    assert json.loads(succeed(*asked, "--rho", 1))["c1"] == 0
    rows = json.loads(succeed(*asked, "--rho", "1:4:2"))
    assert (rows["c1"], rows["c2"][0]) == (pytest.approx([0, 0.83146], abs=1e-5), None)
    assert "no --at" in main("coefficients", "vicsek", "--noise", 1, "--at", "1,2")[2]


def test_a_subclass_keeps_an_alignment_of_its_own():
    @dataclass(frozen=True)
    class Mine(fs.Rule):
        gain: float = 1.0
        alignment: float = 2.0

    mine = Mine(ufl.sin, 0.2, 1.0, 0.0, 3.0, 4.0)
    assert (mine.gain, mine.alignment) == (3, 4)
    assert mine.coefficients().c1 == pytest.approx(fs.Vicsek(0.2).coefficients().c1)
