from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import ufl
from helpers import ROOT, orders
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.compiling.compiler import compile_form
from fe_swarm.domain.checks import check
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.periodic import join_axes
from fe_swarm.domain.report import report
from fe_swarm.domain.shapes import grid, second_order

SQUARE = grid((1, 1), 0.25, "triangle")


def test_a_rectangle_has_the_stated_divisions():
    assert len(fs.rectangle(1, 0.3, h=0.1)._inner.data.cells) == 2 * 10 * 3
    assert len(fs.rectangle(1.05, 0.3, h=0.1, cell="quadrilateral")._inner.data.cells) == 11 * 3


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_curved_cells_give_the_area_of_a_disk_to_fourth_order(cell):
    errors = [
        abs(report(fs.disk(1, h=h, cell=cell)._inner.data)["measure"] - np.pi) for h in (0.1, 0.05)
    ]
    assert orders(errors) > 3.7


@given(st.floats(0.05, 0.97), st.floats(0.04, 3), st.sampled_from(["triangle", "quadrilateral"]))
def test_any_annulus_is_a_sound_mesh(inner, h, cell):
    mesh = fs.annulus(inner, 1, h=h, cell=cell)._inner.data
    check(mesh)
    lengths = {"inner": 2 * np.pi * inner, "outer": 2 * np.pi}
    assert report(mesh)["boundaries"] == pytest.approx(lengths, rel=1e-3)


@given(st.integers(0, 10**6), st.sampled_from(["triangle", "quadrilateral"]))
def test_points_are_found_exactly_where_the_mesh_is(seed, cell):
    mesh = fs.annulus(0.2, 1, h=0.15, cell=cell)._inner.data
    x = np.random.default_rng(seed).uniform(-1.1, 1.1, (300, 2))
    cells, reference = locate(mesh, x)
    depth = 0.4 - np.abs(np.hypot(*x.T) - 0.6)
    assert (cells[depth > 1e-3] >= 0).all()
    assert (cells[depth < -1e-3] < 0).all()
    for i in np.flatnonzero(depth > 1e-3)[:20]:
        assert mesh.map(reference[[i]], cells[[i]])[0, 0] == pytest.approx(x[i], abs=1e-10)


@pytest.mark.parametrize("name", ["annulus", "channel", "two_rooms"])
def test_the_packaged_arenas(name):
    area = {"annulus": 3 * np.pi, "channel": 40 - np.pi * 0.665, "two_rooms": 32.16}[name]
    mesh = fs.read_mesh(ROOT / "meshes" / f"{name}.msh")._inner.data
    assert report(mesh)["measure"] == pytest.approx(area, rel=1e-3)


def moved(mesh, node, to):
    points = mesh.points.copy()
    points[node] = to
    return replace(mesh, points=points, boundaries={})


def joined(a, b, shift):
    return MeshData(
        np.vstack([a.points, b.points + shift]),
        np.vstack([a.cells, b.cells + len(a.points)]),
        "triangle",
    )


def with_cell(cell, *points):
    return MeshData(
        np.vstack([SQUARE.points, *points]), np.vstack([SQUARE.cells, cell]), "triangle"
    )


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (moved(SQUARE, 12, [0.25, 0.5]), r"a degenerate cell.* at \(0\.\d+, 0\.\d+\)"),
        (moved(SQUARE, 12, [0.85, 0.55]), r"a tangled cell, folded.* at \(0\.\d+, 0\.\d+\)"),
        (
            moved(grid((1, 1), 0.5, "quadrilateral"), 4, [0.1, 0.1]),
            r"tangled cell.* at \(0.15, 0.15\)",
        ),
        (moved(second_order(SQUARE), 25, [0.2, 0.125]), "tangled cell"),
        (with_cell(SQUARE.cells[0, ::-1]), r"a duplicated cell at \(0.166667, 0.0833333\)"),
        (with_cell([6, 7, 25], [0.3, 0.4]), r"non-manifold edge.* at \(0.25, 0.375\)"),
        (joined(SQUARE, SQUARE, [1, 0]), r"unmerged seam.* at \(1, 0\.\d+\)"),
        (joined(SQUARE, grid((1, 1), 0.2, "triangle"), [1 + 1e-9, 0]), "unmerged seam"),
        (joined(SQUARE, SQUARE, [0.6, 0.1]), "unmerged seam"),
        (
            MeshData(
                np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.5]]),
                np.array([[0, 1, 2], [1, 3, 4], [2, 3, 4]]),
                "triangle",
            ),
            "seam",
        ),
    ],
)
def test_defects_are_named_with_their_position(mesh, message):
    with pytest.raises(fs.InputError, match=message):
        check(mesh)


