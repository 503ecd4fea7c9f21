"""Each format gives the geometry that was meshed, or the true reason why it cannot."""

import fcntl
import json
import shutil
import sys

import dolfinx
import meshio
import numpy as np
import pytest
from helpers import DATA, python
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.domain.readers import read_file
from fe_swarm.domain.report import report
from fe_swarm.domain.shapes import grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MESHES = DATA / "meshes"

# A room is 2 by 1, and a hall 2 by 1 by 1. Both have a fence of measure 0.5; see make.py.
NAMED = {"exit": 1, "ends": 2, "floor": 2, "fence": 0}
FIRST_TAG = {"11": 1, "12": 1, "13": 2, "14": 0}  # where an element can have only one
ZONES = {"exit": 1, "entry": 1, "floor": 2, "fence": 0}
SIDE_SETS = {"exit": 1, "entry": 1, "13": 2, "fence": 0}
FILES = {
    "room-v1.msh": FIRST_TAG | {"12": 2},
    "room-v22-parametric.msh": NAMED,
    "room-v22-parametric-binary.msh": NAMED,
    "room-v40-parametric.msh": NAMED,
    "room-v41.msh": NAMED,
    "room-text.vtk": FIRST_TAG,
    "room-binary.vtk": FIRST_TAG,
    "room-quad9.med": NAMED,
    "room-order2.inp": NAMED | {"Line1": 2, "Line2": 1, "Line4": 1, "Line5": 0},
    "room-free.bdf": FIRST_TAG,
    "room-small.bdf": FIRST_TAG,
    "room-medit.mesh": FIRST_TAG,
    "room-markers.su2": NAMED,
    "room-freefem.msh": FIRST_TAG,
    "room-edges.ele": FIRST_TAG | {"1": 2},  # Triangle gives 1 to an unmarked boundary
    "room-segments.node": FIRST_TAG | {"1": 2},
    "room-fluent.msh": ZONES | {"rest": 2},
    "room-fluent-quads.msh": ZONES | {"rest": 2},
    "room-quads.e": SIDE_SETS,
    "room-shells.e": SIDE_SETS,
    "room-mixed.xdmf": FIRST_TAG,
    "room-meshio.vtu": FIRST_TAG,
    "hall-v22-parametric-binary.msh": NAMED,
    "hall-v40.msh": NAMED,
    "hall-binary.vtk": FIRST_TAG,
    "hall-order2.med": NAMED,
    "hall-order2.inp": NAMED | {"Surface1": 1, "Surface2": 1, "Surface3": 2, "Surface7": 0},
    "hall-large.bdf": FIRST_TAG,
    "hall-freefem.msh": FIRST_TAG,
    "hall-tetgen.ele": FIRST_TAG,
    "hall-fluent.msh": ZONES | {"rest": 6},
    "hall-netcdf4.e": SIDE_SETS,
    "bare-ansys.msh": {},
    "bare-dolfin.xml": {},
    "bare-dolfinx.pvd": {},
    "bare-dolfinx000000.pvtu": {},
    "bare-meshio.e": {},
}


def assert_geometry(path, groups):
    mesh = read_file(path)[0]
    found = report(mesh)
    assert found["measure"] == pytest.approx(2)
    assert found["boundary_measure"] == pytest.approx(6 if mesh.dim == 2 else 10)
    assert found["boundaries"] == pytest.approx(groups)
    fences = {name: 0.5 for name, measure in groups.items() if measure == 0}
    assert found.get("inside", {}) == pytest.approx(fences)
    for name in {"exit", "11"} & set(groups):
        assert mesh.centres(mesh.boundaries[name])[:, 0] == pytest.approx(2)


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_its_geometry_in_silence(name, capfd):
    assert_geometry(MESHES / name, FILES[name])
    assert capfd.readouterr() == ("", "")


RUN_ALL = """
import json, sys
from mpi4py import MPI
import fe_swarm as fs

results = []
for path in sys.argv[1:]:
    domain = fs.read_mesh(path)
    sides = {name: "open" for name in ("exit", "11") if name in domain.boundaries}
    start = fs.Initial(rho=lambda x: 1 + 0.2 * x[0] * x[1], theta=0.5)
    flow = fs.Macro(domain, fs.Vicsek(0.2), start, sides)
    flow.run(until=0.03)
    found = flow.snapshot().sample([[1.83, 0.41], [0.21, 0.87]])["rho"]
    results.append([flow.snapshot().diagnostics()["mass"], *found.tolist()])
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(results))
"""


