"""Chooses the reader of a file, or says why there is none."""

import re
from collections.abc import Callable
from pathlib import Path

from fe_swarm.domain.readers import (
    abaqus,
    dolfin,
    exodus,
    fluent,
    freefem,
    general,
    med,
    msh,
    nastran,
    scans,
    triangle,
    vtu,
    xdmf,
)
from fe_swarm.domain.readers.files import HDF5_SIGNATURE, read_content, read_start
from fe_swarm.domain.readers.raw import RawMesh
from fe_swarm.domain.readers.tags import choose_tags
from fe_swarm.errors import InputError

_GEOMETRY = "it describes a geometry and holds no mesh; mesh it with Gmsh, and give the .msh file"
_SCRIPTS, _DRAWINGS = (
    ".geo .geo_unrolled",
    ".wkt .geojson .json .dxf .svg .png .tif .tiff .bmp .gif .jpg .jpeg .pbm .pgm",
)
_NOT_READ = {
    _SCRIPTS: (
        "it is a Gmsh script, which can run any command. If you trust it, give --allow-geo "
        "(in Python, allow_geo=True); or mesh it with Gmsh, and give the .msh file"
    ),
    _DRAWINGS: (
        'it is an outline, and holds no mesh; give it with --h, or with shape = "polygon" and h '
        "(in Python, to fs.polygon)"
    ),
    ".step .stp .iges .igs .brep .xao .smesh": _GEOMETRY,
    ".edp .idp": "it is a FreeFem script; write the mesh with savemesh, and give that file",
    ".h5 .hdf5": (
        "an HDF5 file alone does not say which of its arrays are the mesh; give the .xdmf file "
        "that goes with it or, from Fluent, write the mesh in the legacy .msh format"
    ),
    ".cae .odb": "it is an Abaqus database; write an input file, and give that .inp file",
    ".cdb": "Mechanical APDL archives are not supported; export a Fluent .msh or a Nastran file",
    ".unv .neu": "this format is not supported; open it in Gmsh, and save it as .msh",
    ".vtp .vts .vtr .vti .vtm .vtkhdf": (
        "of VTK's datasets only unstructured grids are supported; in ParaView, apply "
        "Append Datasets (or Merge Blocks), and save the result as .vtu"
    ),
}
_ARCHIVES = (b"\x1f\x8b\x08", b"PK\x03\x04", b"\xfd7zXZ", b"BZh9")


def is_script(path: Path) -> bool:
    return path.suffix.lower() in _SCRIPTS.split()


def is_drawing(path: Path) -> bool:
    return path.suffix.lower() in _DRAWINGS.split()


def read(path: Path, surface: bool = False) -> RawMesh:
    raw = _reader(path, surface)(path)
    choose_tags(raw, raw.dim - 1)
    return raw


def add_tags(path: Path, raw: RawMesh) -> None:
    """Take the facet groups of a second file."""
    reader = _reader(path)
    if reader is xdmf.read:
        xdmf.add_tags(path, raw)
    elif reader is dolfin.read:
        dolfin.add_tags(path, raw)
    else:
        other = reader(path)
        choose_tags(other, raw.dim - 1)
        raw.adopt(other)


def _reader(path: Path, surface: bool = False) -> Callable[[Path], RawMesh]:
    suffix, start = path.suffix.lower(), read_start(path)
    for suffixes, reason in _NOT_READ.items():
        if suffix in suffixes.split():
            raise InputError(reason)
    if not start:
        raise InputError("it is empty")
    if start.startswith(_ARCHIVES):
        raise InputError("it is compressed; unpack it first")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("it is only a Git LFS pointer; fetch the mesh with `git lfs pull`")
    if surface and suffix in scans.SUFFIXES:
        return scans.read
    if suffix == ".dat" and re.search(rb"^GRID[ *,]", read_content(path), re.M):
        return nastran.read  # otherwise it is Tecplot's
    readers = {
        ".msh .msh1 .msh2 .msh22 .msh4 .msh41 .cas": _read_msh,
        ".xdmf .xmf": xdmf.read,
        ".xml": dolfin.read,
        ".vtu .pvtu .pvd": vtu.read,
        ".inp": abaqus.read,
        ".bdf .nas .fem": nastran.read,
        ".med .rmed .mmed": med.read,
        ".e .exo .ex2 .exii .g .gen": exodus.read,
        ".node .ele .edge .face .poly": triangle.read,
    }
    for suffixes, reader in readers.items():
        if suffix in suffixes.split():
            return reader
    return general.read


def _read_msh(path: Path) -> RawMesh:
    """Three programs use this suffix."""
    content = read_content(path)
    start = content[:10_000].lstrip()
    if b"$MeshFormat" in start or start.startswith(b"$NOD"):
        return msh.parse(content)
    if re.match(rb"\(\s*\d", start):
        return fluent.parse(content)
    if re.match(rb"\d+\s+\d+\s+\d+\s", start):
        return freefem.parse(content)
    if start.startswith(HDF5_SIGNATURE):
        raise InputError("Fluent's HDF5 format is not supported; write the legacy .msh format")
    raise InputError(
        "it does not begin as the .msh files of Gmsh ($MeshFormat), ANSYS Fluent or FreeFem do; "
        "export the mesh in one of those formats, or give it the suffix of its own"
    )
