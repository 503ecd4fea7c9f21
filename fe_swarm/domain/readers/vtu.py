"""VTK's XML grids, whole or in pieces: .vtu, .pvtu and .pvd.

meshio decodes each piece. It refuses the version that DOLFINx states, and of a file with several
pieces it keeps only the last.
"""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fe_swarm.domain.readers import general
from fe_swarm.domain.readers.files import find_named, read_content
from fe_swarm.domain.readers.pieces import join_pieces, merge_points, places
from fe_swarm.domain.readers.raw import RawMesh
from fe_swarm.errors import InputError, warn

_PIECE = re.compile(rb"<Piece\b[^>]*?(?:/>|>.*?</Piece>)", re.S)
_POINT_IDS = ("GlobalPointIds", "GlobalNodeId", "vtkOriginalPointIds")


def read(path: Path) -> RawMesh:
    meshes = [mesh for file in _files(path) for mesh in _load_pieces(file)]
    pieces = [general.to_raw(mesh) for mesh in meshes]
    if not pieces:
        raise InputError("it has no cells")
    ghosts = sum(_drop_ghosts(piece) for piece in pieces)
    if len(pieces) == 1:
        _require_whole(path, ghosts)
        raw = pieces[0]
    else:
        key = next((key for key in _POINT_IDS if all(key in m.point_data for m in meshes)), None)
        ids = np.concatenate([mesh.point_data[key].ravel() for mesh in meshes]) if key else None
        raw = join_pieces(pieces, ids)
    if "vtkOriginalPointIds" in meshes[0].point_data:
        _join_separate_cells(raw)
    return raw


def _files(path: Path) -> list[Path]:
    """The .vtu files of the mesh; for a series, those of its first time."""
    if path.suffix.lower() == ".pvd":
        sets = list(ElementTree.parse(path).iter("DataSet"))
        first = [item for item in sets if item.get("timestep") == sets[0].get("timestep")]
        names, allowed = [item.attrib["file"] for item in first], [".vtu", ".pvtu"]
    elif path.suffix.lower() == ".pvtu":
        names = [item.attrib["Source"] for item in ElementTree.parse(path).iter("Piece")]
        allowed = [".vtu"]
    else:
        return [path]
    files = []
    for name in dict.fromkeys(names):
        file = find_named(path, name)
        if file is None:
            raise InputError(f"its piece '{name}' is missing; keep the files together")
        if file.suffix.lower() not in allowed:
            raise InputError(f"its piece '{name}' is not an unstructured grid; save it as .vtu")
        files += _files(file)
    return files


def _load_pieces(path: Path) -> list[Any]:
    xml, mark, appended = read_content(path).partition(b"<AppendedData")
    xml = re.sub(rb"^\s*<\?xml.*?\?>", b"", xml, count=1)  # the encoding that it names is undone
    xml = re.sub(rb"""(<VTKFile\b[^>]*?)\sversion=["'][^"']*["']""", rb"\1", xml, count=1)
    if b"vtkLZ4DataCompressor" in xml[:1000]:
        raise InputError("LZ4 compression is not supported; save it with ZLib, or with none")
    pieces = list(_PIECE.finditer(xml))
    if not pieces:
        raise ValueError("it has no Piece")
    if len(pieces) > 1 and re.match(rb"""\s+encoding=["']raw""", appended):
        raise InputError(
            "several pieces with raw appended data are not supported; "
            "save it in one piece, or with its data encoded"
        )
    head, tail = xml[: pieces[0].start()], xml[pieces[-1].end() :] + mark + appended
    filled = [piece[0] for piece in pieces if not re.search(rb'NumberOfCells="0\s*"', piece[0])]
    return [general.load("vtu", head + piece + tail, "piece.vtu") for piece in filled]


def _drop_ghosts(piece: RawMesh) -> int:
    """Remove the cells that another piece owns, and count them."""
    count = 0
    for block in piece.blocks:
        if "vtkGhostType" in block.arrays:
            owned = np.ravel(block.arrays["vtkGhostType"]).astype(int) & 1 == 0
            count += int(np.count_nonzero(~owned))
            block.nodes = block.nodes[owned]
            block.arrays = {key: values[owned] for key, values in block.arrays.items()}
    return count


def _require_whole(path: Path, ghosts: int) -> None:
    """One rank's share of a mesh looks like a sound, smaller mesh."""
    index = "the .pvtu or .pvd file"
    has_siblings = False
    if named := re.fullmatch(r"(.*)_p(\d+)_(\d+)\.vtu", path.name):  # as DOLFINx names them
        stem, rank, step = named.groups()
        listing = path.with_name(f"{stem}{step}.pvtu")
        if listing.is_file():
            index = listing.name
            has_siblings = len(list(ElementTree.parse(listing).iter("Piece"))) > 1
        else:
            has_siblings = path.with_name(f"{stem}_p{int(rank == '0')}_{step}.vtu").is_file()
    if ghosts or has_siblings:
        raise InputError(f"it is one piece of a mesh that was written in parallel; give {index}")


def _join_separate_cells(raw: RawMesh) -> None:
    """With a discontinuous function, DOLFINx gives every cell nodes of its own."""
    nodes = np.concatenate([block.nodes.ravel() for block in raw.blocks])
    if len(np.unique(nodes)) < len(nodes):
        return
    place = places(raw.points)
    if len(np.unique(place[nodes])) < len(nodes):
        merge_points(raw, place)
        warn(
            "every cell has its own nodes, as for a discontinuous function, so they are joined "
            "where they coincide. That closes any slit; to keep one, save the mesh alone"
        )
