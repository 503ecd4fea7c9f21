"""Modes against collocation, the dispersion relation, a dense solver and runs."""

import itertools
import json
import sys

import numpy as np
import pytest
import rules
import scipy.linalg
from helpers import cli, main, on_ranks, sets, succeed

import fe_swarm as fs
from fe_swarm.stability.spectrum import _local_rows
from fe_swarm.stability.study import _Steady

pytestmark = pytest.mark.long

# Vicsek with the noise 0.3, between the radii 1 and 2, by Chebyshev collocation. Rows are n.
MILL = [[1.6915], [-2.7213, -1.2001, 0.5197, 2.1906], [-2.2412, -0.7157, 1.0368, 2.6981]]


def mill(h=0.2, **options):
    start = fs.Initial(omega=lambda x: [-x[1], x[0]])
    return fs.Macro(fs.annulus(1, 2, h=h), fs.Vicsek(0.3), start, degree=2, **options)


def the_mill_rings_at_its_frequencies():
    flow, z = mill(), 1.9 * np.exp(2j * np.pi * np.arange(32) / 32)
    flow = fs.Macro(flow.domain, flow.model, fs.steady(flow).as_initial(), degree=2)
    for n, frequencies in enumerate(MILL):
        for nu in frequencies:
            (mode,) = fs.modes(flow, near=-nu, count=1)
            assert mode.frequency == pytest.approx(-nu, abs=1e-3) and abs(mode.growth) < 1e-3
            around = np.fft.fft(mode.sample(np.column_stack([z.real, z.imag]))["rho"])
            assert np.abs(around).argmax() == n


def plane_waves(model, rho, theta, size):
    """The rates of all but the mode of mass, one of each conjugate pair, the least stable first."""
    c, counts = model.coefficients(), itertools.product(range(-3, 4), repeat=2)
    rates = [
        fs.reference.dispersion(c, rho, theta, 2 * np.pi * np.divide(n, size))[0] for n in counts
    ]
    return sorted((s for s in np.ravel(rates) if s.imag > 0), key=lambda s: -s.real)


def uniform_sohr_has_the_dispersion_relation():
    model = fs.Repulsion(0.2, mobility=0.1, k0=0.02, alpha=1)
    arena = fs.rectangle(2, 1.5, h=0.125, periodic="xy")
    found = fs.modes(fs.Macro(arena, model, fs.Initial(1, 0.4), degree=2), count=5)
    rates = np.array([complex(mode.growth, mode.frequency) for mode in found])
    exact = np.array([0, *plane_waves(model, 1, 0.4, (2, 1.5))[:4]])  # 0 turns the whole swarm
    assert np.abs(rates - exact).max() < 1e-4
    assert all(
        0.3 < abs(s - e) / m.error < 3
        for s, e, m in zip(rates[1:], exact[1:], found[1:], strict=True)
    )


def against_the_wind(initial=None, h=0.125):
    """A stream in a channel heads into a steering force. Its walls and viscosity hold it back."""
    model = fs.Repulsion(
        0.3,
        mobility=0.3,
        k0=0.02,
        steering=[-1.5, 0],
        potential=lambda x: 0.05 * np.cos(np.pi * x[1]),
    )
    arena = fs.rectangle(2, 1, h=h, periodic="x")
    return fs.Macro(arena, model, initial or fs.Initial(theta=0), degree=2)


