import numpy as np
import pytest
from helpers import (
    RIEMANN,
    orders,
    relative_l1,
    riemann_error,
    riemann_start,
    riemann_strip,
    waves_start,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fe_swarm as fs
from fe_swarm.kinetic import collisions
from fe_swarm.kinetic.directions import Directions
from fe_swarm.kinetic.fokker_planck import fokker_planck

POINTS = np.random.default_rng(0).random((1500, 2))


def fokker_planck_riemann(name, h):
    noise, end = RIEMANN[name][2:]
    gas = fs.Kinetic(
        riemann_strip(h, 3),
        fs.Vicsek(noise),
        riemann_start(name),
        {"default": "open"},
        epsilon=0.005,
    )
    gas.run(end)
    return riemann_error(gas, name)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "h"),
    [("shock", 0.025), ("contact", 0.0125), pytest.param("strong", 0.0125, marks=pytest.mark.slow)],
)
def test_fokker_planck_matches_the_reference_riemann_solutions(name, h):
    assert fokker_planck_riemann(name, h) <= 0.005


@pytest.mark.long
def test_bgk_tends_to_the_jump_models_macroscopic_solution():
    arguments = (riemann_strip(0.04, 3), fs.Jump(0.1), riemann_start("shock"), {"default": "open"})
    flow = fs.Macro(*arguments)
    flow.run(4)
    distances = []
    for rate in (1, 10, 100):
        gas = fs.Kinetic(*arguments, epsilon=1 / rate)
        gas.run(4)
        distances.append(fs.compare(flow, gas).rho)
    assert distances[0] > 2 * distances[1] > 4 * distances[2]


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "other"),
    [
        (fs.Vicsek(1), fs.Jump(1)),
        (fs.Jump(1), fs.Vicsek(1)),
        (fs.Vicsek(0.2), fs.Jump(0.2)),
        (fs.Jump(1.0, "uniform"), fs.Jump(0.3)),
        (fs.Vicsek(0.3, steering=[0.3, -0.2]), fs.Vicsek(0.3)),
        (fs.Jump(0.3, potential=lambda x: np.cos(x[0] * np.pi / 5)), fs.Jump(0.3)),
    ],
)
def test_stiff_collisions_give_their_own_macroscopic_limit(model, other):
    domain = fs.rectangle(10, 10, h=0.25, periodic="xy")
    gas = fs.Kinetic(domain, model, waves_start(), epsilon=1e-6)
    own, rival = (fs.Macro(domain, kind, waves_start(), degree=2) for kind in (model, other))
    for level in (gas, own, rival):
        level.run(2)
    near, far = fs.compare(own, gas), fs.compare(rival, gas)
    assert gas.steps < 50
    assert max(near.rho, near.omega) < 0.01
    assert near.omega < far.omega / 2


def test_dg_and_semi_lagrangian_solvers_converge_to_each_other():
    model, k = fs.Jump(0.3), np.pi / 2

    def f(x, theta):
        return (1 + 0.5 * np.sin(k * x[0]) * np.cos(k * x[1])) * np.exp(
            np.cos(theta - np.sin(k * x[0]))
        )

    gaps = []
    for n in (10, 20, 40):
        gas = fs.Kinetic(fs.rectangle(4, 4, h=4 / n, periodic="xy"), model, f, epsilon=0.5)
        gas.run(1)
        x = (np.indices((n, n)) + 0.5) * 4 / n
        start = np.stack([f(x, angle) for angle in gas.angles], axis=-1)
        grid = fs.reference.semi_lagrangian(model, start, dx=4 / n, dt=1 / n, epsilon=0.5, until=1)
        gaps.append(relative_l1(gas.distribution(x.reshape(2, -1).T), grid.reshape(n * n, -1)))
    assert orders(gaps).min() > 0.8
    assert gaps[-1] < 0.03


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_free_streaming_between_mirrors_converges_at_full_order(degree):
    def f(x, theta):  # symmetric under reflection in y = 0 and y = 1
        return 3 + np.sin(2 * np.pi * x[0]) * (
            np.cos(np.pi * x[1]) + np.sin(np.pi * x[1]) * np.sin(theta)
        )

    errors = []
    for h in (1 / 8, 1 / 16):
        gas = fs.Kinetic(
            fs.rectangle(1, 1, h=h, periodic="x"),
            fs.Jump(1),
            f,
            epsilon=1e12,
            degree=degree,
            directions=12,
        )
        gas.run(0.5)
        exact = [f(POINTS.T - 0.5 * np.array([[np.cos(a)], [np.sin(a)]]), a) for a in gas.angles]
        errors.append(relative_l1(gas.distribution(POINTS), np.transpose(exact)))
    assert orders(errors) >= degree + 0.7


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("model", [fs.Vicsek(0.1), fs.Jump(0.5, "uniform")])
def test_walls_at_any_angle_keep_mass_and_sign(model, degree):
    blob = fs.Initial(lambda x: 1.0 * (np.hypot(x[0] - 1.5, x[1]) < 0.4), theta=0.4)
    gas = fs.Kinetic(fs.annulus(1, 2, h=0.3), model, blob, epsilon=0.05, degree=degree)
    first, last = (s.diagnostics() for s in gas.snapshots(3))
    assert last["mass"] == pytest.approx(first["mass"], rel=1e-12)
    assert gas._inner._values(gas._inner._f).min() >= 0