@pytest.mark.parametrize(
    ("base", "part", "shift"),
    [
        (SQUARE, grid((0.1, 0.1), 0.1, "triangle"), [0.3, 0.55]),  # within one cell
        (SQUARE, SQUARE, [0, 0]),
        (SQUARE, SQUARE, [0.95, 0.97]),
        (grid((1, 1, 1), 0.5, "tetrahedron"), grid((0.3,) * 3, 0.3, "tetrahedron"), [0.3] * 3),
    ],
)
def test_overlapping_cells_are_refused_though_their_boundary_is_named(base, part, shift):
    mesh = replace(joined(base, part, shift), cell_type=base.cell_type)
    with pytest.raises(fs.InputError, match=r"cells overlap.*'pillar'.* at \("):
        check(mesh.with_boundaries({"pillar": mesh.exterior}))


def test_a_seam_with_the_tag_of_unmarked_facets_is_no_wall():
    mesh = joined(SQUARE, SQUARE, [1, 0])
    with pytest.raises(fs.InputError, match="unmerged seam"):
        check(mesh.with_boundaries({"0": mesh.exterior}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [fs.Macro, partial(fs.Kinetic, epsilon=1)])
def test_a_sliver_that_sets_the_step_is_named(level):
    model, start = fs.Vicsek(0.2), fs.Initial(theta=0)
    with pytest.warns(UserWarning, match=r"2 thin cells set the time step.* at \(0\.\d+, 0\.\d+"):
        level(fs.Domain(moved(SQUARE, 12, [0.5, 0.7499])), model, start)
    graded = grid((1, 1), 0.05, "triangle")
    level(fs.Domain(replace(graded, points=graded.points**2)), model, start)


def test_a_named_slit_is_a_thin_wall_that_nothing_crosses():
    mesh = joined(SQUARE, SQUARE, [1, 0])
    mesh = mesh.with_boundaries({"slit": mesh.exterior[mesh.centres(mesh.exterior)[:, 0] == 1]})
    with pytest.warns(UserWarning, match="thin wall"):
        check(mesh)
    start = fs.Initial(lambda x: 1.0 * (x[0] < 1), theta=0)
    agents = fs.Particles(
        fs.Domain(mesh), fs.Vicsek(0.5), start, count=2000, radius=0.1, epsilon=0.1
    )
    agents.run(3)
    assert agents.positions[:, 0].max() <= 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.rectangle(10, 10, h=1e-6), "2e.14 cells"),
        (lambda: fs.box(1, 1, 1, h=1e-300), "cells"),
        (lambda: fs.disk(1, h=1e-6), "cells"),
        (lambda: fs.rectangle(1, 1, h=0.5, periodic=["x"]), "three cells across"),
        (lambda: fs.rectangle(1, 1, h=0.5, periodic=["x", "y"]), "three cells across"),
        (lambda: fs.rectangle(1, 0.1, h=0.2, periodic=["y"]), "three cells across"),
        (lambda: fs.rectangle(1, 1, h=0.1, periodic=["z"]), "periodic axis"),
        (lambda: fs.annulus(2, 1, h=0.1), "outer radius must be greater than 2"),
        (
            lambda: join_axes(moved(SQUARE, 2, [0, 0.4]), "x"),
            r"not periodic in x: the boundary at \(0,",
        ),
    ],
)
def test_bad_shapes_are_refused_at_once(make, message):
    with pytest.raises(fs.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        ({"lefft": "open"}, "did you mean 'left'.*left, right, bottom, top"),
        ({"top": "open"}, "periodic or lies inside"),
        ({"left": "opn"}, "did you mean 'open'"),
        ({"left": "open", "LEFT": "wall"}, "overlap at"),
        ({"left": fs.Fixed(rho=-1)}, r"boundary 'left': rho is negative"),
    ],
)
def test_bad_boundaries_are_refused(sides, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Macro(
            fs.rectangle(1, 1, h=0.25, periodic="y"), fs.Vicsek(0.2), fs.Initial(theta=0), sides
        )


def test_a_users_own_mesh_carries_the_results_into_their_forms():
    import dolfinx

    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [8, 4])
    ends = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: abs(x[0] - 1) > 0.999)
    tags = dolfinx.mesh.meshtags(
        mesh,
        1,
        ends,
        1 + (dolfinx.mesh.compute_midpoints(mesh, 1, ends)[:, 0] > 1).astype(np.int32),
    )
    domain = fs.from_dolfinx(mesh, tags, {"inlet": 1})
    flow = fs.Macro(
        domain, fs.Vicsek(0.2), fs.Initial(1, theta=0), {"inlet": fs.Fixed(rho=3), 2: "open"}
    )
    current = flow.rho * ufl.dot(flow.omega, ufl.FacetNormal(mesh))
    form = compile_form(current * domain.ds(2), mesh.comm)
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(1)
    flow.run(8)
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(3, rel=1e-4)
    assert fs.Macro(mesh, fs.Vicsek(0.2), fs.Initial(theta=0)).rho.function_space.mesh is mesh
