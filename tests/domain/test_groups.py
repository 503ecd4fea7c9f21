"""Facet groups on the boundary, inside the mesh, and astray."""

import dolfinx
import meshio
import numpy as np
import pytest
from helpers import DATA
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.domain.readers import read_file
from fe_swarm.domain.report import report
from fe_swarm.domain.shapes import grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = grid((2, 1), 0.5, "triangle")
EDGES = np.unique(np.sort(SQUARE.corners(np.arange(SQUARE.neighbours.size))), axis=0)
X = SQUARE.points[EDGES][:, :, 0]
MIDDLE, RIGHT = (X == 1).all(axis=1), (X == 2).all(axis=1)


def write(path, edges, tags, points=SQUARE.points, cells=SQUARE.cells):
    """`tags` is one array, or several by name."""
    arrays = tags if isinstance(tags, dict) else {"tags": tags}
    data = {key: [v, np.zeros(len(cells), np.asarray(v).dtype)] for key, v in arrays.items()}
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    meshio.Mesh(points, [("line", edges), ("triangle", cells)], cell_data=data).write(path)
    return path


def measures(mesh):
    found = report(mesh)
    return pytest.approx(found["boundaries"]), pytest.approx(found.get("inside", {}))


@pytest.mark.parametrize("suffix", ["vtu", "mesh", "xdmf"])
def test_zero_and_negative_tags_are_groups(tmp_path, suffix):
    edges = np.vstack([SQUARE.corners(SQUARE.boundaries[n]) for n in ("left", "right", "top")])
    path = write(tmp_path / f"a.{suffix}", edges, np.repeat([0, -1, 2**31 - 1], [2, 2, 4]))
    assert measures(read_file(path)[0]) == ({"0": 1, "-1": 1}, {})
    found = report(read_file(DATA / "meshes" / "sample-tag-zero.xdmf")[0])
    assert found["boundaries"] == pytest.approx({"0": 4, "1": 1, "2": 1})
    assert "inside" not in found


def test_in_msh_zero_is_no_group_and_a_sign_is_an_orientation(tmp_path):
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n1 3 "way"\n1 4 "way"\n'
        '1 5 "void"\n$EndPhysicalNames\n$Nodes\n4\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n$EndNodes\n'
        "$Elements\n4\n1 1 1 0 1 2\n2 1 1 -3 2 3\n3 1 1 4 3 4\n4 3 1 0 1 2 3 4\n$EndElements\n"
    )
    with pytest.warns(UserWarning, match="'void' has no elements"):
        assert measures(read_file(tmp_path / "a.msh")[0]) == ({"way": 3, "void": 0}, {})


def test_both_sides_of_a_line_are_inside(tmp_path):
    mesh = read_file(write(tmp_path / "a.vtu", EDGES[MIDDLE | RIGHT], [7] * 4))[0]
    sides = mesh.inside["7"]
    assert measures(mesh) == ({"7": 1}, {"7": 1})
    assert sides.dtype == np.int64
    assert sides.tolist() == sorted(mesh.neighbours.ravel()[sides])
    assert mesh.centres(sides)[:, 0] == pytest.approx([1] * 4)


@pytest.mark.parametrize(("filler", "rest"), [(0, {"0": 5}), (-1, {"-1": 5}), (2**62, {})])
def test_filler_is_no_line(tmp_path, filler, rest):
    tags = np.select([MIDDLE, RIGHT], [7, 8], filler)
    mesh = read_file(write(tmp_path / "a.vtu", EDGES, tags))[0]
    assert measures(mesh) == ({"7": 0, "8": 1} | rest, {"7": 1})


def test_an_unusual_filler_is_named(tmp_path):
    with pytest.warns(UserWarning, match="99 is taken for filler"):
        mesh = read_file(write(tmp_path / "a.vtu", EDGES, np.where(RIGHT, 0, 99)))[0]
    assert measures(mesh) == ({"0": 1, "99": 5}, {})


def test_filler_among_quadrilaterals_that_are_halved(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]]
    edges = [[0, 1], [1, 2], [2, 5], [5, 4], [4, 3], [3, 0], [1, 4], [1, 5]]
    cells = [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]]), ("line", edges)]
    tags = [[0], [0, 0], [1] * 6 + [0, 0]]
    meshio.Mesh(points, cells, cell_data={"tags": tags}).write(tmp_path / "a.vtu")
    assert measures(read_file(tmp_path / "a.vtu")[0]) == ({"1": 6}, {})


def test_dolfinx_tags_on_every_facet():
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [4, 2])
    mesh.topology.create_entities(1)
    values = np.zeros(mesh.topology.index_map(1).size_local, dtype=np.int32)
    values[dolfinx.mesh.locate_entities(mesh, 1, lambda x: np.isclose(x[0], 1))] = -3
    tags = dolfinx.mesh.meshtags(mesh, 1, np.arange(len(values), dtype=np.int32), values)
    domain = fs.from_dolfinx(mesh, tags, {"fence": -3, "walls": 0})
    outside = {"0": 6, "walls": 6, "-3": 0, "fence": 0}
    assert measures(domain._inner.data) == (outside, {"-3": 1, "fence": 1})


