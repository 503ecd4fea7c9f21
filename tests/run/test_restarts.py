"""A run that starts from another takes all of the state that it can hold."""

import shutil

import numpy as np
import pytest
from helpers import cli, final_fields, main, relative_l1, sets, succeed

import fe_swarm as fs
from fe_swarm.state import detail

TANK, VICSEK, STREAM = fs.rectangle(2, 1, h=0.125), fs.Vicsek(0.2), fs.Initial(theta=0.3)
POINTS = np.random.default_rng(0).random((2000, 2)) * [2, 1]
LEVELS = {
    "macro": lambda start, domain=TANK: fs.Macro(domain, VICSEK, start),
    "kinetic": lambda start, domain=TANK: fs.Kinetic(domain, VICSEK, start, epsilon=0.2),
    "particles": lambda start, domain=TANK: fs.Particles(
        domain, VICSEK, start, count=100_000, radius=0.02, epsilon=0.2
    ),
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "domain", "options"),
    [
        (fs.Macro, TANK, {}),
        (fs.Macro, TANK, {"degree": 2, "eta": 0.1}),
        (fs.Macro, fs.box(2, 1, 1, h=0.5), {}),
        (fs.Kinetic, TANK, {"epsilon": 0.2}),
    ],
)
def test_restarts_on_the_same_mesh_change_nothing(level, domain, options):
    whole, start = level(domain, VICSEK, STREAM, **options), STREAM
    for i in range(1, 6):
        piece = level(domain, VICSEK, start, **options)
        whole.run(0.125 * i)
        piece.run(0.125)
        start = piece.snapshot().as_initial()
    a, b = (run.snapshot().sample(POINTS[:, [0, 1, 1][: domain.dim]]) for run in (whole, piece))
    assert relative_l1(b["rho"], a["rho"]) < 1e-8
    assert relative_l1(b["flux"], a["flux"]) < 1e-8


@pytest.fixture(scope="module", params=LEVELS)
def collided(request):
    run = LEVELS[request.param](STREAM)
    run.run(0.3)
    return run.snapshot()


@pytest.mark.long
@pytest.mark.parametrize("target", LEVELS)
def test_a_swarm_that_has_lost_its_order_keeps_its_flux(collided, target):
    """At the wall the flux is well below c1 ρ, which is what an equilibrium would restore."""
    near_wall = POINTS[POINTS[:, 0] > 1.9]

    def order(snapshot):
        values = snapshot.sample(near_wall)
        return np.linalg.norm(values["flux"], axis=1).sum() / values["rho"].sum()

    new = LEVELS[target](collided.as_initial(), fs.rectangle(2, 1, h=0.0625)).snapshot()
    assert order(collided) < 0.85 * VICSEK.coefficients().c1
    assert order(new) == pytest.approx(order(collided), abs=0.04)
    assert new.diagnostics()["mass"] == pytest.approx(2, rel=1e-3)


def test_two_streams_survive_every_change_of_level():
    """Their mean heading is zero, so only f itself can carry them."""
    square = fs.rectangle(1, 1, h=0.25, periodic="xy")
    gas = fs.Kinetic(square, VICSEK, lambda x, a: np.exp(3 * np.cos(2 * a)), epsilon=1)
    exact = np.average(np.cos(2 * gas.angles), weights=gas.distribution([[0.3, 0.4]])[0])
    start = gas.snapshot().as_initial()
    agents = fs.Particles(square, VICSEK, start, count=40_000, radius=0.05, epsilon=1)
    assert np.mean(2 * agents.headings[:, 0] ** 2 - 1) == pytest.approx(exact, abs=0.015)
    for source, tolerance in ((gas, 1e-6), (agents, 0.03)):
        again = fs.Kinetic(square, VICSEK, source.snapshot().as_initial(), epsilon=1, directions=48)
        f = again.distribution(POINTS[POINTS[:, 0] < 1]).mean(axis=0)
        assert np.average(np.cos(2 * again.angles), weights=f) == pytest.approx(
            exact, abs=tolerance
        )


@pytest.mark.parametrize(
    ("domain", "model"), [(TANK, fs.PTWA(1, 1)), (fs.box(1, 1, 1, h=0.5), VICSEK)]
)
def test_agents_go_on_as_they_were_with_fresh_noise(domain, model):
    def swarm(start, count=500):
        return fs.Particles(domain, model, start, count=count, radius=0.1, epsilon=0.1, runs=2)

    first = swarm(STREAM)
    first.run(0.2)
    snapshot, positions, headings = first.snapshot(), first.positions, first.headings
    curvatures = first.curvatures
    first.run(0.3)  # which must not reach back into the snapshot
    second = swarm(snapshot.as_initial())
    assert np.array_equal(second.positions, positions)
    assert np.array_equal(second.headings, headings)
    assert np.array_equal(second.curvatures, curvatures)
    assert second.snapshot()._inner.fields["rho"] == pytest.approx(snapshot._inner.fields["rho"])
    assert second._inner.agents()["numbers"].min() == 500
    for count in (200, 900):
        other = swarm(snapshot.as_initial(), count)
        assert len(other.positions) == count
        assert np.isin(other.positions[:, 0], positions[:, 0]).sum() == min(count, 500)


def test_a_swarm_too_large_to_copy_is_lent_until_the_next_step(monkeypatch):
    monkeypatch.setattr(detail, "_LARGEST_COPY", 1000)
    first = LEVELS["particles"](STREAM)
    snapshot, positions = first.snapshot(), first.positions
    start = snapshot.as_initial()
    first.run(0.01)
    assert np.array_equal(LEVELS["particles"](start).positions, positions)
    with pytest.warns(UserWarning, match="no longer has its agents at t = 0"):
        LEVELS["particles"](snapshot.as_initial())


@pytest.mark.long
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("time", [0.25, 0.5])
def test_a_case_starts_from_the_whole_of_a_result(case, level, time):
    closed = ["boundary.left={kind='wall'}", "boundary.right=wall", "particles.runs=1"]
    options = ["--level", level, *sets(*closed, "output.particles=true", "time.end=0.5")]
    cli("run", case, "--out", "first", *options, ranks=2 if time == 0.5 else 1)
    text = case.read_text()
    initial = text[text.index("[initial]") : text.index("[boundary]")]
    case.write_text(text.replace(initial, f'[initial]\nresult = "first"\ntime = {time}\n'))
    expected = final_fields("first", time)
    assert main("run", case, "--out", "second", "--quiet", *options)[::2] == (0, "")
    shutil.rmtree("first")
    succeed("run", "second/case.toml", "--out", "third", "--level", level)
    for folder in ("second", "third"):
        for name, values in final_fields(folder, 0).items():
            assert values == pytest.approx(expected[name], abs=1e-7), name
