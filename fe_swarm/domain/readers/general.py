"""The formats that are left to meshio, which may neither print nor exit."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.domain.readers.files import read_content
from fe_swarm.domain.readers.raw import (
    DIMENSIONS,
    Block,
    RawMesh,
    basix_block,
    unsupported_cells,
)
from fe_swarm.errors import InputError, warn
from fe_swarm.host.text import read_bytes, read_text

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
}
_MAYBE_TEXT = ".avs .dat .dato .f3grid .mdpa .mesh .obj .off .ply .post .stl .tec .vol .vtk .wkt"
_HDF5 = {"cgns", "h5m", "hmf"}
# What meshio says of a sound file that uses a part of its format that meshio lacks.
_VARIANT = re.compile(
    r"cannot handle|can only|unknown keyword|supported|expected type|illegal data type", re.I
)
_WAY_OUT = "save the mesh as Gmsh .msh or as XDMF, with triangles, quadrilaterals or tetrahedra"


def read(path: Path) -> RawMesh:
    import meshio

    suffix = path.suffix.lower()
    if suffix not in meshio.extension_to_filetypes:
        raise InputError(
            f"'{suffix}' is not a known mesh format; use .msh, .xdmf, .vtu, .vtk, .med, .inp, "
            ".bdf, .e, .ele, .mesh, .su2, .xml or another that meshio reads"
        )
    kind = meshio.extension_to_filetypes[suffix][0]
    if kind == "su2":
        return _read_su2(path)
    content = read_content(path) if suffix in _MAYBE_TEXT.split() else read_bytes(path)
    if content.startswith(b"MFEM"):
        raise InputError("MFEM's own format is not supported; save the mesh from MFEM as VTK")
    if suffix == ".mesh" and (curved := re.search(rb"^\s*([A-Z][a-z]+[PQ]\d)\s", content, re.M)):
        raise _variant(f"Medit's curved elements, such as {curved[1].decode()}")
    if kind == "off":
        content = re.sub(rb"^OFF +(?=\d)", b"OFF\n", content)  # meshio wants the counts below
    if kind == "vtk":
        content = _plain_vtk(content)
    raw = to_raw(load(kind, content, path.name.lower()))
    if kind == "vtk" and b"\nCELL_DATA" in content:
        facets = [block for block in raw.blocks if block.dim == raw.dim - 1]
        if facets and not any(block.arrays for block in facets):
            warn(
                "the cell data of this VTK file cannot be read, so boundary tags there are lost; "
                "save it as .vtu"
            )
    return raw


def load(kind: str, content: bytes, name: str) -> Any:
    """The mesh that meshio's reader `kind` finds in a file of this content and name."""
    import meshio

    reader, printed = getattr(meshio, kind).read, io.StringIO()
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        np.errstate(over="ignore"),  # the STL reader overflows while it tells text from binary
    ):
        try:
            if kind in _HDF5:
                mesh = reader(io.BytesIO(content))  # which HDF5 does not try to lock
            else:
                copy = Path(scratch) / name
                copy.write_bytes(content)
                mesh = reader(str(copy))
        except SystemExit:
            raise ValueError(" ".join(printed.getvalue().split())) from None
        except (meshio.ReadError, KeyError) as error:
            # A KeyError is meshio meeting a cell type that it knows only by name.
            if _VARIANT.search(str(error)) or re.match(r"'(VTK_|pixel|line4|quad6)", str(error)):
                raise _variant(str(error)) from None
            if kind == "cgns":
                raise _variant("CGNS that meshio did not write") from None
            raise
    said = " ".join(printed.getvalue().split())
    if skipped := re.search(r"cells that meshio cannot handle \(type \d+\)", said):
        raise _variant(skipped[0])  # meshio goes on without them, which would leave holes
    if missing := re.search(r"expected \d+ markers according to NMARK .*? only \d+", said):
        warn(f"boundaries may be missing: {missing[0]}")
    return mesh


def to_raw(mesh: Any) -> RawMesh:
    """Convert a mesh of meshio's."""
    raw = RawMesh(mesh.points, [_block(cells) for cells in mesh.cells], dict(mesh.point_sets))
    for name, value in mesh.field_data.items():
        if np.shape(value) == (2,):  # Gmsh's names, carried along
            raw.tag_names[int(value[1]), int(value[0])] = name
    for i, block in enumerate(raw.blocks):
        block.arrays = {key: data[i] for key, data in mesh.cell_data.items()}
        for name, rows in mesh.cell_sets.items():
            if i < len(rows) and rows[i] is not None and len(rows[i]) and ":" not in name:
                block.groups[name] = rows[i]
    for name in mesh.cell_sets:
        if name.startswith("face:"):
            warn(f"FLAC3D's group '{name}' is not read; {_WAY_OUT}")
    return raw


def _block(cells: Any) -> Block:
    shape = next((shape for key, shape in _SHAPES.items() if key in cells.type.lower()), cells.type)
    if shape.startswith("polygon"):
        shape = {3: "triangle", 4: "quadrilateral"}.get(cells.data.shape[1], "polygon")
    if shape not in DIMENSIONS and len(cells.data):
        raise unsupported_cells(shape)
    return basix_block(shape, cells.data, "vtk")


def _variant(detail: str) -> InputError:
    return InputError(f"it uses a variant of its format that is not read ({detail}); {_WAY_OUT}")


def _plain_vtk(content: bytes) -> bytes:
    """Rewrite what meshio fails on in legacy VTK."""
    if not content.startswith(b"# vtk DataFile Version 5"):
        types = {b"vtktypeint64": b"long", b"vtktypeuint64": b"unsigned_long", b"vtkIdType": b"int"}
        for name, older in types.items():
            content = re.sub(rb" %b(?=[ \d]*\n)" % name, b" " + older, content)
    return content + b"\n"  # Gmsh ends binary data without a line end


def _read_su2(path: Path) -> RawMesh:
    """meshio drops the names of markers and fails on empty ones, so give it numbered, full ones."""
    text = read_text(path)
    if len(re.findall(r"^\s*NPOIN\s*=", text, re.M)) > 1:
        raise InputError("it has several zones; save the one that you need in a file of its own")
    cell = re.search(r"^\s*NELEM\s*=.*\n\s*(\d+)(.*)", text, re.M)
    if cell and (int(cell[1]) > 14 or len(cell[2].split()) > 9):  # beyond VTK's linear cells
        raise _variant("SU2 cells that are not of first order")
    names: list[str] = []
    empty: list[str] = []

    def number(match: re.Match[str]) -> str:
        names.append(match[1].strip())
        if match[2]:
            empty.append(names[-1])
        return f"MARKER_TAG= {len(names)}"

    text = re.sub(r"MARKER_TAG\s*=(.*)(\s*MARKER_ELEMS\s*=\s*0\b)?", number, text)
    raw = to_raw(load("su2", text.encode(), "mesh.su2"))
    raw.tag_names = {(raw.points.shape[1] - 1, tag): name for tag, name in enumerate(names, 1)}
    for name in empty:
        raw.add_empty_group(name)
    return raw
