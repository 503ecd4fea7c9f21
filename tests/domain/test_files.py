"""Mesh files as people make them. All but the public meshes are written here."""

import json
import shutil

import dolfinx
import meshio
import numpy as np
import pytest
from helpers import DATA, ROOT
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.domain.readers import read_file
from fe_swarm.domain.report import report
from fe_swarm.domain.shapes import grid

PUBLIC = ROOT.parent / "shared" / "meshes"
INDEX = json.loads((PUBLIC / "index.json").read_text()) if PUBLIC.is_dir() else []

pytestmark = pytest.mark.filterwarnings("ignore:the swarm passes freely")


def assert_runs(domain):
    flow = fs.Macro(domain, fs.Vicsek(0.2), fs.Initial(theta=0.5))
    first, last = (s.diagnostics() for s in flow.snapshots(20 * flow._inner.longest_step()))
    assert last["mass"] == pytest.approx(first["mass"], rel=1e-12)


@pytest.mark.long
@pytest.mark.skipif(not INDEX, reason="the public meshes are not beside this checkout")
@pytest.mark.parametrize("entry", INDEX or [None], ids=lambda entry: entry and entry["name"])
def test_public_meshes(entry):
    path = PUBLIC / entry["name"]
    if "non-planar-surface" in entry["traits"]:
        with pytest.raises(fs.InputError, match="non-planar surface"):
            fs.read_mesh(path)
        return
    found, tolerance = (
        report(read_file(path)[0]),
        0.02 if "second-order" in entry["traits"] else 1e-10,
    )
    for key in ("dim", "measure", "boundary_measure", "boundaries"):
        assert found[key] == pytest.approx(entry[key], rel=tolerance)
    domain = fs.read_mesh(path)
    assert bool(domain._inner.data.periods) == ("periodic" in entry["traits"])
    assert_runs(domain)


@pytest.mark.parametrize(
    "path", sorted((DATA / "meshes").glob("plate-*.msh")), ids=lambda path: path.stem
)
def test_gmsh_in_every_flavour(path):
    """A 2 by 1 plate with a hole of radius 0.25; see make.py beside the files."""
    found, domain = report(read_file(path)[0]), fs.read_mesh(path)
    tolerance = {1: 0.03, 2: 3e-4, 3: 1e-4}[found["order"]]
    assert found["measure"] == pytest.approx(2 - np.pi / 16, rel=tolerance)
    groups = {"way in": 1, "ends": 2, "hole": np.pi / 2, "7": 2, "inside": 0}
    assert found["boundaries"] == pytest.approx(
        {} if "bare" in path.stem else groups, rel=3 * tolerance
    )
    assert found.get("inside", {}) == pytest.approx({} if "bare" in path.stem else {"inside": 1})
    assert np.ravel(domain._inner.data.periods) == pytest.approx(
        [2, 0] if "periodic" in path.stem else []
    )
    assert_runs(domain)


@pytest.mark.long
@pytest.mark.parametrize("order", [2, 3])
def test_curved_tetrahedra(order):
    domain = fs.read_mesh(DATA / "meshes" / f"ball-order{order}.msh")
    assert report(domain._inner.data)["measure"] == pytest.approx(4 / 3 * np.pi, rel=0.01)
    assert_runs(domain)
    agents = fs.Particles(
        domain, fs.Vicsek(1), fs.Initial(theta=0), count=500, radius=0.3, epsilon=0.5
    )
    agents.run(3)
    assert len(agents.positions) == 500
    assert np.linalg.norm(agents.positions, axis=1).max() < 1.01


SQUARE = grid((2, 1), 0.5, "triangle")
LEFT, TOP = (SQUARE.corners(SQUARE.boundaries[name]) for name in ("left", "top"))
POINTS = np.column_stack([SQUARE.points, np.full(len(SQUARE.points), 3.5)])
EDGES, TAGS = np.vstack([LEFT, TOP]), np.repeat([4, 9], [len(LEFT), len(TOP)])


