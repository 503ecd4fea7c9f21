"""Every format that meshio reads, with the boundary groups as each format stores them."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.raw import Block, RawMesh, basix_block
from fe_swarm.errors import InputError
from fe_swarm.runtime import load_h5py
from fe_swarm.text import read_text

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "polygon": "polygon",
}
_NOT_TAGS = re.compile(r"geometrical|original|global|ghost|partition|^(cell_?)?ids?$", re.I)
_TAGS = re.compile(r"physical|tag|ref|mark|entity|bound|facet|name_to_read|region|mat", re.I)


def shape_of(name: str) -> str:
    """The shape of one of meshio's cell types."""
    return next((shape for key, shape in _SHAPES.items() if key in name.lower()), name)


def read(path: Path, facet_dim: int | None = None) -> RawMesh:
    """`facet_dim` is for a file that holds the facets of another."""
    mesh, names = _load(path)
    blocks = []
    for cells in mesh.cells:
        shape = shape_of(cells.type)
        if shape == "polygon":
            shape = {3: "triangle", 4: "quadrilateral"}.get(cells.data.shape[1], shape)
        blocks.append(basix_block(shape, cells.data, "vtk"))
    raw = RawMesh(mesh.points, blocks, dict(mesh.point_sets))
    facet_dim = facet_dim or raw.dim - 1
    for name, value in mesh.field_data.items():
        if np.shape(value) == (2,) and value[1] == facet_dim:  # Gmsh's names, carried along
            names[int(value[0])] = name
    for i, block in enumerate(blocks):
        if block.dim == facet_dim:
            add_best_tags(block, {key: data[i] for key, data in mesh.cell_data.items()}, names)
            for name, rows in mesh.cell_sets.items():
                if i < len(rows) and rows[i] is not None and len(rows[i]) and ":" not in name:
                    block.groups[name] = rows[i]
    return raw


def add_best_tags(block: Block, arrays: dict[str, Array], names: dict[int, str]) -> None:
    """Group by the array of whole numbers that looks most like boundary tags."""
    tags = {
        key: np.ravel(values)
        for key, values in arrays.items()
        if np.size(values) == len(block.nodes)
        and not _NOT_TAGS.search(key)
        and np.array_equal(values, np.round(values))
    }
    if tags:
        best = max(tags, key=lambda key: ("physical" in key, bool(_TAGS.search(key))))
        block.add_tags(tags[best], names)


def _load(path: Path) -> tuple[Any, dict[int, str]]:
    load_h5py()
    import meshio

    suffix = path.suffix.lower()
    names: dict[int, str] = {}
    formats = meshio.extension_to_filetypes.get(suffix)
    if not formats:
        raise InputError(
            f"'{suffix}' is not a known mesh format; use .msh, .xdmf, .vtu, .vtk, .mesh, .inp, "
            ".su2, .xml or another that meshio reads"
        )
    reader = getattr(meshio, "gmsh" if suffix == ".msh" else formats[0].split("-")[0]).read
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        if suffix in (".inp", ".su2"):
            text = read_text(path)
            text, names = _number_markers(text) if suffix == ".su2" else (_plain_abaqus(text), {})
            path = Path(scratch) / f"mesh{suffix}"
            path.write_bytes(text.encode())
        return reader(str(path)), names


def _number_markers(text: str) -> tuple[str, dict[int, str]]:
    """meshio drops the names of SU2's markers, so give it numbers and keep the names."""
    names: dict[int, str] = {}

    def number(match: re.Match[str]) -> str:
        names[len(names) + 1] = match[1].strip()
        return f"MARKER_TAG= {len(names)}"

    return re.sub(r"MARKER_TAG\s*=(.*)", number, text), names


def _plain_abaqus(text: str) -> str:
    """Rewrite what meshio misreads: comments in a list, sets named on *Element, plane elements."""
    text = re.sub(r"^\*\*.*\n", "", text, flags=re.M)
    if len(re.findall(r"^\*node\s*(,|$)", text, re.I | re.M)) > 1 or "*include" in text.lower():
        raise InputError("it has several parts or included files; export it as one part")
    sets: dict[str, list[str]] = {}

    def detach(match: re.Match[str]) -> str:
        sets.setdefault(match[2].strip(), []).extend(re.findall(r"^\s*(\d+)", match[3], re.M))
        return match[1] + match[3]

    text = re.sub(
        r"^(\*element\s*(?:,.*)?),\s*elset\s*=([^,\n]+)([^*]*)", detach, text, flags=re.I | re.M
    )
    text += (
        "".join(f"\n*Elset, elset={name}\n{', '.join(ids)}" for name, ids in sets.items()) + "\n"
    )
    # The plane elements order their nodes as the shells do.
    shells = {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R", "9": "S9R5"}
    plane = r"(type\s*=\s*)(?:CPS|CPE|CAX|DC2D|AC2D|M3D)([34689])\w*"
    return re.sub(plane, lambda match: match[1] + shells[match[2]], text, flags=re.I)
