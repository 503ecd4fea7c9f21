"""The continuum of a rule, whose coefficients are fitted over the densities that occur."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import rules
import spectral
import ufl
from helpers import orders, waves_start

import fe_swarm as fs
from fe_swarm.compiling.pointwise import Program
from fe_swarm.macro.fitting import fit
from fe_swarm.models.limit import limit_of

TANK = fs.rectangle(2, 1, h=0.1)
SLOWING = fs.Rule(noise=0.2, speed=lambda rho: ufl.exp(-rho / 2))
"""ρv falls above a density of 2."""


def square(cells):
    return fs.rectangle(10, 10, h=10 / cells, periodic="xy")


def fields(flow):
    return flow.snapshot()._inner.fields


@pytest.mark.long
@pytest.mark.parametrize("dim", [2, 3])
def test_the_sine_gives_vicseks_flow(dim):
    domain = square(12) if dim == 2 else fs.box(10, 10, 10, h=2, periodic="xyz")
    # Naming the density sends a rule through the fits.
    fitted = fs.Rule(lambda a, rho: ufl.sin(a) * rho / rho, lambda rho: 0.2 + 1e-14 * rho)
    flows = [
        fs.Macro(domain, m, waves_start()) for m in (fs.Vicsek(0.2), fs.Rule(noise=0.2), fitted)
    ]
    for flow in flows:
        flow.run(2)
        for name in ("rho", "omega"):
            assert fields(flow)[name] == pytest.approx(fields(flows[0])[name], abs=1e-8)


@cache
def exact(**options):
    return rules.by_collocation(waves_start(), 1.5, **options)


@pytest.mark.long
@pytest.mark.parametrize("degree", range(4))
def test_the_order_with_every_part_active(degree):
    errors, model = [], rules.rule(spin=0.3, steering=rules.force)
    for cells in (13, 26):
        flow = fs.Macro(square(cells), model, waves_start(), degree=degree)
        flow.run(1.5)
        errors.append(spectral.errors(flow, exact(spin=0.3)))
    assert orders(errors).min() >= degree + 0.7


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 2])
def test_the_order_with_repulsion_and_viscosity_too(degree):
    errors, options = [], {"spin": 0.3, "k0": 0.2, "mobility": 0.1, "alpha": 1}
    for cells in (13, 26):
        model = rules.rule(steering=rules.force, phi0=1, **options)
        flow = fs.Macro(square(cells), model, waves_start(), degree=degree)
        flow.run(1.5)
        errors.append(spectral.errors(flow, exact(**options)))
    assert orders(errors).min() >= degree + 0.7


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        rules.parts(ufl),
        {"noise": lambda rho: 0.2 / rho},
        {"noise": 0.2, "speed": lambda rho: ufl.max_value(0.3, 1 - rho / 7)},
        {"noise": lambda rho: 0.3 + 0.1 * ufl.tanh((rho - 1.5) / 0.05)},
    ],
    ids=["smooth", "singular", "kinked", "steep"],
)
def test_fits_are_accurate_from_a_vacuum_to_a_crowd(options):
    model = fs.Rule(**options, k0=1)
    fitted = fit(limit_of(model, 2), 1e-5, 40, True)

    def values(rho):
        rho = ufl.variable(rho)
        local = fitted.at(rho)[0]
        return ufl.as_vector([*local._replace(pressure=ufl.diff(local.pressure, rho))][:5])

    rho = np.exp(np.random.default_rng(0).uniform(np.log(0.01), np.log(40), 25))
    found = Program(values, [()])(rho).T
    for row, c in zip(found, (model.coefficients(rho=r) for r in rho), strict=True):
        exact = [c.c1 * c.speed, c.c2 * c.speed, c.turning, c.viscosity]
        assert row[[0, 1, 3, 4]] == pytest.approx(exact, rel=1e-7, abs=1e-7)
        assert row[2] == pytest.approx(c.speed * c.pressure, rel=1e-5, abs=1e-5)


@pytest.mark.slow
def test_the_fit_follows_a_pile_up_across_a_resume(tmp_path):
    model, start = rules.rule(steering=[1, 0]), fs.Initial(theta=0.3)
    whole, half, rest = (fs.Macro(TANK, model, start) for _ in range(3))
    first = whole._inner.equations._coverage.high
    whole.run(1, fs.Save(tmp_path / "whole", 0.5))
    assert (
        whole._inner.equations._coverage.high
        > 1.4 * whole.snapshot().diagnostics()["rho_max"]
        > first
    )
    assert whole.snapshot().diagnostics()["mass"] == pytest.approx(2, rel=1e-13)
    half.run(0.5, fs.Save(tmp_path / "parts"))
    rest.run(1, fs.Save(tmp_path / "parts", resume=True))
    assert np.array_equal(fields(rest)["rho"], fields(whole)["rho"])
    with pytest.raises(fs.InputError, match="model speed is not the same function"):
        other = fs.Rule(**rules.parts(ufl) | {"speed": lambda rho: 1 + rho}, steering=[1, 0])
        fs.Macro(TANK, other, fs.Initial(theta=0.3)).run(
            2, fs.Save(tmp_path / "parts", resume=True)
        )


@pytest.mark.long
def test_both_backends_evaluate_the_same_fits():
    model = rules.rule(speed=lambda rho: ufl.min_value(1, 0.8 + 0.2 / rho), spin=1, steering=[1, 0])
    flows = [fs.Macro(square(8), model, waves_start(), backend=name) for name in ("fused", "ufl")]
    for flow in flows:
        flow.run(0.5)
    assert flows[0]._inner.equations.system.fit.shape.pieces == 2
    assert fields(flows[0])["rho"] == pytest.approx(fields(flows[1])["rho"], abs=1e-11)


@pytest.mark.long
def test_a_gate_that_opens_on_an_empty_arena():
    gate = fs.Fixed(rho=lambda x, t: 1e-9 + 1.5 * (t > 0.1), theta=0)
    sides = {"left": gate, "right": "open"}
    flow = fs.Macro(TANK, rules.rule(), fs.Initial(1e-9, theta=0), sides)
    flow.run(8)
    c = rules.rule().coefficients(rho=1.5)
    assert fs.mass_flux(flow, "right") == pytest.approx(1.5 * c.c1 * c.speed, rel=1e-3)


def test_uniform_flow_is_refused_where_the_flux_falls_with_the_density():
    with pytest.warns(UserWarning, match="not hyperbolic above a density of 2:"):
        fs.Macro(square(4), SLOWING, fs.Initial(1.99, theta=0)).run(0.1)
    flow = fs.Macro(square(4), SLOWING, fs.Initial(2.01, theta=0))
    with pytest.raises(fs.RunError, match=r"at t = 0 .* not hyperbolic above a density of 2:"):
        flow.run(0.1)


@pytest.mark.filterwarnings("ignore:the rule's continuum limit")
def test_a_run_that_gets_there_stops_in_its_last_good_state():
    flow = fs.Macro(TANK, SLOWING, fs.Initial(1.2, theta=0.3))
    with pytest.raises(fs.RunError, match=r"near \(1\.9.*not hyperbolic above"):
        flow.run(2)
    assert flow.time > 0 and flow.snapshot().diagnostics()["rho_max"] < 2


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*The run will stop")
def test_the_loss_of_order_is_told_before_the_run_or_when_it_comes():
    model = fs.Rule(lambda a, rho: ufl.sin(a) * (1 - rho / 3), 0.2)
    with pytest.raises(fs.InputError, match="above a density of 3, the rule has no ordered"):
        fs.Macro(TANK, model, fs.Initial(lambda x: 2 + x[0], theta=0))
    with pytest.warns(UserWarning, match="above a density of 3, the rule has no ordered"):
        gate = fs.Fixed(rho=lambda x, t: 1 + 3 * (t > 0.1))
        flow = fs.Macro(TANK, model, fs.Initial(theta=0), {"left": gate, "right": "open"})
    with pytest.raises(fs.RunError, match=r"at t = 0\.1.* has no ordered"):
        flow.run(1)
    steps = fs.Rule(noise=0.2, speed=lambda rho: ufl.conditional(rho > 2.5, 2, 1))
    with pytest.raises(
        fs.InputError, match=r"at a density of 2\.5, the rule has a jump in its speed"
    ):
        fs.Macro(TANK, steps, fs.Initial(lambda x: 2 + x[0], theta=0))


def test_a_pressure_of_ones_own_can_restore_hyperbolicity():
    @dataclass(frozen=True)
    class Stiffened(fs.Rule):
        def pressure_law(self, rho, c):
            return c.speed * c.pressure * rho + 0.1 * rho**2

    start = fs.Initial(lambda x: 3 + 1e-4 * np.cos(np.pi * x[0] / 5), theta=np.pi / 2)
    flow = fs.Macro(square(12), Stiffened(noise=0.2, speed=SLOWING.speed), start, degree=2)
    c = SLOWING.coefficients(rho=3)
    flow.run(5 / (c.c1 * c.speed * (c.speed * c.pressure + 0.6)) ** 0.5)  # half a period
    assert flow.snapshot().sample([0, 1])["rho"] - 3 == pytest.approx(-1e-4, rel=0.01)