def an_unstable_state_grows_at_its_rate():
    found = fs.modes(against_the_wind(), count=1)
    points = np.random.default_rng(0).uniform(0, [2, 1], (400, 2))
    for mode in found:
        shape = mode.sample(points)["omega"]
        basis = np.column_stack([shape.real.ravel(), -shape.imag.ravel()])
        # Opposite disturbances, since a run's own steady state differs by its error of splitting.
        runs = [against_the_wind(mode.as_initial(amplitude)) for amplitude in (0.005, -0.005)]
        for flow in runs:
            flow.run(2)
        change = (
            np.subtract(*(flow.snapshot().sample(points)["omega"] for flow in runs)).ravel() / 2
        )
        factor = complex(*np.linalg.lstsq(basis, change, rcond=1e-6)[0]) / 0.005
        assert mode.growth > 0.2
        assert np.log(abs(factor)) / 2 == pytest.approx(mode.growth, rel=0.02)
        assert factor / abs(factor) == pytest.approx(np.exp(2j * mode.frequency), abs=0.02)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "check",
    [
        the_mill_rings_at_its_frequencies,
        uniform_sohr_has_the_dispersion_relation,
        an_unstable_state_grows_at_its_rate,
    ],
)
def test_modes(check, ranks):
    on_ranks(check, ranks)


@pytest.mark.slow
def test_each_closed_room_loses_its_mode_of_mass_and_a_source_brings_it_back():
    barrier = [[(0, 0.5), (1, 0.5)]]
    arena = fs.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], barriers=barrier, periodic=["x"], h=0.2)

    def slowest(**more):
        model = fs.Repulsion(0.2, mobility=0.1, k0=0.02, alpha=1, **more)
        found = fs.modes(fs.Macro(arena, model, fs.Initial(0.9, 0), degree=2), near=0, count=2)
        return [complex(mode.growth, mode.frequency) for mode in found]

    assert min(map(abs, slowest())) > 1
    assert slowest(source=lambda rho: 0.25 * rho * (1 - rho)) == pytest.approx([-0.25] * 2)


@pytest.mark.slow
def test_in_three_dimensions_a_swarm_turns_two_ways_and_has_shear_waves():
    model = fs.Repulsion(0.2, mobility=0.1, k0=0.02)
    arena = fs.box(2, 0.5, 0.5, h=0.17, periodic="xyz")
    c, k = model.coefficients(3), np.pi
    found = fs.modes(fs.Macro(arena, model, fs.Initial(theta=0.4), degree=2), count=5)
    rates = [complex(mode.growth, mode.frequency) for mode in found]
    sound = fs.reference.dispersion(c, 1, 0.4, [-k, 0])[0]
    shear = complex(-c.viscosity * k * k, c.c2 * k * np.cos(0.4))
    assert rates == pytest.approx(sorted([0, 0, shear, *sound], key=lambda s: -s.real), abs=2e-4)


def ripples():
    """Order rises with the density, so ripples along the stream are the least damped modes."""
    model = fs.Rule(noise=lambda rho: 0.6 / (0.7 + rho), k0=0.004)
    arena = fs.rectangle(3, 0.3, h=0.1, periodic="xy")
    return fs.Macro(arena, model, fs.Initial(theta=0), epsilon=0.1, degree=2)


def every_eigenvalue(flow):
    """By a dense solver; without the conjugates and the zeros, the least stable first."""
    jacobian, mass = (_local_rows(m).toarray() for m in _Steady(flow).system.matrices())
    every = scipy.linalg.eigvals(np.linalg.solve(mass, jacobian))
    every = every[(every.imag >= 0) & (abs(every) > 1e-7)]
    return every[np.argsort(-every.real)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [ripples, lambda: against_the_wind(h=0.2), lambda: mill(0.34, flux="roe")]
)
def test_the_search_finds_the_least_stable_of_all_eigenvalues(make):
    found = fs.modes(flow := make(), count=3, tolerance=0.1)
    growths = [mode.growth for mode in found if abs(mode.growth) + mode.frequency > 1e-7]
    assert len(growths) >= 2
    assert growths == pytest.approx(every_eigenvalue(flow).real[: len(growths)], abs=1e-5)


@pytest.mark.slow
def test_a_stream_that_enters_through_an_opening_has_no_growing_mode():
    """The scheme has one that creeps at the opening, which is warned of and not reported."""
    arena, sides = fs.rectangle(2, 1, h=0.25, periodic="y"), {"left": "fixed", "right": "open"}
    flow = fs.Macro(arena, fs.Vicsek(0.3), fs.Initial(theta=2.5), sides, degree=2)
    assert every_eigenvalue(flow)[0].real < 0.01
    with pytest.warns(UserWarning, match="the mesh may hide a mode"):
        assert fs.modes(flow, count=1)[0].growth < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [None, 0.05])
