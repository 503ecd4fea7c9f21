import numpy as np
import pytest
from helpers import reference_coefficients
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ive

import fe_swarm as fs


def assert_matches(model, row, tolerance):
    c = model.coefficients(int(row["dim"]))
    exact = [float(row[name]) for name in ("c1", "c2", "pressure")]
    assert [c.c1, c.c2, c.pressure] == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("row", reference_coefficients("vicsek"))
def test_vicsek_matches_the_table(row):
    assert_matches(fs.Vicsek(float(row["noise"])), row, 1e-8)


@pytest.mark.parametrize("row", reference_coefficients("ptwa"))
def test_ptwa_matches_the_table_by_both_methods(row):
    model = fs.PTWA(float(row["lambda"]), float(row["alpha"]))
    assert_matches(model, row, 1e-6)
    assert abs(model.gci().c2 - float(row["c2"])) <= model.gci().error
    assert fs.reference.ptwa_gci(model).c2 == pytest.approx(float(row["c2"]), abs=1e-9)


@pytest.mark.parametrize("row", reference_coefficients("jump"))
def test_jump_matches_the_table(row):
    assert_matches(fs.Jump(float(row["noise"]), row["model"].removeprefix("jump-")), row, 1e-10)


@given(st.floats(-4, 2).map(lambda power: 10**power))
def test_vicsek_matches_its_closed_form_at_any_noise(d):
    c1 = ive(1, 1 / d) / ive(0, 1 / d)
    c = fs.Vicsek(d).coefficients()
    assert (c.c1, c.c2) == pytest.approx(
        (c1, c1 / (1 - np.exp(-2 / d) / ive(0, 1 / d) ** 2) - d), abs=1e-8
    )
    assert fs.Vicsek(d).coefficients(3).c1 == pytest.approx(1 / np.tanh(1 / d) - d, abs=1e-10)


def test_the_published_values():
    vicsek, jump = fs.Vicsek(0.1).coefficients(), fs.Jump(0.1).coefficients()
    assert (round(vicsek.c1, 4), round(vicsek.c2, 4)) == (0.9486, 0.8486)
    assert (round(jump.c1, 3), round(jump.c2, 3), round(jump.pressure, 3)) == (0.949, 0.854, 0.1)


@pytest.mark.parametrize("d", [0.01, 0.2, 5])
def test_the_vicsek_gci_is_the_known_function_everywhere(d):
    def integral(theta):
        return quad(lambda s: np.exp(-(np.cos(s) + 1) / d), 0, theta)[0]

    theta = np.array([-3, -1, 0.3, 2, 3.1])
    exact = [d * (angle - np.pi * integral(angle) / integral(np.pi)) for angle in theta]
    assert fs.Vicsek(d).gci()(theta) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("d", [0.05, 1])
def test_the_meshed_sphere_confirms_the_reduction(d):
    reduced, whole = fs.Vicsek(d).gci(3), fs.Vicsek(d).gci(3, on_sphere=True)
    assert (whole.c1, whole.c2) == pytest.approx((reduced.c1, reduced.c2), abs=1e-6)
    assert whole([0.3, 1.5, -2.5]) == pytest.approx(reduced([0.3, 1.5, -2.5]), rel=1e-4)


def test_the_ptwa_gci_agrees_with_the_spectral_one_and_has_zero_mean():
    model = fs.PTWA(1, 1)
    theta, kappa = np.meshgrid(np.linspace(-3, 3, 13), np.linspace(-3, 3, 9))
    psi = model.gci()(theta, kappa)
    assert psi == pytest.approx(fs.reference.ptwa_gci(model)(theta, kappa), abs=1e-3)
    assert psi == pytest.approx(-psi[::-1, ::-1], abs=1e-4)


def test_ptwa_warns_outside_its_trusted_range():
    with pytest.warns(UserWarning, match="outside the trusted range"):
        fs.PTWA(0.001, 0.001).coefficients()


def test_jump_laws_in_3d_and_of_ones_own():
    a = np.cos(0.8)  # uniform on a cap: cos θ is uniform on [a, 1]
    c1, square = (1 + a) / 2, (1 + a + a * a) / 3
    c = fs.Jump(0.8, "uniform").coefficients(3)
    assert (c.c1, c.c2, c.pressure) == pytest.approx(
        (c1, (3 * square - 1) / 2 / c1, (1 - square) / 2 / c1)
    )
    assert fs.Jump(0.3).coefficients(3).pressure == pytest.approx(0.3)
    own = fs.Jump(law=lambda theta: 1 + np.cos(theta)).coefficients()
    assert (own.c1, own.c2, own.pressure) == pytest.approx((0.5, 0, 1), abs=1e-10)
    assert fs.Jump(law=lambda theta: theta < 0.77).coefficients().c2 == pytest.approx(np.cos(0.77))


def test_repulsion_and_dlmp_coefficients():
    c1, c2 = 0.94859982595, 0.84859994560
    c = fs.Repulsion(0.1, mobility=0.5, alpha=2, k0=1 / 8).coefficients()
    assert (c.diffusion, c.crowding, c.viscosity) == pytest.approx(
        (np.pi / 12, np.pi / 6 * (0.1 + c2), (0.1 + c2) / 8)
    )
    assert fs.DLMP(0.1, f0=5).coefficients().pressure == pytest.approx(
        0.1 * (1 + 5 * (0.1 + c2) / c1)
    )
    assert fs.Vicsek(0.1, k0=1).coefficients(3).viscosity == pytest.approx(0.2 + 0.80434751881)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Vicsek(0), "noise must be greater than 0"),
        (lambda: fs.Vicsek(float("nan")), "finite"),
        (lambda: fs.Vicsek("0.2"), "finite number"),
        (lambda: fs.Vicsek(0.2, k0=-1), "k0 must be at least 0"),
        (lambda: fs.Vicsek(0.2).coefficients(4), "dim cannot be 4"),
        (lambda: fs.Repulsion(0.2, mobility=-1), "mobility"),
        (lambda: fs.DLMP(0.2, f0=-1), "f0"),
        (lambda: fs.PTWA(0, 1), "lambda"),
        (lambda: fs.PTWA(1, 1).coefficients(3), "2D only"),
        (lambda: fs.Jump(3.2, "uniform"), "below π"),
        (lambda: fs.Jump(0.1, "von mises"), "did you mean 'von_mises'"),
        (lambda: fs.Jump(law=np.cos), "not negative"),
        (lambda: fs.Jump(law=lambda theta: theta).coefficients(), "favour the mean"),
        (lambda: fs.SOH(1, 1, -1), "pressure"),
    ],
)
def test_parameters_out_of_range_are_refused(make, message):
    with pytest.raises(fs.InputError, match=message):
        make()
