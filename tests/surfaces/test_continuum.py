"""The macroscopic level on surfaces, against exact solutions and against the plane."""

from dataclasses import replace

import curved
import dolfinx
import numpy as np
import pytest
import ufl
from curved import AROUND_Z, Rolled, Tilted, data, mass_of, on_sphere, torus_error, torus_start
from helpers import orders, relative_l1, with_line, with_thin_columns
from lines import ran

import fe_swarm as fs
from fe_swarm.cg.smoothing import Smoother
from fe_swarm.dg.space import Space
from fe_swarm.host.petsc_options import SolverOptions


@pytest.mark.parametrize(
    ("degree", "order", "rate", "error"), [(2, 2, 2.5, 1e-3), (1, 1, 1.7, 6e-3)]
)
def test_the_flow_on_a_torus_converges_to_the_spectral_one(degree, order, rate, error):
    errors = []
    for h in (0.4, 0.2, 0.1):
        flow = fs.Macro(
            fs.torus(2, 0.8, h=h, order=order), fs.Vicsek(0.3), torus_start(), degree=degree
        )
        errors.append(torus_error(ran(flow, 1.5), "torus_limit"))
    assert errors[0] < error and orders(errors).min() > rate


def test_with_epsilon_it_is_nearer_to_the_kinetic_equation_than_the_limit_is():
    flow = fs.Macro(fs.torus(2, 0.8, h=0.2), fs.Vicsek(0.3), torus_start(), degree=2, epsilon=0.05)
    assert torus_error(ran(flow, 1.5), "torus") < 6e-4 < torus_error(flow, "torus_limit")


@pytest.mark.parametrize(("limiter", "error"), [(False, 2e-4), (True, 6e-3)])
def test_the_mill_on_a_sphere_stays_put(limiter, error):
    """The limiter takes the empty poles for fronts, as it does the middle of a mill in a disk."""

    def rho(x):
        return np.hypot(x[0], x[1]) ** 3.47294

    x, errors, start = on_sphere(4000), [], fs.Initial(rho, omega=AROUND_Z.omega)
    for h in (0.2, 0.1):
        flow = fs.Macro(fs.sphere(h=h), fs.Vicsek(0.2), start, degree=2, limiter=limiter)
        found = ran(flow, 3).snapshot().sample(x)
        errors.append(relative_l1(found["rho"], rho(x.T)))
    assert errors[1] < error and orders(errors) > 2.3
    assert np.abs(np.sum(found["omega"] * x, axis=1)).max() < 2e-3  # the mesh's own tilt
    assert np.abs(found["omega"][np.abs(x[:, 2]) < 0.8, 2]).max() < 5 * error


def density(x):
    return 1 + 0.4 * np.sin(2 * np.pi * x[0] / 3) * np.cos(x[1])


def direction(x):
    return 1.5 + np.cos(2 * np.pi * x[0] / 3) * x[1], 0.7 + 0.5 * np.sin(2 * np.pi * x[0] / 3)


def hollow(x):
    return np.cos(2 * np.pi * x[0] / 3) + x[1] ** 2 / 4


def several(lay):
    wary = fs.Rule(noise=0.3, speed=lambda *, rho_b: 1 / (1 + rho_b), mobility=0.05)
    return {
        "a": fs.Population(wary, avoids={"b": 0.3}),
        "b": fs.Population(
            fs.Vicsek(0.2),
            fs.Initial(0.5, omega=lay.vector(lambda x: (1 + 0 * x[0], -x[1]))),
            follows={"a": 1, "b": 1},
        ),
    }


