import numpy as np
import pytest
import ufl
from helpers import assert_positive, riemann_start, riemann_strip, waves_start
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.dg.fluxes import FLUXES, numerical_flux
from fe_swarm.equations.programs import Programs, constants
from fe_swarm.equations.variables import State
from fe_swarm.macro.law import FluxLaw
from fe_swarm.macro.soh import OrderedSwarm


def rough_case(name):
    random = np.random.default_rng(1)
    room = fs.rectangle(4, 4, h=0.2)
    return {
        "vortex": (
            fs.rectangle(4, 4, h=0.2, periodic="xy"),
            fs.Initial(omega=lambda x: [2 - x[1], x[0] - 2]),
        ),
        "random": (fs.disk(2, h=0.2), fs.Initial(theta=lambda x: random.uniform(0, 7, x.shape[1]))),
        "head-on": (room, fs.Initial(omega=lambda x: [np.sign(2 - x[0]), 0])),
        "blob": (room, fs.Initial(lambda x: 1.0 * (np.hypot(x[0] - 1, x[1] - 2) < 0.6), theta=0.3)),
    }[name]


def assert_invariants(flow, until):
    """Ω is normalised for output, so it is the unknown |m|/ρ that must keep its length."""
    mass = flow.snapshot().diagnostics()["mass"]
    for snapshot in flow.snapshots(until, every=until / 3):
        assert snapshot.diagnostics()["mass"] == pytest.approx(mass, rel=1e-12)
        assert_positive(snapshot)
        fields = snapshot._inner.fields
        lengths = fields["coherence"][fields["rho"] > 1e-30]
        assert lengths.max() <= 1 + 1e-12
        if not flow._inner.settings()["limiter"]:  # then no cell may lose its order
            assert lengths.min() >= 1 - 1e-12


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("noise", [0.01, 1])
@pytest.mark.parametrize("name", ["vortex", "random", "head-on", "blob"])
def test_rough_flows_keep_mass_norm_and_sign(name, noise, degree):
    domain, start = rough_case(name)
    assert_invariants(fs.Macro(domain, fs.Vicsek(noise), start, degree=degree), 6)


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{"flux": "hll"}, {"flux": "roe"}, {"flux": "polynomial"}, {"limiter": False}]
)
@pytest.mark.parametrize("name", ["vortex", "head-on", "blob"])
def test_so_do_the_other_options(name, options):
    domain, start = rough_case(name)
    assert_invariants(fs.Macro(domain, fs.Vicsek(0.01), start, **options), 6)


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("name", ["vortex", "random", "head-on", "blob"])
def test_so_does_diffusion(name, degree):
    domain, start = rough_case(name)
    model = fs.Repulsion(0.05, mobility=0.2, alpha=1, k0=0.05)
    assert_invariants(fs.Macro(domain, model, start, degree=degree), 1.5)


def test_so_does_a_walled_box():
    start = fs.Initial(lambda x: 1.0 * (x[0] < 0.5), omega=[1, 0.5, -0.3])
    assert_invariants(fs.Macro(fs.box(1, 1, 1, h=0.25), fs.Vicsek(0.1), start), 2)


@pytest.mark.long
@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("noise", [0.02, 0.2])
@pytest.mark.parametrize("shape", ["annulus", "room"])
def test_colliding_streams_do_not_stick_to_walls_or_corners(shape, noise, degree):
    """Agents reach densities of about 30. A swarm that sticks reaches many hundreds."""
    waves = np.random.default_rng(3).normal(0, 2, (12, 3))
    start = fs.Initial(theta=lambda x: np.sin(waves[:, :2] @ x + waves[:, 2:]).sum(axis=0))
    domain = fs.annulus(1, 2, h=0.15) if shape == "annulus" else fs.rectangle(3, 3, h=0.15)
    flow = fs.Macro(domain, fs.Vicsek(noise), start, degree=degree)
    flow.run(20)
    assert min(s.diagnostics()["rho_max"] for s in flow.snapshots(30, 1)) < 40


