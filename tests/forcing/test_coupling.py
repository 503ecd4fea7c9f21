"""A user's own equation beside the swarm."""

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.fem.petsc import LinearProblem
from helpers import final_fields, on_ranks, orders, python
from mpi4py import MPI

import fe_swarm as fs

SOLVER = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def attractant(c, rho, extra=lambda t: 0):
    """A Crank–Nicolson step of ∂t c = 0.1 Δc + ρ − c + extra(t)."""
    space, mesh = c.function_space, c.function_space.mesh
    u, v, old = ufl.TrialFunction(space), ufl.TestFunction(space), c.copy()
    middle, step = dolfinx.fem.Constant(mesh, 0.0), dolfinx.fem.Constant(mesh, 1.0)
    mean = (u + old) / 2
    form = ((u - old) / step + mean - rho - extra(middle)) * v
    form += 0.1 * ufl.dot(ufl.grad(mean), ufl.grad(v))
    a, right = ufl.system(form * ufl.dx(degree=6))
    problem = LinearProblem(a, right, u=c, petsc_options=SOLVER, petsc_options_prefix="c_")

    def advance(t, dt):
        old.x.array[:], middle.value, step.value = c.x.array, t + dt / 2, dt
        problem.solve()

    return advance


def manufactured_errors(h):
    """ρ feeds c, whose gradient steers and whose value breeds. UFL derives what makes it exact."""
    arena, k = fs.rectangle(1, 1, h=h, periodic="xy"), 2 * np.pi
    x, n = ufl.SpatialCoordinate(arena.mesh), fs.Vicsek(0.3).coefficients()

    def exact(t):
        rho = 1 + 0.3 * ufl.sin(k * x[0] - 3 * t)
        theta = 0.5 + 0.3 * ufl.cos(k * x[1] + 4 * t)
        return rho, theta, 0.2 * ufl.cos(k * (x[0] + x[1])) * ufl.cos(5 * t)

    def lacks(t):
        t = ufl.variable(t)
        rho, theta, c = exact(t)
        omega = ufl.as_vector([ufl.cos(theta), ufl.sin(theta)])
        turning = (
            ufl.diff(omega, t) + n.c2 * ufl.grad(omega) * omega + n.pressure * ufl.grad(rho) / rho
        )
        return (
            ufl.diff(rho, t) + ufl.div(n.c1 * rho * omega) - rho * c,
            turning / n.turning - ufl.grad(c),
            ufl.diff(c, t) - 0.1 * ufl.div(ufl.grad(c)) - rho + c,
        )

    space = dolfinx.fem.functionspace(arena.mesh, ("P", 2))
    c, clock = dolfinx.fem.Function(space), dolfinx.fem.Constant(arena.mesh, 0.0)
    c.interpolate(lambda x: 0.2 * np.cos(k * (x[0] + x[1])))
    births, steering, _ = lacks(clock)
    model = fs.Vicsek(0.3, potential=-c, steering=steering, source=lambda rho: rho * c + births)
    flow = fs.Macro(arena, model, fs.Initial(*exact(clock)[:2]), degree=2)
    step = attractant(c, flow.rho, lambda t: lacks(t)[2])

    def advance(t, dt):
        step(t, dt)
        clock.value = t + dt

    flow.couple(advance, c=c, clock=clock)
    flow.run(0.3)
    rho, theta, attraction = exact(clock)
    errors = (flow.rho - rho, flow.omega[1] - ufl.sin(theta), c - attraction)
    forms = (dolfinx.fem.form(error**2 * arena.dx(degree=6)) for error in errors)
    return np.sqrt([arena.comm.allreduce(dolfinx.fem.assemble_scalar(form)) for form in forms])


def a_coupled_problem_converges():
    errors = [manufactured_errors(h) for h in (1 / 8, 1 / 16)]
    assert orders(errors).min() > 1.8 and errors[-1].max() < 2e-3, errors


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_coupled_problem_converges_at_second_order(ranks):
    on_ranks(a_coupled_problem_converges, ranks)


