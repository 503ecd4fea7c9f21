import numpy as np
import pytest

import fe_swarm as fs

MODEL = fs.Vicsek(0.2)


@pytest.mark.long
def test_compare_gives_known_distances_between_different_meshes():
    a = fs.Macro(fs.rectangle(1, 1, h=0.3), MODEL, fs.Initial(2, theta=0))
    b = fs.Macro(
        fs.rectangle(1, 1, h=0.1, cell="quadrilateral"),
        MODEL,
        fs.Initial(lambda x: 2 + x[0], theta=0.5),
    )
    found = fs.compare(a, b)
    assert (found.rho, found.omega, found.rho_noise, found.notes) == (
        pytest.approx(0.25),
        pytest.approx(2 * np.sin(0.25)),
        0,
        (),
    )
    wide = fs.Macro(fs.rectangle(2, 1, h=0.1), MODEL, fs.Initial(2, theta=0))
    assert fs.compare(a, wide).notes == ("only 50% of the larger domain is shared and compared",)
    b.run(0.1)
    with pytest.raises(fs.InputError, match="run both to the same time"):
        fs.compare(a, b)


def test_flux_and_mass_of_a_known_state():
    flow = fs.Macro(
        fs.rectangle(2, 1, h=0.25),
        MODEL,
        fs.Initial(lambda x: 1 + x[0], theta=0),
        {"default": "open"},
    )
    c1 = flow.coefficients.c1
    assert (fs.mass_flux(flow, "right"), fs.mass_flux(flow, "left")) == pytest.approx((3 * c1, -c1))
    assert fs.mass_flux(flow, [(0.3, -1), (0.3, 0.5), (1.3, 1)]) == pytest.approx(
        (1.3 + 1.8) / 2 * c1, rel=1e-3
    )
    assert fs.mass_in(flow, lambda x: x[0] < 1) == pytest.approx(1.5)
    box = fs.Macro(fs.box(1, 2, 3, h=1), MODEL, fs.Initial(2, omega=[0, 0, 1]), {"back": "fixed"})
    assert fs.mass_flux(box, "front") == 0
    assert fs.mass_flux(box, "back") == pytest.approx(4 * box.coefficients.c1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "model", "options"),
    [
        (fs.Macro, fs.Repulsion(0.2, mobility=0.5), {"degree": 2}),
        (fs.Kinetic, fs.Vicsek(0.2, speed=1.5), {"epsilon": 0.1}),
        (
            fs.Particles,
            fs.Repulsion(0.2, mobility=0.5),
            {"count": 8000, "epsilon": 0.1, "radius": 0.15},
        ),
    ],
)
def test_what_crosses_a_line_is_what_the_region_gains(level, model, options):
    start = fs.Initial(lambda x: 1 + np.cos(np.pi * x[0] / 4) * 0.9, theta=0.3)
    swarm = level(fs.rectangle(4, 1, h=0.2), model, start, **options)
    probes = fs.Probes(
        0.05,
        flux=lambda s: fs.mass_flux(s, [(2, 0), (2, 1)]),
        mass=lambda s: fs.mass_in(s, lambda x: x[0] > 2),
        middle=(2, 0.5),
    )
    swarm.run(1, [probes])
    table = probes.table
    assert np.trapezoid(table["flux"], table["time"]) == pytest.approx(
        table["mass"][-1] - table["mass"][0], rel=0.03
    )
    assert table["middle_rho"][-1] == swarm.snapshot().sample([[2, 0.5]])["rho"][0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "model", "options"),
    [
        (fs.Macro, fs.Vicsek(2), {}),
        (fs.Macro, fs.Repulsion(0.2, mobility=0.05), {"degree": 2}),
        (fs.Kinetic, fs.Vicsek(2), {"epsilon": 0.001}),
    ],
)
def test_what_leaves_through_the_boundaries_is_what_the_arena_loses(level, model, options):
    sides = {"left": fs.Fixed(rho=lambda x, t: 1 - 0.9 * t + 0 * x[0]), "right": "open"}
    swarm = level(fs.rectangle(1, 0.5, h=0.05), model, fs.Initial(theta=1.2), sides, **options)
    probes = fs.Probes(
        0.02, out=lambda s: sum(fs.mass_flux(s, name) for name in swarm.domain.boundaries)
    )
    swarm.run(1, probes)
    lost = 0.5 - swarm.snapshot().diagnostics()["mass"]
    assert np.trapezoid(probes.table["out"], probes.table["time"]) == pytest.approx(lost, rel=0.05)


@pytest.mark.long
def test_the_flux_at_degree_0_includes_diffusion():
    model = fs.Repulsion(0.2, speed=0, mobility=1, phi0=1)
    sides = {"left": fs.Fixed(rho=2), "right": fs.Fixed(rho=1)}
    flow = fs.Macro(fs.rectangle(1, 0.25, h=1 / 32), model, fs.Initial(theta=0), sides, degree=0)
    flow.run(1)
    assert fs.mass_flux(flow, [(0.51, 0), (0.51, 0.25)]) == pytest.approx(1.5 / 4, rel=0.03)


def test_a_sweep_tabulates_every_combination_and_survives_a_failed_run():
    def study(a, b):
        if (a, b) == (2, 10):
            raise fs.RunError("blew up")
        return {"product": a * b}

    with pytest.warns(UserWarning, match="blew up"):
        table = fs.sweep(study, a=[1, 2], b=[10, 20])
    assert table.csv() == "a,b,product\n1,10,10.0\n1,20,20.0\n2,10,nan\n2,20,40.0\n"
    assert len(table.plot("a", "product", by="b").axes[0].lines) == 2
    assert fs.sweep(lambda noise: fs.Vicsek(noise).coefficients(), noise=[0.1])[
        "c2"
    ] == pytest.approx(0.8486, abs=1e-5)


def test_observers_keep_their_own_schedules():
    often, seldom = fs.Probes(0.1), fs.Probes(0.25)
    flow = fs.Macro(fs.disk(1, h=0.5), MODEL, fs.Initial(theta=0))
    flow.run(0.55, [often, seldom])
    assert often.table["time"].tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.55]
    assert seldom.table["time"].tolist() == [0, 0.25, 0.5, 0.55]