def test_the_mill_survives_curved_walls():
    model = fs.Vicsek(0.3)
    arguments = (fs.annulus(1, 2, h=0.12), model, fs.reference.mill(model.coefficients()))
    gas = fs.Kinetic(*arguments, epsilon=0.005)
    gas.run(2)
    flow = fs.Macro(*arguments)
    flow.run(2)
    assert fs.compare(flow, gas).rho < 0.02


def test_an_inlet_fills_a_channel():
    sides = {"left": fs.Fixed(rho=lambda x, t: min(1 + t, 2), theta=0), "right": "open"}
    gas = fs.Kinetic(
        fs.rectangle(2, 0.5, h=0.125), fs.Vicsek(0.1), fs.Initial(0.5, 0), sides, epsilon=0.05
    )
    gas.run(8)
    assert gas.snapshot().sample(POINTS * [2, 0.5])["rho"] == pytest.approx(2, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("cell", "degree"), [("triangle", 0), ("triangle", 1), ("triangle", 3), ("quadrilateral", 2)]
)
def test_backends_agree(cell, degree):
    states = []
    for backend in ("fused", "ufl"):
        start = fs.Initial(lambda x: 0.01 + (x[0] > 0.1), theta=1)
        gas = fs.Kinetic(
            fs.annulus(1, 2, h=0.5, cell=cell),
            fs.Jump(0.5),
            start,
            {"inner": "fixed"},
            epsilon=0.3,
            degree=degree,
            directions=20,
            backend=backend,
        )
        gas.run(0.2)
        states.append(gas._inner._values(gas._inner._f))
    assert np.abs(states[0] - states[1]).max() <= 1e-11


@pytest.mark.parametrize("count", [127, 128])
def test_homogeneous_fokker_planck_turns_as_a_spectral_solution_does(count):
    def f(_, theta):
        return np.exp(3 * np.cos(theta)) + 0.6 * np.exp(3 * np.cos(theta - 2))

    gas = fs.Kinetic(
        fs.rectangle(1, 1, h=1 / 3, periodic="xy"),
        fs.Vicsek(0.3),
        f,
        epsilon=1,
        directions=count,
        dt=0.004,
    )
    angles, wave = gas.angles, 1j * np.fft.fftfreq(count, 1 / count)

    def rate(_, g):
        mean = np.angle(g @ np.exp(1j * angles))
        return np.fft.ifft(
            wave * np.fft.fft(np.sin(angles - mean) * g) + 0.3 * wave**2 * np.fft.fft(g)
        ).real

    exact = solve_ivp(rate, (0, 1), f(0, angles), rtol=1e-8).y[:, -1]
    gas.run(1)
    assert relative_l1(gas.distribution([[0.5, 0.5]])[0], exact) < 1e-3


GRID = Directions([lambda theta: 1.0 * (theta <= 0.7)], 8, 48)
distributions = st.lists(st.floats(0, 10), min_size=48, max_size=48).map(
    lambda row: np.array([row])
)


@given(distributions, st.floats(-3, 8).map(lambda power: 10**power))
def test_collisions_keep_mass_and_sign_and_bgk_keeps_the_direction(f, time):
    turned, relaxed = f.copy(), f.copy()
    alone = np.zeros((len(f), 2))
    fokker_planck(turned, GRID.headings, np.full(len(turned), 0.1), time, alone)
    collisions.bgk(relaxed, GRID.headings, GRID.equilibria, time, alone)
    for after in (turned, relaxed):
        assert after.min() >= 0
        assert after.sum() == pytest.approx(f.sum(), rel=1e-13)
    before, after = (g[0] @ np.exp(1j * GRID.angles) for g in (f, relaxed))
    assert (after * before.conjugate()).imag == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fs.PTWA(1, 1), {}, "no kinetic equation; its levels are: macro, particles"),
        (fs.SOH(1, 1, 1), {}, "its levels are: macro$"),
        (fs.Vicsek(0.2, k0=1), {}, "k0 = 0"),
        (fs.Vicsek(0.01), {"directions": 16}, "directions must be at least"),
    ],
)
def test_what_the_level_cannot_do_is_refused(model, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Kinetic(fs.rectangle(1, 1, h=0.5), model, fs.Initial(theta=0), epsilon=1, **options)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_slow_stream_narrower_than_the_radius_keeps_its_order(degree):
    model, box = fs.Vicsek(0.2, speed=1e-3), fs.rectangle(2, 0.15, h=0.05, periodic="xy")
    start = fs.Initial(lambda x: 1.0 * (abs(x[0] - 0.5) < 0.1), 1.57)
    level = fs.Kinetic(box, model, start, epsilon=0.1, radius=0.3, degree=degree)
    level.run(3)
    assert level.snapshot().diagnostics()["order"] == pytest.approx(
        model.coefficients().c1, abs=0.01
    )
