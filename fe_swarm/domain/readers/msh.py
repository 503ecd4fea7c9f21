"""Gmsh's MSH 1, 2, 4.0 and 4.1, text and binary.

meshio fails on files saved with all entities, and keeps only one group of each entity.
"""

import re
from collections.abc import Iterator

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.raw import Block, RawMesh, basix_block, find_labels
from fe_swarm.errors import InputError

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

    def nodes(self, count: int, width: int) -> tuple[Array, Array]:
        """Tags and positions, from rows of a tag and `width` real numbers."""
        if self.values is not None:
            table = self.take("f8", count * (width + 1)).reshape(-1, width + 1)
            return table[:, 0].astype(np.int64), table[:, 1:4]
        rows = np.frombuffer(self.body, [("tag", "i4"), ("x", "f8", width)], count, self.at)
        self.at += rows.nbytes
        return rows["tag"].astype(np.int64), rows["x"][:, :3]


class _File:
    def __init__(self, content: bytes) -> None:
        self.content = content
        self.version, self.binary, self.size = 1.0, False, "u8"
        if header := self.section("MeshFormat"):
            version, binary, size = header.split()[:3]
            self.version, self.binary, self.size = float(version), binary == b"1", f"u{int(size)}"
            if self.binary and b"\0\0\0\1" in header:
                raise InputError("it is big-endian binary; open it in Gmsh and save it as text")
        listed = (self.section("PhysicalNames") or b"").decode(errors="replace")
        found = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', listed, re.M)
        self.names = {(int(dim), int(tag)): name for dim, tag, name in found if name}

    @property
    def early(self) -> bool:
        """Version 4.0, which lays out the sections of 4.1 differently."""
        return self.version < 4.1

    def section(self, name: str) -> bytes | None:
        start = re.search(rb"(?:^|\n)\$%b[ \t\r]*\n" % name.encode(), self.content)
        if start is None:
            return None
        closing = f"$END{name}" if name in ("NOD", "ELM") else f"$End{name}"
        end = self.content.find(closing.encode(), start.end())
        if end < 0:
            raise InputError(f"it is cut short: ${name} has no {closing}")
        return self.content[start.end() : end]

    def required(self, name: str) -> bytes:
        body = self.section(name)
        if body is None:
            raise InputError(
                f"it has no ${name} section; it is cut short, or was saved before it was meshed"
            )
        return body

    def name(self, dim: int, tag: int) -> str:
        return self.names.get((dim, abs(tag)), str(abs(tag)))


def parse(content: bytes) -> RawMesh:
    file = _File(content)
    versions = {1: _version1, 2: _version2, 4: _version4}
    if int(file.version) not in versions:
        raise InputError(
            f"MSH version {file.version:g} is not supported; "
            "open it in Gmsh and save it as version 4.1 or 2.2"
        )
    tags, points, blocks, pairs = versions[int(file.version)](file)
    # One search for all blocks, of which there may be thousands.
    found = find_labels(tags, np.concatenate([tags[:0], *(b.nodes.ravel() for b in blocks)]))
    start = 0
    for block in blocks:
        block.nodes = found[start : start + block.nodes.size].reshape(block.nodes.shape)
        start += block.nodes.size
    links = [find_labels(tags, rows) for rows in pairs]
    links = [rows[(rows >= 0).all(axis=1)] for rows in links]
    raw = RawMesh(points, blocks, periodic=[rows for rows in links if len(rows)])
    facet_dim = raw.dim - 1
    filled = {name for block in blocks if block.dim == facet_dim for name in block.groups}
    for (dim, _), name in file.names.items():
        if dim == facet_dim and name not in filled:
            raw.add_empty_group(name)
    return raw


type _Contents = tuple[Array, Array, list[Block], list[Array]]


def _element(number: int) -> tuple[str, int]:
    if number not in _ELEMENTS:
        raise InputError(
            f"Gmsh's element type {number} is not supported; "
            "save the mesh with complete cells of order 1, 2 or 3"
        )
    return _ELEMENTS[number]


def _version1(file: _File) -> _Contents:
    nodes = [line.split()[:4] for line in file.required("NOD").strip().splitlines()[1:]]
    table = np.array(nodes, dtype=float)
    rows: dict[int, list[list[int]]] = {}
    for line in file.required("ELM").strip().splitlines()[1:]:
        _, number, physical, _, _, *labels = map(int, line.split())
        rows.setdefault(number, []).append([physical, *labels])
    return table[:, 0].astype(np.int64), table[:, 1:], _physical_blocks(file, rows), []


def _parametric_nodes(section: bytes, binary: bool) -> tuple[Array, Array]:
    """Each is followed by its entity and, on a curve or a surface, by its parameters there."""
    count, body = section.split(b"\n", 1)
    numbers, tags, points = _Numbers(body, binary), [], []
    for _ in range(int(count)):
        tags.append(numbers.one("i4"))
        points.append(numbers.take("f8", 3))
        dim = int(numbers.take("i4", 2)[0])
        numbers.take("f8", dim if dim < 3 else 0)
    return np.array(tags), np.array(points)


