"""Rods, which align head to tail too."""

import numpy as np
import pytest
import ufl
from lines import NEMATIC, ORDERS, ran
from scipy.integrate import quad

import fe_swarm as fs

SQUARE = fs.rectangle(1, 1, h=0.3, periodic="xy")
LEVELS = {fs.Kinetic: {}, fs.Particles: {"count": 8000, "radius": 0.25}}
# In the doubled angle it is the polar rule current × sin(a), with the noise 1.
RODS = fs.Rule(lambda a, *, current: current * ufl.sin(2 * a), 0.5, alignment="nematic")
POINTS = np.random.default_rng(0).random((200, 2))


@pytest.mark.parametrize("kind", [fs.Kinetic, pytest.param(fs.Particles, marks=pytest.mark.long)])
def test_rods_settle_in_their_uniform_order_and_forget_their_heads(kind):
    level = kind(SQUARE, RODS, fs.Initial(3, 0.7, order=0.6), epsilon=0.004, **LEVELS[kind])
    found, tolerance = (
        ran(level, 0.4).snapshot().sample(POINTS),
        1e-4 if kind is fs.Kinetic else 0.02,
    )
    assert RODS.uniform_order(3) == pytest.approx(ORDERS[3], abs=1e-5)
    assert found["nematic"].mean() == pytest.approx(ORDERS[3], abs=tolerance)
    assert np.abs(found["director"] @ [np.cos(0.7), np.sin(0.7)]).min() > 0.98
    assert level.snapshot().diagnostics()["order"] < 0.03


@pytest.mark.long
def test_rods_in_3d_have_the_order_of_their_equilibrium():
    def mean(f):
        return quad(lambda c: f(c) * np.exp(c * c / 0.3), 0, 1)[0]

    exact = mean(lambda c: 1.5 * c * c - 0.5) / mean(lambda c: 1)
    cube, start = fs.box(1, 1, 1, h=0.3, periodic="xyz"), fs.Initial(omega=(1, 2, 2), order=0.9)
    rods = ran(fs.Particles(cube, NEMATIC, start, epsilon=0.01, count=20_000, radius=0.3), 0.1)
    found = rods.snapshot().sample(np.random.default_rng(0).random((200, 3)))
    assert (NEMATIC.uniform_order(1, 3), found["nematic"].mean()) == pytest.approx(
        [exact] * 2, abs=0.015
    )
    assert np.abs(found["director"] @ [1, 2, 2]).min() > 2.9


@pytest.mark.filterwarnings("ignore:the flow drifts")
def test_the_director_is_interpolated_and_averaged_without_its_sign():
    """The stored one flips its sign where it passes the y axis."""
    start = fs.Initial(theta=lambda x: np.pi / 2 + 0.1 * np.sin(2 * np.pi * x[0]))
    level = fs.Kinetic(SQUARE, NEMATIC, start, epsilon=0.1)
    level.run(0.3, average_from=0, progress=False)
    for state in (level.snapshot(), level.average()):
        found = state.sample(POINTS)
        assert np.abs(found["director"][:, 1]).min() > 0.99
        assert found["nematic"] == pytest.approx(NEMATIC.uniform_order(1), abs=0.02)


def test_the_director_is_drawn_as_lines():
    level = fs.Kinetic(SQUARE, NEMATIC, fs.Initial(theta=1), epsilon=0.1)
    (lines,) = [c for c in fs.plot(level, field="nematic").axes[0].collections if hasattr(c, "U")]
    assert lines.headlength == 0
    assert pytest.approx(np.tan(1), rel=1e-3) == lines.V / lines.U


def test_profiles_and_comparisons_are_of_the_axis():
    rods, turned = (
        fs.Kinetic(SQUARE, NEMATIC, fs.Initial(theta=theta), epsilon=0.1)
        for theta in (lambda x: np.pi / 2 + 0.1 * np.sin(2 * np.pi * x[0]), np.pi / 2 - 0.5)
    )
    along_y = fs.plot(rods, line=[(0, 0.4), (1, 0.4)]).axes[1].lines[1].get_ydata()
    assert along_y * np.sign(along_y[0]) == pytest.approx(NEMATIC.uniform_order(1), abs=0.03)
    assert "0.5 radians apart" in str(fs.compare(rods, turned))


def test_rods_are_steady_only_once_their_axis_is():
    level = fs.Kinetic(
        SQUARE, RODS, lambda x, a: (1 + np.cos(2 * a) / 9) * 1.5 / np.pi, epsilon=0.2
    )
    level.run(50, steady=1e-5, progress=False)
    assert level.snapshot().sample(POINTS)["nematic"] == pytest.approx(ORDERS[3], abs=1e-4)


@pytest.mark.parametrize("kind", LEVELS)
def test_rods_go_on_from_the_axis_of_a_snapshot_that_has_only_fields(kind, tmp_path):
    earlier = fs.Particles(SQUARE, RODS, fs.Initial(3, 1), epsilon=1, **LEVELS[fs.Particles])
    earlier.run(0.2, fs.Save(tmp_path / "run", every=0.1), progress=False)
    start = fs.Result(tmp_path / "run").snapshot(0.1).as_initial()
    with pytest.warns(UserWarning, match="density and axis carry over"):
        found = kind(SQUARE, RODS, start, epsilon=0.1, **LEVELS[kind]).snapshot().sample(POINTS)
    assert found["nematic"].mean() == pytest.approx(ORDERS[3], abs=0.02)
    assert np.abs(found["director"] @ [np.cos(1), np.sin(1)]).min() > 0.98


@pytest.mark.parametrize("epsilon", [None, 0.1])
def test_the_macro_level_refuses_rods(epsilon):
    with pytest.raises(fs.InputError, match=r"nematic.*its levels are: kinetic, particles"):
        fs.Macro(SQUARE, NEMATIC, fs.Initial(theta=0), epsilon=epsilon)
