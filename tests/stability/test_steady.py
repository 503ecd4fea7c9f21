"""The residual as a form, steady states by Newton's method and by waiting, and anchoring walls."""

import json

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import main, on_ranks, orders, relative_l1, sets, succeed
from mpi4py import MPI
from scipy.integrate import solve_bvp

import fe_swarm as fs

pytestmark = pytest.mark.long


def newton_finds_the_mill_from_a_rough_guess():
    model, arena = fs.Vicsek(0.3), fs.annulus(1, 2, h=0.2)
    rough = fs.Initial(
        lambda x: 2 + 0.6 * np.sin(2 * x[0]),
        lambda x: np.arctan2(x[0], -x[1]) + 0.3 * np.cos(x[0] + 3 * x[1]),
    )
    flow = fs.Macro(arena, model, rough, degree=2)
    state, mass = fs.steady(flow), flow.snapshot().diagnostics()["mass"]
    power = model.coefficients().c2 / 0.3 + 2
    exact = fs.reference.mill(model.coefficients(), mass * power / (2 * np.pi * (2**power - 1)))
    z = np.linspace(1.01, 1.99, 300) * np.exp(1j * np.arange(300))
    found = state.sample(np.column_stack([z.real, z.imag]))
    assert relative_l1(found["rho"], exact.rho([z.real, z.imag])) < 2e-4
    assert found["omega"] @ [1, 1j] == pytest.approx(1j * z / abs(z), abs=1e-3)
    assert state.diagnostics()["mass"] == pytest.approx(mass, rel=1e-13)
    assert flow.snapshot().diagnostics()["rho_max"] < 2.7


@pytest.mark.parametrize("ranks", [1, 2])
def test_newton_finds_the_mill_from_a_rough_guess(ranks):
    on_ranks(newton_finds_the_mill_from_a_rough_guess, ranks)


@pytest.mark.slow
def test_a_very_rough_guess_goes_by_way_of_smoother_states():
    rough = fs.Initial(
        lambda x: 1 + 0.8 * np.sin(2 * x[0]),
        lambda x: np.arctan2(x[0], -x[1]) + 0.8 * np.cos(x[0] + 3 * x[1]),
    )
    model = fs.Vicsek(0.3)
    state = fs.steady(fs.Macro(fs.annulus(1, 2, h=0.15), model, rough, degree=2))
    inner, outer = state.sample([[0, 1.2], [-1.8, 0]])["rho"]
    assert outer / inner == pytest.approx(1.5 ** (model.coefficients().c2 / 0.3), rel=1e-3)


@pytest.mark.slow
def test_a_sparse_swarm_grows_to_its_steady_density():
    model = fs.Vicsek(0.3, source=lambda rho: rho * (1 - rho))
    flow = fs.Macro(fs.rectangle(1, 1, h=0.34, periodic="xy"), model, fs.Initial(0.1, 0))
    assert fs.steady(flow).diagnostics()["mass"] == pytest.approx(1)


def test_the_residual_is_the_right_side_of_the_equations():
    """Against their strong form, which UFL differentiates."""
    errors, k = [], 2 * np.pi
    for h in (1 / 8, 1 / 16):
        arena = fs.rectangle(1, 1, h=h, periodic="xy")
        x = ufl.SpatialCoordinate(arena.mesh)
        rho, theta = 1 + 0.3 * ufl.sin(k * x[0]), 0.5 * ufl.cos(k * (x[0] + x[1]))
        food, potential = 1 + ufl.sin(k * x[1]) / 2, 0.1 * ufl.cos(k * x[1])
        model = fs.Repulsion(
            0.2,
            mobility=0.1,
            k0=0.02,
            alpha=1,
            potential=potential,
            source=lambda rho, food=food: rho * (food - rho),
        )
        form, q = fs.Macro(arena, model, fs.Initial(rho, theta), degree=3).residual()
        c, omega = model.coefficients(), ufl.as_vector([ufl.cos(theta), ufl.sin(theta)])
        drift, side = -c.diffusion * ufl.grad(rho), ufl.perp(omega)
        gain = rho * (food - rho) - ufl.div(rho * (c.c1 * omega + drift))
        push = c.viscosity * ufl.div(ufl.grad(rho * omega)) - ufl.grad(model.pressure_law(rho, c))
        turn = ufl.dot(push - c.turning * rho * ufl.grad(potential), side)
        turn -= rho * ufl.dot(c.c2 * omega + drift, ufl.grad(theta))
        rates = ufl.as_vector([gain, *(gain * omega + turn * side)])
        weight = ufl.as_vector([ufl.cos(k * x[0]), ufl.sin(k * x[1]), ufl.cos(k * (x[0] + x[1]))])
        test = dolfinx.fem.Function(q.function_space)
        test.interpolate(
            dolfinx.fem.Expression(weight, q.function_space.element.interpolation_points)
        )
        found = dolfinx.fem.assemble_vector(dolfinx.fem.form(form)).array @ test.x.array
        exact = dolfinx.fem.assemble_scalar(
            dolfinx.fem.form(ufl.dot(rates, test) * arena.dx(degree=8))
        )
        errors.append(abs(found / exact - 1))
    assert errors[1] < min(errors[0] / 4, 2e-5), errors


