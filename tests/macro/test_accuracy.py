import numpy as np
import pytest
import spectral
import ufl
from helpers import (
    RIEMANN,
    mill_error,
    orders,
    relative_l1,
    riemann_error,
    riemann_start,
    riemann_strip,
    table,
    waves_start,
)

import fe_swarm as fs


def waves(h, cell="triangle", **options):
    domain = fs.rectangle(10, 10, h=h, periodic="xy", cell=cell)
    flow = fs.Macro(domain, fs.Vicsek(0.2), waves_start(), **options)
    flow.run(2)
    exact = table("waves")
    values = flow.snapshot().sample(np.column_stack([exact["x"], exact["y"]]))
    theta = np.arctan2(values["omega"][:, 1], values["omega"][:, 0])
    return relative_l1(values["rho"], exact["rho"]), np.abs(theta - exact["theta"]).mean()


@pytest.mark.long
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_waves_converge_at_full_order_with_the_limiter_on(degree, cell):
    errors = [waves(h, cell, degree=degree) for h in (0.5, 0.25, 0.125)]
    assert orders(errors).min() >= degree + 0.7


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 2])
def test_a_vanishing_epsilon_gives_soh_at_full_order(degree):
    assert (
        orders([waves(h, degree=degree, epsilon=1e-9) for h in (0.5, 0.25)]).min() >= degree + 0.7
    )


@pytest.mark.long
@pytest.mark.parametrize("flux", ["hll", "roe", "polynomial"])
def test_every_flux_converges(flux):
    assert orders([waves(h, flux=flux) for h in (0.25, 0.125)]).min() >= 1.7


@pytest.mark.long
@pytest.mark.parametrize(("degree", "h"), [(1, 0.25), (2, 0.5), (3, 1.0)])
def test_the_limiter_leaves_smooth_flow_alone(degree, h):
    """The two hold |Ω| in slightly different ways between the stages of a step."""
    limited, plain = (waves(h, degree=degree, limiter=on) for on in (True, False))
    assert limited == pytest.approx(plain, rel=1e-4)


def test_limiting_in_a_clouds_thin_edge_does_not_spread_into_it():
    model = fs.Vicsek(0.3, potential=lambda x: 0.3 * ((x - 3) ** 2).sum(axis=0))
    cloud = fs.Initial(lambda x: np.exp(-((x.T - [3.8, 2.2]) ** 2).sum(axis=1)), theta=np.pi / 2)
    flows = [
        fs.Macro(
            fs.rectangle(6, 7, h=0.15), model, cloud, {"default": "open"}, degree=2, limiter=on
        )
        for on in (False, True)
    ]
    for flow in flows:
        flow.run(1.5)
    assert fs.compare(*flows).rho < 0.005


@pytest.mark.long
def test_the_mill_is_steady_on_curved_cells():
    assert orders([mill_error(fs.annulus(1, 2, h=h)) for h in (0.2, 0.1, 0.05)]).min() >= 2.5


def riemann(name, h=0.0125, **options):
    noise, end = RIEMANN[name][2:]
    flow = fs.Macro(
        riemann_strip(h), fs.Vicsek(noise), riemann_start(name), {"default": "open"}, **options
    )
    flow.run(end)
    return riemann_error(flow, name)


@pytest.mark.parametrize(
    ("name", "bound"), [("shock", 0.002), ("contact", 0.012), ("strong", 0.005)]
)
def test_riemann_problems_match_the_kinetic_equation(name, bound):
    assert riemann(name) <= bound


@pytest.mark.long
@pytest.mark.parametrize("degree", [2, 3])
def test_high_degrees_find_the_same_shocks(degree):
    coarse, fine = (riemann("contact", h, degree=degree) for h in (0.05, 0.025))
    assert fine < min(coarse, 0.016)
    assert riemann("strong", 0.05, degree=degree) < 0.012  # the papers' scheme gives 0.016


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [{"degree": 1}, {"degree": 2}, {"degree": 3}, {"epsilon": 0.1, "radius": 0.05}],
    ids=str,
)
def test_a_strong_shock_stays_straight(options):
    """As it does in the kinetic equation, from a start that is rippled along the front."""
    start = fs.Initial(
        lambda x: np.where(x[0] < 3, 1, 2),
        theta=lambda x: np.where(x[0] < 3, 0.314, 1.54) + 1e-4 * np.sin(10 * np.pi * x[1]),
    )
    strip = fs.rectangle(4, 0.2, h=0.05, periodic="y")
    flow = fs.Macro(strip, fs.Vicsek(1), start, {"default": "open"}, **options)
    flow.run(5)
    x, end = np.linspace(0.5, 2, 300), flow.snapshot()
    rows = [end.sample(np.column_stack([x, 0 * x + y]))["rho"] for y in (0.02, 0.07, 0.12, 0.17)]
    assert np.ptp(rows, axis=0).mean() < 0.01


