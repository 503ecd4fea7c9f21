"""The files of Triangle and TetGen: .node and .ele, with markers in .edge, .poly or .face."""

from pathlib import Path

import basix
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.raw import FACET_SHAPES, Block, RawMesh, find_labels, unsupported_order
from fe_swarm.errors import InputError, warn
from fe_swarm.host.text import read_text

type _Lines = list[list[str]]


def read(path: Path) -> RawMesh:
    """`path` may be any of the files."""
    nodes, elements = _lines(path, ".node"), _lines(path, ".ele")
    if not nodes or not elements:
        missing = path.with_suffix(".node" if elements else ".ele").name
        raise InputError(
            f"there is no '{missing}' beside it. If it is the input of Triangle or TetGen, mesh "
            "it (`triangle -pqe`, `tetgen -pq`) and give the .ele file; keep those files together"
        )
    header, table = _table(nodes)
    dim, labels = header[1], table[:, 0].astype(np.int64)
    raw = RawMesh(table[:, 1 : dim + 1], [])
    cell_header, cell_table = _table(elements)
    cells = find_labels(labels, cell_table[:, 1 : cell_header[1] + 1].astype(np.int64))
    shape = "triangle" if dim == 2 else "tetrahedron"
    raw.blocks.append(Block(shape, _in_basix_order(shape, cells, raw.points)))

    facets = _listed_facets(path, labels, raw)
    if facets is None and dim == 2:
        facets = _segments(path, labels, raw)
    if facets is not None:
        raw.blocks.append(facets)
    elif len(header) > 3 and header[3] and not np.isin(table[:, -1], (0, 1)).all():
        # 0 and 1 are what every node gets unasked: inside, and on the boundary.
        warn(
            "only the nodes have markers, which do not tell where one boundary ends and the next "
            "begins, so there are no named boundaries; keep the .poly, .edge or .face file too"
        )
    return raw


def _lines(path: Path, suffix: str) -> _Lines:
    """The words on each line of a sibling file; no lines if there is no such file."""
    for file in (path, path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if file.suffix.lower() == suffix and file.is_file():
            lines = [line.partition("#")[0] for line in read_text(file).split("\n")]
            return [line.replace(",", " ").split() for line in lines if line.strip()]
    return []


def _table(lines: _Lines) -> tuple[list[int], Array]:
    """A line that starts with a count, and that many rows."""
    header = [int(word) for word in lines[0]]
    rows = lines[1 : header[0] + 1]
    if len(rows) < header[0]:
        raise InputError(f"one of its files is cut short, with {len(rows)} of {header[0]} rows")
    return header, np.array(rows, dtype=float)


def _in_basix_order(shape: str, cells: Array, points: Array) -> Array:
    """The edges are straight, so each one's middle node is known by its position."""
    vertices, edges = basix.topology(basix.CellType[shape])[:2]
    corners, middles = cells[:, : len(vertices)], cells[:, len(vertices) :]
    if not middles.size:
        return cells
    if middles.shape[1] != len(edges):
        raise unsupported_order(shape, cells.shape[1])
    columns = [corners]
    for edge in edges:
        centres = points[corners[:, edge]].mean(axis=1, keepdims=True)
        nearest = np.linalg.norm(points[middles] - centres, axis=2).argmin(axis=1)
        columns.append(np.take_along_axis(middles, nearest[:, None], axis=1))
    return np.hstack(columns)


def _listed_facets(path: Path, labels: Array, raw: RawMesh) -> Block | None:
    lines = _lines(path, ".edge" if raw.dim == 2 else ".face")
    return _marked(lines, labels, raw.dim) if lines else None


def _segments(path: Path, labels: Array, raw: RawMesh) -> Block | None:
    """A .poly file lists vertices, none if they are those of the .node file, then segments."""
    lines = _lines(path, ".poly")
    if not lines:
        return None
    vertices = _table(lines)[1]
    if not len(vertices):
        return _marked(lines[1:], labels, 2)
    block = _marked(lines[len(vertices) + 1 :], vertices[:, 0].astype(np.int64), 2)
    if block is not None:
        copies = raw.add_points(vertices[:, 1:3])
        block.nodes = np.where(block.nodes < 0, -1, copies[block.nodes])
    return block


def _marked(lines: _Lines, labels: Array, dim: int) -> Block | None:
    """None if the facets have no markers."""
    header, table = _table(lines)
    if len(header) < 2 or not header[1] or not len(table):
        return None
    block = Block(FACET_SHAPES[dim], find_labels(labels, table[:, 1 : dim + 1].astype(np.int64)))
    # TetGen may put three middle nodes before the marker, and two neighbours after it.
    block.add_tags(table[:, 7 if table.shape[1] > 7 else dim + 1])
    return block