CURRENT = fs.Rule(lambda a, *, current: 2 * current * ufl.sin(a), 0.3, mobility=0.05, alpha=1)
SCALES = {"epsilon": 0.1, "radius": 0.2}
# A model, given the way that the arena lies; the level's options; and the boundaries.
PROBLEMS = {
    "shocks": (lambda _: fs.Vicsek(0.2), {"degree": 2, "flux": "roe"}, {}),
    "assembled": (lambda _: fs.Vicsek(0.2), {"backend": "ufl"}, {"top": "open"}),
    "steered": (
        lambda lay: fs.Rule(noise=0.2, spin=0.7, potential=lay.scalar(hollow)),
        {"dt": 0.01},
        {},
    ),
    "repulsion": (
        lambda _: fs.Repulsion(0.2, mobility=0.1, k0=0.05),
        {"degree": 2},
        {"top": "exit"},
    ),
    "goal": (
        lambda _: fs.Vicsek(0.2, toward="top", source=lambda rho: rho * (1 - rho)),
        {},
        {"top": "exit"},
    ),
    "current": (lambda _: CURRENT, SCALES, {}),
    "anchor": (lambda _: fs.Vicsek(0.2, k0=0.1), {}, {"bottom": fs.Anchor(0.0)}),
    "populations": (several, SCALES, {"top": "exit"}),
}


class Flat:
    vector = scalar = staticmethod(lambda field: field)


def both(plane, lay, problem, end=0.4):
    """The greatest differences of the density and of the flux."""
    model, options, sides = problem
    x, found = np.random.default_rng(0).random((500, 2)) * np.ptp(data(plane).points, axis=0), []
    for domain, way in ((plane, Flat), (lay.domain, lay)):
        start = fs.Initial(way.scalar(density), omega=way.vector(direction))
        flow = ran(fs.Macro(domain, model(way), start, sides, **options), end)
        found.append(flow.snapshot().sample(x if way is Flat else lay.there(x)))
    flux = np.einsum("ian,na->ni", lay.axes(lay.there(x).T), found[0]["flux"])
    return max(
        np.abs(found[0]["rho"] - found[1]["rho"]).max(), np.abs(flux - found[1]["flux"]).max()
    )


# Iterative solves stop at their tolerance, which the frames change.
SOLVED = {"repulsion": 2e-5, "current": 2e-5, "anchor": 2e-5, "populations": 2e-5, "steered": 1e-8}


@pytest.mark.parametrize(
    "name", ["shocks", *(pytest.param(n, marks=pytest.mark.long) for n in list(PROBLEMS)[1:])]
)
def test_a_turned_plane_and_a_rolled_strip_give_the_planes_answer(name):
    strip = fs.rectangle(3, 2, h=0.25, periodic="x")
    assert both(strip, Tilted(strip), PROBLEMS[name]) < SOLVED.get(name, 1e-11)
    if name != "goal":  # the way's direction is a mean of the cells' gradients in space
        assert both(strip, Rolled(strip, 12), PROBLEMS[name]) < SOLVED.get(name, 1e-11)