@pytest.mark.slow
def test_every_format_runs_alike_on_two_ranks():
    paths = [MESHES / name for name in FILES if not name.startswith("hall")]
    one, two = (json.loads(python("-c", RUN_ALL, *paths, ranks=n).stdout) for n in (1, 2))
    assert np.shape(one) == (len(paths), 3)
    assert np.array(two) == pytest.approx(np.array(one), rel=1e-10)
    assert np.array(one)[:, 0] == pytest.approx(2.2, rel=0.02)  # the integral of the density


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_formats_saved_on_windows_in_upper_case(tmp_path, encoding):
    texts = [path for path in MESHES.glob("room-*") if b"\0" not in path.read_bytes()]
    for path in texts:
        (tmp_path / path.name.upper()).write_text(path.read_text(), encoding, newline="\r\n")
    names = [path.name for path in texts if path.name in FILES]
    assert len(names) >= 15
    for name in names:
        assert_geometry(tmp_path / name.upper(), FILES[name])


@pytest.mark.parametrize(
    "name",
    [
        "room-v40-parametric.msh",
        "room-binary.vtk",
        "room-quad9.med",
        "room-small.bdf",
        "room-freefem.msh",
        "room-quads.e",
        "room-meshio.vtu",
        "room-fluent.msh",
        "hall-fluent.msh",
    ],
)
def test_a_file_cut_short_is_refused(tmp_path, name):
    content = (MESHES / name).read_bytes()
    for share in (0.3, 0.6, 0.8):
        (tmp_path / name).write_bytes(content[: int(share * len(content))])
        with pytest.raises(fs.InputError, match="cut short"):
            read_file(tmp_path / name)


@pytest.mark.parametrize("name", ["room-quad9.med", "hall-netcdf4.e"])
def test_hdf5_files_are_read_without_a_lock(tmp_path, name):
    shutil.copy(MESHES / name, tmp_path)
    with (tmp_path / name).open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert_geometry(tmp_path / name, FILES[name])


SQUARE = grid((2, 1), 0.5, "triangle")
POINTS = np.pad(SQUARE.points, [(0, 0), (0, 1)])
RIGHT = SQUARE.corners(SQUARE.boundaries["right"])


def tagged_square(tag=11, key="gmsh:physical"):
    tags = [np.full(len(RIGHT), tag), np.ones(len(SQUARE.cells), dtype=int)]
    cells = [("line", RIGHT), ("triangle", SQUARE.cells)]
    return meshio.Mesh(POINTS, cells, cell_data={key: tags})


@pytest.mark.parametrize("binary", [False, True])
def test_msh_4_0_as_meshio_writes_it(tmp_path, binary):
    mesh = meshio.Mesh(POINTS, [("triangle", SQUARE.cells)])
    meshio.gmsh.write(tmp_path / "a.msh", mesh, "4.0", binary)
    assert_geometry(tmp_path / "a.msh", {})


@pytest.mark.parametrize("key", ["gmsh:physical", "cell_tags"])
def test_med_as_meshio_writes_it(tmp_path, key):
    tagged_square(key=key).write(tmp_path / "a.med")
    assert_geometry(tmp_path / "a.med", {"11": 1})


@pytest.mark.parametrize("fields", ["fixed-small", "fixed-large"])
def test_nastran_as_meshio_writes_it(tmp_path, fields):
    mesh = tagged_square(key="nastran:ref")
    meshio.nastran.write(tmp_path / "a.nas", mesh, point_format=fields, cell_format=fields)
    assert_geometry(tmp_path / "a.nas", {"11": 1})


def test_nastran_with_short_exponents_and_an_included_file(tmp_path):
    (tmp_path / "nodes.inc").write_text(
        "GRID,1\nGRID,2,,20.-1\nGRID,3,,.2+1,1.D0 $ a comment\ngrid\t4\t\t0.\t1.\n"
    )
    (tmp_path / "a.dat").write_text(
        "SOL 101\nCEND\nBEGIN BULK\nINCLUDE 'nodes.inc'\nGRID,9\n"
        "CQUAD4,1,1,1,2,3,4,30.\nCBAR,2,11,2,3,9\nENDDATA\n"
    )
    assert_geometry(tmp_path / "a.dat", {"11": 1})


@pytest.mark.parametrize(("cell", "degree"), [("triangle", 3), ("quadrilateral", 2)])
def test_functions_saved_by_dolfinx(tmp_path, cell, degree):
    kind = dolfinx.mesh.CellType[cell]
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [3, 2], kind)
    for family in ("P", "DG"):
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, (family, degree)))
        with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / f"{family}.pvd", "w") as file:
            file.write_function(function, 0.0)
            file.write_function(function, 1.0)
    assert_geometry(tmp_path / "P.pvd", {})
    assert_geometry(tmp_path / "P_p0_000000.vtu", {})
    with pytest.warns(UserWarning, match="every cell has its own nodes"):
        assert_geometry(tmp_path / "DG.pvd", {})


