"""ANSYS Fluent's .msh, in which each face names the cells on its two sides."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers import general
from fe_swarm.domain.readers.raw import FACET_SHAPES, Block, RawMesh, unsupported_cells
from fe_swarm.errors import InputError

_NODES, _CELLS, _FACES = 10, 12, 13
_NAMES, _TREES = (39, 45), (58, 59)
_INTERIOR = 2  # the type of a zone of faces
_SECTION = re.compile(rb"\(\s*(\d+)")
_HEADER = re.compile(rb"\s*\(([^()]*)\)\s*(\(?)")
_BRACKET = re.compile(rb'"[^"]*"|[()]')
_BINARY_END = b"End of Binary Section"


@dataclass
class _Faces:
    zone: int
    kind: int
    nodes: Array
    cells: Array
    """The cells on the two sides of each face, counted from 1; 0 is outside."""


@dataclass
class _FluentFile:
    dim: int = 3
    points: dict[int, Array] = field(default_factory=dict)
    """The index of the first node of a zone -> its points."""
    faces: list[_Faces] = field(default_factory=list)
    cell_zones: list[range] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    face_count: int = 0


def parse(content: bytes) -> RawMesh:
    if content.startswith(b'(1 "meshio'):  # which lists the nodes of each cell, and no faces
        return general.to_raw(general.load("ansys", content, "mesh.msh"))
    file = _read_sections(content)
    if not file.faces:
        raise InputError("it begins as an ANSYS Fluent mesh and has no faces; it may be cut short")
    if sum(len(zone.nodes) for zone in file.faces) < file.face_count:
        raise InputError(f"it is cut short: it lacks some of its {file.face_count} faces")
    points = np.full((max(first + len(x) for first, x in file.points.items()), file.dim), np.nan)
    for first, x in file.points.items():
        points[first : first + len(x)] = x[:, : file.dim]

    blocks, fillers = _cells(file), _fillers(file)
    for zone in file.faces:
        nodes = zone.nodes[(zone.cells == 0).any(axis=1)] if zone.zone in fillers else zone.nodes
        if len(nodes):
            name = file.names.get(zone.zone, str(zone.zone))
            blocks.append(Block(FACET_SHAPES[file.dim], nodes, {name: slice(None)}))
    return RawMesh(points, blocks)


def _read_sections(content: bytes) -> _FluentFile:
    file, at = _FluentFile(), 0
    while start := _SECTION.search(content, at):
        # The thousands of the index tell the encoding: 0 for text, 2 for single, 3 for double.
        encoding, index = divmod(int(start[1]), 1000)
        header = _HEADER.match(content, start.end())
        binary = encoding in (2, 3) and header is not None and bool(header[2])
        at = _binary_end(content, start.end()) if binary else _text_end(content, start.start())
        if index == 2:
            file.dim = int(content[start.end() : at - 1])
        elif index in _TREES:
            raise InputError("it was refined with hanging nodes; export the mesh before adaption")
        elif header and index in _NAMES:
            zone, _, name = header[1].decode(errors="replace").split()[:3]
            file.names[int(zone)] = name
        elif header and index in (_NODES, _CELLS, _FACES):
            body = content[header.end() : at]
            body = body if binary else body.replace(b")", b" ")
            fields = [int(word, 16) for word in header[1].split()]
            _add_zone(file, index, fields, body, encoding if binary else 0)
    return file


def _binary_end(content: bytes, start: int) -> int:
    end = content.find(_BINARY_END, start)
    if end < 0:
        raise InputError("it is cut short: a binary section has no end")
    return end


def _text_end(content: bytes, start: int) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(content, start):
        depth += {b"(": 1, b")": -1}.get(bracket[0], 0)
        if depth == 0:
            return bracket.end()
    raise InputError("it is cut short: a section has no closing bracket")


def _add_zone(file: _FluentFile, index: int, header: list[int], body: bytes, encoding: int) -> None:
    zone, first, last = header[:3]
    count = last - first + 1
    if zone == 0:  # declares the total
        file.face_count = count if index == _FACES else file.face_count
    elif index == _CELLS:
        file.cell_zones.append(range(first, last + 1))
    elif index == _NODES and count > 0:
        width = header[4] if len(header) > 4 else file.dim
        if encoding:
            values = np.frombuffer(body, "<f4" if encoding == 2 else "<f8", count * width)
        else:
            values = np.array(body.split(), dtype=float)
        file.points[first - 1] = values.reshape(count, width)
        file.dim = min(file.dim, width)
    elif count > 0:
        if encoding:
            numbers = np.frombuffer(body, "<i4", len(body) // 4).astype(np.int64)
        else:
            numbers = np.array([int(word, 16) for word in body.split()])
        table = _face_table(numbers, count, header[4], file.dim)
        file.faces.append(_Faces(zone, header[3], table[:, :-2] - 1, table[:, -2:]))


def _face_table(numbers: Array, count: int, corners: int, dim: int) -> Array:
    """Rows of a face's nodes and its two cells."""
    counted = corners in (0, 5)  # mixed or polygonal: each face starts with its number of nodes
    width = dim + 2 + counted
    sizes = numbers[: count * width : width] if counted else np.array([corners])
    if (sizes != dim).any():
        raise unsupported_cells("hexahedron, prism, pyramid or polyhedron")
    return numbers[: count * width].reshape(count, width)[:, int(counted) :]