def chemotaxis(level="macro", own_mesh=False, degree=2):
    arena = fs.rectangle(1, 1, h=0.25)
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 3, 3) if own_mesh else arena.mesh
    c, eaten = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", degree))), np.zeros(2)
    problem = (arena, fs.Vicsek(0.3, potential=-5 * c), fs.Initial(lambda x: 1 + x[0], 1))
    flow = {
        "macro": lambda: fs.Macro(*problem),
        "kinetic": lambda: fs.Kinetic(*problem, epsilon=0.1),
        "particles": lambda: fs.Particles(*problem, count=1000, radius=0.2, epsilon=0.1),
    }[level]()
    step = attractant(c, ufl.SpatialCoordinate(mesh)[0] if own_mesh else flow.rho)

    def advance(t, dt):
        step(t, dt)
        eaten[:] += dt

    flow.couple(advance, c=c, eaten=eaten)
    return flow, c, eaten


KINDS = [("macro", False), ("macro", True), ("kinetic", False), ("particles", False)]


def first_halves():
    for kind in KINDS:
        chemotaxis(*kind)[0].run(0.1, fs.Save(str(kind), 0.1))


@pytest.mark.slow
def test_a_coupled_run_resumes_with_its_state_on_other_ranks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    on_ranks(first_halves, 2)
    for kind in KINDS:
        whole, c, _ = chemotaxis(*kind)
        whole.run(0.2, fs.Save("whole", 0.1, overwrite=True))
        resumed, resumed_c, eaten = chemotaxis(*kind)
        resumed.run(0.2, fs.Save(str(kind), 0.1, resume=True))
        assert resumed_c.x.array == pytest.approx(c.x.array, abs=1e-9)
        assert eaten == pytest.approx(0.2)
        ours, theirs = final_fields("whole"), final_fields(str(kind))
        assert ("c" in ours) == (not kind[1])
        for name in ours:
            assert ours[name] == pytest.approx(theirs[name], abs=1e-7), (kind, name)


def test_a_resume_needs_the_same_coupling(tmp_path):
    flow = chemotaxis()[0]
    flow.run(0.05, fs.Save(tmp_path))
    with pytest.raises(fs.InputError, match="coupled c has another mesh, element or shape"):
        chemotaxis(degree=1)[0].run(0.1, fs.Save(tmp_path, resume=True))
    with pytest.raises(fs.InputError, match="was coupled to c, eaten, and is now to nothing"):
        fs.Macro(flow.domain, flow.model, fs.Initial(theta=1)).run(
            0.1, fs.Save(tmp_path, resume=True)
        )


def test_a_failed_step_leaves_the_coupled_state_at_the_swarm_s_time():
    model = fs.Vicsek(0.3, source=lambda x, t: np.sqrt(0.3 - t) + 0 * x[0])
    flow, clock = fs.Macro(fs.rectangle(1, 1, h=0.25), model, fs.Initial(theta=0)), np.zeros(1)
    flow.couple(lambda t, dt: clock.__iadd__(dt), dt=0.01, clock=clock)
    with pytest.raises(fs.RunError, match="source is nan"):
        flow.run(1)
    assert clock[0] == pytest.approx(flow.time) and 0.27 < flow.time <= 0.3


def test_what_cannot_be_coupled_is_refused():
    problem = (fs.rectangle(1, 1, h=0.5), fs.Vicsek(0.3), fs.Initial(theta=0))
    flow, state = fs.Macro(*problem), np.zeros(1)
    for attempt, message in [
        (lambda: flow.couple(print), "name what your equation advances"),
        (lambda: flow.couple(print, c=1.0), "must be a DOLFINx function"),
        (lambda: flow.couple(print, flux=state), "another name"),
        (lambda: fs.Macro(*problem, runs=2).couple(print, c=state), "runs = 1"),
        (lambda: fs.check(chemotaxis()[0], 1), "cannot remake your coupled equation"),
        (lambda: fs.steady(chemotaxis()[0]), "cannot see a coupled equation"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            attempt()
    flow.couple(lambda t, dt: state.fill(np.nan), c=state)
    with pytest.raises(fs.RunError, match="c is not finite"):
        flow.run(1)


FAILING = """
import numpy as np, fe_swarm as fs
flow = fs.Macro(fs.rectangle(1, 1, h=0.25), fs.Vicsek(0.3), fs.Initial(theta=0))
flow.couple(lambda t, dt: flow.domain.comm.allreduce(1 / flow.domain.comm.rank), c=np.zeros(1))
flow.run(1)
"""


@pytest.mark.long
def test_an_error_in_the_user_s_step_on_one_rank_ends_all():
    done = python("-c", FAILING, ranks=2, check=False, timeout=120)
    assert done.returncode and "ZeroDivisionError" in done.stderr