def test_a_vtu_file_in_several_pieces(tmp_path):
    texts = []
    for half in np.array_split(SQUARE.cells, 2):
        used, cells = np.unique(half, return_inverse=True)
        meshio.Mesh(POINTS[used], [("triangle", cells)]).write(tmp_path / "a.vtu")
        texts.append((tmp_path / "a.vtu").read_text())
    joined = texts[0].partition("</Piece>")[0] + "</Piece><Piece" + texts[1].partition("<Piece")[2]
    (tmp_path / "a.vtu").write_text(joined)
    assert_geometry(tmp_path / "a.vtu", {})


def test_legacy_vtk_with_64_bit_tags(tmp_path):
    text = (MESHES / "room-text.vtk").read_text()
    assert "CellEntityIds int" in text
    (tmp_path / "a.vtk").write_text(text.replace("CellEntityIds int", "tags vtktypeint64"))
    assert_geometry(tmp_path / "a.vtk", FIRST_TAG)


def item(values, dimensions=None):
    sizes = dimensions or " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{sizes}">{" ".join(map(str, np.ravel(values)))}</DataItem>'


def xdmf_grid(cells=None, options='Type="Triangle"', points=None, kind="XYZ", name="a", more=""):
    return (
        f'<Grid Name="{name}"><Topology {options}>{cells or item(SQUARE.cells)}</Topology>'
        f'<Geometry GeometryType="{kind}">{points or item(POINTS)}</Geometry>{more}</Grid>'
    )


def xdmf(*grids):
    return f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>"


HALVES = [xdmf_grid(item(half)) for half in np.array_split(SQUARE.cells, 2)]
XDMF = {
    "base offset": xdmf_grid(item(SQUARE.cells + 1), 'Type="Triangle" BaseOffset="1"'),
    "flat topology": xdmf_grid(item(SQUARE.cells.ravel())),
    "flat geometry": xdmf_grid(points=item(SQUARE.points.ravel()), kind="XY"),
    "X_Y_Z": xdmf_grid(points="".join(map(item, POINTS.T)), kind="X_Y_Z"),
    "X_Y": xdmf_grid(points="".join(map(item, SQUARE.points.T)), kind="X_Y"),
    "polygons": xdmf_grid(item(SQUARE.cells.ravel()), 'Type="Polygon" NodesPerElement="3"'),
    "reference": item(POINTS)
    + xdmf_grid(points='<DataItem Reference="XML">/Xdmf/Domain/DataItem[1]</DataItem>'),
    "pieces": f'<Grid GridType="Collection">{"".join(HALVES)}</Grid>',
    "series": f'<Grid GridType="Collection" CollectionType="Temporal">{xdmf_grid() * 2}</Grid>',
    "cell tags": xdmf_grid() + HALVES[1],
}


@pytest.mark.parametrize("variant", XDMF)
def test_xdmf_variants(tmp_path, variant):
    (tmp_path / "a.xdmf").write_text(xdmf(XDMF[variant]))
    assert_geometry(tmp_path / "a.xdmf", {})


def test_xdmf_says_what_it_passes_over_or_merges(tmp_path):
    (tmp_path / "a.xdmf").write_text(
        xdmf(xdmf_grid(), xdmf_grid(points=item(POINTS + 9), name="b"))
    )
    with pytest.warns(UserWarning, match="'a' is read.*'b' is passed over"):
        assert_geometry(tmp_path / "a.xdmf", {})
    tag = f'<Attribute Name="tags" Center="Cell">{item([11])}</Attribute>'
    lines = [
        xdmf_grid(item([edge]), 'Type="Polyline"', name=name, more=tag)
        for edge, name in zip(RIGHT, "bc", strict=True)
    ]
    (tmp_path / "a.xdmf").write_text(xdmf(xdmf_grid(), *lines))
    with pytest.warns(UserWarning, match="'b' and 'c' both have the tag 11"):
        assert_geometry(tmp_path / "a.xdmf", {"11": 1})


@pytest.mark.parametrize(("axes", "plane"), [([0, 2, 1], "x–z"), ([2, 0, 1], "y–z")])
def test_a_plane_other_than_xy(tmp_path, axes, plane):
    points = np.array([[0, 0, 7], [1, 0, 7], [2, 0, 7], [0, 1, 7], [1, 1, 7], [2, 1, 7]])[:, axes]
    cells = [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]]), ("line", [[2, 5]])]
    meshio.Mesh(points, cells, cell_data={"tags": [[1], [1, 1], [11]]}).write(tmp_path / "a.vtu")
    with pytest.warns(UserWarning, match=f"{plane} plane: its {plane[0]} axis becomes x and its z"):
        assert_geometry(tmp_path / "a.vtu", {"11": 1})


