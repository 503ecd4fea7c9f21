"""Rules of the place and the time."""

import pickle
from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import rules
import ufl
from helpers import relative_l1
from lines import PLACE, PROBLEMS, SATURATED, WAVY, K, along, distance, ran, strip

import fe_swarm as fs

X = np.arange(100) / 10 + 0.03
START = fs.Initial(**WAVY)
LEVELS = {
    "limit": (fs.Macro, {}),
    "macro": (fs.Macro, {"epsilon": 0.2}),
    "kinetic": (fs.Kinetic, {"epsilon": 0.2}),
    "particles": (fs.Particles, {"epsilon": 0.2, "count": 3000, "radius": 0.3}),
}


def level(name, rule, start=START, domain=None, *sides, **more):
    kind, options = LEVELS[name]
    return kind(domain or strip(0.5), rule, start, *sides, **options | more)


def light(x):
    return 1 + 0.6 * np.sin(K * x[0])


@pytest.mark.parametrize("name", ["macro", "kinetic", "particles"])
def test_agents_that_do_not_align_gather_where_they_are_slow(name):
    rule, start = fs.Rule(0, 0.5, lambda *, x: light(x)), fs.Initial(order=0)
    more = {"count": 20_000, "radius": 0.1} if name == "particles" else {"degree": 2}
    swarm = level(name, rule, start, epsilon=0.5, **more)
    swarm.run(50, average_from=35, progress=False)
    rho = swarm.average().sample(np.column_stack([X, 0 * X + 0.2]))["rho"]
    assert relative_l1(rho, 0.8 / light([X])) < (0.025 if name == "particles" else 0.003)


@pytest.mark.long
@pytest.mark.parametrize("name", ["macro", "kinetic", "particles"])
def test_they_do_so_across_a_sharp_edge_too(name):
    rule = fs.Rule(0, 0.5, lambda *, x: ufl.conditional(x[0] < 1, 1, 0.5))
    more = {"count": 20_000, "radius": 0.05} if name == "particles" else {}
    swarm = level(name, rule, fs.Initial(order=0), strip(0.1, 2), **more)
    assert fs.mass_in(ran(swarm, 15), lambda x: x[0] < 1) == pytest.approx(0.2, rel=0.03)


def test_the_coefficients_follow_the_place_and_the_time():
    c, vicsek = PLACE.coefficients(x=(2.5, 7), t=np.pi), fs.Vicsek(0.3).coefficients()
    assert (c.c1, c.c2, c.pressure, c.speed) == pytest.approx((vicsek.c1, vicsek.c2, 0.3, 1))
    assert PLACE.gci(3, x=(0, 0, 0)).c2 == pytest.approx(fs.Vicsek(0.4).coefficients(3).c2)
    with pytest.warns(UserWarning, match="origin"):
        assert PLACE.coefficients().pressure == pytest.approx(0.4)


@pytest.mark.long
@pytest.mark.parametrize(
    "more", [{}, {"mobility": 0.2, "alpha": 1, "k0": 0.05, "steering": (0.2, 0.1)}]
)
def test_a_uniform_medium_gives_the_limit_of_the_rule_without_it(more):
    """Their pressures take different ways: one is in the flux, and the other partly a product."""
    speed = rules.parts(ufl)["speed"]
    own = rules.rule(**more, spin=0.2)
    placed = rules.rule(
        **more,
        spin=lambda *, x: 0.2 + 1e-12 * x[0],
        speed=lambda rho, *, x: speed(rho) + 1e-12 * x[0],
    )
    flows = [ran(fs.Macro(strip(0.25), rule, START, degree=2), 2) for rule in (own, placed)]
    assert distance(*flows) < 2e-5


MIXED = {
    "density": fs.Rule(
        lambda a, *, x: (1 + 0.3 * ufl.cos(K * x[0])) * ufl.sin(a) + 0.4 * ufl.sin(2 * a),
        lambda rho, *, x, t: 0.2 + 0.2 * rho / (1 + rho) + 0.1 * ufl.sin(K * x[0] - t),
        lambda rho, *, x: 0.7 + 0.3 * ufl.cos(K * x[0]) / (1 + rho),
        lambda *, x, t: 0.3 * ufl.sin(K * x[0] + t),
    ),
    "current": replace(
        SATURATED,
        noise=lambda *, x: 0.1 + 0.03 * ufl.cos(K * x[0]),
        speed=lambda *, x, current: 1 + 0.2 * current * ufl.sin(K * x[0]),
    ),
    "shape": fs.Rule(lambda a, *, x: ufl.sin(a) * ufl.exp(-a * (1 + ufl.sin(K * x[0])) / 2), 0.2),
}


