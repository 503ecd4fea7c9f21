"""A wall inside the mesh must act as the boundary of a mesh that was cut there."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from helpers import with_line
from hypothesis import given, settings
from hypothesis import strategies as st

import fe_swarm as fs
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.domain.barriers import compartments, sides
from fe_swarm.domain.periodic import join_axes
from fe_swarm.domain.shapes import grid

VICSEK, SOHR = fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.3, alpha=0.5, k0=0.05)
START = fs.Initial(lambda x: 1 + 0.5 * np.sin(3 * x[0] + x[1]), theta=lambda x: 0.3 - x[1])
FENCE = {"fence": "wall"}
AGENTS = {"count": 3000, "radius": 0.2, "epsilon": 0.1}


def fenced(size, cell, tip, h=0.25):
    """A fence at x = 1 up to y = tip, and the same mesh with its nodes doubled along that."""
    mesh = grid(size, h, cell)
    doubled = (mesh.points[:, 0] == 1) & (mesh.points[:, 1] < tip)
    right = mesh.points[mesh.cells, 0].mean(axis=1, keepdims=True) > 1
    cells = np.where(right & doubled[mesh.cells], mesh.cells + len(mesh.points), mesh.cells)
    used, cells = np.unique(cells, return_inverse=True)
    slit = replace(mesh, points=np.tile(mesh.points, (2, 1))[used], cells=cells)
    return with_line(mesh, lambda x: (x[0] == 1) & (x[1] <= tip)), fs.Domain(slit)


def density(level):
    return level.snapshot()._inner.gathered().fields["rho"]


@pytest.mark.long
@pytest.mark.parametrize("tip", [0.5, 2], ids=["free end", "right across"])
@pytest.mark.parametrize(
    ("cell", "level", "model", "options"),
    [
        ("triangle", fs.Macro, VICSEK, {}),
        ("triangle", fs.Macro, VICSEK, {"backend": "ufl"}),
        ("triangle", fs.Macro, SOHR, {}),
        ("triangle", fs.Macro, SOHR, {"degree": 2}),
        pytest.param("quadrilateral", fs.Macro, SOHR, {"degree": 2}, marks=pytest.mark.long),
        pytest.param("tetrahedron", fs.Macro, SOHR, {"degree": 2}, marks=pytest.mark.long),
        ("triangle", fs.Kinetic, VICSEK, {"epsilon": 0.1}),
        ("triangle", fs.Kinetic, fs.Jump(1), {"epsilon": 0.1, "directions": 8, "backend": "ufl"}),
        ("triangle", fs.Particles, SOHR, AGENTS),
        ("quadrilateral", fs.Particles, VICSEK, AGENTS),
        pytest.param("tetrahedron", fs.Particles, SOHR, AGENTS, marks=pytest.mark.long),
    ],
)
def test_a_fence_is_a_slit(cell, level, model, options, tip):
    domain, slit = fenced((2, 1, 0.5) if cell == "tetrahedron" else (2, 1), cell, tip)
    runs = [level(domain, model, START, FENCE, **options), level(slit, model, START, **options)]
    with pytest.warns(UserWarning, match=r"passes freely through 'fence'.* at \(1, "):
        runs.append(level(domain, model, START, **options))
    for run in runs:
        run.run(0.3)
    walled, cut, passable = map(density, runs)
    assert walled == pytest.approx(cut, abs=1e-8)
    assert np.abs(walled - passable).max() > 0.3


@pytest.mark.parametrize(
    ("level", "model", "options"),
    [(fs.Macro, SOHR, {}), (fs.Kinetic, VICSEK, {"epsilon": 0.1}), (fs.Particles, SOHR, AGENTS)],
)
def test_nothing_enters_a_sealed_room_and_the_result_shows_it(tmp_path, level, model, options):
    mesh = join_axes(grid((2, 1), 0.125, "triangle"), "y")
    start = fs.Initial(lambda x: 1.0 * (x[0] < 0.75), theta=0.3)
    run = level(with_line(mesh, lambda x: x[0] == 1), model, start, FENCE, **options)
    run.run(1, [fs.Save(tmp_path)])
    before, on, beyond = (
        fs.Result(tmp_path).snapshot().sample([[1 + dx, 0.4] for dx in (-1e-6, 0, 1e-6)])["rho"]
    )
    assert before > 0.1
    assert beyond < 1e-30
    assert on == pytest.approx(before / 2, rel=1e-4)
    assert fs.mass_in(tmp_path, lambda x: x[0] < 1) == pytest.approx(0.75, rel=1e-9)
    assert fs.mass_flux(tmp_path, "fence") == 0
    assert fs.mass_flux(tmp_path, [(1, 0.01), (1, 0.99)]) == 0


def test_repulsion_moves_no_mass_between_two_occupied_rooms():
    domain = with_line(grid((2, 1), 0.125, "triangle"), lambda x: x[0] == 1)
    start = fs.Initial(lambda x: 4.0 * (x[0] < 0.25) + (x[0] > 1.5), theta=1)
    flow = fs.Macro(domain, SOHR, start, FENCE)
    flow.run(0.5)
    assert fs.mass_in(flow, lambda x: x[0] < 1) == pytest.approx(1, rel=1e-12)


def test_a_curved_fence_holds_the_mill_of_a_narrower_annulus():
    """Its cells are straight inside the arena, so the fence is a polygon."""
    mesh = fs.annulus(1, 2, h=0.1, order=1)._inner.data
    ring = np.hypot(*mesh.points.T)
    radius = ring[np.abs(ring - 1.5).argmin()]
    domain = with_line(mesh, lambda x: np.isclose(np.hypot(*x), radius))
    start = fs.Initial(omega=lambda x: [-x[1], x[0]])
    flow = fs.Macro(domain, VICSEK, start, FENCE)
    alone = fs.Macro(fs.annulus(1, radius, h=0.1, order=1), VICSEK, start)
    for run in (flow, alone):
        run.run(1)
    assert fs.compare(alone, flow).rho < 1e-3


def test_a_restart_on_another_mesh_puts_no_agent_beyond_a_wall():
    """The second mesh has the wall a little farther left, as another mesh of a curve would."""
    mesh = grid((2, 1), 0.125, "triangle")
    first = with_line(mesh, lambda x: x[0] == 1)
    second = fs.Domain(replace(first._inner.data, points=mesh.points * [0.995, 1]))
    start = fs.Initial(lambda x: 1.0 * (x[0] < 1), theta=0)
    agents = fs.Particles(first, VICSEK, start, FENCE, **AGENTS)
    assert agents.positions[:, 0].max() > 0.995
    with pytest.warns(UserWarning, match=r"0\.\d+% less mass"):
        again = fs.Particles(second, VICSEK, agents.snapshot().as_initial(), FENCE, **AGENTS)
    assert again.positions[:, 0].max() <= 0.995


@pytest.mark.long
@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_any_set_of_fences_keeps_each_compartments_mass(seed):
    mesh = grid((1, 1), 0.2, "triangle")
    chosen = np.random.default_rng(seed).random(len(mesh.points)) < 0.6
    flow = fs.Macro(with_line(mesh, lambda x: chosen), SOHR, START, FENCE)
    rooms = compartments(flow.domain._inner.data)
    before = np.bincount(rooms, density(flow).mean(axis=1))
    flow.run(0.2)
    assert np.bincount(rooms, density(flow).mean(axis=1)) == pytest.approx(before, rel=1e-11)


def test_a_crossing_has_four_sides_and_a_free_end_one():
    mesh = grid((1, 1), 0.125, "quadrilateral")
    data = with_line(
        mesh, lambda x: (abs(x - 0.5).min(axis=0) == 0) & (abs(x - 0.5) < 0.3).all(axis=0)
    )._inner.data
    arms = data.inside["fence"]
    count = sides(data.with_barriers(arms), 1)[1]
    for point, expected in (((0.5, 0.5), 4), ((0.5, 0.625), 2), ((0.5, 0.75), 1), ((0, 0), 1)):
        assert set(count[(mesh.points[mesh.cells] == point).all(axis=2)]) == {expected}


def test_the_users_forms_see_both_sides_of_a_fence():
    domain = fenced((2, 1), "triangle", 0.5)[0]
    flow = fs.Macro(domain, VICSEK, fs.Initial(lambda x: 1 + 2 * (x[0] > 1), theta=0), FENCE)
    for measure, expected in ((flow.domain.ds("fence"), 0.5 * (1 + 3)), (domain.ds("right"), 3)):
        form = compile_form(flow.rho * measure, domain.comm)
        assert dolfinx.fem.assemble_scalar(form) == pytest.approx(expected)


def test_what_cannot_be_a_wall_is_refused():
    domain = fenced((2, 1), "triangle", 0.5)[0]
    with pytest.raises(fs.InputError, match='inside the mesh, where it can only be a "wall"'):
        fs.Macro(domain, VICSEK, START, {"fence": "open"})
    astray = fs.Domain(replace(domain._inner.data, loose={"fence": (1.1, 0.7)}))
    with pytest.raises(fs.InputError, match=r"runs through cells at \(1.1, 0.7\)"):
        fs.Macro(astray, VICSEK, START, FENCE)
