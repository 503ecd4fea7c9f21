"""What crosses the boundaries: the balance, exits, the flux, and the order of the whole swarm."""

import math
import warnings

import numpy as np
import pytest
import shapely
from helpers import on_ranks, with_thin_columns
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import iv

import fe_swarm as fs

OUT = {"boundary": "door", "strength": 3}
VICSEK, CROWD = fs.Vicsek(0.2, toward=OUT), fs.Repulsion(0.2, mobility=0.5, alpha=1, toward=OUT)
AGENTS = {"count": 8000, "radius": 0.2, "epsilon": 0.1}
LEVELS = {
    "macro": lambda *problem: fs.Macro(*problem, epsilon=0.1),
    "kinetic": lambda *problem: fs.Kinetic(*problem, epsilon=0.1),
    "particles": lambda *problem: fs.Particles(*problem, **AGENTS),
}
long = pytest.mark.long


def room(h=0.3):
    corners = [(0, 0), (6, 0), (6, 2.5), (6, 3.5), (6, 6), (0, 6)]
    return fs.polygon(corners, sides=["w", "w", "door", "w", "w", "w"], h=h)


def mass(source):
    return source.snapshot().diagnostics()["mass"]


def assert_balanced(level, until):
    before = mass(level)
    level.run(until)
    end = level.snapshot()
    gained = end.born - sum(end.crossed.values())
    assert abs(mass(level) - before) > 1e-3 * before
    assert mass(level) - before == pytest.approx(gained, abs=2e-13 * before)
    return end


def growing(kind=fs.Vicsek, **options):
    return kind(0.2, source=lambda rho, x: rho * (1.5 - rho) + 0.2 * x[0] - 0.1, **options)


SIDES = {
    "left": fs.Fixed(lambda x, t: 1.5 + np.sin(3 * t) + 0 * x[0], 0.1),
    "right": "exit",
    "top": "open",
}
START = fs.Initial(lambda x: 1 + 0.5 * x[0] * x[1], theta=0.5)
SOHR = {"kind": fs.Repulsion, "mobility": 0.3, "k0": 0.02}


@pytest.mark.parametrize(
    ("kind", "model", "cell", "options"),
    [
        (fs.Macro, {}, "triangle", {"runs": 2}),
        (fs.Macro, SOHR, "triangle", {}),
        (fs.Kinetic, {}, "triangle", {"epsilon": 0.1}),
        (fs.Particles, SOHR, "triangle", {**AGENTS, "count": 1000, "runs": 2}),
        *(
            pytest.param(*case, marks=long)
            for case in [
                (fs.Macro, SOHR, "triangle", {"degree": 0}),
                (fs.Macro, SOHR, "quadrilateral", {"degree": 2, "flux": "roe"}),
                (fs.Macro, SOHR, "triangle", {"backend": "ufl", "eta": 0.1}),
                (fs.Macro, {}, "triangle", {"degree": 3, "epsilon": 0.1}),
                (fs.Macro, SOHR, "tetrahedron", {}),
                (fs.Kinetic, {}, "quadrilateral", {"epsilon": 0.1, "degree": 3, "radius": 0.1}),
                (fs.Kinetic, {"kind": fs.Jump}, "triangle", {"epsilon": 0.1, "backend": "ufl"}),
                (fs.Particles, SOHR, "tetrahedron", {**AGENTS, "count": 1000}),
                (fs.Particles, {}, "quadrilateral", {**AGENTS, "count": 1000}),
            ]
        ),
    ],
)
def test_the_balance_closes(kind, model, cell, options):
    solid = cell == "tetrahedron"
    box = fs.box(1, 1, 0.5, h=0.25) if solid else fs.rectangle(1, 1, h=0.2, cell=cell)
    end = assert_balanced(kind(box, growing(**model), START, SIDES, **options), 0.4)
    assert end.crossed.keys() == SIDES.keys()
    assert end.crossed["left"] < 0 < end.crossed["right"]


@long
@pytest.mark.parametrize("level", LEVELS)
def test_it_closes_on_curved_cells_for_a_rule(level):
    rule = fs.Rule(noise=0.2, speed=lambda rho: 0.7 + 0.3 / (1 + rho), source=0.1)
    sides = {"inner": fs.Fixed(2, omega=lambda x: x), "outer": "exit"}
    assert_balanced(LEVELS[level](fs.annulus(1, 2, h=0.4), rule, START_ROUND, sides), 0.5)


