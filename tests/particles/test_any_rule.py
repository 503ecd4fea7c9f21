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
        fs.Rule(lambda a: ufl.tan(a / 2), 0.3),
    ],
    ids=["every part", "constant", "brisk", "field of view", "pole"],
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
    for swarm in solver.swarms.values():
        rho.append(solver.dynamics.sense(swarm)[1])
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


@pytest.mark.parametrize(
    ("dim", "width"),
    [
        (2, 0.3),
        (3, 0.1),
        *(pytest.param(*p, marks=pytest.mark.slow) for p in ((2, 0.02), (3, 0.3))),
    ],
)
def test_agents_sense_the_true_density_in_a_channel_narrower_than_their_radius(dim, width):
    sizes = (4, width, width)[:dim]
    channel = (fs.rectangle if dim == 2 else fs.box)(*sizes, h=0.3, periodic="x")
    start = fs.Initial(1.5, theta=0)
    solver = fs.Particles(channel, rules.rule(), start, count=2000, radius=1, epsilon=1)._inner
    rho = solver.dynamics.sense(solver.swarms[0])[1]
    assert np.nanmean(rho) == pytest.approx(1.5, rel=0.01)  # periodic images have none
    assert np.nanstd(rho) < 0.05


@pytest.mark.parametrize("domain", [SQUARE, CUBE], ids=["2D", "3D"])
@pytest.mark.parametrize("noise", [1e-9, 3e-6, 0.01, 3])
def test_the_sine_takes_at_most_vicseks_step_at_any_noise(domain, noise):
    options = {"count": 100, "radius": 0.3, "epsilon": 0.01}
    own = fs.Particles(domain, fs.Rule(noise=noise), fs.Initial(theta=0), **options)._inner
    vicseks = 0.002 / max(1, noise * (domain.dim - 1))
    assert 0.5 < own.longest_step() / vicseks < 1.05  # shorter where the table barely resolves it


def test_agents_that_start_at_a_pole_of_the_rule_leave_it():
    model = fs.Rule(lambda a: ufl.tan(a / 2), 1e-3)
    start = fs.Initial(theta=lambda x: np.pi * (x[0] < 0.1))
    agents = fs.Particles(SQUARE, model, start, count=2000, radius=0.45, epsilon=1e-3)
    agents.run(1e-3)
    # Alone, sin(a/2) falls as exp(−t/2ε), even from a = π.
    turned = agents.headings[agents.positions[:, 0] < 0.09, 0]
    assert np.median(turned) == pytest.approx(1 - 2 / np.e, abs=0.15)


WAVE = fs.Initial(
    lambda x: 1 + 0.25 * np.sin(np.pi * x[0] / 3), lambda x: 0.3 + 0.3 * np.cos(np.pi * x[0] / 3)
)


@pytest.mark.parametrize(
    ("domain", "options", "agents"),
    [
        (
            fs.rectangle(6, 0.9, h=0.3, periodic="xy"),
            {"spin": 0.3, "steering": [0.3, -0.2], "mobility": 0.03, "alpha": 1},
            {"count": 10_000, "radius": 0.15, "runs": 8},
        ),
        pytest.param(
            fs.box(6, 0.9, 0.9, h=0.375, periodic="xyz"),
            {"steering": [0, 0, 0.3]},
            {"count": 20_000, "radius": 0.2, "runs": 6},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["2D", "3D"],
)
def test_an_ensemble_follows_the_continuum_and_not_vicseks(domain, options, agents):
    k0 = agents["radius"] ** 2 / (2 * (domain.dim + 2) * 0.1)
    model = rules.rule(speed=lambda rho: 0.3 + 0.5 * rho, k0=k0, **options)
    vicsek = fs.Vicsek(0.5, speed=0.8, k0=k0, steering=options["steering"])  # as at ρ = 1
    flows = [fs.Macro(domain, m, WAVE) for m in (model, vicsek)]
    swarm = fs.Particles(domain, model, WAVE, epsilon=0.1, **agents)
    for level in (*flows, swarm):
        level.run(1.5)
    own, plain = (fs.compare(flow, swarm) for flow in flows)
    assert own.rho < own.rho_noise + 0.01
    assert own.omega < 2 * own.omega_noise  # which is mostly one random turn of the whole swarm
    assert plain.rho > 2.5 * own.rho


SLOWING = fs.Rule(noise=0.3, speed=lambda rho: 3 * ufl.exp(-rho / 2), k0=0.07**2 / 8 / 0.05)
"""ρv falls above a density of 2, so uniform flow is unstable (Degond, Henkes and Yu, 2017)."""


@pytest.mark.parametrize("rho", [1.2, 2.4])
def test_a_uniform_swarm_clusters_where_the_message_says(rho):
    box, start = fs.rectangle(1, 1, h=0.1, periodic="xy"), fs.Initial(rho, theta=0)
    with warnings.catch_warnings(record=True, action="always") as told:
        agents = fs.Particles(box, SLOWING, start, count=10_000, radius=0.1, epsilon=0.1)
    assert any("not hyperbolic above a density of 2:" in str(w.message) for w in told) == (rho > 2)
    agents.run(5)
    contrast = agents.snapshot()._inner.fields["rho"].std() / rho
    assert contrast > 1 if rho > 2 else contrast < 0.25


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the macro level cannot run")
@pytest.mark.parametrize("rho", [1.6, 2.4])
def test_a_ripple_swings_or_grows_as_the_linear_theory_says(rho):
    start = fs.Initial(lambda x: rho * (1 + 0.15 * np.cos(np.pi * x[0])), theta=np.pi / 2)
    strip = fs.rectangle(2, 0.8, h=0.1, periodic="xy")
    agents = fs.Particles(strip, SLOWING, start, count=30_000, radius=0.07, epsilon=0.05, runs=64)
    agents.run(1.2)
    c, k = SLOWING.coefficients(rho=rho), np.pi
    matrix = k * np.array([[0, -c.c1 * c.speed], [c.speed * c.pressure, -c.viscosity * k]])
    x = [swarm.agents.x[0, swarm.present()] for swarm in agents._inner.swarms.values()]
    gain = 2 * np.cos(k * np.concatenate(x)).mean() / 0.15 - 1
    # The theory gives −0.56 and +0.29, and the ensemble's standard error is 0.04.
    assert gain == pytest.approx(expm(1.2 * matrix)[0, 0] - 1, rel=0.4)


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