def _cells(file: _FluentFile) -> list[Block]:
    """Each cell's nodes from its faces, in the order of the cells' numbers."""
    sides = np.vstack([zone.cells for zone in file.faces]).ravel()
    faces = np.repeat(np.vstack([zone.nodes for zone in file.faces]), 2, axis=0)[sides > 0]
    if not len(faces):
        raise InputError("it holds only a boundary mesh; generate the volume mesh before saving")
    faces = faces[np.argsort(sides[sides > 0], kind="stable")]
    counts = np.unique(sides[sides > 0], return_counts=True)[1]
    blocks, start = [], 0
    for count, run in itertools.groupby(counts.tolist()):
        end = start + count * len(list(run))
        blocks.append(_from_faces(faces[start:end].reshape(-1, count, file.dim)))
        start = end
    return blocks


def _from_faces(faces: Array) -> Block:
    """`faces` has the shape (cells, faces of a cell, nodes of a face)."""
    cells, count, dim = faces.shape
    if count > 4:
        raise unsupported_cells("polygon" if dim == 2 else "polyhedron")
    nodes = np.sort(faces.reshape(cells, -1), axis=1).reshape(cells, count, dim)
    if count <= dim or (nodes != nodes[:, :, :1]).any():  # each vertex is on `dim` faces
        raise InputError("the faces of a cell do not close around it; it may be damaged")
    if count == dim + 1:
        return Block("triangle" if dim == 2 else "tetrahedron", nodes[:, :, 0])
    # Basix lists one edge of a quadrilateral, then the other neighbour of each of its ends.
    columns, others = [faces[:, 0]], faces[:, 1:]
    for end in faces[:, 0].T:
        at_end = others == end[:, None, None]
        columns.append(others[:, :, ::-1][at_end])
    return Block("quadrilateral", np.column_stack(columns))


def _fillers(file: _FluentFile) -> set[int]:
    """For each zone of cells, the interior zone that holds most of the faces within it."""
    interior = [zone for zone in file.faces if zone.kind == _INTERIOR]
    fillers = set()
    for cells in file.cell_zones or [range(1, 2**62)]:
        within = {}
        for zone in interior:
            both_sides = ((zone.cells >= cells.start) & (zone.cells < cells.stop)).all(axis=1)
            within[zone.zone] = int(both_sides.sum())
        if any(within.values()):
            fillers.add(max(within, key=within.__getitem__))
    return fillers
