"""A rule's equilibrium, GCI and coefficients, and what it says when it has none."""

import json
import math
import pickle

import numpy as np
import pytest
import rules
import ufl
from helpers import main, reference_coefficients, sets, succeed
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import fe_swarm as fs
from fe_swarm.case.expressions import FUNCTIONS, Expression
from fe_swarm.case.symbolic import rule_part
from fe_swarm.models.parts import Parts


def numbers(c):
    return [c.c1, c.c2, c.speed * c.pressure, c.turning, c.viscosity]


@pytest.mark.parametrize("row", reference_coefficients("vicsek"))
def test_the_sine_gives_vicseks_coefficients(row):
    noise, dim = float(row["noise"]), int(row["dim"])
    c = fs.Rule(lambda a: ufl.sin(a), noise, 0.7, k0=0.3, mobility=2, alpha=1).coefficients(dim)
    exact = [float(row[name]) for name in ("c1", "c2", "pressure")]
    assert [c.c1, c.c2, c.pressure] == pytest.approx(exact, abs=1e-8)
    same = fs.Repulsion(noise, speed=0.7, k0=0.3, mobility=2, alpha=1).coefficients(dim)
    assert vars(c) == pytest.approx(vars(same), abs=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_every_coefficient_agrees_with_finite_differences(dim):
    c = rules.rule(k0=1).coefficients(dim, rho=1.3)
    assert numbers(c) == pytest.approx(
        rules.by_differences(**rules.parts(np), rho=1.3, dim=dim), abs=1e-9
    )


def test_the_viscosity_is_how_fast_the_mean_heading_follows_its_target():
    """Agents align with (1 − δ) θ̄, as in a shear wave. θ̄ then decays at δ times that rate."""
    parts, delta = rules.parts(np), 1e-4
    theta = 2 * np.pi * np.arange(101) / 101
    wave = 1j * np.fft.fftfreq(101, 1 / 101)[:, None]
    d = np.fft.ifft(wave * np.fft.fft(np.eye(101), axis=0), axis=0).real
    rate, f = parts["turning"](theta, 1.3), rules.rule().gci(rho=1.3).equilibrium(theta)
    turn = np.outer(d @ (d @ rate * f), np.sin(theta) / (f @ np.cos(theta)))
    rates = np.linalg.eigvals(d * rate + parts["noise"](1.3) * d @ d - (1 - delta) * turn)
    slowest = np.sort(rates.real)[-2]  # after that of the mass
    assert -slowest / delta == pytest.approx(rules.rule(k0=1).coefficients(rho=1.3).viscosity, 1e-3)


def test_a_field_of_view_that_narrows_in_a_crowd():
    sharp = fs.Rule(lambda a, rho: ufl.conditional(a < 1 + 1 / (1 + rho), ufl.sin(a), 0), 0.3)

    def nearly(a, rho):
        return np.sin(a) * (1 + np.tanh((1 + 1 / (1 + rho) - a) / 2e-3)) / 2

    exact = rules.by_differences(nearly, lambda _: 0.3, lambda _: 1, 0.8, 2, cells=20_000)
    assert numbers(sharp.coefficients(rho=0.8))[:4] == pytest.approx(exact[:4], abs=2e-5)


@given(st.floats(0.02, 5), st.floats(0.1, 10), st.sampled_from([2, 3]))
def test_only_the_ratio_of_turning_to_noise_shapes_the_equilibrium(noise, factor, dim):
    """At a constant rate of turning it is exp(−θ/d)."""
    gci = fs.Rule(factor, factor * noise).gci(dim)
    circle = (lambda _: 2) if dim == 2 else (lambda a: 2 * np.pi * np.sin(a))

    def integral(f):
        return quad(lambda a: f(a) * circle(a) * np.exp(-a / noise), 0, np.pi, epsabs=1e-13)[0]

    theta, total = np.array([-2, 0, 0.05, 1]), integral(np.ones_like)
    assert gci.equilibrium(theta) == pytest.approx(np.exp(-abs(theta) / noise) / total, rel=1e-7)
    assert abs(gci.c1 - integral(np.cos) / total) <= gci.error + 1e-10 < 1e-8


def test_the_invariant_and_the_equilibrium_of_the_sine_are_vicseks(tmp_path):
    theta = np.linspace(-4, 4, 17)
    for dim in (2, 3):
        ours, theirs = fs.Rule(noise=0.2).gci(dim), fs.Vicsek(0.2).gci(dim)
        fs.Rule(1, 0.5).gci(dim)  # which must leave the first alone
        assert ours(theta) == pytest.approx(theirs(theta), abs=1e-8)
        assert ours.equilibrium(theta) == pytest.approx(theirs.equilibrium(theta), abs=1e-8)
    invariant, equilibrium = fs.plot_gci(ours, tmp_path / "gci.png").axes
    assert invariant.lines[0].get_ydata().max() == pytest.approx(ours(theta).max(), rel=0.05)
    assert equilibrium.get_ylim()[1] > ours.equilibrium(0)


def test_a_rule_is_read_when_it_is_made_and_can_be_pickled():
    strength = 1.0

    def turning(a):
        return strength * ufl.sin(a)

    first, strength = fs.Rule(turning, 0.4), 2.0
    assert first.coefficients().pressure == pytest.approx(0.4)
    assert fs.Rule(turning, 0.4).coefficients().pressure == pytest.approx(0.2)
    (rule := fs.Rule(ufl.sin, ufl.sqrt)).coefficients(rho=1)
    assert pickle.loads(pickle.dumps(rule)).coefficients(rho=2) == rule.coefficients(rho=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"turning": np.sin}, "turning is not UFL"),
        ({"turning": lambda a: math.sin(a)}, "turning is not UFL"),
        ({"turning": lambda a: a if a < 1 else 0}, "turning is not UFL"),
        ({"turning": lambda a: a < 1}, "must return one number"),
        ({"turning": lambda rho, a: a}, r"function of \(a\) or \(a, rho\)"),
        ({"turning": "sin(a)"}, "not text"),
        ({"noise": lambda rho, a: a}, r"function of \(rho\)"),
        ({"speed": lambda x: 1 + x[0]}, "speed is not UFL of the density alone"),
        ({"noise": None}, "needs a noise"),
        ({"noise": 0}, "noise must be greater than 0"),
        ({"speed": lambda rho: -1}, "speed must be at least 0"),
        ({"spin": lambda rho: rho}, "spin may depend on the place and the time"),
        ({"alpha": 1}, "needs a mobility"),
        ({"turning": lambda a: ufl.sin(2 * a)}, "at any density, the rule has no ordered equil"),
        ({"turning": lambda a: -a}, "no ordered equilibrium"),
        ({"turning": lambda a: ufl.sqrt(1 - a)}, "turning rate that is not finite"),
        ({"turning": lambda a, rho: (rho - 3) * a}, "below a density of 3, the rule has no ord"),
        ({"speed": lambda rho: 0.5 - rho}, "above a density of 0.5, the rule has a speed that is"),
    ],
)
def test_a_bad_rule_is_refused_with_the_cause(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Rule(**{"noise": 0.3} | options).coefficients(rho=1)


def test_what_needs_a_density_or_a_plane_says_so():
    with pytest.raises(fs.InputError, match="must be 0 in 3D"):
        rules.rule(spin=1).coefficients(3, rho=1)
    with pytest.warns(UserWarning, match="depends on the density"):
        c = rules.rule().coefficients()
    with pytest.raises(fs.InputError, match="constant coefficients"):
        fs.reference.mill(c)


STEPS = {"floor", "ceil", "mod"}
CALLS = {1: "(a / 4 + {})", 2: "(a, rho)", 3: "(a - 1, rho / 4, rho)", 0: "(a, rho, 1)"}


@pytest.mark.parametrize(
    "text",
    [
        *(
            name + CALLS[count].format(1.1 if name.endswith("cosh") else 0.1)
            for name, (_, count) in FUNCTIONS.items()
            if name not in STEPS
        ),
        "-a^2 / (1 + ρ) + 2^rho * (+a) - sin(pi / 6)",
        "(0.5 < a <= 2) + (a > 1 and not rho >= 1) + (a == 1 or rho != 1) + sign(a - 1)",
        "a if rho < 1 else 2",
    ],
)
def test_a_formula_means_the_same_in_ufl(text):
    a, rho = np.random.default_rng(0).uniform(0.1, 3, (2, 50))
    formula = Parts().read("turning", rule_part("turning", text, ("a", "rho")), of_angle=True)
    assert formula(rho, a) == pytest.approx(Expression(text, ["a", "rho"])(a=a, rho=rho), rel=1e-12)


def test_the_command_takes_a_case_and_a_density(case):
    succeed("example", "rule")
    found = json.loads(
        succeed("coefficients", "rule.toml", "--rho", 1, "--json", "--plot", "a.png")
    )
    assert [found[name] for name in ("c1", "c2", "pressure")] == pytest.approx(
        [0.831544, 0.601571, 0.218427], abs=1e-6
    )
    assert found["error"] < 1e-8
    assert "without --rho, 1 is taken" in main("coefficients", "rule.toml")[2]
    solid = sets("mesh.depth=1", "model.spin=0", "model.turning=sin(a)", "model.noise=0.2")
    found = json.loads(succeed("coefficients", "rule.toml", *solid, "--json"))
    assert found["c2"] == pytest.approx(fs.Vicsek(0.2).coefficients(3).c2)
    assert json.loads(succeed("coefficients", case, "--json"))["pressure"] == 0.2

    late = sets("model.turning=(rho - 0.5) * sin(a)")
    code, out, err = main("coefficients", "rule.toml", "--rho", "0.25:1:2", "--json", *late)
    assert (code, [c1 is None for c1 in json.loads(out)["c1"]]) == (0, [True, False])
    assert "below a density of 0.5, the rule has no ordered equilibrium" in err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("noise=0.2 + a", "model.noise: 'a' is not known"),
        ("speed=1 + z", "model.speed: 'z' is not known"),
        ("spin=rho", "'rho' is not known"),
        ("turning=floor(a)", "turning: a rule cannot use floor"),
        ("turning=a / 0", "turning: the formula cannot be evaluated"),
        ("turning=a * sqrt(-1)", "not a finite number"),
        ("turning=" + "+".join(["a"] * 2000), "too deeply"),
    ],
)
def test_a_bad_formula_is_named(case, change, message):
    succeed("example", "rule")
    code, _, err = main("coefficients", "rule.toml", *sets(f"model.{change}"))
    assert (code, message in err) == (2, True), err


@pytest.mark.parametrize(
    ("part", "meaning"),
    [({"noise": lambda t: 0.2 + t}, "density"), ({"turning": lambda x: x, "noise": 1}, "angle")],
)
def test_an_argument_that_is_named_like_time_or_place_gets_a_warning(part, meaning):
    with pytest.warns(UserWarning, match=f"is given the {meaning}"):
        fs.Rule(**part)