@pytest.mark.long
@pytest.mark.parametrize("name", MIXED)
def test_all_levels_agree_on_a_rule_of_many_things(name):
    rule, options = MIXED[name], {"degree": 2}
    far, near = (
        ran(fs.Kinetic(strip(0.25), rule, START, epsilon=e, **options), 2) for e in (0.2, 0.02)
    )
    limit = ran(fs.Macro(strip(0.25), rule, START, **options), 2)
    assert distance(limit, near) < min(0.003, distance(limit, far) / 4)
    assert distance(ran(fs.Macro(strip(0.25), rule, START, epsilon=0.2, **options), 2), far) < 0.02
    agents = fs.Particles(strip(0.2), rule, START, epsilon=0.2, count=200_000, radius=0.08, runs=3)
    assert distance(ran(agents, 2), far) < 0.018


@pytest.mark.long
@pytest.mark.parametrize("epsilon", [None, 0.2])
@pytest.mark.parametrize("degree", [0, 2])
def test_both_backends_give_the_same(epsilon, degree):
    rule = replace(MIXED["density"], mobility=0.05, alpha=1) if epsilon else PLACE
    sides = {"left": fs.Fixed(rho=1.2), "right": "exit", "top": "open"}
    problem = fs.rectangle(3, 2, h=0.5), rule, START, sides
    flows = [
        fs.Macro(*problem, epsilon=epsilon, degree=degree, backend=b) for b in ("fused", "ufl")
    ]
    fused, assembled = (ran(flow, 0.2).snapshot()._inner.fields["flux"] for flow in flows)
    assert np.abs(fused - assembled).max() < 1e-10


@pytest.mark.long
@pytest.mark.parametrize("epsilon", [None, 0.05])
def test_a_medium_in_3d_is_followed_by_agents(epsilon):
    rule = fs.Rule(
        noise=lambda *, x: 0.2 + 0.1 * ufl.cos(K * x[2]),
        speed=lambda *, x: 1 + 0.4 * ufl.sin(K * x[2]),
    )
    problem = fs.box(1.2, 1.2, 10, h=0.4, periodic="xyz"), rule, fs.Initial(omega=(1, 0, 1))
    flow = ran(fs.Macro(*problem, epsilon=epsilon), 2)
    agents = ran(fs.Particles(*problem, epsilon=0.05, count=200_000, radius=0.1), 2)
    masses = [
        [fs.mass_in(s, lambda x, z=z: x[2] // 2 == z) for z in range(5)] for s in (flow, agents)
    ]
    assert np.ptp(masses[0]) > 1
    assert masses[0] == pytest.approx(masses[1], rel=0.03)


@pytest.mark.parametrize("name", LEVELS)
def test_a_spin_of_the_time_turns_the_swarm(name):
    rule = fs.Rule(noise=0.1, spin=lambda *, t: ufl.cos(3 * t))
    swarm = ran(level(name, rule, fs.Initial(theta=0), strip(0.5, 2)), 0.5)
    flux = along(swarm, X / 5, "flux").mean(axis=0)
    assert np.arctan2(flux[1], flux[0]) == pytest.approx(np.sin(1.5) / 3, abs=0.02)


@pytest.mark.parametrize("name", LEVELS)
def test_the_steps_keep_up_with_a_speed_that_starts_from_nothing(name):
    """It is linear in time, so no curvature warns of it. Short steps are the reference."""
    rule, more = fs.Rule(noise=0.2, speed=lambda *, t: 1e-6 + t), {}
    if name == "particles":
        rule, more = replace(rule, turning=0, noise=1e-4), {"count": 50_000, "radius": 0.05}
    start = fs.Initial(**WAVY, order=0.8) if name == "particles" else START
    free, short = (ran(level(name, rule, start, dt=dt, **more), 2) for dt in (None, 0.02))
    assert free.steps > 8
    assert distance(free, short) < (0.03 if name == "particles" else 0.003)


@pytest.mark.parametrize("name", LEVELS)
def test_any_kind_of_field_is_a_medium(name):
    """This one is linear between the mesh's points, so all kinds hold it exactly."""
    domain, nodes = strip(0.5), np.linspace(0, 10, 21)
    grid = fs.Gridded(np.outer(light([nodes]), [1, 1]), nodes, [0, 1.5])
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("DG", 1)))
    function.interpolate(lambda x: grid(x[:2]))
    kinds = [
        grid,
        lambda *, x: np.interp(x[0], nodes, light([nodes])),
        function,
        lambda *, x: grid(x),
        lambda rho: function,
    ]
    first, *rest = (
        ran(level(name, fs.Rule(noise=0.2, speed=v), domain=domain), 0.5) for v in kinds
    )
    assert max(distance(first, other) for other in rest) < 1e-7
    assert distance(first, ran(level(name, fs.Rule(noise=0.2), domain=domain), 0.5)) > 0.03


