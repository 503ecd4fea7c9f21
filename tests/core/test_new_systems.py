"""What the author of a new system may do: data that start from rest, and mistakes."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import ufl
from core.test_other_systems import Smoke, solved
from helpers import python

import fe_swarm as fs
from fe_swarm.dg.discretisation import discretise
from fe_swarm.equations import SCALAR, Diffusion, PorousDiffusion, System
from fe_swarm.stepping.integrator import Integrator


@dataclass(frozen=True)
class Still(System):
    unknowns: ClassVar = {"c": SCALAR}

    a: float = 1.0

    def flux(self, q):
        return {}

    def wave_speed(self, q, n):
        return 0


def changed(**methods):
    return type("Changed", (Still,), methods)


BURGERS = {
    "flux": lambda _, q: {"c": (q.c**2 / 2, 0)},
    "wave_speed": lambda _, q, n: abs(q.c * n[0]),
}


def mass(system, until, start=0.0, degree=1, backend="auto", dt=0.02, **options):
    scheme = discretise(system, fs.rectangle(1, 1, h=0.1), degree, **options)
    q = solved(system, scheme, lambda x, t: {"c": start}, until, dt, backend=backend)
    return scheme.space.total(scheme.space.means(q)[:, 0])


def test_a_wind_that_rises_from_a_calm_is_followed():
    def smoke(x, t):
        return {"smoke": np.sin(2 * np.pi * x[0] - 2 * (1 - np.cos(np.pi * t)))}

    def wind(x, t):
        return {"wind": (np.sin(np.pi * t), 0)}

    strip = fs.rectangle(1, 0.25, h=1 / 16, periodic="x")
    scheme = discretise(Smoke(0.0), strip, 2, given=wind, limiter=False)
    assert scheme.errors(solved(Smoke(0.0), scheme, smoke, 1, 0.02), smoke, 1) < 2e-4


def test_so_is_an_inflow_that_does():
    sides = {"left": lambda x, t: {"c": t}, "right": "open"}
    assert mass(changed(**BURGERS)(), 1, boundaries=sides) == pytest.approx(1 / 6, rel=0.02)


@pytest.mark.parametrize("backend", ["fused", pytest.param("ufl", marks=pytest.mark.long)])
def test_so_is_a_source_that_has_no_slope_at_the_start(backend):
    system = changed(source=lambda _, q: {"c": 1 - q.c**2})()
    assert mass(system, 3, backend=backend) == pytest.approx(np.tanh(3), abs=1e-3)


def test_so_is_a_source_in_time():
    system = changed(given={"f": SCALAR}, source=lambda _, q: {"c": q.f})()
    found = mass(system, 10, given=lambda x, t: {"f": np.cos(t)})
    assert found == pytest.approx(np.sin(10), abs=1e-3)


def test_nothing_but_dt_can_set_the_steps_of_such_runs():
    scheme = discretise(Still(), fs.rectangle(1, 1, h=0.5))
    with pytest.raises(fs.InputError, match="give the Integrator a dt"):
        solved(Still(), scheme, lambda x, t: {"c": 0}, 1, dt=None)


def test_a_run_that_cannot_go_on_says_so():
    with pytest.raises(fs.RunError, match=r"at t = 2.*(too fast|not finite)"):
        mass(changed(source=lambda _, q: {"c": -ufl.sqrt(abs(q.c))})(), 3, start=1)
    system = changed(given={"f": SCALAR}, source=lambda _, q: {"c": q.f})()
    with pytest.raises(fs.InputError, match="values of f are not all finite"):
        mass(system, 2, given=lambda x, t: {"f": 1 if t < 1 else np.nan})


def test_smoke_settles_against_a_wall():
    def settled(x, t):
        return {"smoke": np.exp(x[0])}

    strip = fs.rectangle(1, 0.1, h=0.025)
    scheme = discretise(Smoke(1.0), strip, given=lambda x, t: {"wind": (1, 0)})
    for dt, tolerance in ((1, 0.1), (3e-4, 0.02)):  # the splitting errs most at the wall
        found = solved(Smoke(1.0), scheme, settled, 0.2, dt)
        assert found == pytest.approx(scheme.project(settled), rel=tolerance)


def test_a_run_goes_on_from_the_last():
    system = changed(source=lambda _, q: {"c": 1})()
    scheme = discretise(system, fs.rectangle(1, 1, h=0.5), 1)
    flow = Integrator(system, scheme, dt=0.3)
    flow.start([scheme.project(lambda x, t: {"c": 0})], t=1)
    for until in (2, 4):
        flow.run(until)
    assert next(flow.read()) == pytest.approx(3)
    with pytest.raises(fs.InputError, match="at least 4"):
        flow.run(3)


def test_the_error_is_the_l2_norm_where_nodes_have_negative_weights():
    scheme = discretise(Still(), fs.box(1, 1, 1, h=0.5), 2)
    q = scheme.project(lambda x, t: {"c": x[0] ** 2})
    assert scheme.errors(q, lambda x, t: {"c": 0}, 0) == pytest.approx(5**-0.5)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"flux": lambda _, q: {"cc": (q.c, 0)}}, "did you mean 'c'"),
        ({"flux": lambda _, q: {"c": q.c}}, r"c has the shape \(\), and needs \(2,\)"),
        ({"flux": lambda _, q: ufl.as_vector([q.c, 0])}, "come in a dictionary"),
        ({"source": lambda _, q: {"c": (q.c, 0)}}, "c has the shape"),
        ({"source": lambda _, q: {"c": q.c.dx(0)}}, "uses UFL's Grad"),
        ({"source": lambda s, q: {"c": 1} if s.a == 1 else {}}, "Python's `if`"),
        ({"source": lambda s, q: {"c": q.c} if s.a - 1 else {}}, "Python's `if`"),
        ({"sources": lambda _, q: {"c": 1}}, "'sources' but no 'source'"),
        ({"difusion": lambda _, q: {"c": Diffusion(0.1)}}, "'difusion' but no 'diffusion'"),
        ({"diffusion": lambda _, q: {"c": 0.1}}, "must be a Diffusion"),
        ({"diffusion": lambda _, q: {"c": Diffusion(q.c)}}, "must be a number"),
        ({"diffusion": lambda _, q: {"c": Diffusion(0.1, q.c)}}, "share is 2,"),
        ({"diffusion": lambda _, q: {"c": PorousDiffusion(1.0)}}, "only a density"),
        ({"unknowns": {"c": "density"}}, "must be SCALAR, DENSITY or VECTOR"),
        ({"__init__": lambda s: vars(s).update(b=1.0)}, "with b among its fields"),
        (BURGERS | {"wave_speed": lambda _, q, n: q.c * n[0]}, "wave_speed is -2 .* speed 2;"),
        (BURGERS | {"wave_speed": lambda _, q, n: abs(q.c) / 2}, "wave_speed is 1 .* speed 2;"),
    ],
)
def test_a_mistake_is_named(methods, message):
    with pytest.raises(fs.InputError, match=message):
        mass(changed(**methods)(), 0.1, start=2, degree=0)


def test_a_helper_or_a_parameter_may_be_named_like_a_term():
    system = changed(source=lambda s, q: s.sources(), sources=lambda s: {"c": s.wave}, wave=3)
    assert mass(system(), 0.1, degree=0) == pytest.approx(0.3)


def test_a_wall_that_would_leak_is_warned_of():
    with pytest.warns(UserWarning, match="walls let this system's flux through"):
        mass(changed(**BURGERS)(), 0.1, start=2)


@pytest.mark.long
def test_a_mistake_that_shows_on_one_rank_ends_both():
    script = """
from core.test_new_systems import *
system = changed(flux=BURGERS["flux"])()
scheme = discretise(system, fs.rectangle(4, 1, h=0.25, periodic="x"), 0)
try:
    solved(system, scheme, lambda x, t: {"c": 0 * x[0] + scheme.space.comm.rank}, 1)
except fs.InputError as error:
    print(error)
"""
    assert python("-c", script, ranks=2).stdout.count("wave_speed is 0") == 2