def test_periodic_pairs_turn_with_the_plane(tmp_path):
    head, nodes, tail = (MESHES / "plate-v22-periodic.msh").read_text().split("Nodes\n")
    rows = [line.split() for line in nodes.splitlines()]
    turned = [[row[0], row[3], row[1], row[2]] if len(row) == 4 else row for row in rows]
    (tmp_path / "a.msh").write_text("Nodes\n".join([head, "\n".join(map(" ".join, turned)), tail]))
    with pytest.warns(UserWarning, match="y–z plane"):
        assert np.ravel(fs.read_mesh(tmp_path / "a.msh")._inner.data.periods) == pytest.approx(
            [2, 0]
        )
    with pytest.warns(UserWarning, match="x–z plane"):
        assert_geometry(MESHES / "sample-plane-xz.msh", {"walls": 6})


OBJ = "v 0 0 0\nv 1 0 0\nv 0 1 1\nv 0 0 1\nf 1 2 3\n"
VTU = (
    '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="3" '
    'NumberOfCells="2"><Points><DataArray type="Float64" NumberOfComponents="3">0 0 0 1 0 0 0 1 0'
    '</DataArray></Points><Cells><DataArray type="Int32" Name="connectivity">0 1 2 0 1 2'
    '</DataArray><DataArray type="Int32" Name="offsets">3 6</DataArray><DataArray type="Int32" '
    'Name="types">5 6</DataArray></Cells></Piece></UnstructuredGrid></VTKFile>'
)
REFUSALS = [
    ("a.geo", "Point(1) = {0, 0, 0};", "mesh it with Gmsh"),
    ("a.STEP", "ISO-10303-21;", "mesh it with Gmsh"),
    ("a.poly", "0 2 0 1", "no 'a.ele' beside it"),
    ("a.obj", OBJ, "tilted plane"),
    ("a.obj", OBJ + "f 1 4 3\n", "fill the volume"),
    ("a.msh", "", "is empty"),
    ("a.msh", "version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n", "version 3 is not supported"),
    ("a.msh", 'MESH "a" dimension 3', "Gmsh .*Fluent or FreeFem"),
    ("a.msh", "(2 2)\n(59 (1 2 3 4)())", "hanging nodes"),
    ("a.msh", "(2 3)\n(13 (1 1 1 3 4)(\n1 2 3 4 1 0))", "only tetrahedra"),
    ("a.mesh", "MFEM mesh v1.0", "from MFEM as VTK"),
    ("a.mesh", "MeshVersionFormatted 2\nTrianglesP2\n0\n", "curved elements"),
    ("a.su2", "NDIME= 2\nNELEM= 1\n22 0 1 2 3 4 5\n", "not of first order"),
    ("a.vtk", "# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\n", "variant.*POLYDATA"),
    ("a.vtu", VTU, "variant.*type 6"),
    ("a.pvtu", '<VTKFile><Piece Source="b.vtu"/></VTKFile>', "'b.vtu' is missing"),
    ("a.e", "CDF\x05", "nccopy"),
    ("a.bdf", "CORD2R,5\nGRID,1,5\nENDDATA", "local coordinate system"),
    ("a.bdf", "GRID,1\nCHEXA,1,1\nENDDATA", "hexahedron cells"),
    ("a.xdmf", xdmf(xdmf_grid(options='Type="2DSMesh"')), "structured grid"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSALS, ids=[row[2] for row in REFUSALS])
def test_a_refusal_names_the_true_cause(tmp_path, capfd, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(fs.InputError, match=cause) as refusal:
        read_file(tmp_path / name)
    assert "damaged" not in str(refusal.value)
    assert capfd.readouterr() == ("", "")


def test_one_piece_of_a_parallel_mesh_is_refused():
    with pytest.raises(fs.InputError, match=r"one piece.*give bare-dolfinx000000\.pvtu"):
        read_file(MESHES / "bare-dolfinx_p0_000000.vtu")


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(fs.InputError, match="pip install h5py"):
        read_file(MESHES / "room-quad9.med")


def test_meshio_cannot_end_the_program(monkeypatch, capfd):
    def give_up(_):
        print("No good")
        sys.exit(1)

    monkeypatch.setattr(meshio.medit, "read", give_up)
    with pytest.raises(fs.InputError, match="No good"):
        read_file(MESHES / "room-medit.mesh")
    assert capfd.readouterr() == ("", "")


def test_triangle_with_markers_on_nodes_only(tmp_path):
    (tmp_path / "a.node").write_text("4 2 0 1 # from 0\n0 0 0 2\n1 2 0 2\n2 2 1 3\n3 0 1 3\n")
    (tmp_path / "a.ele").write_text("2 3 0\n0 0 1 2\n1 0 2 3\n")
    with pytest.warns(UserWarning, match="only the nodes have markers"):
        assert_geometry(tmp_path / "a.ele", {})
    (tmp_path / "a.poly").write_text("2 2 0 0\n1 2 0\n2 2 1\n1 1\n1 1 2 11\n0\n")
    assert_geometry(tmp_path / "a.ele", {"11": 1})