def with_copies(edges, shift=0.0):
    """Edges with nodes of their own, and all the points."""
    copies = np.pad(SQUARE.points[edges.ravel()], [(0, 0), (0, 1)]) + shift
    points = np.vstack([np.pad(SQUARE.points, [(0, 0), (0, 1)]), copies])
    return len(SQUARE.points) + np.arange(edges.size).reshape(-1, 2), points


def test_curves_with_their_own_nodes(tmp_path):
    edges, points = with_copies(np.vstack([EDGES[MIDDLE], EDGES[RIGHT]]), 1e-7)
    mesh = read_file(write(tmp_path / "a.vtu", edges, [7, 7, 8, 8], points))[0]
    assert measures(mesh) == ({"7": 0, "8": 1}, {"7": 1})
    assert not mesh.loose


@pytest.mark.parametrize("second_file", [False, True])
def test_a_curve_with_its_own_nodes_names_both_sides_of_a_slit(tmp_path, second_file):
    edges, points = with_copies(EDGES[MIDDLE & (SQUARE.points[EDGES][:, :, 1].max(axis=1) < 1)])
    foot = np.flatnonzero((SQUARE.points == [1, 0]).all(axis=1))[0]
    beyond = SQUARE.points[SQUARE.cells][:, :, 0].mean(axis=1, keepdims=True) > 1
    cells = np.where(beyond & (SQUARE.cells == foot), len(points), SQUARE.cells)
    points = np.vstack([points, points[foot]])
    path, facets = write(tmp_path / "a.vtu", edges, [7], points, cells), None
    if second_file:
        facets = tmp_path / "b.vtu"
        meshio.Mesh(points, [("triangle", cells)]).write(path)
        meshio.Mesh(points[edges[0]], [("line", [[0, 1]])], cell_data={"tags": [[7]]}).write(facets)
    with pytest.warns(UserWarning, match="thin wall"):
        assert measures(read_file(path, facets)[0]) == ({"7": 1}, {})


def test_a_curve_that_was_never_embedded_is_loose():
    with pytest.warns(UserWarning, match="'fence' runs through the mesh.*embed it"):
        mesh = read_file(DATA / "meshes" / "loose-fence.msh")[0]
    assert list(mesh.loose) == ["fence"]
    assert mesh.loose["fence"] == pytest.approx((1, 0.5), abs=0.25)
    assert mesh.loose["fence"][0] == pytest.approx(1)
    assert not mesh.inside


@pytest.mark.parametrize("shift", [[5, 0, 0], [0, 0, 1]])
def test_facets_off_the_mesh_are_named_and_are_not_loose(tmp_path, shift):
    edges, points = with_copies(EDGES[RIGHT], np.array(shift))
    with pytest.warns(UserWarning, match="'8' has facets that lie off the mesh"):
        mesh = read_file(write(tmp_path / "a.vtu", edges, [8, 8], points))[0]
    assert measures(mesh) == ({"8": 0}, {})
    assert not mesh.loose


def test_quadrilateral_faces_on_tetrahedra_are_named(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1]]
    cells = [("tetra", [[0, 1, 2, 4], [0, 2, 3, 4]]), ("quad", [[0, 1, 2, 3]])]
    meshio.Mesh(points, cells, cell_data={"tags": [[1, 1], [5]]}).write(tmp_path / "a.vtu")
    with pytest.warns(UserWarning, match="'5' has quadrilateral faces"):
        assert measures(read_file(tmp_path / "a.vtu")[0]) == ({"5": 0}, {})


def test_the_choice_among_second_files_is_told(tmp_path):
    meshio.Mesh(SQUARE.points, [("triangle", SQUARE.cells)]).write(tmp_path / "a.xdmf")
    write(tmp_path / "a_FACETS.xdmf", EDGES[RIGHT], [8, 8])
    write(tmp_path / "a_mf.xdmf", EDGES[MIDDLE], [7, 7])
    with pytest.warns(UserWarning, match=r"passing over a_mf\.xdmf"):
        assert measures(read_file(tmp_path / "a.xdmf")[0]) == ({"8": 1}, {})


def test_the_choice_among_arrays_of_tags_is_told(tmp_path):
    arrays = {"colour": [1, 2], "facet_tags": [8, 8], "speed": [0.5, 0.25]}
    with pytest.warns(UserWarning, match=r"'facet_tags' gives .* passing over 'colour'\."):
        mesh = read_file(write(tmp_path / "a.vtu", EDGES[RIGHT], arrays))[0]
    assert measures(mesh) == ({"8": 1}, {})