def _version2(file: _File) -> _Contents:
    if parametric := file.section("ParametricNodes"):
        tags, points = _parametric_nodes(parametric, file.binary)
    else:
        count, body = file.required("Nodes").split(b"\n", 1)
        tags, points = _Numbers(body, file.binary).nodes(int(count), 3)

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
    return tags, points, _physical_blocks(file, rows), _text_pairs(file.section("Periodic") or b"")


def _physical_blocks(file: _File, rows: dict[int, list[list[int]]]) -> list[Block]:
    """The blocks, from rows (physical tag, nodes) for each type of element."""
    blocks = []
    for number, listed in rows.items():
        table = np.array(listed)
        block = basix_block(_element(number)[0], table[:, 1:], "gmsh")
        physical = np.abs(table[:, 0])  # the sign is an orientation, and 0 is no group
        for tag in np.unique(physical[physical > 0]).tolist():
            block.add_group(file.name(block.dim, tag), np.flatnonzero(physical == tag))
        blocks.append(_without_group_copies(block, physical))
    return blocks


def _text_pairs(section: bytes) -> list[Array]:
    pairs = []
    lines = [line.split() for line in section.splitlines()]
    for i, line in enumerate(lines[1:], 1):  # a count alone on a line, then that many pairs
        if len(line) == 1:
            pairs.append(np.array(lines[i + 1 : i + 1 + int(line[0])], np.int64).reshape(-1, 2))
    return pairs


def _without_group_copies(block: Block, physical: Array) -> Block:
    """MSH 2 writes an element once for each group that it is in."""
    if len(np.unique(physical[physical > 0])) < 2:
        return block
    keys = np.sort(block.nodes, axis=1)
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    keep = physical == physical[first[index]]  # a copy within one group is a true duplicate
    kept = (np.cumsum(keep) - 1)[first[index]]
    return Block(block.shape, block.nodes[keep], {k: kept[v] for k, v in block.groups.items()})


def _version4(file: _File) -> _Contents:
    if file.section("PartitionedEntities") is not None:
        raise InputError("it is partitioned; save it in one piece, and fe_swarm will divide it")
    tags, points = _entity_nodes(file)
    return tags, points, _entity_blocks(file), _entity_pairs(file)


def _entity_groups(file: _File) -> dict[tuple[int, int], list[str]]:
    """(dimension, tag) of an entity -> the names of its physical groups."""
    groups = {}
    if entities := file.section("Entities"):
        numbers = _Numbers(entities, file.binary)
        for dim, count in enumerate(numbers.take(file.size, 4)):
            for _ in range(count):
                tag = numbers.one("i4")
                numbers.take("f8", 6 if dim or file.early else 3)
                physical = numbers.take("i4", numbers.one(file.size)).tolist()
                groups[dim, tag] = [file.name(dim, number) for number in physical if number]
                if dim:
                    numbers.take("i4", numbers.one(file.size))
    return groups


def _headers(file: _File, numbers: _Numbers) -> Iterator[tuple[int, int, int, int]]:
    """For each entity of a section: its dimension, its tag, a kind and a count."""
    for _ in range(numbers.take(file.size, 2 if file.early else 4)[0]):
        dim, tag, kind = numbers.take("i4", 3).tolist()
        if file.early:
            dim, tag = tag, dim
        yield dim, tag, kind, numbers.one(file.size)


def _entity_nodes(file: _File) -> tuple[Array, Array]:
    numbers = _Numbers(file.required("Nodes"), file.binary)
    tags, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for dim, _, parametric, count in _headers(file, numbers):
        width = 3 + dim * parametric
        if file.early:
            labels, positions = numbers.nodes(count, width)
        else:
            labels = numbers.take(file.size, count)
            positions = numbers.take("f8", count * width).reshape(-1, width)[:, :3]
        tags.append(labels)
        points.append(positions)
    return np.concatenate(tags), np.vstack(points)


def _entity_blocks(file: _File) -> list[Block]:
    groups, blocks = _entity_groups(file), []
    numbers = _Numbers(file.required("Elements"), file.binary)
    for dim, tag, number, count in _headers(file, numbers):
        shape, width = _element(number)
        table = numbers.take("i4" if file.early else file.size, count * (width + 1))
        blocks.append(basix_block(shape, table.reshape(-1, width + 1)[:, 1:], "gmsh"))
        blocks[-1].groups = {name: slice(None) for name in groups.get((dim, tag), [])}
    return blocks


def _entity_pairs(file: _File) -> list[Array]:
    section = file.section("Periodic")
    if not section:
        return []
    if file.early and not file.binary:
        return _text_pairs(section)
    numbers, pairs = _Numbers(section, file.binary), []
    label = "i4" if file.early else file.size
    for _ in range(numbers.one(label)):
        numbers.take("i4", 3)
        count = numbers.one("i8" if file.early else file.size)
        if not file.early or count < 0:  # an affine map comes before the pairs
            numbers.take("f8", 16 if file.early else count)
            count = numbers.one(file.size)
        pairs.append(numbers.take(label, 2 * count).reshape(-1, 2))
    return pairs