START_ROUND = fs.Initial(1, omega=lambda x: [x[0] - x[1], x[0] + x[1]])


def with_local_steps(backend="fused"):
    """The thin columns reach the top and the bottom, so there are doors in every tier."""
    sides = {"left": "fixed", "top": "exit", "bottom": "open", "right": "exit"}
    start = fs.Initial(lambda x: 1 + 0.1 * x[0], theta=0.7)
    model = fs.Vicsek(0.2)
    flow = fs.Macro(with_thin_columns(100, 30), model, start, sides, backend=backend)
    assert len(flow._inner.scheme.tiers) > 1
    return assert_balanced(flow, 0.2).crossed


def test_it_closes_with_local_steps():
    with_local_steps()


@long
def test_it_does_so_on_two_ranks_and_both_backends_count_alike():
    on_ranks(with_local_steps, 2)
    assert with_local_steps("ufl") == pytest.approx(with_local_steps(), rel=1e-10)


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from(["wall", "exit", "open", "fixed"]), min_size=4, max_size=4),
    st.floats(-math.pi, math.pi),
    st.sampled_from([1e-12, 1.0, 1e9]),
)
def test_it_closes_for_any_doors_at_any_scale_and_exits_let_nothing_in(kinds, theta, scale):
    sides = dict(zip(("left", "right", "top", "bottom"), kinds, strict=True))
    start = fs.Initial(lambda x: scale * (0.01 + (x[0] < 0.4)), theta)
    flow = fs.Macro(fs.rectangle(1, 1, h=0.2), fs.Vicsek(0.2), start, sides)
    states = list(flow.snapshots(0.6, every=0.1))
    assert states[-1].crossed.keys() == {name for name in sides if sides[name] != "wall"}
    gained = mass(flow) - states[0].diagnostics()["mass"]
    assert gained == pytest.approx(-sum(states[-1].crossed.values()), abs=1e-14 * scale)
    for name in (name for name in sides if sides[name] == "exit"):
        assert np.diff([state.crossed[name] for state in states]).min() >= 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "model", "door"),
    [
        ("particles", VICSEK, fs.Fixed(rho=0)),
        ("macro", CROWD, fs.Fixed(rho=0)),
        *(
            (level, model, door)
            for door in ("exit", "open")
            for level in LEVELS
            for model in ([VICSEK] if level == "kinetic" else [VICSEK, CROWD])
        ),
    ],
)
def test_the_flux_through_the_only_door_adds_up_to_what_the_room_loses(level, model, door):
    swarm = LEVELS[level](room(), model, fs.Initial(1, 0), {"door": door})
    probes = fs.Probes(
        0.05,
        door=lambda s: fs.mass_flux(s, "door"),
        line=lambda s: fs.mass_flux(s, [(6, 2.5), (6, 3.5)]),
    )
    swarm.run(4, probes, average_from=0)
    lost, table = 36 - mass(swarm), probes.table
    assert np.trapezoid(table["door"], table["time"]) == pytest.approx(lost, rel=0.04)
    assert table["line"] == pytest.approx(table["door"], rel=2e-3)
    assert 4 * fs.mass_flux(swarm.average(), "door") == pytest.approx(lost, rel=0.04)


@long
def test_so_does_that_of_a_repelling_crowd_through_a_door_between_two_rooms():
    wall = shapely.box(4, 0, 4.2, 4) - shapely.box(4, 1.6, 4.2, 2.4)
    rooms = fs.polygon(shapely.box(0, 0, 8.2, 4) - wall, sides={"door": lambda x: x[0] > 8}, h=0.15)
    probes = fs.Probes(
        0.1,
        flux=lambda s: fs.mass_flux(s, [(4.1, 1.6), (4.1, 2.4)]),
        first=lambda s: fs.mass_in(s, lambda x: x[0] < 4.1),
    )
    flow = fs.Macro(rooms, CROWD, fs.Initial(1, 0), {"door": "exit"}, epsilon=0.1, radius=0.2)
    flow.run(3, probes)
    table = probes.table
    lost = table["first"][0] - table["first"][-1]
    assert np.trapezoid(table["flux"], table["time"]) == pytest.approx(lost, rel=0.04)


