import numpy as np
import pytest
import spectral
from helpers import assert_positive, orders, relative_l1, waves_start

import fe_swarm as fs

SOHR = fs.Repulsion(0.2, mobility=0.5, alpha=1, k0=0.125)


def square(h):
    return fs.rectangle(10, 10, h=h, periodic="xy")


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 2])
def test_sohr_converges_in_space_and_time(degree):
    exact = spectral.solve(SOHR.coefficients(), waves_start(), 10, 2, points=34)
    errors = []
    for h in (0.4, 0.2, 0.1) if degree == 1 else (0.5, 0.25):
        flow = fs.Macro(square(h), SOHR, waves_start(), degree=degree)
        flow.run(2)
        errors.append(spectral.errors(flow, exact))
    assert orders(errors).min() >= 1.8


@pytest.mark.long
def test_walls_act_as_mirrors():
    k = np.pi / 5
    start = fs.Initial(
        rho=lambda x: 1 + 0.3 * np.sin(k * x[0]) * np.cos(k * x[1]),
        theta=lambda x: 0.5 * np.sin(k * x[1]) * (1 + np.cos(k * x[0])),
    )
    x, rho, omega = spectral.solve(SOHR.coefficients(), start, 10, 2, points=34)
    half = x[:, 1] <= 5
    errors = []
    for h in (0.25, 0.125):
        flow = fs.Macro(fs.rectangle(10, 5, h=h, periodic="x"), SOHR, start)
        flow.run(2)
        errors.append(spectral.errors(flow, (x[half], rho[half], omega[half])))
    assert orders(errors).min() >= 1.7


@pytest.mark.parametrize("which", [0, 1])
def test_a_plane_wave_decays_and_travels_as_the_linear_theory_says(which):
    k, theta, end = np.pi / 5, 0.9, 3
    rates, modes = fs.reference.dispersion(SOHR.coefficients(), 1.5, theta, [k, 0])

    def wave(x, component):
        return 1e-4 * (modes[component, which] * np.exp(1j * k * x[0])).real

    start = fs.Initial(lambda x: 1.5 + wave(x, 0), lambda x: theta + wave(x, 1))
    flow = fs.Macro(fs.rectangle(10, 0.4, h=0.1, periodic="xy"), SOHR, start)
    x = np.column_stack([np.arange(997) * 10 / 997, np.full(997, 0.13)])
    first, last = (np.exp(-1j * k * x[:, 0]) @ s.sample(x)["rho"] for s in flow.snapshots(end))
    measured = np.log(last / first) / end
    assert measured.real == pytest.approx(rates[which].real, rel=0.01)
    assert measured.imag == pytest.approx(rates[which].imag, rel=0.01)


def barenblatt(x, t):
    """Solves ∂t ρ = ∇·(ρ∇ρ) in 2D."""
    return np.maximum(0, 0.125 / t**0.5 - (x[0] ** 2 + x[1] ** 2) / (8 * t))


@pytest.mark.long
@pytest.mark.parametrize(("degree", "bound"), [(0, 0.05), (1, 0.01), (2, 0.01)])
def test_density_follows_barenblatt_without_self_propulsion(degree, bound):
    model = fs.Repulsion(0.2, speed=0, mobility=1, phi0=1)
    start = fs.Initial(lambda x: barenblatt(x, 1), theta=0.7)
    flow = fs.Macro(fs.disk(2, h=0.07), model, start, degree=degree)
    snapshots = list(flow.snapshots(3, every=1))
    found = [snapshot.diagnostics() for snapshot in snapshots]
    assert_positive(snapshots[-1])
    assert found[-1]["mass"] == pytest.approx(found[0]["mass"], rel=1e-10)
    assert found[-1]["polarisation"] == pytest.approx(1, abs=1e-6)
    x = np.random.default_rng(0).uniform(-1.41, 1.41, (4000, 2))
    assert relative_l1(snapshots[-1].sample(x)["rho"], barenblatt(x.T, 4)) < bound


def test_a_step_in_density_diffuses_away_without_self_propulsion():
    model = fs.Repulsion(0.2, speed=0, mobility=1, phi0=1)
    flow = fs.Macro(
        fs.rectangle(1, 0.2, h=0.05), model, fs.Initial(lambda x: 1.0 + (x[0] > 0.5), 0)
    )
    flow.run(1)
    found = flow.snapshot().diagnostics()
    assert (found["rho_min"], found["rho_max"]) == pytest.approx((1.5, 1.5), abs=1e-4)


@pytest.mark.long
def test_fixed_boundaries_hold_the_density_against_diffusion():
    model = fs.Repulsion(0.2, speed=0, mobility=1, phi0=1, k0=1)
    sides = {"left": fs.Fixed(rho=1), "right": fs.Fixed(rho=2)}
    flow = fs.Macro(fs.rectangle(1, 0.2, h=0.05), model, fs.Initial(0.5, theta=0), sides)
    flow.run(2)
    x = np.column_stack([np.linspace(0, 1, 50), np.full(50, 0.07)])
    values = flow.snapshot().sample(x)
    assert values["rho"] == pytest.approx(np.sqrt(1 + 3 * x[:, 0]), abs=2e-3)
    assert values["omega"][:, 0] == pytest.approx(1, abs=1e-6)


