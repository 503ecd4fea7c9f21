import numpy as np
import pytest
from helpers import ROOT, python
from hypothesis import given
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.particles.motion import move


def fold(x, length):
    return length - np.abs(x % (2 * length) - length)


def push(agents, steps):
    swarm, dynamics = agents._inner.swarms[0], agents._inner.dynamics
    move(
        dynamics.bins.axes,
        dynamics._arena.simplices,
        swarm.agents,
        steps.T.copy(),
        1.0,
        True,
        agents._inner._counter(),
        0,
        swarm.size,
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from(["triangle", "quadrilateral", "box"]),
    st.floats(0.01, 30),
)
def test_flights_with_many_bounces_are_specular(seed, cell, length):
    size = np.array([1.5, 1, 0.8][: 3 if cell == "box" else 2])
    domain = (
        fs.box(*size, h=0.4, periodic="x")
        if cell == "box"
        else fs.rectangle(*size, h=0.3, cell=cell, periodic="x")
    )
    agents = fs.Particles(
        domain, fs.Vicsek(5), fs.Initial(theta=0), count=200, radius=0.1, epsilon=1, seed=seed
    )
    x, headings = agents.positions, agents.headings
    push(agents, length * headings)
    free = x + length * headings
    assert agents.positions[:, 0] == pytest.approx(free[:, 0] % size[0], abs=1e-9)
    assert agents.positions[:, 1:] == pytest.approx(fold(free, size)[:, 1:], abs=1e-9)
    assert agents.headings[:, 1:] == pytest.approx(
        (headings * (-1) ** np.floor(free / size))[:, 1:]
    )


def test_paths_through_vertices_and_along_edges_do_not_stall_or_leak():
    agents = fs.Particles(
        fs.rectangle(1, 1, h=0.25),
        fs.Vicsek(1),
        fs.Initial(theta=0),
        count=400,
        radius=0.1,
        epsilon=1,
    )
    swarm, mesh = agents._inner.swarms[0], agents._inner.dynamics._arena.mesh
    x = mesh.points[mesh.cells[swarm.agents.cell[:400], np.arange(400) % 3]]
    swarm.agents.x[:, :400] = x.T
    steps = np.random.default_rng(0).integers(-9, 10, (400, 2)) * 0.25
    push(agents, steps)
    assert agents.positions == pytest.approx(fold(x + steps, 1), abs=1e-9)


def assert_none_lost(count, steps):
    start = fs.Initial(lambda x: 1.0 * (x[0] < 4), theta=0.2)
    domain = fs.read_mesh(ROOT / "meshes" / "two_rooms.msh")
    agents = fs.Particles(
        domain, fs.Vicsek(0.3), start, count=count, radius=0.03, epsilon=0.1, dt=0.02
    )
    mass = agents.snapshot().diagnostics()["mass"]
    agents.run(0.02 * steps)
    x, y = agents.positions.T
    assert (agents.steps, len(x)) == (steps, count)
    assert (np.abs(x - 4.1) <= 4.1 + 1e-9).all()
    assert (np.abs(y - 2) <= np.where(np.abs(x - 4.1) < 0.1 - 1e-9, 0.4, 2) + 1e-9).all()
    assert (x > 4.2).any()
    assert agents.snapshot().diagnostics()["mass"] == pytest.approx(mass, rel=1e-12)


def test_none_are_lost_in_two_rooms():
    assert_none_lost(10_000, 1000)


@pytest.mark.slow
def test_none_are_lost_in_two_rooms_over_a_long_run():
    assert_none_lost(100_000, 10_000)


@pytest.mark.long
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_the_initial_density_is_sampled_and_its_noise_is_estimated(cell):
    start = fs.Initial(lambda x: 2 + x[0] / 2, omega=lambda x: [-x[1], x[0]])
    arguments = (fs.annulus(1, 2, h=0.1, cell=cell), fs.Vicsek(0.3), start)
    flow = fs.Macro(*arguments, degree=2)
    for runs in (1, 8):
        agents = fs.Particles(*arguments, count=20_000, radius=0.05, epsilon=0.1, runs=runs)
        found = fs.compare(flow, agents)
        assert found.rho == pytest.approx(found.rho_noise, rel=0.12)
        assert found.omega == pytest.approx(found.omega_noise, rel=0.15)
    assert agents.snapshot().diagnostics()["mass"] == pytest.approx(
        flow.snapshot().diagnostics()["mass"], rel=1e-12
    )
    c1 = flow.coefficients.c1
    assert agents.snapshot()._inner.fields["temperature"].mean() == pytest.approx(
        1 - c1**2, rel=0.03
    )


@pytest.mark.long
@pytest.mark.parametrize("kind", ["fixed", "open"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_stream_passes_through_fixed_and_open_boundaries(dim, kind):
    domain = fs.rectangle(1, 1, h=0.25) if dim == 2 else fs.box(1, 1, 1, h=0.5)
    agents = fs.Particles(
        domain,
        fs.Vicsek(0.3),
        fs.Initial(2, theta=0.5),
        {"default": kind},
        count=30_000,
        radius=0.08 * (dim - 1),
        epsilon=0.05,
    )
    agents.run(1.5)
    found = agents.snapshot().diagnostics()
    assert found["mass"] == pytest.approx(2, rel=0.02 if kind == "fixed" else 0.1)
    assert np.mean(agents._inner.agents()["numbers"] < 30_000) < 0.05  # nearly all are newcomers


def test_repelling_agents_leave_through_an_opening():
    domain, model = (
        fs.rectangle(1, 0.3, h=0.05, periodic="y"),
        fs.Repulsion(0.2, mobility=1, phi0=0.3),
    )
    with pytest.warns(UserWarning, match="by swimming only"):
        agents = fs.Particles(
            domain,
            model,
            fs.Initial(theta=0),
            {"left": "fixed", "right": "open"},
            count=6000,
            radius=0.09,
            epsilon=0.02,
        )
    agents.run(0.3)  # long enough for 27% of them to leave
    assert agents.snapshot().diagnostics()["mass"] == pytest.approx(0.3, rel=0.03)


@pytest.mark.long
def test_a_blob_leaves_through_an_opening_and_an_inlet_can_switch_on():
    sides = {"right": "open", "left": fs.Fixed(rho=lambda x, t: 3.0 * (t > 4) + 0 * x[0], theta=0)}
    blob = fs.Initial(lambda x: 1.0 * (x[0] < 1), theta=0)
    agents = fs.Particles(
        fs.rectangle(2, 0.5, h=0.25),
        fs.Jump(0.1),
        blob,
        sides,
        count=5000,
        radius=0.15,
        epsilon=0.05,
    )
    empty, filling = (s.diagnostics()["mass"] for s in list(agents.snapshots(5, every=4))[1:])
    assert empty < 0.005
    assert filling == pytest.approx(3 * 0.5 * fs.Jump(0.1).coefficients().c1, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "domain", ["rectangle(1, 1, h=0.01, periodic='xy')", "box(1, 1, 1, h=0.1)"]
)
def test_ten_million_fit_in_two_gigabytes(domain):
    script = f"""
import resource
import fe_swarm as fs
agents = fs.Particles(fs.{domain}, fs.Vicsek(0.2), fs.Initial(theta=1),
                      count=10**7, radius=0.001, epsilon=0.005)
agents.run(0.003)
agents.snapshot()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""
    assert int(python("-c", script).stdout) < 2e9