@pytest.mark.parametrize("level", LEVELS)
def test_an_inlet_brings_its_own_flux_from_the_start(level):
    model, sides = fs.Vicsek(0.05), {"left": fs.Fixed(3, 0), "right": "exit"}
    swarm = LEVELS[level](fs.rectangle(1, 1, h=0.2), model, fs.Initial(1, 0), sides)
    c1 = iv(1, 20) / iv(0, 20)
    assert fs.mass_flux(swarm, "left") == pytest.approx(-3 * c1, rel=0.06)
    swarm.run(0.5)
    expected = {"left": -1.5 * c1, "right": 0.5 * c1}
    assert swarm.snapshot().crossed == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("level", ["kinetic", "particles"])
def test_agents_that_run_along_an_exit_leave_as_their_headings_say(level):
    """At first the flux is ρ⟨max(sin θ, 0)⟩."""
    weight = np.vectorize(lambda a: math.exp(math.cos(a) / 0.3))
    flux = quad(lambda a: math.sin(a) * weight(a), 0, math.pi)[0] / quad(weight, 0, 2 * math.pi)[0]
    strip = fs.rectangle(4, 0.4, h=0.1, periodic="x")
    options = {"epsilon": 5} | ({"count": 100_000, "radius": 0.05} if level == "particles" else {})
    swarm = getattr(fs, level.title())(
        strip, fs.Vicsek(0.3), fs.Initial(1, 0), {"top": "exit"}, **options
    )
    swarm.run(0.1)
    assert swarm.snapshot().crossed["top"] == pytest.approx(0.4 * flux, rel=0.04)


def test_a_stream_that_outruns_its_waves_does_not_notice_an_exit():
    sides = {"left": "fixed", "right": "exit"}
    flow = fs.Macro(fs.rectangle(1, 1, h=0.2), fs.Vicsek(0.2), fs.Initial(2, 0), sides)
    flow.run(1)
    assert flow.snapshot()._inner.fields["rho"] == pytest.approx(2, abs=1e-12)


@long
def test_repulsion_drains_through_an_exit_as_the_porous_medium_equation_says():
    """In the steady state ρ² falls linearly to 0, so the flux is Dρ²/2 over the length."""
    model = fs.Repulsion(0.2, speed=0, mobility=1, phi0=1)
    sides = {"left": fs.Fixed(rho=2), "right": "exit"}
    flow = fs.Macro(fs.rectangle(1, 0.25, h=1 / 32), model, fs.Initial(theta=0), sides)
    flow.run(1.5)
    found = -fs.mass_flux(flow, "left"), fs.mass_flux(flow, "right")
    assert found == pytest.approx([0.5, 0.5], rel=0.01)


@long
@pytest.mark.filterwarnings("ignore:the mesh barely")
@pytest.mark.parametrize("right", ["exit", fs.Fixed(0.7, 0)])
def test_in_a_steady_state_as_much_leaves_as_comes_in(right):
    model, sides = fs.Repulsion(0.2, mobility=0.5), {"left": "fixed", "right": right}
    flow = fs.Macro(fs.rectangle(2, 0.4, h=0.1), model, fs.Initial(1, 0), sides)
    flow.run(8)
    state = fs.steady(flow)
    assert fs.mass_flux(state, "right") == pytest.approx(-fs.mass_flux(state, "left"), rel=1e-7)


@pytest.mark.parametrize("right", ["exit", pytest.param(fs.Fixed(0.5, 0), marks=long)])
def test_the_flux_of_a_steady_crowd_does_not_depend_on_the_output_times(right):
    model, sides = fs.Repulsion(0.2, mobility=0.5, alpha=1), {"left": "fixed", "right": right}
    flow = fs.Macro(fs.rectangle(2, 0.4, h=0.2), model, fs.Initial(1, 0), sides)
    flow.run(8)
    inflow, fluxes = -fs.mass_flux(flow, "left"), []
    for end in (8.01, 8.011, 8.011001, 8.499, 8.5, 8.998, 9):
        flow.run(end)
        fluxes.append(fs.mass_flux(flow, "right"))
    assert fluxes == pytest.approx([inflow] * 7, rel=0.01)


def test_a_crowd_just_short_of_an_exit_does_not_seem_to_come_in():
    start = fs.Initial(lambda x: 5.0 * (x[0] < 0.85), 0)
    model = fs.Repulsion(0.2, speed=0, mobility=0.5)
    flow = fs.Macro(fs.rectangle(1, 0.4, h=0.1), model, start, {"right": "exit"})
    assert flow._inner.leaving().min() >= 0