@pytest.mark.long
def test_the_step_resolves_diffusion_from_an_inlet_into_an_empty_arena():
    def mass(dt):
        model = fs.Repulsion(0.2, speed=0, mobility=1, phi0=1)
        flow = fs.Macro(
            fs.rectangle(1, 0.2, h=0.1),
            model,
            fs.Initial(1e-9, 0),
            {"left": fs.Fixed(rho=1)},
            dt=dt,
        )
        flow.run(0.2)
        return flow.snapshot().diagnostics()["mass"]

    assert mass(None) == pytest.approx(mass(3e-4), rel=0.02)


def test_vanishing_diffusion_gives_the_inviscid_result():
    def run(model):
        start = fs.Initial(lambda x: 1.0 + (x[0] > 5), theta=lambda x: 1 + np.sin(x[1] * np.pi / 5))
        flow = fs.Macro(square(0.5), model, start, dt=0.05)
        flow.run(1)
        return flow.snapshot()._inner.fields["rho"]

    inviscid = run(fs.Vicsek(0.2))
    gaps = [
        relative_l1(run(fs.Repulsion(0.2, mobility=s, alpha=1, k0=s)), inviscid)
        for s in (1e-4, 1e-6, 1e-8)
    ]
    assert orders(gaps, 100) == pytest.approx(1, abs=0.05)
    assert gaps[-1] < 1e-7


@pytest.mark.long
def test_the_step_is_set_by_transport_alone():
    def steps(model):
        flow = fs.Macro(
            fs.rectangle(10, 0.08, h=0.02, periodic="xy"),
            model,
            fs.Initial(theta=lambda x: np.sin(x[0] * np.pi / 5)),
        )
        flow.run(0.2)
        return flow.steps

    assert steps(fs.Repulsion(0.2, mobility=5, k0=5)) <= steps(fs.Vicsek(0.2)) + 1


@pytest.mark.long
def test_stiff_diffusion_takes_few_iterations_and_matches_a_direct_solver():
    def run(petsc):
        flow = fs.Macro(square(0.1), fs.Vicsek(0.2, k0=30), waves_start(), petsc=petsc)
        flow.run(0.04)
        return flow

    default, direct = run(None), run({"ksp_type": "preonly", "pc_type": "lu"})
    solver = default._inner.integrator.diffusion.unknowns["momentum"].implicit.assembled.solver
    assert solver.multigrid
    assert solver.iterations < 30
    assert default.snapshot()._inner.fields["omega"] == pytest.approx(
        direct.snapshot()._inner.fields["omega"], abs=1e-9
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "petsc",
    [
        {"ksp_type": "preonly"},
        {"ksp_rtol": 0.5},
        {"ksp_atol": 1e3},
        {"ksp_convergence_test": "skip", "ksp_max_it": 2},
    ],
)
def test_a_solve_is_judged_by_its_true_residual(petsc):
    flows = [fs.Macro(square(1), SOHR, waves_start(), petsc=options) for options in (None, petsc)]
    flows[0].run(0.5)
    with pytest.warns(UserWarning, match="repeated with the default solver"):
        flows[1].run(0.5)
    assert fs.compare(*flows).rho < 1e-7


@pytest.mark.filterwarnings("ignore:with the PETSc options")
def test_a_solver_that_changes_its_matrix_does_not_change_the_problem():
    options = (None, {"ksp_diagonal_scale": True}, {"pc_type": "eisenstat"})
    flows = [fs.Macro(square(1), SOHR, waves_start(), petsc=petsc) for petsc in options]
    for flow in flows:
        flow.run(1)
        assert fs.compare(flows[0], flow).rho < 1e-7
    in_place = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_in_place": True}
    with pytest.raises(fs.InputError, match="PETSc refused"):
        fs.Macro(square(1), SOHR, waves_start(), petsc=in_place).run(1)


def test_options_with_nothing_to_solve_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="PETSc options have no effect"):
        fs.Macro(square(2), fs.Vicsek(0.2), waves_start(), petsc={"pc_type": "lu"})


def test_a_solver_that_fails_stops_the_run_and_keeps_the_state():
    flow = fs.Macro(square(0.5), SOHR, waves_start(), petsc={"ksp_max_it": 1})
    before = flow.snapshot()._inner.fields["rho"]
    with pytest.raises(fs.RunError, match=r"density solver did not converge at t = 0 \(DIVERGED"):
        flow.run(1)
    assert flow.time == 0
    assert np.array_equal(flow.snapshot()._inner.fields["rho"], before)


def test_petsc_options_are_checked():
    with pytest.raises(fs.InputError, match="jacobbi"):
        fs.Macro(square(1), SOHR, waves_start(), petsc={"pc_type": "jacobbi"}).run(0.1)
    with pytest.warns(UserWarning, match="ksp_rtoll"):
        fs.Macro(square(1), SOHR, waves_start(), petsc={"ksp_rtoll": 1e-3}).run(0.1)