def assert_square(path, boundaries, scale=1, **options):
    found = report(fs.read_mesh(path, **options)._inner.data)
    assert (found["measure"], found["boundary_measure"]) == pytest.approx(
        (2 * scale**2, 6 * scale), rel=1e-6
    )
    assert found["boundaries"] == pytest.approx(boundaries)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "mesh", "meshb", "xdmf", "VTU"])
def test_formats_with_numbered_tags(tmp_path, suffix):
    cells = [("triangle", SQUARE.cells), ("line", EDGES)]
    tags = {"medit:ref": [np.ones(len(SQUARE.cells), dtype=int), TAGS]}
    meshio.Mesh(POINTS, cells, cell_data=tags).write(tmp_path / f"a.{suffix.lower()}")
    assert_square(
        (tmp_path / f"a.{suffix.lower()}").rename(tmp_path / f"a.{suffix}"), {"4": 1, "9": 2}
    )


@pytest.mark.parametrize("name", ["a_facets.xdmf", "other.xdmf", "other.vtu"])
def test_tags_in_a_second_file_with_its_own_numbering(tmp_path, name):
    meshio.Mesh(POINTS[:, :2], [("triangle", SQUARE.cells)]).write(tmp_path / "a.xdmf")
    edges = [("line", len(POINTS) - 1 - EDGES)]
    meshio.Mesh(POINTS[::-1], edges, cell_data={"name_to_read": [TAGS]}).write(tmp_path / name)
    assert_square(
        tmp_path / "a.xdmf", {"4": 1, "9": 2}, facets=None if "_" in name else tmp_path / name
    )


def test_xdmf_from_dolfinx_with_tags_in_a_second_grid(tmp_path):
    mesh = dolfinx.mesh.create_rectangle(
        MPI.COMM_SELF, [[0, 0], [2, 1]], [4, 3], dolfinx.mesh.CellType.quadrilateral
    )
    mesh.topology.create_connectivity(1, 2)
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, left, 5), mesh.geometry)
    assert_square(tmp_path / "a.xdmf", {"5": 1})
    (tmp_path / "a.h5").unlink()
    with pytest.raises(fs.InputError, match=r"a\.h5' is missing"):
        fs.read_mesh(tmp_path / "a.xdmf")


def rows(values, start=None, separator=" "):
    numbered = values if start is None else [[start + 3 * i, *row] for i, row in enumerate(values)]
    return "".join(separator.join(map(str, row)) + "\n" for row in numbered)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_abaqus_with_gaps_in_its_numbers(tmp_path, encoding):
    text = (
        f"*Heading\n*Node\n{rows(SQUARE.points.tolist(), 10, ', ')}"
        f"*Element, type=CPE3H\n{rows((10 + 3 * SQUARE.cells).tolist(), 1, ', ')}"
        f"*Element, type=T2D2, elset=Roof\n{rows((10 + 3 * TOP).tolist(), 500, ', ')}"
        f"*Nset, nset=Entrée\n{rows([10 + 3 * np.unique(LEFT)], None, ', ')}"
    )
    (tmp_path / "a.inp").write_text(text, encoding, newline="\r\n")
    assert_square(tmp_path / "a.inp", {"Entrée": 1, "Roof": 2})


def test_su2_keeps_its_marker_names(tmp_path):
    def section(kind, nodes):
        return f"{len(nodes)}\n" + rows([[kind, *row] for row in nodes.tolist()])

    (tmp_path / "a.su2").write_text(
        f"NDIME= 2\nNELEM= {section(5, SQUARE.cells)}"
        f"NPOIN= {len(POINTS)}\n{rows(SQUARE.points.tolist())}"
        f"NMARK= 2\nMARKER_TAG= inlet\nMARKER_ELEMS= {section(3, LEFT)}"
        f"MARKER_TAG= roof\nMARKER_ELEMS= {section(3, TOP)}"
    )
    assert_square(tmp_path / "a.su2", {"inlet": 1, "roof": 2})


