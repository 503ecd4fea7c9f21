"""DOLFINx functions, UFL and gridded data as fields."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.interpolate import RegularGridInterpolator

import fe_swarm as fs
from fe_swarm.domain.fields import taken

LEVELS = {
    "macro": lambda *problem: fs.Macro(*problem, degree=2),
    "kinetic": lambda *problem: fs.Kinetic(*problem, epsilon=0.1),
    "particles": lambda *problem: fs.Particles(*problem, count=2000, radius=0.2, epsilon=0.1),
}
POINTS = np.random.default_rng(0).uniform(0.02, 0.98, (200, 3))


def function(mesh, values, element=("P", 2)):
    made = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    made.interpolate(values)
    return made


def square(cells=3, **options):
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells + 1, **options)


def hill(x):
    return 1 + x[0] + 2 * x[0] * x[1]


def kinds():
    """The same bilinear field in every form."""
    mesh, axis = square(), np.linspace(0, 1, 4)
    grid = hill(np.meshgrid(axis, axis, indexing="ij"))
    return {
        "function": function(mesh, hill),
        "quadrilaterals": function(
            square(cell_type=dolfinx.mesh.CellType.quadrilateral), hill, ("P", 1)
        ),
        "ufl": hill(ufl.SpatialCoordinate(mesh)),
        "two meshes": (function(mesh, hill) + function(square(5), hill, ("DG", 2))) / 2,
        "gridded": fs.Gridded(grid, axis, axis),
        "scipy": RegularGridInterpolator((axis, axis), grid, bounds_error=False, fill_value=None),
    }


@pytest.mark.long
@pytest.mark.parametrize("level", LEVELS)
def test_every_kind_of_field_gives_the_run_of_the_python_function(level):
    def outcome(field):
        model = fs.Vicsek(0.3, potential=field, steering=[0.2, field], source=field)
        sides = {"left": fs.Fixed(rho=field, theta=field), "right": "open"}
        flow = LEVELS[level](fs.rectangle(1, 1, h=0.25), model, fs.Initial(field, field), sides)
        flow.run(0.1)
        return flow.snapshot().sample(POINTS[:, :2])["flux"]

    expected = outcome(hill)
    for name, field in kinds().items():
        assert outcome(field) == pytest.approx(expected, abs=1e-6), name


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_derivatives_and_mixed_functions_in_three_dimensions(cell):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 3, 2, dolfinx.mesh.CellType[cell])
    parts = [basix.ufl.element("P", cell, 2), basix.ufl.element("P", cell, 1, shape=(3,))]
    both = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(parts)))
    both.sub(0).interpolate(lambda x: x[0] ** 2 * 3 + x[1] * x[2])
    both.sub(1).interpolate(lambda x: [x[1], 2 * x[2], x[0]])
    c, u = ufl.split(both)
    x, y, z = POINTS.T
    assert taken("f", ufl.div(ufl.grad(c)))(POINTS.T) == pytest.approx(6)
    assert taken("f", ufl.grad(u)[1, 2] * both.sub(0))(POINTS.T) == pytest.approx(
        6 * x * x + 2 * y * z
    )
    assert taken("f", u + ufl.grad(c))(POINTS.T) == pytest.approx(
        np.array([y + 6 * x, 3 * z, x + y])
    )


def test_a_flux_element_and_a_curved_mesh():
    swirl = function(square(), lambda x: [2 + x[0], x[1] - 1], ("RT", 1))
    assert taken("f", swirl)(POINTS.T[:2]) == pytest.approx((POINTS[:, :2] + [2, -1]).T)
    plane = function(fs.disk(1.5, h=0.4).mesh, lambda x: 2 * x[0] - x[1])
    edge = 1.499 * np.array([np.cos(7 * POINTS[:, 0]), np.sin(7 * POINTS[:, 0])])
    assert pytest.approx(np.tile([2, -1], (200, 1))) == taken("f", ufl.grad(plane))(edge).T


def test_a_level_starts_from_its_own_fields_and_keeps_the_start_for_a_check():
    arena, model = fs.rectangle(1, 1, h=0.2, periodic="xy"), fs.Vicsek(0.3)
    first = fs.Macro(arena, model, fs.Initial(lambda x: 2 + np.sin(2 * np.pi * x[0]), 0.3))
    second = fs.Macro(arena, model, fs.Initial(first.rho, omega=first.omega))
    assert fs.compare(first, second).rho < 1e-12
    first.run(0.3)
    assert fs.compare(second, type(second).__mro__[1](second._inner.remade(0))).rho < 1e-12


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("arena", ["disk", "square"])
def test_a_potential_is_never_evaluated_outside_the_arena(level, arena):
    def margin(x):
        return 1 - np.hypot(*x) if arena == "disk" else np.minimum(x, 1 - x).min(axis=0)

    seen = []

    def potential(x):
        seen.append(margin(x).min())
        return margin(x) ** 1.5

    domain = fs.disk(1, h=0.3) if arena == "disk" else fs.rectangle(1, 1, h=0.3)
    LEVELS[level](domain, fs.Vicsek(0.3, potential=potential), fs.Initial(theta=0)).run(0.05)
    assert min(seen) > 0


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["disk", "quadrilaterals", "box"]), st.integers(0, 3))
def test_the_force_of_a_potential_is_its_gradient(seed, shape, degree):
    from fe_swarm.dg.space import Space
    from fe_swarm.forcing.force import force_on
    from fe_swarm.models.forcing import forcing_of
    from fe_swarm.state.inputs import Inputs

    domain = {
        "disk": lambda: fs.disk(1, h=0.4),
        "quadrilaterals": lambda: fs.annulus(1, 2, h=0.5, cell="quadrilateral"),
        "box": lambda: fs.box(1, 1, 1, h=0.5),
    }[shape]()
    k, space = np.random.default_rng(seed).normal(size=domain.dim), Space(domain._inner, degree)
    model = fs.Vicsek(0.3, potential=lambda x, t: np.sin(k @ x + t))
    force = force_on(space, forcing_of(model), Inputs(domain.comm), {}).at(0.4)
    assert force == pytest.approx(-np.cos(space.coordinates() @ k + 0.4)[..., None] * k, abs=1e-6)


@pytest.mark.parametrize("level", LEVELS)
def test_what_the_user_updates_between_steps_takes_effect(level):
    arena = fs.rectangle(1, 1, h=0.25, periodic="y")
    pull, inflow = dolfinx.fem.Constant(arena.mesh, 0.0), function(square(), lambda x: 1 + 0 * x[0])
    slope = function(arena.mesh, lambda x: 0 * x[0], ("DG", 1))

    def make(model, rho, start):
        return LEVELS[level](arena, model, start, {"left": fs.Fixed(rho, 0), "right": "open"})

    flow = make(fs.Vicsek(0.3, steering=[0, pull], potential=slope), inflow, fs.Initial(theta=0))
    pull.value, inflow.x.array[:] = 2.0, 1.5
    slope.interpolate(lambda x: x[0])
    expected = make(fs.Vicsek(0.3, steering=[-1, 2]), 1.5, fs.Initial(theta=0))
    for each in (flow, expected):
        each.run(0.2)
    assert fs.compare(flow, expected).rho < 1e-9 > fs.compare(flow, expected).omega


def test_gridded_data_in_any_layout():
    x, y = np.array([0, 0.3, 1]), np.linspace(0, 1, 5)
    image = hill(np.meshgrid(x, y))
    masked = np.pad(image.T, [(0, 1), (0, 0)], constant_values=np.nan)
    for field in (
        fs.Gridded(image.T, x, y),
        fs.Gridded(image, *np.meshgrid(x, y)),
        fs.Gridded(image[::-1].T, x, y[::-1]),
        fs.Gridded(masked, [*x, 2], y),
    ):
        assert field(POINTS.T) == pytest.approx(hill(POINTS.T))
    assert field(np.array([[1.5], [0.5]])) == pytest.approx(hill([1, 0.5]))
    film = fs.Gridded(np.stack([image.T, 3 * image.T], axis=-1), x, y, t=[0, 2])
    assert film(POINTS.T, 0.5) == pytest.approx(1.5 * hill(POINTS.T))


def test_a_gridded_angle_takes_the_short_way_round():
    theta = fs.Gridded([[3.1, 3.1], [-3.1, -3.1]], [0, 1], [0, 1])
    flow = fs.Macro(fs.rectangle(1, 1, h=0.25), fs.Vicsek(0.3), fs.Initial(theta=theta))
    assert flow.snapshot().sample(POINTS[:, :2])["omega"][:, 0].max() < -0.999


def test_a_mesh_size_and_a_region_may_be_ufl():
    x, corners = ufl.SpatialCoordinate(square()), [(0, 0), (1, 0), (1, 1), (0, 1)]
    arena = fs.polygon(corners, h=0.1 + 0.1 * x[0], sides={"east": x[0] > 0.99})
    plain = fs.polygon(corners, h=lambda x: 0.1 + 0.1 * x[0])
    assert len(arena._inner.data.cells) == len(plain._inner.data.cells)
    assert "east" in arena.boundaries
    flow = fs.Macro(fs.rectangle(1, 1, h=0.25), fs.Vicsek(0.3), fs.Initial(2, 0))
    assert fs.mass_in(flow, x[0] < 0.25) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda: {"potential": function(square(), hill, ("DG", 0))}, "constant on each cell"),
        (lambda: {"potential": ufl.SpatialCoordinate(square())}, "must be a scalar"),
        (lambda: {"potential": function(fs.rectangle(0.5, 1, h=0.1).mesh, hill)}, "does not cover"),
        (lambda: {"potential": function(fs.box(1, 1, 1, h=1).mesh, hill)}, "3D mesh, in a 2D"),
        (lambda: {"potential": np.ones((3, 3))}, "wrap an array in fs.Gridded"),
        (lambda: {"steering": ufl.FacetNormal(square())}, "uses UFL's FacetNormal"),
        (lambda: {"steering": function(square(), hill)}, "must have 2 components"),
        (
            lambda: {"source": fs.Gridded(np.ones((3, 2)), [0, 0.1, 0.2], [0, 1])},
            "x runs from 0 to 0.2",
        ),
        (lambda: {"source": fs.Gridded(np.ones((3, 2)), [0, 1], [0, 0.5, 1])}, "transpose it"),
        (lambda: {"source": lambda r: r * (1 - r)}, "the names count"),
        (lambda: {"source": lambda rho: np.exp(rho)}, "must be UFL"),
        (lambda: {"source": lambda rho: rho.dx(0)}, "derivatives of the density"),
        (lambda: {"steering": [0, lambda x: function(square(), hill) * x[0]]}, "mixes UFL"),
        (lambda: {"source": lambda x: ufl.sin(x[0])}, "mixes UFL"),
        (lambda: {"source": function(square(), hill) * ufl.dx}, "is a form"),
        (lambda: {"toward": "exit"}, "toward: the mesh has no boundary 'exit'"),
        (lambda: {"toward": {"boundary": "left", "strenght": 1}}, "did you mean 'strength'"),
    ],
)
def test_a_field_that_cannot_be_used_is_refused(keywords, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Macro(fs.rectangle(1, 1, h=0.5), fs.Vicsek(0.3, **keywords()), fs.Initial(theta=0)).run(
            0.1
        )


def test_snapshots_give_dolfinx_functions(tmp_path):
    def integral(integrand, domain):
        return dolfinx.fem.assemble_scalar(dolfinx.fem.form(integrand * domain.dx))

    arena = fs.rectangle(1, 1, h=0.25)
    flow = fs.Macro(arena, fs.Vicsek(0.3), fs.Initial(hill, 0), degree=2)
    flow.run(0.1, fs.Save(tmp_path / "out"))
    result, finer, snapshot = fs.Result(tmp_path / "out"), arena.refine(), flow.snapshot()
    first = result.snapshot(0)
    assert integral(
        first.function() * ufl.SpatialCoordinate(result.domain.mesh)[1], result.domain
    ) == pytest.approx(13 / 12)
    assert integral((snapshot.function("omega") - flow.omega) ** 2, arena) == 0
    assert integral(result.snapshot().function("rho", arena) * flow.rho, arena) == pytest.approx(
        integral(snapshot.function("rho", finer) ** 2, finer)
    )
    with pytest.raises(fs.InputError, match="did you mean 'flux'"):
        snapshot.function("flx")