@pytest.mark.long
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_so_do_curved_walls_with_an_inlet(cell):
    ring = fs.annulus(0.4, 3, h=0.4, cell=cell)
    lay = Tilted(ring)
    x, found = np.random.default_rng(0).uniform(0.4, 2, (300, 2)), []
    for domain, way in ((ring, Flat), (lay.domain, lay)):
        start = fs.Initial(
            way.scalar(density), omega=way.vector(lambda x: (x[0] - x[1], x[0] + x[1]))
        )
        flow = ran(fs.Macro(domain, fs.Vicsek(0.2), start, {"inner": "fixed"}, degree=2), 0.4)
        found.append(flow.snapshot().sample(x if way is Flat else lay.there(x))["rho"])
    assert found[1] == pytest.approx(found[0], abs=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fused", "ufl"])
def test_so_do_thin_cells_with_steps_of_their_own_and_a_barrier(backend):
    graded = with_thin_columns(60 if backend == "fused" else 50, 50)
    plane = with_line(data(graded), lambda x: (abs(x[1] - 4) < 1e-9) & (x[0] < 6))
    problem = lambda _: fs.Vicsek(0.2), {"backend": backend}, {"fence": "wall"}
    assert (
        len(
            fs.Macro(
                plane, fs.Vicsek(0.2), fs.Initial(theta=0), {"fence": "wall"}
            )._inner.scheme.tiers
        )
        > 1
    )
    assert both(plane, Tilted(plane), problem, 0.1) < 1e-10


@pytest.mark.long
@pytest.mark.parametrize(("degree", "order"), [(2, 2), (1, 1), (0, 2)])
def test_the_kernel_does_what_the_forms_say(degree, order):
    rule = fs.Rule(noise=lambda *, x: 0.3 + x[2] / 9)  # its medium has gradients
    ring, states = fs.torus(2, 0.8, h=0.5, order=order), []
    for backend in ("fused", "ufl"):
        flow = fs.Macro(ring, rule, torus_start(), degree=degree, backend=backend)
        states.append(next(ran(flow, 0.3)._inner.integrator.read()))
    assert states[0] == pytest.approx(states[1], abs=1e-11)


@pytest.mark.long
@pytest.mark.parametrize(("degree", "order"), [(1, 1), (2, 2)])
def test_a_vector_diffuses_by_the_covariant_laplacian(degree, order):
    """On the unit sphere, Δ takes a rotation to −1 times itself, and ∇(xy) to −5 times."""
    errors = []
    for h in (0.2, 0.1):
        space = Space(fs.sphere(h=h, order=order)._inner, degree)
        x = space.coordinates()
        fields = (
            np.cross([0.3, 0.5, 1], x),
            x[..., [1, 0, 2]] * [1, 1, 0] - 2 * x * x[..., :1] * x[..., 1:2],
        )
        rotation, gradient = map(space.in_frames, fields)
        smoother = Smoother("test", space, SolverOptions(), vectors=True)
        found = smoother.at_nodes(smoother.smoothed(rotation + gradient, 0.2, 0.0))
        errors.append(relative_l1(found, rotation / 1.2 + gradient / 2))
    assert errors[1] < 3e-3 and orders(errors) > 1.8


def test_repulsion_spreads_a_ripple_on_a_sphere_at_the_rate_of_its_harmonic():
    start = fs.Initial(lambda x: 1 + 1e-3 * x[0] * x[1], omega=AROUND_Z.omega)
    model = fs.Repulsion(0.2, mobility=0.2, speed=1e-9)
    flow, x = fs.Macro(fs.sphere(h=0.2), model, start, degree=2, dt=0.02), on_sphere(500)
    decay = np.exp(-6 * flow.coefficients.diffusion * 0.5)
    assert (
        relative_l1(
            ran(flow, 0.5).snapshot().sample(x)["rho"] - 1, 1e-3 * decay * x[:, 0] * x[:, 1]
        )
        < 5e-3
    )


def test_spin_turns_to_the_left_seen_from_outside():
    flow = fs.Macro(
        fs.sphere(h=0.3), fs.Rule(noise=0.2, spin=1, speed=1e-9), AROUND_Z, degree=2, dt=0.01
    )
    omega = ran(flow, 0.5).snapshot().sample([[1, 0, 0], [0, -1, 0]])["omega"]
    assert omega[:, 2] == pytest.approx(np.sin(0.5), abs=1e-3)


@pytest.mark.long
def test_a_coupled_equation_lives_on_the_same_surface():
    """The swarm lays a scent that spreads, and a mode of that decays as the sphere's harmonic."""
    globe = fs.sphere(h=0.2)
    space = dolfinx.fem.functionspace(globe.mesh, ("P", 2))
    c, u, v = dolfinx.fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    c.interpolate(lambda x: x[2])
    start = fs.Initial(1, omega=AROUND_Z.omega)
    flow = fs.Macro(globe, fs.Vicsek(0.2, potential=-c, speed=1e-9), start, degree=2, dt=0.01)
    step = dolfinx.fem.Constant(globe.mesh, 0.0)
    from dolfinx.fem.petsc import LinearProblem

    def spread(w):
        return step / 2 * ufl.dot(ufl.grad(w), ufl.grad(v))

    left, right = (u * v + spread(u)) * globe.dx, ((c + step * flow.rho) * v - spread(c)) * globe.dx
    problem = LinearProblem(
        left, right, petsc_options_prefix="scent_", petsc_options={"pc_type": "lu"}
    )

    def advance(t, dt):
        step.value = dt
        c.x.array[:] = problem.solve().x.array

    flow.couple(advance, c=c)
    x = on_sphere(200)
    found = ran(flow, 0.5).snapshot().sample(x)
    assert found["c"] == pytest.approx(0.5 + np.exp(-1) * x[:, 2], abs=1e-3)
    turn = flow.coefficients.turning * (1 - np.exp(-1)) / 2  # ∫|∇c| dt at the equator
    assert flow.snapshot().sample([1, 0, 0])["omega"][0, 2] == pytest.approx(
        np.tanh(turn), abs=2e-3
    )


@pytest.mark.long
def test_check_estimates_the_true_error():
    flow = fs.Macro(fs.torus(2, 0.8, h=0.4), fs.Vicsek(0.3), torus_start())
    found = fs.check(flow, 1.5, progress=False)
    assert found.error == pytest.approx(torus_error(ran(flow, 1.5), "torus_limit"), rel=0.3)
    assert "To test its shape" in found.advice and "refine" not in found.advice


@pytest.mark.long
def test_a_run_goes_on_from_another_mesh_and_another_level():
    first = ran(
        fs.Macro(fs.torus(2, 0.8, h=0.3, order=1), fs.Vicsek(0.3), torus_start(), degree=2), 0.5
    )
    later = fs.Macro(
        fs.torus(2, 0.8, h=0.25), fs.Vicsek(0.3), first.snapshot().as_initial(), degree=2
    )
    assert torus_error(ran(later, 1), "torus_limit") < 5e-3
    agents = fs.Particles(
        first.domain,
        fs.Vicsek(0.3),
        later.snapshot().as_initial(),
        count=100_000,
        radius=0.2,
        epsilon=0.1,
    )
    found = fs.compare(later.snapshot(), replace(agents.snapshot(), time=later.time))
    assert found.rho < 1.2 * found.rho_noise and found.omega < 0.1
    assert mass_of(agents) == pytest.approx(mass_of(later), rel=0.01)


def test_compare_does_not_take_the_tilt_of_flat_cells_for_a_difference():
    start = fs.Initial(lambda x: 1 - x[2] ** 2, omega=AROUND_Z.omega)
    coarse, fine = (fs.Macro(fs.sphere(h=h, order=1), fs.Vicsek(0.2), start) for h in (0.3, 0.13))
    large = fs.Macro(fs.sphere(2, h=1), fs.Vicsek(0.2), AROUND_Z)
    assert fs.compare(coarse, fine).omega < 0.01  # the cells are tilted by about 0.07
    with pytest.raises(fs.InputError, match="different surfaces"):
        fs.compare(coarse, large)


@pytest.mark.parametrize("order", [1, 2])
def test_a_start_that_points_out_of_a_sphere_is_warned_of(order):
    with pytest.warns(UserWarning, match="nearly normal"):
        fs.Macro(fs.sphere(h=0.25, order=order), fs.Vicsek(0.2), fs.Initial(omega=lambda x: x))


def test_the_vorticity_of_a_rotating_sphere():
    mill = fs.Macro(fs.sphere(h=0.1), fs.Vicsek(0.2), AROUND_Z, degree=2)
    x = on_sphere(300)
    x = x[np.abs(x[:, 2]) < 0.7]
    exact = mill.coefficients.c1 * x[:, 2] / np.hypot(x[:, 0], x[:, 1])
    assert mill.snapshot().sample(x, "vorticity")["vorticity"] == pytest.approx(exact, abs=0.03)


def test_what_a_surface_cannot_do_is_refused():
    problem = fs.sphere(h=0.5), fs.Vicsek(0.2), AROUND_Z
    flow = fs.Macro(*problem)
    for attempt, words in (
        (lambda: fs.Kinetic(*problem, epsilon=0.1), "does not run on a surface"),
        (lambda: fs.steady(flow), "not available on a surface"),
        (flow.residual, "not available on a surface"),
        (lambda: fs.to_grid(flow), "fills no grid"),
        (lambda: fs.mass_flux(flow, [(0, 0, 1), (1, 0, 0)]), "on a surface, give the name"),
        (lambda: problem[0].extrude(1), "this is a surface"),
        (lambda: problem[0].lift(1), "only a plane arena"),
        (lambda: fs.Macro(*problem[:2], fs.Initial(omega=(1, 0))), "3 components"),
        (
            lambda: fs.Macro(
                curved.Tilted(fs.disk(1, h=1)).domain,
                problem[1],
                fs.Initial(omega=tuple(curved.TILT[:, 2])),
            ),
            "normal to the surface",
        ),
    ):
        with pytest.raises(fs.InputError, match=words):
            attempt()
