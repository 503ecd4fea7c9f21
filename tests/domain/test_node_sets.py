"""The facets that a set of nodes stands for."""

import contextlib
import itertools

import numpy as np
import pytest
from helpers import DATA

from fe_swarm.domain.readers import read_file
from fe_swarm.domain.readers.build import build
from fe_swarm.domain.readers.raw import Block, RawMesh
from fe_swarm.domain.report import report
from fe_swarm.domain.shapes import grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def squares(width, height, keep=lambda x, y: x == x):
    """Unit squares in two triangles each, of which those with a chosen centre are kept."""
    mesh = grid((width, height), 1, "triangle")
    cells = mesh.cells[keep(*mesh.points[mesh.cells].mean(axis=1).T)]
    return RawMesh(mesh.points, [Block("triangle", cells)])


def cubes(*sizes):
    """Unit cubes in six tetrahedra each."""
    shape = np.add(sizes, 1)
    cells = []
    for corner in np.ndindex(*sizes):
        for steps in itertools.permutations(np.eye(3, dtype=int)):
            path = np.cumsum([corner, *steps], axis=0)
            cells.append(np.ravel_multi_index(path.T, shape))
    return RawMesh(
        np.array(list(np.ndindex(*shape)), float), [Block("tetrahedron", np.array(cells))]
    )


def measures(raw, guess=None, **sides):
    """Each set holds the nodes of the boundary facets whose centres are chosen, and no more."""
    mesh = build(raw)
    used = np.unique(raw.blocks[0].nodes)
    for name, chosen in sides.items():
        codes = mesh.exterior[chosen(*mesh.centres(mesh.exterior).T)]
        raw.node_sets[name] = used[np.unique(mesh.corners(codes))]
    told = pytest.warns(UserWarning, match=f"'({guess})'.*on the guess")
    with told if guess else contextlib.nullcontext():
        result = build(raw)
    assert not result.inside
    return pytest.approx(report(result)["boundaries"])


def test_the_ends_of_a_corridor_one_cell_wide():
    with pytest.warns(UserWarning, match=r"'walls'.*\(0, 0.5\) \(and 1 more\)"):
        mesh = read_file(DATA / "meshes" / "sample-node-set-corridor.inp")[0]
    assert report(mesh)["boundaries"] == pytest.approx({"walls": 4, "exit": 1})


def test_a_door_one_cell_wide():
    def door(x, y):
        return (x == 4) & (y == 1.5)

    found = measures(squares(4, 3), "walls", walls=lambda x, y: ~door(x, y), door=door)
    assert found == {"walls": 13, "door": 1}


def test_a_pier_one_cell_wide_between_doors():
    def doors(x, y):
        return (y == 0) & (x > 1) & (x < 6) & (x != 3.5)

    found = measures(squares(7, 2), "doors", walls=lambda x, y: ~doors(x, y), doors=doors)
    assert found == {"walls": 14, "doors": 4}


def test_sets_that_truly_overlap_keep_their_facets():
    found = measures(
        squares(4, 3),
        everything=lambda x, y: x == x,
        floor=lambda x, y: y == 0,
        mat=lambda x, y: (y == 0) & (abs(x - 2) < 1),
    )
    assert found == {"everything": 14, "floor": 4, "mat": 2}
    found = measures(squares(3, 1), ends=lambda x, y: x % 3 == 0, exit=lambda x, y: x == 3)
    assert found == {"ends": 2, "exit": 1}


@pytest.mark.parametrize(
    ("keep", "walls"),
    [
        (lambda x, y: (x < 3) | (y < 3), 16),  # a step
        (lambda x, y: (abs(x - 2.5) > 0.5) | (y < 2), 20),  # the tip of a wall
    ],
)
def test_short_sides_stay_in_their_wall(keep, walls):
    found = measures(squares(6, 4, keep), walls=lambda x, y: x > 0, entry=lambda x, y: x == 0)
    assert found == {"walls": walls, "entry": 4}


def test_a_chamfer_stays_in_its_wall():
    points = np.array([[0, 0], [1, 0], [2, 0], [3, 1], [3, 2], [3, 3], [0, 3]], dtype=float)
    raw = RawMesh(points, [Block("triangle", np.array([[6, i, i + 1] for i in range(5)]))])
    assert measures(raw, walls=lambda x, y: (x > 0) & (y < 3)) == {"walls": 4 + 2**0.5}


@pytest.mark.parametrize("height", [1, 3])
@pytest.mark.parametrize("with_top", [False, True])
def test_the_corner_triangles_of_a_box(height, with_top):
    sides = {"walls": lambda x, y, z: z % height > 0}
    if with_top:
        sides["top"] = lambda x, y, z: z == height
    expected = {"walls": 14 * height} | ({"top": 12} if with_top else {})
    assert measures(cubes(4, 3, height), "walls", **sides) == expected


def test_a_face_within_a_larger_set_keeps_its_corners():
    found = measures(cubes(3, 3, 3), all=lambda x, y, z: x == x, top=lambda x, y, z: z == 3)
    assert found == {"all": 54, "top": 9}


def test_a_door_in_the_face_of_a_box():
    def door(x, y, z):
        return (x == 2) & (abs(y - 2) < 1) & (abs(z - 2) < 1)

    found = measures(cubes(2, 4, 4), "walls", walls=lambda *x: ~door(*x), door=door)
    assert found == {"walls": 60, "door": 4}


def test_a_duct_one_cell_wide():
    sides = {"walls": lambda x, y, z: x % 3 > 0, "exit": lambda x, y, z: x == 3}
    assert measures(cubes(3, 1, 1), "walls", **sides) == {"walls": 12, "exit": 1}


def test_middle_nodes_leave_no_doubt():
    points = np.array([[0, 0], [2, 0], [0, 1], [2, 1], [1, 0], [0, 0.5], [2, 0.5], [1, 1]], float)
    sets = {"walls": [0, 1, 2, 3, 4, 7], "closed": [0, 1, 2, 3, 4, 5, 7], "exit": [1, 3, 6]}
    raw = RawMesh(points, [Block("quadrilateral", np.arange(8)[None])], sets)
    assert report(build(raw))["boundaries"] == pytest.approx({"walls": 4, "closed": 5, "exit": 1})


def test_a_line_of_nodes_inside_is_listed_and_is_no_wall():
    raw = squares(4, 3)
    raw.node_sets["line"] = np.flatnonzero(raw.points[:, 0] == 2)
    assert measures(raw) == {"line": 0}


def test_a_fence_given_by_its_nodes_is_not_lost_in_silence():
    raw = squares(4, 3)
    x, y = raw.points.T
    raw.node_sets["walls"] = np.flatnonzero((y == 0) | ((x == 2) & (y < 3)))
    with pytest.warns(UserWarning, match=r"'walls' has nodes inside the mesh, as at \(2, 1\)"):
        assert report(build(raw))["boundaries"] == pytest.approx({"walls": 4})
