"""Thin cells take several short steps for one of the others."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import ufl
from helpers import (
    assert_positive,
    on_ranks,
    orders,
    relative_l1,
    riemann_error,
    riemann_start,
    table,
    waves_start,
    with_thin_columns,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.dg import tiers

pytestmark = pytest.mark.filterwarnings("ignore:by t = ")
VICSEK = fs.Vicsek(0.2)


@pytest.fixture
def small_meshes_too(monkeypatch):
    monkeypatch.setattr(tiers, "_OVERHEAD", 0)
    monkeypatch.setattr(tiers, "_WORTH", 1.01)


def tiers_of(flow):
    return flow._inner.scheme.tiers


def squeezed(domain, power=2):
    """Graded towards the origin."""
    mesh = domain._inner.data
    return fs.Domain(replace(mesh, points=mesh.points**power), domain.comm)


def post(h=0.08, comm=None):
    """With curved cells."""
    hole = {"centre": (0.5, 0.5), "radius": 0.02, "name": "post"}
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    return fs.polygon(corners, holes=[hole], h={"default": h, "post": h / 12}, comm=comm)


def test_a_few_thin_cells_leave_the_step_of_the_others_alone():
    even, graded = (
        fs.Macro(with_thin_columns(50, share=share), VICSEK, waves_start()) for share in (0, 0.04)
    )
    assert (len(tiers_of(even)), len(tiers_of(graded))) == (1, 2)
    assert graded._inner.longest_step() > 0.9 * even._inner.longest_step()
    assert np.mean(tiers_of(graded).of > 0) < 0.1


@pytest.mark.parametrize(
    ("degree", "order"), [(1, 1.95), (2, 2.75), pytest.param(3, 3.8, marks=pytest.mark.slow)]
)
def test_the_order_is_kept(small_meshes_too, degree, order):
    exact, errors = table("waves"), []
    for columns in (25, 50):
        domain = with_thin_columns(columns, periodic="xy")
        flow = fs.Macro(domain, VICSEK, waves_start(), degree=degree)
        flow.run(2)
        assert len(tiers_of(flow)) == 2
        found = flow.snapshot().sample(np.column_stack([exact["x"], exact["y"]]))["rho"]
        errors.append(relative_l1(found, exact["rho"]))
    assert orders(errors)[0] > order


def test_a_shock_crosses_from_tier_to_tier_as_the_kinetic_equation_says(small_meshes_too):
    errors = []
    for share in (0, 0.1):
        strip = with_thin_columns(500, 4, share, height=0.08, periodic="y")
        flow = fs.Macro(strip, VICSEK, riemann_start("shock"), {"default": "open"})
        flow.run(2)
        errors.append(riemann_error(flow, "shock"))
    assert len(tiers_of(flow)) == 2
    assert errors[1] < 1.05 * errors[0] < 0.002


@pytest.mark.long
@settings(max_examples=8)
@given(st.floats(0.2, 0.8), st.floats(0.2, 0.8), st.floats(-3, 3), st.integers(0, 2))
def test_a_blob_in_a_vacuum_keeps_its_mass_and_sign(x0, y0, theta, degree):
    blob = fs.Initial(lambda x: 1.0 * (np.hypot(x[0] - x0, x[1] - y0) < 0.2), theta)
    with mock.patch.object(tiers, "_OVERHEAD", 100):
        flow = fs.Macro(squeezed(fs.rectangle(1, 1, h=0.08)), VICSEK, blob, degree=degree)
    first, last = (snapshot.diagnostics() for snapshot in flow.snapshots(0.3))
    assert len(tiers_of(flow)) > 1
    assert last["mass"] == pytest.approx(first["mass"], rel=1e-13)
    assert_positive(flow.snapshot())


@pytest.mark.long
@pytest.mark.parametrize(
    ("domain", "degree"),
    [
        (lambda: post(0.2), 1),
        pytest.param(lambda: post(0.1), 3, marks=pytest.mark.long),
        pytest.param(lambda: squeezed(fs.box(1, 1, 1, h=0.15)), 1, marks=pytest.mark.long),
        pytest.param(
            lambda: squeezed(fs.rectangle(1, 1, h=0.07, cell="quadrilateral")),
            2,
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_backends_agree(small_meshes_too, domain, degree):
    start, domain = fs.Initial(lambda x: 1 + x[0] * x[1], omega=lambda x: 1 + x), domain()
    states = []
    for backend in ("fused", "ufl"):
        flow = fs.Macro(domain, VICSEK, start, {"default": "fixed"}, degree=degree, backend=backend)
        flow.run(0.03)
        states.append(flow._inner.state()["q"])
    assert len(tiers_of(flow)) > 1
    assert np.abs(states[0] - states[1]).max() <= 1e-11


def same_as_alone():
    fields = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        domain = fs.Domain(squeezed(fs.rectangle(1, 1, h=0.04))._inner.data, comm)
        flow = fs.Macro(domain, VICSEK, fs.Initial(lambda x: 1 + x[0] * x[1], theta=0.4))
        flow.run(0.2)
        assert len(tiers_of(flow)) > 2
        fields.append(flow.snapshot()._inner.gathered().fields["rho"])
    assert np.abs(fields[0] - fields[1]).max() < 1e-10


@pytest.mark.long
def test_ranks_do_not_change_the_answer():
    on_ranks(same_as_alone, 2)


def test_a_resume_is_exact(tmp_path):
    def flow():
        return fs.Macro(with_thin_columns(50), VICSEK, waves_start())

    whole, resumed = flow(), flow()
    whole.run(0.4, [fs.Save(tmp_path / "whole", every=0.2)])
    flow().run(0.2, [fs.Save(tmp_path / "part", every=0.2)])
    resumed.run(0.4, [fs.Save(tmp_path / "part", every=0.2, resume=True)])
    assert np.array_equal(whole._inner.state()["q"], resumed._inner.state()["q"])


def test_a_short_dt_gives_all_cells_one_step(monkeypatch):
    def run():
        flow = fs.Macro(with_thin_columns(50), VICSEK, waves_start(), dt=0.005)
        flow.run(0.02)
        return flow._inner.state()["q"]

    with_tiers = run()
    monkeypatch.setattr(tiers, "_WORTH", np.inf)
    assert np.abs(with_tiers - run()).max() < 1e-14


@pytest.mark.parametrize(
    ("model", "options", "is_long"),
    [
        (fs.Vicsek(0.2, k0=0.001), {}, True),
        (fs.Vicsek(0.2, source=lambda rho: -rho), {}, True),
        (fs.Vicsek(0.2, k0=1), {}, False),
        (fs.Vicsek(0.2, source=lambda rho, x: -rho * ufl.sin(x[0]) ** 2), {}, False),
        (VICSEK, {"eta": 0.1}, False),
    ],
)
def test_what_is_split_off_does_not_blur_the_thin_cells(model, options, is_long):
    flow = fs.Macro(with_thin_columns(50), model, waves_start(), **options)._inner
    steps = flow.longest_step() / flow.integrator.stages.longest_step(flow.fastest(), 0, -1)
    assert (steps > 4) if is_long else (steps <= 2)


def test_a_sink_acts_right_beside_a_finely_meshed_inlet(small_meshes_too):
    strip = squeezed(fs.rectangle(1, 0.2, h=0.05))
    model = fs.Vicsek(0.2, source=lambda rho: -10 * rho)
    found = []
    for dt in (None, 1e-4):
        flow = fs.Macro(strip, model, fs.Initial(theta=0), {"left": "fixed"}, dt=dt)
        flow.run(0.03)
        found.append(flow.snapshot().sample([[0.002, 0.02], [0.008, 0.02]])["rho"])
    assert found[0] == pytest.approx(found[1], rel=2e-3)


def test_a_cell_that_owes_too_much_shortens_the_step():
    flow = fs.Macro(with_thin_columns(50), VICSEK, waves_start())
    register, before = flow._inner.scheme.register, flow.snapshot().diagnostics()["mass"]
    longest, correction = flow._inner.longest_step(), register.correction
    register.correction = lambda tier: correction(tier) - 10
    assert flow._inner.advance(longest) < longest / 4
    assert flow.snapshot().diagnostics()["mass"] == pytest.approx(before, rel=1e-13)


@pytest.mark.slow
def test_a_jam_in_thin_cells_stays_below_its_packing_density(small_meshes_too):
    class Packed(fs.Vicsek):
        def pressure_law(self, rho, c):
            return c.pressure * rho / (1 - rho / 4)

    flow = fs.Macro(squeezed(fs.rectangle(1, 1, h=0.1)), Packed(0.2), fs.Initial(theta=-2.4))
    first, *later = (snapshot.diagnostics() for snapshot in flow.snapshots(0.6, 0.1))
    assert len(tiers_of(flow)) > 1
    assert 2 < max(found["rho_max"] for found in later) < 4
    assert later[-1]["mass"] == pytest.approx(first["mass"], rel=1e-12)
