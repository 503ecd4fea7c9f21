"""Gmsh's MSH 2 and 4.1, text and binary.

meshio fails on files saved with all entities, and keeps only one group of each entity.
"""

import codecs
import re
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers import general
from fe_swarm.domain.readers.raw import Block, RawMesh, basix_block
from fe_swarm.errors import InputError
from fe_swarm.text import read_bytes, read_text, wide_encoding

# Gmsh's element number -> shape, nodes
_ELEMENTS = {
    number: (shape, count)
    for shape, kinds in {
        "point": {15: 1},
        "interval": {1: 2, 8: 3, 26: 4},
        "triangle": {2: 3, 9: 6, 21: 10},
        "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16},
        "tetrahedron": {4: 4, 11: 10, 29: 20},
        "hexahedron": {5: 8, 17: 20, 12: 27},
        "prism": {6: 6, 18: 15, 13: 18},
        "pyramid": {7: 5, 19: 13, 14: 14},
    }.items()
    for number, count in kinds.items()
}


class _Numbers:
    """Reads the numbers of one section in turn, whether it is text or binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.body, self.at = body, 0
        self.values = None if binary else np.array(body.split(), dtype=float)

    def take(self, kind: str, count: int) -> Array:
        if self.values is None:
            values = np.frombuffer(self.body, kind, count, self.at)
            self.at += values.nbytes
        else:
            values = self.values[self.at : self.at + count].reshape(count)
            self.at += count
        return values.astype(float if kind == "f8" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])


class _File:
    def __init__(self, content: bytes) -> None:
        self.content = content
        version, binary, size = (self.section("MeshFormat") or b"").split()[:3]
        self.version, self.binary, self.size = float(version), binary == b"1", f"u{int(size)}"
        listed = (self.section("PhysicalNames") or b"").decode(errors="replace")
        found = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', listed, re.M)
        self.names = {(int(dim), int(tag)): name for dim, tag, name in found if name}

    def section(self, name: str) -> bytes | None:
        start = re.search(rb"(?:^|\n)\$%b[ \t\r]*\n" % name.encode(), self.content)
        if start is None:
            return None
        end = self.content.find(b"$End" + name.encode(), start.end())
        if end < 0:
            raise InputError(f"it is cut short: ${name} has no $End{name}")
        return self.content[start.end() : end]

    def required(self, name: str) -> bytes:
        body = self.section(name)
        if body is None:
            raise InputError(f"it has no ${name} section; generate the mesh before saving it")
        return body

    def name(self, dim: int, tag: int) -> str:
        return self.names.get((dim, abs(tag)), str(abs(tag)))


def read(path: Path) -> RawMesh:
    content = read_bytes(path).removeprefix(codecs.BOM_UTF8)
    if wide_encoding(content):
        content = read_text(path).encode()
    if b"$MeshFormat" not in content[:10_000]:
        raise InputError("it has no $MeshFormat section, so it is not a Gmsh MSH 2 or 4 file")
    file = _File(content)
    if 3 <= file.version < 4.1:
        return general.read(path)
    tags, points, blocks, pairs = _version2(file) if file.version < 3 else _version4(file)
    order = np.argsort(tags)

    def index(nodes: Array) -> Array:
        rows = order[np.searchsorted(tags, nodes, sorter=order).clip(max=len(tags) - 1)]
        return np.where(tags[rows] == nodes, rows, -1)

    for block in blocks:
        block.nodes = index(block.nodes)
    links = [rows[(rows >= 0).all(axis=1)] for rows in map(index, pairs)]
    return RawMesh(points, blocks, periodic=[rows for rows in links if len(rows)])


type _Contents = tuple[Array, Array, list[Block], list[Array]]


def _element(number: int) -> tuple[str, int]:
    if number not in _ELEMENTS:
        raise InputError(
            f"Gmsh's element type {number} is not supported; "
            "save the mesh with complete cells of order 1, 2 or 3"
        )
    return _ELEMENTS[number]


def _version2(file: _File) -> _Contents:
    count, body = file.required("Nodes").split(b"\n", 1)
    if file.binary:
        nodes = np.frombuffer(body, np.dtype([("tag", "i4"), ("x", "f8", 3)]), int(count))
        tags, points = nodes["tag"], nodes["x"]
    else:
        table = _Numbers(body, False).take("f8", 4 * int(count)).reshape(-1, 4)
        tags, points = table[:, 0].astype(np.int64), table[:, 1:]

    count, body = file.required("Elements").split(b"\n", 1)
    stream = np.frombuffer(body, "i4", len(body) // 4) if file.binary else np.array(body.split())
    values = stream.astype(np.int64).tolist()
    rows: dict[int, list[list[int]]] = {}
    at, left = 0, int(count)
    while left > 0:
        number, repeats, labels = values[at : at + 3]
        if not file.binary:  # (id, type, labels) for each; binary has (type, count, labels) a run
            number, repeats = repeats, 1
        at, width = at + 3, _element(number)[1]
        for _ in range(repeats):
            at += file.binary
            physical = values[at] if labels else 0
            rows.setdefault(number, []).append(
                [physical, *values[at + labels : at + labels + width]]
            )
            at += labels + width
        left -= max(repeats, 1)

    blocks = []
    for number, listed in rows.items():
        table = np.array(listed)
        block = basix_block(_element(number)[0], table[:, 1:], "gmsh")
        physical = np.abs(table[:, 0])
        block.add_tags(physical, {t: name for (d, t), name in file.names.items() if d == block.dim})
        blocks.append(_without_group_copies(block, physical))

    pairs = []
    lines = [line.split() for line in (file.section("Periodic") or b"").splitlines()]
    for i, line in enumerate(lines[1:], 1):  # a count alone on a line, then that many pairs
        if len(line) == 1:
            pairs.append(np.array(lines[i + 1 : i + 1 + int(line[0])], np.int64).reshape(-1, 2))
    return tags, points, blocks, pairs


def _without_group_copies(block: Block, physical: Array) -> Block:
    """MSH 2 writes an element once for each group that it is in."""
    if len(block.groups) < 2:
        return block
    keys = np.sort(block.nodes, axis=1)
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    keep = physical == physical[first[index]]  # a copy within one group is a true duplicate
    kept = (np.cumsum(keep) - 1)[first[index]]
    return Block(block.shape, block.nodes[keep], {k: kept[v] for k, v in block.groups.items()})


def _version4(file: _File) -> _Contents:
    if file.section("PartitionedEntities") is not None:
        raise InputError("it is partitioned; save it in one piece, and fe_swarm will divide it")
    size, groups = file.size, {}
    if entities := file.section("Entities"):
        numbers = _Numbers(entities, file.binary)
        for dim, count in enumerate(numbers.take(size, 4)):
            for _ in range(count):
                tag = numbers.one("i4")
                numbers.take("f8", 6 if dim else 3)
                groups[dim, tag] = numbers.take("i4", numbers.one(size)).tolist()
                if dim:
                    numbers.take("i4", numbers.one(size))

    numbers, tags, points = _Numbers(file.required("Nodes"), file.binary), [], []
    for _ in range(numbers.take(size, 4)[0]):
        dim, _, parametric = numbers.take("i4", 3).tolist()
        count, width = numbers.one(size), 3 + dim * parametric
        tags.append(numbers.take(size, count))
        points.append(numbers.take("f8", count * width).reshape(-1, width)[:, :3])

    numbers, blocks = _Numbers(file.required("Elements"), file.binary), []
    for _ in range(numbers.take(size, 4)[0]):
        dim, tag, number = numbers.take("i4", 3).tolist()
        shape, width = _element(number)
        table = numbers.take(size, numbers.one(size) * (width + 1)).reshape(-1, width + 1)
        blocks.append(basix_block(shape, table[:, 1:], "gmsh"))
        blocks[-1].groups = {file.name(dim, n): slice(None) for n in groups.get((dim, tag), [])}

    pairs = []
    if periodic := file.section("Periodic"):
        numbers = _Numbers(periodic, file.binary)
        for _ in range(numbers.one(size)):
            numbers.take("i4", 3)
            numbers.take("f8", numbers.one(size))
            pairs.append(numbers.take(size, 2 * numbers.one(size)).reshape(-1, 2))
    return np.concatenate(tags), np.vstack(points), blocks, pairs