@pytest.mark.long
def test_a_smooth_3d_flow_converges():
    k = 2 * np.pi
    start = fs.Initial(
        rho=lambda x: 1 + 0.1 * np.sin(k * x[0]) * np.cos(k * x[2]),
        omega=lambda x: [1, 0.2 * np.sin(k * x[2]), 0.5 + 0.2 * np.cos(k * x[1])],
    )
    for model in (fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.05, alpha=1, k0=0.02)):
        exact = spectral.solve(model.coefficients(3), start, 1, 0.1, dim=3, points=14, steps=20)
        errors = []
        for n in (12, 18):
            flow = fs.Macro(fs.box(1, 1, 1, h=1 / n, periodic="xyz"), model, start)
            flow.run(0.1)
            errors.append(spectral.errors(flow, exact))
        assert orders(errors, 1.5).min() >= 1.7


def test_steering_converges():
    k = np.pi / 5
    model = fs.Vicsek(0.2, potential=lambda x: 0.5 * np.cos(k * x[0]), steering=[0, 0.3])
    exact = spectral.solve(
        model.coefficients(),
        waves_start(),
        10,
        1,
        force=lambda x: [0.5 * k * np.sin(k * x[0]), 0.3 + 0 * x[0]],
    )
    flow = fs.Macro(fs.rectangle(10, 10, h=0.25, periodic="xy"), model, waves_start(), degree=3)
    flow.run(1)
    assert max(spectral.errors(flow, exact)) < 1e-5


class Congested(fs.Vicsek):
    def pressure_law(self, rho, c):
        return c.pressure * rho + 0.1 * ufl.exp(rho) / (4 - rho) ** 1.5


class Sluggish(fs.Vicsek):
    """The same equations as Vicsek at half the speed, given as a flux."""

    def flux(self, rho, omega, c):
        mass, stress = super().flux(rho, omega, c)
        return mass / 2, stress / 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "speed", "pressure"),
    [
        (Congested(0.2), 1, lambda rho: 0.2 * rho + 0.1 * np.exp(rho) / (4 - rho) ** 1.5),
        (Sluggish(0.2), 0.5, None),
    ],
)
def test_a_users_own_model_runs_on_the_fused_backend(model, speed, pressure):
    c = fs.Vicsek(0.2, speed=speed).coefficients()
    exact = spectral.solve(c, waves_start(), 10, 1, pressure=pressure)
    flow = fs.Macro(fs.rectangle(10, 10, h=0.25, periodic="xy"), model, waves_start(), degree=2)
    flow.run(1)
    assert flow.backend == "fused"
    assert max(spectral.errors(flow, exact)) < 1e-4


def test_finite_relaxation_tends_to_the_constraint_at_first_order():
    def run(eta):
        domain = fs.rectangle(10, 10, h=0.5, periodic="xy")
        flow = fs.Macro(domain, fs.Vicsek(0.2), waves_start(), degree=2, eta=eta, dt=0.01)
        flow.run(1)
        return flow.snapshot()

    limit, runs = run(0), [run(eta) for eta in (0.1, 0.05)]
    gaps = [np.abs(s._inner.fields["rho"] - limit._inner.fields["rho"]).mean() for s in runs]
    drifts = [s.diagnostics()["norm_error"] for s in runs]
    assert orders(gaps) == pytest.approx(1, abs=0.15)
    assert orders(drifts) == pytest.approx(1, abs=0.15)


def test_a_boundary_that_changes_in_time_keeps_the_order():
    # With Ω along x, a density profile travels unchanged at c1.
    model = fs.Vicsek(0.2)
    c1 = model.coefficients().c1

    def rho(x, t):
        return 1 + 0.3 * np.sin(2 * (x[0] - c1 * t))

    x = np.random.default_rng(0).random((500, 2)) * [4, 1]
    errors = []
    for h in (0.25, 0.125):
        start = fs.Initial(lambda x: rho(x, 0), theta=0)
        sides = {"left": fs.Fixed(rho=rho), "right": "open"}
        flow = fs.Macro(fs.rectangle(4, 1, h=h), model, start, sides, degree=2)
        flow.run(6)
        errors.append(relative_l1(flow.snapshot().sample(x)["rho"], rho(x.T, 6)))
    assert orders(errors) >= 2.5
    assert errors[1] < 1e-4