@pytest.mark.parametrize("style", ["collection", "sorted", "as met"])
def test_legacy_dolfin_markers(tmp_path, style):
    meshio.Mesh(SQUARE.points, [("triangle", SQUARE.cells)]).write(tmp_path / "a.xml")
    edges = [tuple(np.delete(cell, k)) for cell in np.sort(SQUARE.cells).tolist() for k in range(3)]
    marks = dict(zip(map(tuple, np.sort(EDGES).tolist()), TAGS, strict=True))
    if style == "collection":
        kind = "mesh_value_collection"
        items = [
            f'<value cell_index="{i // 3}" local_entity="{i % 3}" value="{marks[e]}"/>'
            for i, e in enumerate(edges)
            if e in marks
        ]
    else:
        kind, order = (
            "mesh_function",
            sorted(set(edges)) if style == "sorted" else dict.fromkeys(edges),
        )
        items = [f'<entity index="{i}" value="{marks.get(e, 0)}"/>' for i, e in enumerate(order)]
    (tmp_path / "a_facet_region.xml").write_text(
        f'<dolfin><{kind} dim="1">{"".join(items)}</{kind}></dolfin>'
    )
    unmarked = {} if style == "collection" else {"0": 3}
    assert_square(tmp_path / "a.xml", {"4": 1, "9": 2} | unmarked)
    assert not read_file(tmp_path / "a.xml")[0].inside


@pytest.mark.parametrize(("scale", "origin"), [(1e-6, 0), (1e3, 5e6)])
def test_units_orientation_and_unused_nodes_do_not_matter(tmp_path, scale, origin):
    cells = SQUARE.cells.copy()
    cells[::3] = cells[::3, ::-1]
    points = np.vstack([[[9, 9, 9]], POINTS]) * scale + origin
    meshio.Mesh(points, [("triangle", cells + 1)]).write(tmp_path / "a.vtu")
    assert_square(tmp_path / "a.vtu", {}, scale)
    assert_runs(fs.read_mesh(tmp_path / "a.vtu", periodic=["x"]))


def test_a_dart_among_triangles_is_cut_along_its_inner_diagonal(tmp_path):
    points = [[0, 0], [2, 0], [0.4, 0.3], [0, 1], [2, 1]]
    meshio.Mesh(points, [("quad", [[1, 2, 3, 0]]), ("triangle", [[1, 4, 2], [2, 4, 3]])]).write(
        tmp_path / "a.vtu"
    )
    assert_square(tmp_path / "a.vtu", {})


def test_eight_node_quadrilaterals_in_vtk_order(tmp_path):
    points = [[0, 0], [2, 0], [2, 1], [0, 1], [1, -0.3], [2, 0.5], [1, 1], [0, 0.5]]
    meshio.Mesh(points, [("quad8", [range(8)])]).write(tmp_path / "a.vtu")
    assert report(fs.read_mesh(tmp_path / "a.vtu")._inner.data)["measure"] == pytest.approx(
        2 + 2 / 3 * 2 * 0.3
    )


def test_a_text_msh_file_saved_on_windows_under_an_awkward_name(tmp_path):
    text = (DATA / "meshes" / "plate-v41.msh").read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "ma pièce.MSH").write_text(text, encoding, newline="\r\n")
        assert "way in" in fs.read_mesh(tmp_path / "ma pièce.MSH").boundaries


@pytest.mark.parametrize("name", ["plate-v22-binary.msh", "plate-v41.msh", "plate-v41-binary.msh"])
def test_a_file_cut_short_anywhere_is_refused(tmp_path, name):
    content = (DATA / "meshes" / name).read_bytes()
    for size in np.linspace(0, len(content) - 20, 15).astype(int):
        (tmp_path / "a.msh").write_bytes(content[:size])
        with pytest.raises(fs.InputError, match=r"a\.msh"):
            fs.read_mesh(tmp_path / "a.msh")


def test_files_that_are_not_meshes_are_refused(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path / "a.vtu")
    (tmp_path / "a.txt").write_text("1 2 3")
    meshio.Mesh(POINTS, [("line", EDGES)]).write(tmp_path / "lines.vtu")
    for name, message in [
        ("a.vtu", "cannot be read"),
        ("a.txt", "not a known mesh format"),
        ("none.msh", "no such mesh file"),
        ("lines.vtu", "Physical Surface"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            fs.read_mesh(tmp_path / name)
