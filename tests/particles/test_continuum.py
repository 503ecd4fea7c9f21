"""The agents against the other two levels."""

import numpy as np
import pytest
from helpers import RIEMANN, riemann_start, riemann_strip

import fe_swarm as fs


def distances(name, h, count, runs, epsilons):
    noise, end = RIEMANN[name][2:]
    problem = (fs.Vicsek(noise), riemann_start(name), {"default": "fixed"})
    flow = fs.Macro(fs.rectangle(10, 3 * h, h=0.0125, periodic="y"), *problem)
    flow.run(end)
    found = []
    for epsilon in epsilons:
        agents = fs.Particles(
            riemann_strip(h, 3), *problem, count=count, runs=runs, radius=0.4 * h, epsilon=epsilon
        )
        agents.run(end)
        found.append(fs.compare(flow, agents))
    return found


@pytest.mark.slow
def test_the_distance_to_the_continuum_falls_with_epsilon():
    coarse, fine = distances("shock", 0.1, 30_000, 10, [2.0, 0.25])
    assert fine.rho < coarse.rho
    assert fine.omega < coarse.omega


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "epsilons", "bound"),
    [("shock", [1, 0.35, 0.1], 0.03), ("contact", [0.5, 0.2, 0.05], 0.04)],
)
def test_it_falls_to_a_few_per_cent(name, epsilons, bound):
    """Noise grows as ε falls: on `shock` it outweighs the model's error at ε = 0.05."""
    found = [c.rho for c in distances(name, 0.05, 80_000, 25, epsilons)]
    print(found)
    assert found[0] > found[1] > found[2]
    assert found[2] <= bound


@pytest.mark.long
def test_with_strong_repulsion_the_agents_follow_sohr():
    domain = fs.rectangle(4, 4, h=0.25, periodic="xy")
    start = fs.Initial(
        lambda x: 1 + 0.8 * np.sin(np.pi * x[0] / 2),
        theta=lambda x: 0.5 + 0.5 * np.cos(np.pi * x[1] / 2),
    )
    model = fs.Repulsion(0.2, mobility=0.6, alpha=1, k0=0.15**2 / 8 / 0.05)
    agents = fs.Particles(domain, model, start, count=40_000, radius=0.15, epsilon=0.05)
    sohr, soh = fs.Macro(domain, model, start), fs.Macro(domain, fs.Vicsek(0.2, k0=model.k0), start)
    for level in (agents, sohr, soh):
        level.run(1)
    near, far = fs.compare(sohr, agents), fs.compare(soh, agents)
    assert near.rho < min(0.04, far.rho / 4)
    assert not any("k0" in note for note in near.notes)


@pytest.mark.slow
def test_the_distance_to_the_kinetic_solution_falls_with_the_count():
    problem = (
        fs.rectangle(10, 0.6, h=0.2, periodic="y"),
        fs.Jump(0.1),
        riemann_start("shock"),
        {"default": "fixed"},
    )
    gas = fs.Kinetic(*problem, epsilon=1, degree=2)
    gas.run(2)
    found = []
    for count in (10**3, 10**4, 10**5):
        agents = fs.Particles(*problem, count=count, radius=0.1, epsilon=1, dt=0.04, runs=4)
        agents.run(2)
        found.append(fs.compare(gas, agents).rho)
    assert found[0] > 2 * found[1] > 4 * found[2]


@pytest.mark.slow
def test_the_mill_of_agents_has_the_continuums_density_exponent():
    model = fs.Vicsek(0.3)
    c = model.coefficients()
    start = fs.Initial(1, omega=lambda x: [-x[1], x[0]])  # uniform: the profile must form by itself
    agents = fs.Particles(
        fs.annulus(1, 2, h=0.1), model, start, count=150_000, radius=0.05, epsilon=0.04
    )
    agents.run(15)
    edges, counts = np.linspace(1.15, 1.85, 11), 0
    for _ in agents.snapshots(30, every=0.25):
        counts += np.histogram(np.hypot(*agents.positions.T), edges)[0]
    radii = (edges[1:] + edges[:-1]) / 2
    exponent = np.polyfit(np.log(radii), np.log(counts / radii), 1)[0]
    assert exponent == pytest.approx(c.c2 / c.pressure, rel=0.1)
