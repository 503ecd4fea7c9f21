"""Agents that follow a rule of one's own, against its continuum."""

import warnings

import numpy as np
import pytest
import rules
import ufl
from scipy.linalg import expm

import fe_swarm as fs

pytestmark = pytest.mark.long

SQUARE = fs.rectangle(1, 1, h=0.34, periodic="xy")
CUBE = fs.box(1, 1, 1, h=0.34, periodic="xyz")


@pytest.mark.parametrize("domain", [SQUARE, CUBE], ids=["2D", "3D"])
@pytest.mark.parametrize(
    "model",
    [
        rules.rule(),
        fs.Rule(1, 0.3),
        fs.Rule(lambda a: 30 * a, 5),
        fs.Rule(lambda a: ufl.conditional(a < 1.5, ufl.sin(a), 0), 0.3),
    ],
    ids=["every part", "constant", "brisk", "field of view"],
)
def test_agents_keep_the_order_of_the_equilibrium(model, domain):
    start = fs.Initial(1.6, theta=0)
    agents = fs.Particles(domain, model, start, count=4000, radius=0.3, epsilon=1e-3)
    dt = agents._inner.longest_step()
    orders = [np.linalg.norm(agents.headings.mean(0)) for _ in agents.snapshots(150 * dt, 5 * dt)]
    assert np.mean(orders) == pytest.approx(model.coefficients(domain.dim, rho=1.6).c1, rel=0.015)


@pytest.mark.parametrize("dim", [2, 3])
def test_agents_sense_the_true_density_beside_walls_barriers_and_openings(dim):
    pillar, barriers = (
        {"centre": (0.5, 0.5), "radius": 0.2},
        [[(1.2, 0), (1.3, 0.7)], [(1.4, 0), (1.4, 0.5)]],
    )
    domain = fs.polygon([(0, 0), (2, 0), (2, 1), (0, 1)], holes=[pillar], barriers=barriers, h=0.2)
    domain, radius = (domain, 0.12) if dim == 2 else (domain.extrude(0.4), 0.15)
    problem = (domain, rules.rule(), fs.Initial(1.5, theta=0), {"default": "open"})
    solver = fs.Particles(*problem, count=20_000, radius=radius, epsilon=1, runs=8)._inner
    rho, x = [], []
    for swarm in solver._swarms.values():
        rho.append(solver._dynamics.sense(swarm)[1])
        x.append(swarm.agents.x[:, : swarm.size])
    rho, x = np.concatenate(rho), np.hstack(x)
    places = {
        "wall": x[1] > 0.98,
        "corner": (x[0] > 1.95) & (x[1] < 0.05),
        "pillar": np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.23,
        "between barriers": (abs(x[0] - 1.33) < 0.07) & (x[1] < 0.5),
        "free end": np.hypot(x[0] - 1.3, x[1] - 0.7) < 0.08,
    }
    assert rho.mean() == pytest.approx(1.5, rel=0.003)
    for name, there in places.items():
        assert rho[there].mean() == pytest.approx(1.5, rel=0.05), name


WAVE = fs.Initial(
    lambda x: 1 + 0.4 * np.sin(np.pi * x[0] / 3),
    theta=lambda x: 0.6 + 0.3 * np.cos(np.pi * x[0] / 3),
)


def distances(domain, options, until, **agents):
    """Of the rule's agents from its continuum, and from Vicsek's with their noise and speed."""
    k0 = agents["radius"] ** 2 / (2 * (domain.dim + 2) * agents["epsilon"])
    model, parts = rules.rule(k0=k0, **options), rules.parts(np)
    plain = fs.Vicsek(parts["noise"](1), speed=parts["speed"](1), k0=k0)
    levels = [fs.Macro(domain, m, WAVE, degree=2) for m in (model, plain)]
    swarm = fs.Particles(domain, model, WAVE, **agents)
    for level in (*levels, swarm):
        level.run(until)
    found = [fs.compare(flow, swarm) for flow in levels]
    print(found)
    return found