@pytest.mark.parametrize("name", LEVELS)
def test_a_coupled_field_acts_as_the_formula_that_it_follows(name):
    domain, start = strip(0.5), PROBLEMS["place"][1]
    c = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("DG", 3)))

    def advance(t, dt):
        c.interpolate(lambda x: np.sin(K * x[0] - (t + dt) / 2))

    advance(0, 0)
    coupled = level(name, replace(PLACE, speed=1 + 0.3 * c), start, domain)
    coupled.couple(advance, c=c)
    frozen = replace(PLACE, speed=lambda *, x: 1 + 0.3 * ufl.sin(K * x[0]))
    exact, still = (ran(level(name, rule, start, domain), 2) for rule in (PLACE, frozen))
    assert distance(ran(coupled, 2), exact) < distance(still, exact) / 8


@pytest.mark.parametrize("name", LEVELS)
def test_a_medium_out_of_range_is_named_with_its_place_and_the_run_is_kept(name, tmp_path):
    with pytest.raises(fs.InputError, match=r"speed that is negative.* near \([5-9]"):
        level(name, fs.Rule(noise=0.2, speed=lambda *, x: 5 - x[0]))
    swarm = level(name, fs.Rule(noise=0.2, speed=lambda *, t: 0.5 - t))
    with pytest.raises(fs.RunError, match=r"at t = 0\.[5-9].*speed that is negative"):
        swarm.run(1.5, [fs.Save(tmp_path / "run", every=0.1)], progress=False)
    assert fs.Result(tmp_path / "run").times[-1] >= 0.4


@pytest.mark.parametrize("name", LEVELS)
def test_a_resume_notices_another_medium(name, tmp_path):
    level(name, PLACE).run(0.1, [fs.Save(tmp_path / "run")], progress=False)
    other = replace(PLACE, noise=lambda *, x: 0.3 + 0.1 * ufl.sin(K * x[0]))
    with pytest.raises(fs.InputError, match="the rule's noise has changed"):
        level(name, other).run(0.2, [fs.Save(tmp_path / "run", resume=True)], progress=False)


def test_the_limit_stops_where_it_is_not_hyperbolic():
    rule = fs.Rule(noise=0.2, speed=lambda rho, *, x: ufl.exp(-rho * x[0] / 8))
    with pytest.raises(fs.InputError, match=r"not hyperbolic near \([7-9].*Give epsilon"):
        fs.Macro(strip(0.5), rule, fs.Initial(theta=0))


@pytest.mark.long
@pytest.mark.parametrize("epsilon", [None, 0.2])
def test_newton_finds_the_state_that_a_run_settles_in(epsilon):
    rule = fs.Rule(
        noise=lambda *, x: 0.2 + 0.05 * x[0] * x[1], speed=lambda *, x: 1 + 0.3 * x[0] * x[1]
    )
    sides = {"left": "fixed", "right": "exit"}
    flow = fs.Macro(
        fs.rectangle(1, 1, h=0.15), rule, fs.Initial(theta=0), sides, epsilon=epsilon, degree=2
    )
    found, points = fs.steady(flow), np.random.default_rng(0).random((200, 2))
    assert relative_l1(*(s.sample(points)["rho"] for s in (found, ran(flow, 25).snapshot()))) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": lambda *, y: 1 + y}, r"cannot take 'y'.*x\[1\]"),
        ({"noise": lambda *, curent: 1}, "did you mean 'current'"),
        ({"noise": lambda rho, *, x: rho + ufl.sin(x)}, "x is a vector"),
        ({"noise": lambda rho, x: 1}, "after a star"),
        ({"noise": 1, "spin": lambda *, current: current}, "not on the swarm"),
        ({"noise": 1, "alignment": "nematik"}, "did you mean 'nematic'"),
    ],
)
def test_a_bad_part_is_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Rule(**options)


def test_a_keyword_with_a_default_stays_the_users_own():
    rule = fs.Rule(noise=lambda rho, *, t=0.4: t)
    assert rule.coefficients().pressure == pytest.approx(0.4)


def noise_of_place(*, x):
    return 0.3 + x[0] ** 2


def test_a_rule_of_the_place_can_be_pickled():
    rule = fs.Rule(noise=noise_of_place)
    rule.uniform_order(1, x=(0, 0))
    assert pickle.loads(pickle.dumps(rule)).coefficients(x=(0.5, 0)).pressure == pytest.approx(0.55)