def test_the_unknowns_meet_the_constraint_in_smooth_flow_and_without_the_limiter():
    room, head_on = rough_case("head-on")
    for flow in (
        fs.Macro(fs.rectangle(10, 10, h=0.25, periodic="xy"), fs.Vicsek(0.2), waves_start()),
        fs.Macro(room, fs.Vicsek(0.01), head_on, limiter=False),
    ):
        flow.run(2)
        assert flow.snapshot()._inner.fields["coherence"] == pytest.approx(1, abs=1e-12)


def test_order_is_lost_only_inside_a_shock():
    flow = fs.Macro(
        riemann_strip(0.05), fs.Vicsek(0.2), riemann_start("shock"), {"default": "open"}
    )
    flow.run(2)
    x = np.linspace(0, 10, 1000)
    found = flow.snapshot().sample(np.column_stack([x, 0 * x + 0.07]))
    front = x[np.abs(np.diff(found["rho"])).argmax()]
    assert found["coherence"].min() < 0.999
    assert found["coherence"][np.abs(x - front) > 0.3] == pytest.approx(1, abs=1e-6)


def test_a_vortex_empties_its_core():
    domain, start = rough_case("vortex")
    flow = fs.Macro(domain, fs.Vicsek(0.01), start)
    flow.run(2)
    assert flow.snapshot().sample([[2, 2]])["rho"] < 0.01


MODEL = fs.Repulsion(0.2, mobility=1, alpha=1)


def system_of(model):
    return OrderedSwarm(FluxLaw(model, 2, fitted=False), model.coefficients(), None)


angles = st.floats(0, 2 * np.pi)
states = st.builds(
    lambda rho, a: rho * np.array([1, np.cos(a), np.sin(a)]), st.floats(0, 5), angles
)


@pytest.mark.parametrize("name", FLUXES)
@given(states, states, angles)
def test_fluxes_are_conservative_and_consistent(name, left, right, angle):
    c, n = MODEL.coefficients(), np.array([np.cos(angle), np.sin(angle)])
    system = system_of(MODEL)
    flux, k = (
        Programs(system, 2)(numerical_flux, State, State, (2,), name=name, degree=1),
        constants(system),
    )
    assert flux(k, left, right, n) == pytest.approx(-flux(k, right, left, -n), abs=1e-7)
    rho, m = left[0], left[1:]
    pressure = c.pressure * rho + c.crowding * rho**2 / 2
    exact = [c.c1 * m @ n, *(c.c2 * m * (m @ n) / (rho + 1e-300) + pressure * n)]
    assert flux(k, left, left, n) == pytest.approx(exact, abs=1e-12)


def three_speeds(system, *given):
    return ufl.as_vector(system.waves_at(*given)[:3])


@given(angles)
def test_wave_speeds_derived_from_the_flux_are_the_known_ones(angle):
    model = fs.Vicsek(0.3)
    c, u = model.coefficients(), np.cos(angle)
    system = system_of(model)
    speeds = Programs(system, 2)(three_speeds, (), (2,), (2,))
    root = np.sqrt(c.c1 * c.pressure - c.c2 * (c.c1 - c.c2) * u**2)
    found = speeds(constants(system), 1.7, [u, np.sin(angle)], [1, 0])
    assert found == pytest.approx(c.c2 * u + np.array([-root, 0, root]))


@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_the_units_of_length_and_density_do_not_matter(scale):
    def run(s):
        start = fs.Initial(lambda x: np.where(x[0] < 0.1 * s, 1, 3) / s**2, theta=1)
        flow = fs.Macro(fs.disk(s, h=0.2 * s), fs.Vicsek(0.2), start)
        flow.run(s)
        return flow.snapshot().diagnostics()

    unit, scaled = run(1), run(scale)
    assert scaled["mass"] == pytest.approx(unit["mass"], rel=1e-9)
    assert scaled["polarisation"] == pytest.approx(unit["polarisation"], rel=1e-3)