def test_a_rule_s_mode_evolves_in_a_run_as_computed(epsilon):
    model = rules.rule(k0=0.02, mobility=0.1, potential=lambda x: 0.1 * np.cos(2 * np.pi * x[1]))
    arena, x = fs.rectangle(2, 1, h=0.125, periodic="xy"), np.random.default_rng(0).random((300, 2))

    def level(start):
        return fs.Macro(arena, model, start, degree=2, epsilon=epsilon)

    (mode,) = fs.modes(level(fs.Initial(theta=0)), near=2, count=1)
    runs = [level(mode.as_initial(amplitude)) for amplitude in (0.01, -0.01)]
    for flow in runs:
        flow.run(1)
    change = np.subtract(*(flow.snapshot().sample(x)["rho"] for flow in runs)) / 0.02
    expected = (mode.sample(x)["rho"] * np.exp(complex(mode.growth, mode.frequency))).real
    assert np.abs(change - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.slow
def test_viscosity_does_not_hide_a_wave_of_density_alone():
    model = fs.Vicsek(0.3, k0=0.2, source=lambda rho: rho * (1 - rho) * (rho - 0.5))
    flow = fs.Macro(fs.rectangle(1, 1, h=0.2, periodic="xy"), model, fs.Initial(0.49, 0), degree=2)
    (mode,) = fs.modes(flow, near=5.2, count=1)
    exact = complex(0.25, 2 * np.pi * model.coefficients().c1)
    assert abs(complex(mode.growth, mode.frequency) - exact) < 2 * mode.error < 0.01


def test_the_command_saves_modes_that_start_a_run(case):
    succeed("example", "mill")
    small = ["mill.toml", *sets("mesh.h=0.25", "model.noise=0.3")]
    found = json.loads(
        succeed("modes", *small, "--near", 1.04, "--count", 2, "--json", "--out", "m")
    )
    assert found["modes"][0]["frequency"] == pytest.approx(1.0368, abs=1e-3)
    assert found["state"]["mass"] == pytest.approx(3 * np.pi, rel=1e-4)
    assert fs.Result("m").summary["modes"] == found["modes"]
    assert "mode2_omega_imag" in (case.parent / "m/snapshots/000000/fields.pvtu").read_text()
    assert (case.parent / "m/mode2.png").exists()
    assert "--overwrite" in main("modes", *small, "--out", "m")[2]

    text = (
        (case.parent / "mill.toml")
        .read_text()
        .replace('rho = 1\nomega = ["-y", "x"]', 'result = "m"')
    )
    (case.parent / "mill.toml").write_text(text)
    start = sets("initial.mode=1", "initial.amplitude=0.02")
    succeed("run", *small, *start, *sets("time.end=0.05"), "--out", "r")
    cli("run", *small, *start, *sets("time.end=0.1"), "--out", "r", "--resume", ranks=2)
    points = [[1.9, 0.1], [0.3, -1.2]]
    rest, first = (
        fs.Result("m").snapshot().sample(points),
        fs.Result("r").snapshot(0).sample(points),
    )
    assert first["rho"] == pytest.approx(rest["rho"] + 0.02 * rest["mode1_rho_real"], abs=1e-5)
    assert "holds 2 modes" in main("run", *small, *sets("initial.mode=3"))[2]


def test_a_missing_slepc4py_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    with pytest.raises(fs.RunError, match="modes need slepc4py"):
        fs.modes(mill(0.5))


@pytest.mark.slow
def test_modes_that_the_mesh_cannot_resolve_are_not_reported():
    with pytest.raises(fs.RunError, match="the mesh resolves none of the modes there"):
        fs.modes(mill(0.34), near=40, count=1)
