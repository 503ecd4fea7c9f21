"""Refining and extruding keep an arena's shape, names, periods and barriers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, ROOT, mill_error, orders

import fe_swarm as fs
from fe_swarm.domain import storage
from fe_swarm.domain.barriers import compartments
from fe_swarm.domain.checks import check, check_cells
from fe_swarm.domain.nodes import with_order
from fe_swarm.domain.report import report

STRAIGHT = ["room-v41", "room-v41-quads", "hall-v41", "plate-v22-periodic"]
CURVED = [
    "plate-order2",
    "plate-order3",
    "plate-quad8",
    "plate-quad16",
    "ball-order2",
    "ball-order3",
]


def annulus(h):
    return fs.polygon({"centre": (0, 0), "radius": 2}, holes=[{"centre": (0, 0), "radius": 1}], h=h)


def fenced(**options):
    """Two rooms, with a pillar in one."""
    return fs.polygon(
        [(0, 0), (3, 0), (3, 2), (0, 2)],
        holes=[{"centre": (1, 1), "radius": 0.5}],
        barriers=[[(2, 0), {"through": (2.3, 1)}, (2, 2)]],
        h=0.6,
        **options,
    )


def moments(mesh, groups):
    """The measure of each group and its first moments, which tell its place too."""
    weights = {name: mesh.facet_measures(codes) for name, codes in groups.items()}
    return {n: [w.sum(), *w @ mesh.centres(groups[n])] for n, w in weights.items()}


@pytest.mark.parametrize("name", STRAIGHT + CURVED)
def test_a_mesh_file_keeps_its_shape_and_groups(name):
    coarse = fs.read_mesh(DATA / "meshes" / f"{name}.msh")
    a, b = coarse._inner.data, coarse.refine()._inner.data
    check_cells(b)
    assert len(b.cells) == 2**a.dim * len(a.cells)
    assert len(b.exterior) == 2 ** (a.dim - 1) * len(a.exterior)
    assert (b.order, b.periods, list(b.boundaries)) == (a.order, a.periods, list(a.boundaries))
    assert b.measures.sum() == pytest.approx(a.measures.sum(), 1e-12 if name in STRAIGHT else 1e-3)
    for before, after in ((a.boundaries, b.boundaries), (a.inside, b.inside)):
        for group, values in moments(a, before).items():
            slack = 1e-12 if name in STRAIGHT else 0.01
            assert moments(b, after)[group] == pytest.approx(values, slack, slack), group


@pytest.mark.parametrize(
    "make",
    [
        lambda: annulus(1),
        lambda: fs.annulus(1, 2, h=1, cell="quadrilateral"),
        lambda: fs.read_mesh(ROOT / "meshes" / "annulus.msh"),
    ],
    ids=["drawn", "quadrilaterals", "Gmsh"],
)
def test_round_boundaries_converge_to_their_circles(make):
    domain = make()
    errors = [abs(domain.refine(n)._inner.data.measures.sum() - 3 * np.pi) for n in range(3)]
    assert orders(errors) == pytest.approx(4, abs=0.1)


def test_a_curve_that_is_no_circle_keeps_its_polynomial():
    mesh = with_order(fs.rectangle(2, 1, h=0.5)._inner.data, 2)
    x, y = mesh.points.T
    bent = fs.Domain(replace(mesh, points=np.column_stack([x, y + x * x]))).refine(2)._inner.data
    x, y = bent.points[bent.facet_nodes(bent.boundaries["bottom"]).ravel()].T
    assert y == pytest.approx(x * x, abs=1e-13)


def test_periods_of_very_different_lengths_are_all_kept():
    solid = fs.rectangle(1, 1, h=0.3, periodic="xy").extrude(1e7, layers=3, periodic=True)
    assert np.diag(solid._inner.data.periods) == pytest.approx([1, 1, 1e7])


def test_tetrahedra_do_not_flatten():
    domain = fs.box(1, 1, 1, h=1)
    worst = [report(domain.refine(n)._inner.data)["quality"]["min"] for n in range(4)]
    assert min(worst) > 0.9 * worst[0]


@pytest.mark.long
def test_the_mill_converges_on_a_drawn_annulus():
    assert orders([mill_error(annulus(0.25).refine(times)) for times in range(3)]).min() >= 2.5


@pytest.mark.parametrize("order", [1, 2, 3])
def test_an_extruded_arena_is_a_prism(order):
    plane = fs.Domain(with_order(fenced()._inner.data, order))
    solid = plane.extrude(0.7, layers=2)
    check(solid._inner.data.without_barriers())
    flat, found = report(plane._inner.data), report(solid._inner.data)
    area, sides = flat["measure"], {k: 0.7 * v for k, v in flat["boundaries"].items()}
    assert found["cells"] == 6 * flat["cells"]
    assert found["measure"] == pytest.approx(0.7 * area)
    assert found["boundaries"] == pytest.approx(sides | {"front": area, "back": area})
    assert found["inside"] == pytest.approx({"barriers": 0.7 * flat["inside"]["barriers"]})
    assert (solid._inner.data.centres(solid._inner.data.boundaries["front"])[:, 2] == 0).all()
    assert compartments(solid.refine()._inner.data).max() == 1


@pytest.mark.long
def test_periods_and_barriers_survive_every_step_and_the_disk(tmp_path):
    mesh = fenced(periodic=["y"]).refine().extrude(1, periodic=True).refine()._inner.data
    assert np.array(mesh.periods) == pytest.approx(np.array([(0, 2, 0), (0, 0, 1)]))
    assert report(mesh)["boundary_measure"] == pytest.approx(4 + np.pi, rel=1e-5)
    with (tmp_path / "mesh.npz").open("wb") as file:
        storage.write(file, mesh)
    stored = fs.read_mesh(tmp_path / "mesh.npz")._inner.data
    assert compartments(stored.with_barriers(stored.barriers[:0])).max() == 1


def test_a_stored_mesh_of_format_2_has_no_permanent_barriers(tmp_path):
    with (tmp_path / "new.npz").open("wb") as file:
        storage.write(file, fenced()._inner.data)
    arrays = {k: v for k, v in np.load(tmp_path / "new.npz").items() if k != "permanent"}
    np.savez(tmp_path / "old.npz", **arrays | {"format": 2})
    old = storage.read(tmp_path / "old.npz")
    assert (len(old.permanent), len(old.barriers)) == (0, len(arrays["barriers"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.refine(-1), "at least 0"),
        (lambda d: d.refine(0.5), "whole number"),
        (lambda d: d.refine(10**9), "cells, and the limit"),
        (lambda d: d.extrude(0), "depth must be greater"),
        (lambda d: d.extrude(1e12), "cells, and the limit"),
        (lambda d: d.extrude(1, layers=2, periodic=True), "at least 3"),
        (lambda d: d.extrude(1).extrude(1), "only a plane mesh of triangles"),
        (lambda d: fs.disk(1, h=1, cell="quadrilateral").extrude(1), "quadrilaterals"),
        (lambda d: fenced(sides="Back").extrude(1), "cannot be called 'Back'"),
    ],
)
def test_what_cannot_be_done_is_refused(change, message):
    with pytest.raises(fs.InputError, match=message):
        change(fs.rectangle(1, 1, h=0.5))