@long
@pytest.mark.parametrize("model", [VICSEK, CROWD], ids=["plain", "repelling"])
def test_the_levels_agree_on_an_evacuation(model):
    problem, left = (room(0.15), model, fs.Initial(1, 0), {"door": "exit"}), []
    for swarm in (fs.Macro(*problem, epsilon=0.1, radius=0.2), fs.Particles(*problem, **AGENTS)):
        swarm.run(4)
        left.append(swarm.snapshot().crossed["door"])
    assert left[0] == pytest.approx(left[1], rel=0.06)


@pytest.mark.long
@pytest.mark.parametrize("dt", [0.003, 0.001])
def test_what_leaves_by_an_open_door_does_not_depend_on_the_step(dt):
    model, left = fs.Repulsion(0.2, mobility=1, alpha=1, phi0=1, toward=OUT), []
    for step in (0.012, dt):
        flow = fs.Macro(room(), model, fs.Initial(1, 0), {"door": "open"}, epsilon=0.1, dt=step)
        flow.run(3)
        left.append(flow.snapshot().crossed["door"])
    assert left[0] == pytest.approx(left[1], rel=0.01)


@pytest.mark.parametrize("level", LEVELS)
def test_a_run_says_when_an_open_boundary_has_let_much_in(level):
    def run(left):
        sides = {"left": left, "right": "open", "top": "open"}
        LEVELS[level](fs.rectangle(1, 1, h=0.2), fs.Vicsek(0.1), fs.Initial(1, 0.4), sides).run(0.4)

    with pytest.warns(UserWarning, match="open boundary 'left' has let in") as caught:
        run("open")
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        run("fixed")


def test_every_door_is_counted_once_under_a_name():
    box = fs.rectangle(1, 1, h=0.25)._inner.data
    groups = {
        "right": box.boundaries["right"],
        "all": np.setdiff1d(box.exterior, box.boundaries["top"]),
    }
    arena = fs.Domain(box.with_boundaries(groups))
    flow = fs.Macro(arena, fs.Vicsek(0.2), fs.Initial(1, 0.7), {"default": "exit"})
    crossed = assert_balanced(flow, 0.2).crossed
    assert crossed.keys() == {"right", "all", "default"}
    assert crossed["all"] < 0.2 * min(crossed["right"], crossed["default"])


def test_a_summary_counts_from_its_own_first_snapshot(tmp_path):
    flow = fs.Macro(fs.rectangle(1, 1, h=0.2), growing(), START, SIDES)
    flow.run(0.2)
    flow.run(0.4, fs.Save(tmp_path))
    result = fs.Result(tmp_path)
    found = result.summary
    gained = found["born"] - sum(found["crossed"].values())
    assert found["mass"] - found["mass_initial"] == pytest.approx(gained, abs=1e-13)
    assert result.snapshot().crossed == flow.snapshot().crossed


@pytest.mark.parametrize("level", LEVELS)
def test_order_is_the_mean_heading_of_all_agents(level, tmp_path):
    """Half of them head along x and half along y, each in an equilibrium of the order c1."""
    start = fs.Initial(1, lambda x: np.pi / 2 * (x[0] < 1))
    swarm = LEVELS[level](fs.rectangle(2, 1, h=0.25), fs.Vicsek(1.0), start)
    swarm.run(0, fs.Save(tmp_path))
    result, exact = fs.Result(tmp_path), iv(1, 1) / iv(0, 1) / 2**0.5
    found = [swarm.snapshot().diagnostics(), result.snapshot().diagnostics(), result.summary]
    orders = [each["order"] for each in found] + [result.diagnostics["order"][0]]
    assert orders == pytest.approx([exact] * 4, abs=0.02 if level == "particles" else 1e-6)
    if level == "particles":
        assert orders[0] == pytest.approx(np.linalg.norm(swarm.headings.mean(axis=0)), rel=1e-12)


@pytest.mark.long
def test_order_follows_a_noise_that_depends_on_the_density(tmp_path):
    start = fs.Initial(lambda x: 1 + 2.0 * (x[0] < 1), 0)
    flow = fs.Macro(fs.rectangle(2, 1, h=0.25), fs.Rule(noise=lambda rho: 1 / (1 + rho)), start)
    flow.run(0, fs.Save(tmp_path))
    exact = (iv(1, 2) / iv(0, 2) + 3 * iv(1, 4) / iv(0, 4)) / 4
    assert fs.Result(tmp_path).snapshot().diagnostics()["order"] == pytest.approx(exact, abs=1e-4)
