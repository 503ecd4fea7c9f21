"""MED, as Salome and Gmsh write it, from version 2.3 on.

meshio fails on families without groups and on nine-node quadrilaterals, and locks the file.
"""

from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.files import HDF5_SIGNATURE, open_hdf5, read_start
from fe_swarm.domain.readers.raw import Block, RawMesh, basix_block, unsupported_cells
from fe_swarm.errors import InputError, warn

# By the start of a type's name. The nodes follow their vertices as they do in VTK.
_SHAPES = {
    "PO1": "point",
    "SE": "interval",
    "TR": "triangle",
    "QU": "quadrilateral",
    "TE4": "tetrahedron",
    "T10": "tetrahedron",
}
_OTHERS = {"H": "hexahedron", "PY": "pyramid", "PE": "prism", "PO": "polygon or polyhedron"}

type _Families = dict[int, list[str]]


def read(path: Path) -> RawMesh:
    if not read_start(path).startswith(HDF5_SIGNATURE):
        raise InputError("it is not an HDF5 file, as every MED file is")
    with open_hdf5(path) as file:
        names = list(file.get("ENS_MAA", []))
        if len(names) != 1:
            raise InputError(f"it holds {len(names)} meshes {names}; export one mesh to a file")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "NOE" not in step or "COO" not in step["NOE"]:
            raise InputError("a structured MED grid is not supported; export it as unstructured")
        coordinates = step["NOE/COO"]
        if mesh.attrs.get("REP", 0) or coordinates.attrs.get("REP", 0):
            raise InputError("its coordinates are not Cartesian; convert them before exporting")
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{names[0]}", {})
        raw = RawMesh(coordinates[()].reshape(-1, int(coordinates.attrs["NBR"])).T, [])

        of_elements = _families(families.get("ELEME", {}))
        for kind, stored in step.get("MAI", {}).items():
            block = _block(kind, stored)
            if "FAM" in stored:
                _add_families(block, stored["FAM"][()], of_elements)
            if not block.groups:
                block.arrays = _fields(file, kind)
            raw.blocks.append(block)
        if raw.dim == 0:
            raise InputError(
                "it has nodes and no elements. MED has no cells of order 3 or more, and Gmsh "
                "leaves them out; save such a mesh as .msh"
            )
        if "FAM" in step["NOE"]:
            raw.node_sets = _groups(step["NOE/FAM"][()], _families(families.get("NOEUD", {})))
        if any(len(step.get(name, ())) for name in ("FAC", "ARE")):
            warn(
                "its descending faces and edges are not read, nor any groups of them; "
                "export the mesh with nodal connectivity"
            )
    return raw


def _block(kind: str, stored: Any) -> Block:
    for start, shape in _SHAPES.items():
        if kind.startswith(start):
            nodes = stored["NOD"][()].reshape(-1, int(stored["NOD"].attrs["NBR"])).T
            return basix_block(shape, nodes - 1, "vtk")
    raise unsupported_cells(next((v for k, v in _OTHERS.items() if kind.startswith(k)), kind))


def _families(stored: Any) -> _Families:
    """A family's number -> the groups that its members are in."""
    families = {}
    for family in stored.values():
        text = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        starts = range(0, len(text) - 79, 80)  # MED 2 ends the list with one more byte
        names = [text[at : at + 80].partition(b"\0")[0] for at in starts]
        families[int(family.attrs["NUM"])] = [n.decode(errors="replace").strip() for n in names]
    return families


def _groups(numbers: Array, families: _Families) -> dict[str, Array]:
    members: dict[str, list[int]] = {}
    for number, names in families.items():
        for name in names:
            members.setdefault(name, []).append(number)
    groups = {name: np.flatnonzero(np.isin(numbers, ours)) for name, ours in members.items()}
    return {name: rows for name, rows in groups.items() if len(rows)}


def _add_families(block: Block, numbers: Array, families: _Families) -> None:
    """Where the file does not say what a family is, its number serves as a tag."""
    if any(families.values()):
        block.groups.update(_groups(numbers, families))
        block.add_tags(np.where(np.isin(numbers, [0, *families]), np.nan, numbers))
    elif numbers.any():
        block.add_tags(numbers)


def _fields(file: Any, kind: str) -> dict[str, Array]:
    """The fields on elements of a type. meshio stores the tags of other formats so."""
    arrays = {}
    for name, steps in file.get("CHA", {}).items():
        for step in list(steps.values())[:1]:
            values = step.get(f"MAI.{kind}/MED_NO_PROFILE_INTERNAL/CO")
            if values is not None:
                arrays[name] = values[()]
    return arrays