def test_an_ensemble_follows_the_continuum_and_not_vicseks():
    options = {"spin": 0.3, "steering": [0.3, -0.2], "mobility": 0.03, "alpha": 1}
    strip = fs.rectangle(6, 0.9, h=0.3, periodic="xy")
    own, plain = distances(strip, options, 2, count=12_000, radius=0.15, epsilon=0.1, runs=8)
    assert own.rho < own.rho_noise + 0.01 and own.omega < own.omega_noise + 0.01
    assert plain.rho > 2 * own.rho and plain.omega > 5 * own.omega


def test_agents_in_3d_follow_the_continuum():
    bar = fs.box(6, 1.1, 1.1, h=0.375, periodic="xyz")
    own, plain = distances(
        bar, {"steering": [0, 0, 0.3]}, 2, count=30_000, radius=0.2, epsilon=0.1, runs=4
    )
    assert own.rho < own.rho_noise + 0.01 and own.omega < own.omega_noise + 0.01
    assert plain.rho > 2 * own.rho and plain.omega > 5 * own.omega


@pytest.mark.parametrize("rho", [1.6, 2.4])
def test_ripples_grow_where_the_flux_falls_with_the_density(rho):
    """Degond, Henkes and Yu (2017): here above a density of 2. Below it they swing."""
    model = fs.Rule(noise=0.3, speed=lambda r: 3 * ufl.exp(-r / 2), k0=0.05**2 / 8 / 0.02)
    start = fs.Initial(lambda x: rho * (1 + 0.05 * np.cos(np.pi * x[0])), theta=np.pi / 2)
    strip = fs.rectangle(2, 0.3, h=0.1, periodic="xy")
    with warnings.catch_warnings(record=True, action="always") as told:
        agents = fs.Particles(strip, model, start, count=20_000, radius=0.05, epsilon=0.02, runs=4)
    assert any("not hyperbolic above a density of 2:" in str(w.message) for w in told) == (rho > 2)
    agents.run(1.5)

    c = model.coefficients(rho=rho)
    matrix = np.pi * np.array([[0, -c.c1 * c.speed], [c.speed * c.pressure, -c.viscosity * np.pi]])
    ripple = [fs.mass_in(agents, lambda x, s=s: s * np.cos(np.pi * x[0]) > 0) for s in (1, -1)]
    growth = (ripple[0] - ripple[1]) / sum(ripple) * np.pi / 2 / 0.05
    print(growth, expm(1.5 * matrix)[0, 0])
    assert growth == pytest.approx(expm(1.5 * matrix)[0, 0], abs=0.25)
    assert (growth > 1) == (rho > 2)


def test_a_stream_passes_through_at_the_rules_own_flux():
    strip, sides = fs.rectangle(1, 1, h=0.1, periodic="y"), {"left": "fixed", "right": "open"}
    start, c = fs.Initial(1.5, theta=0), rules.rule().coefficients(rho=1.5)
    agents = fs.Particles(
        strip, rules.rule(), start, sides, count=10_000, radius=0.1, epsilon=0.1, runs=4
    )
    late = list(agents.snapshots(3, every=0.25))[4:]
    assert np.mean([s.diagnostics()["mass"] for s in late]) == pytest.approx(1.5, rel=0.02)
    flux = np.mean([fs.mass_flux(s, [(0.5, 0), (0.5, 1)]) for s in late])
    assert flux == pytest.approx(1.5 * c.c1 * c.speed, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*the macro level cannot run")
def test_agents_stop_at_a_density_where_their_rule_makes_no_sense():
    model, tank = fs.Rule(noise=lambda rho: 1 - rho / 3), fs.rectangle(1, 1, h=0.25)
    agents = fs.Particles(tank, model, fs.Initial(2, theta=0), count=8000, radius=0.15, epsilon=0.1)
    with pytest.raises(fs.RunError, match="above a density of 3, the rule has a noise"):
        agents.run(2)
    assert agents.time > 0