def test_a_user_s_boundary_terms_add_to_the_residual():
    arena = fs.rectangle(2, 1, h=0.25)
    sides = {"left": fs.Fixed(2, 0), "right": "open"}
    flow = fs.Macro(arena, fs.Vicsek(0.3), fs.Initial(1.5, 0), sides)
    form, q = flow.residual()
    v = ufl.TestFunction(q.function_space)
    form += 3 * v[0] * arena.ds("top") - v[0] * arena.ds("left")
    gain = dolfinx.fem.assemble_vector(dolfinx.fem.form(form)).array[::3].sum()
    assert gain == pytest.approx(6 - 1 - fs.mass_flux(flow, "left") - fs.mass_flux(flow, "right"))


@pytest.mark.slow
def test_a_source_with_functions_of_another_mesh_sets_the_steady_density():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 3, 2)
    food = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    food.interpolate(lambda x: 3 * x[0] + 4 * x[1])
    rate, slope = dolfinx.fem.Constant(mesh, 2.0), ufl.grad(food)
    model = fs.Vicsek(0.3, source=lambda rho: ufl.dot(slope, slope) - rate * rho)
    flow = fs.Macro(fs.rectangle(1, 1, h=0.34, periodic="xy"), model, fs.Initial(9, 0))
    assert fs.steady(flow).diagnostics()["mass"] == pytest.approx(12.5)


ANCHORED = fs.Repulsion(0.3, mobility=1, phi0=0.5, k0=0.2)


def between_anchors(bottom, top):
    """The steady ρ and θ across a channel of unit width and mass."""
    c = ANCHORED.coefficients()

    def slopes(_, u):
        rho, theta, torque, _ = u
        rise, twist = c.c1 * np.sin(theta) / c.diffusion, torque / rho**2
        load = rho * (c.c2 - c.c1) * np.sin(theta) * twist + c.pressure * np.cos(theta) * rise
        return [rise, twist, rho * load / c.viscosity, rho]

    def ends(low, high):
        return [low[1] - bottom, high[1] - top, low[3], high[3] - 1]

    y = np.linspace(0, 1, 50)
    return solve_bvp(slopes, ends, y, [1 + 0 * y, 0 * y, 0 * y, y], tol=1e-8).sol


@pytest.mark.parametrize(
    ("method", "order", "error"),
    [pytest.param("newton", 1.8, 1e-3, marks=pytest.mark.slow), ("run", 1, 2e-3)],
)
def test_anchoring_walls_hold_their_angles_and_the_mass(method, order, error):
    exact, y, errors = between_anchors(0.4, -0.2), np.linspace(0.003, 0.997, 200), []
    sides = {"bottom": fs.Anchor(theta=0.4), "top": fs.Anchor(angle=np.pi - 0.2)}
    for h in (1 / 8, 1 / 16):
        flow = fs.Macro(
            fs.rectangle(3 * h, 1, h=h, periodic="x"), ANCHORED, fs.Initial(theta=0), sides
        )
        if method == "run":
            flow.run(10, steady=1e-4)
        state = flow.snapshot() if method == "run" else fs.steady(flow)
        found = state.sample(np.column_stack([0 * y + 0.3 * h, y]))
        errors.append(
            np.abs([found["rho"], np.angle(found["omega"] @ [1, 1j])] - exact(y)[:2]).mean()
        )
        assert state.diagnostics()["mass"] == pytest.approx(3 * h, rel=1e-12)
        assert found["omega"][[0, -1], 1] == pytest.approx(np.sin([0.4, -0.2]), abs=0.01)
    assert orders(errors)[0] > order and errors[1] < error, errors


