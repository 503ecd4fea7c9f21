"""Models of one's own that have a range, or lose hyperbolicity."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import waves_start

import fe_swarm as fs


@dataclass(frozen=True)
class Congested(fs.Vicsek):
    packed: float = 4.0

    def pressure_law(self, rho, c):
        return c.pressure * rho / (1 - rho / self.packed)


class Hard(fs.Vicsek):
    """The pressure is felt only within a few percent of the packing density."""

    def pressure_law(self, rho, c):
        return c.pressure * rho + 1e-3 * (rho / (3 - rho)) ** 2


class Attracting(fs.Vicsek):
    """p′ = λ(1 − ρ/2), so it is hyperbolic up to ρ = 2."""

    def pressure_law(self, rho, c):
        return c.pressure * (rho - rho**2 / 4)


class VanDerWaals(fs.Vicsek):
    """p′ = λ(ρ − 2)(ρ − 3)/6."""

    def pressure_law(self, rho, c):
        return c.pressure * (rho**3 / 3 - 2.5 * rho**2 + 6 * rho) / 6


@dataclass(frozen=True, kw_only=True)
class Custom(fs.Vicsek):
    law: Callable

    def pressure_law(self, rho, c):
        return c.pressure * self.law(rho)


TANK, STREAM = fs.rectangle(2.1, 1.2, h=0.1), fs.Initial(theta=0.4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "ceiling", "options"),
    [
        (Congested(0.2), 4, {}),
        (Congested(0.2), 4, {"backend": "ufl"}),
        (Congested(0.2), 4, {"degree": 0}),
        (Congested(0.2), 4, {"degree": 2, "flux": "hll"}),
        (Congested(0.2, k0=0.02), 4, {}),
        (Congested(0.05, packed=1.5), 1.5, {}),
        (Congested(0.2, packed=7), 7, {}),
        (Hard(0.2), 3, {}),
    ],
)
def test_a_crowd_jams_below_its_packing_density(model, ceiling, options):
    flow, peaks = fs.Macro(TANK, model, STREAM, **options), []
    points = np.random.default_rng(0).random((2000, 2)) * [2.1, 1.2]
    for snapshot in flow.snapshots(1, 0.1):
        peaks += [snapshot.diagnostics()["rho_max"], snapshot.sample(points)["rho"].max()]
    assert 0.8 * ceiling < max(peaks) < ceiling
    assert snapshot.diagnostics()["mass"] == pytest.approx(2.1 * 1.2, rel=1e-10)


@pytest.mark.long
def test_the_congested_mill_has_its_exact_profile():
    """p′(ρ) dρ/dr = c2 ρ/r, so ln(ρ/(4 − ρ)) + 4/(4 − ρ) rises as (c2/λ) ln r."""
    from scipy.optimize import brentq

    model = Congested(0.2)
    c = model.coefficients()

    @np.vectorize
    def exact(r):
        level = 2 + c.c2 / c.pressure * np.log(r)
        return brentq(lambda rho: np.log(rho / (4 - rho)) + 4 / (4 - rho) - level, 0.1, 3.99)

    radii = np.linspace(0.9, 2.1, 600)
    table = exact(radii)
    start = fs.Initial(
        lambda x: np.interp(np.hypot(*x), radii, table), omega=lambda x: [-x[1], x[0]]
    )
    flow = fs.Macro(fs.annulus(1, 2, h=0.15), model, start, degree=2)
    flow.run(1)
    found = flow.snapshot().sample([[1.1, 0.01], [1.5, 0.01], [1.9, 0.01]])["rho"]
    assert found == pytest.approx(exact([1.1, 1.5, 1.9]), rel=1e-3)


def test_a_jam_resumes_exactly(tmp_path):
    def tank():
        return fs.Macro(TANK, Congested(0.2), STREAM)

    whole, resumed = tank(), tank()
    whole.run(0.6, [fs.Save(tmp_path / "whole", every=0.3)])
    tank().run(0.3, [fs.Save(tmp_path / "part", every=0.3)])
    resumed.run(0.6, [fs.Save(tmp_path / "part", every=0.3, resume=True)])
    assert np.array_equal(
        whole.snapshot()._inner.fields["rho"], resumed.snapshot()._inner.fields["rho"]
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "sides", "options"),
    [
        (fs.Initial(lambda x: 1 + 4 * (x[0] > 2), theta=0), {}, {}),
        (STREAM, {"right": fs.Fixed(rho=lambda x, t: 1 + 100 * t)}, {}),
        (STREAM, {}, {"limiter": False}),  # the swarm can never turn back from the wall
    ],
)
def test_reaching_the_end_of_the_range_stops_the_run(start, sides, options):
    with pytest.raises(fs.RunError, match=r"t = 0\S*: .* range, the density of 4 .* near \(2\.0"):
        fs.Macro(TANK, Congested(0.2), start, sides, **options).run(1)


@pytest.mark.long
@pytest.mark.parametrize("domain", [TANK, fs.box(2.1, 1.2, 0.3, h=0.3)], ids=["2D", "3D"])
def test_losing_hyperbolicity_says_when_where_and_why(tmp_path, domain):
    flow = fs.Macro(domain, Attracting(0.2), STREAM)
    with pytest.raises(fs.RunError, match=r"not hyperbolic above a density of 2,") as failure:
        flow.run(1, [fs.Save(tmp_path)])
    time, x = map(float, re.search(r"t = (\S+):.* near \((\S+),", str(failure.value)).groups())
    assert flow.time < time < 0.2
    assert x > 1.8
    assert fs.Result(tmp_path).summary["rho_max"] < 2


def test_only_the_densities_that_occur_must_be_hyperbolic():
    square = fs.rectangle(1, 1, h=0.25, periodic="xy")
    fs.Macro(square, VanDerWaals(0.2), fs.Initial(3.5, theta=0)).run(0.1)
    with pytest.raises(fs.RunError, match=r"t = 0: .* at densities from 2 to 3,"):
        fs.Macro(square, VanDerWaals(0.2), fs.Initial(lambda x: 1 + 3 * (x[0] < 0.5), 0)).run(0.1)


def test_a_pressure_that_drops_at_once_is_not_hyperbolic():
    model = Custom(0.2, law=lambda rho: ufl.conditional(rho < 2, rho, rho - 0.5))
    with pytest.raises(fs.RunError, match="not hyperbolic at a density of 2, where"):
        fs.Macro(TANK, model, STREAM).run(1)


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fused", "ufl"])
@pytest.mark.parametrize("switch", [ufl.tanh, lambda x: 1 / (1 + ufl.exp(-x))])
def test_a_sharp_switch_is_no_ceiling(switch, backend):
    """Its wave speed has a finite peak, and far from that its derivative is inf/inf."""
    model = Custom(0.2, law=lambda rho: rho + 0.01 * switch((rho - 2) / 0.001))
    flow = fs.Macro(TANK, model, STREAM, backend=backend)
    flow.run(0.3)
    assert flow.snapshot().diagnostics()["rho_max"] > 4


@pytest.mark.long
def test_a_vacuum_that_never_comes_does_not_set_the_step():
    """For p = √ρ the sound is infinitely fast there. At ρ = 1 it is that of p = ρ/2."""
    square = fs.rectangle(2, 2, h=0.25, periodic="xy")
    start = fs.Initial(lambda x: 1 + 0.01 * np.sin(np.pi * x[0]), theta=1)
    flows = [fs.Macro(square, Custom(0.2, law=p), start) for p in (lambda r: r / 2, ufl.sqrt)]
    for flow in flows:
        flow.run(0.5)
    assert flows[1].steps < 1.5 * flows[0].steps
    assert fs.compare(*flows).rho < 1e-4


def test_the_relaxation_system_needs_more_pressure_than_its_limit():
    """It needs λ c1 ≥ c2 (c1 − c2): Motsch and Navoret (2011)."""
    square = fs.rectangle(10, 10, h=2, periodic="xy")
    for pressure, eta in ((0.24, 0), (0.26, 0.1)):
        fs.Macro(square, fs.SOH(1, 0.5, pressure), waves_start(), eta=eta).run(0.1)
    with pytest.raises(fs.RunError, match=r"not hyperbolic.*set eta = 0"):
        fs.Macro(square, fs.SOH(1, 0.5, 0.24), waves_start(), eta=0.1).run(0.1)