def test_in_three_dimensions_anchors_twist_a_stream_evenly():
    sides = {"front": "anchor", "back": fs.Anchor(omega=[np.cos(0.5), np.sin(0.5), 0])}
    start = fs.Initial(omega=[1, 0, 0.1])
    flow = fs.Macro(
        fs.box(0.75, 0.75, 1, h=0.25, periodic="xy"), fs.Vicsek(0.3, k0=0.3), start, sides
    )
    flow.run(20, steady=1e-3)
    z = np.linspace(0.05, 0.95, 7)
    omega = flow.snapshot().sample(np.column_stack([0 * z + 0.3, 0 * z + 0.2, z]))["omega"]
    assert np.arctan2(omega[:, 1], omega[:, 0]) == pytest.approx(0.5 * z, abs=0.01)


def test_an_anchor_that_cannot_act_is_refused():
    arena, start = fs.rectangle(1, 1, h=0.5), fs.Initial(theta=0)
    viscous, sides = fs.Vicsek(0.3, k0=0.1), {"top": "anchor"}
    for attempt, message in [
        (lambda: fs.Macro(arena, fs.Vicsek(0.3), start, sides), "acts through viscosity"),
        (lambda: fs.Kinetic(arena, fs.Vicsek(0.3), start, sides, epsilon=0.1), "macro level only"),
        (lambda: fs.Macro(arena, viscous, start, {"left": "anchor"}), "no sense along the wall"),
        (
            lambda: fs.Macro(fs.box(1, 1, 1, h=1), viscous, start, {"top": fs.Anchor(0)}),
            "give omega",
        ),
    ]:
        with pytest.raises(fs.InputError, match=message):
            attempt()
    with pytest.warns(UserWarning, match="across a wall that it cannot pass"):
        fs.Macro(arena, viscous, start, {"top": fs.Anchor(0.5)})


@pytest.mark.parametrize("level", ["macro", "kinetic"])
def test_a_run_stops_when_it_is_steady(case, level):
    run = [
        "run",
        case,
        "--level",
        level,
        *sets("boundary.left.theta=0", "time.steady=1e-5", "output.every=100"),
    ]
    assert "not steady at the end" in main(*run, "--out", "r")[2]
    succeed(*run, *sets("time.end=100"), "--out", "r", "--resume")
    result = fs.Result("r")
    assert result.summary["steady"] and result.summary["change"] < 1e-5
    assert 2 < result.times[-1] < 50
    assert result.snapshot().sample([[1.7, 0.4]])["rho"] == pytest.approx(1, abs=1e-3)
    assert "never steady" in main(*run, "--level", "particles")[2]


def test_states_without_modes_are_explained(case):
    def message(*changes):
        code, _, err = main("modes", case, *sets(*changes), "--count", 0)
        assert code
        return err

    assert "boundary 'left' depends on time" in message()
    still = ["boundary.left.theta=0"]
    assert "steering or the potential depends on time" in message(*still, "model.potential=x * t")
    assert "a degree of 1 or more" in message(*still, "macro.degree=0")
    assert "vacuum near" in message(*still, "initial.rho=x < 1")
    assert "not smooth" in message(*still, "boundary.left.rho=1 + 3 * (y < 0.45)")
    found = json.loads(succeed("modes", case, *sets(*still), "--count", 0, "--json"))
    assert found["state"]["rho_max"] == pytest.approx(1)
    growing = fs.Macro(
        fs.rectangle(1, 1, h=0.34, periodic="xy"),
        fs.Vicsek(0.3, source=lambda rho: 1 + rho**2),
        fs.Initial(theta=0),
    )
    with pytest.raises(fs.RunError, match="found no steady state near this one"):
        fs.steady(growing)
