"""Abaqus input files. meshio knows nothing of instances and surfaces."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.abaqus_deck import read_keywords
from fe_swarm.domain.readers.abaqus_elements import FACES, ends_first
from fe_swarm.domain.readers.abaqus_model import Members, read_scopes
from fe_swarm.domain.readers.raw import (
    FACET_SHAPES,
    Block,
    RawMesh,
    basix_block,
    find_labels,
    occurrences,
)
from fe_swarm.errors import InputError, warn


@dataclass
class _Elements:
    labels: Array
    nodes: Array
    """The nodes in Abaqus's order, which the numbers of faces refer to."""
    block: Block


def read(path: Path) -> RawMesh:
    scopes = read_scopes(read_keywords(path))
    if not any(scope.nodes for scope in scopes.values()):
        raise InputError("it has no *NODE, so it is not an Abaqus mesh")
    assembly = _Assembly()
    for key, scope in scopes.items():
        assembly.place(key, np.array(list(scope.nodes)), scope.points(), scope.elements)

    meshed = [key for key, scope in scopes.items() if scope.elements]
    several = len(meshed) > 1
    # A set at the top level that names no instance can only mean the one there is.
    top = meshed[0] if len(meshed) == 1 and not scopes[""].nodes else ""
    top_names = {group.name for group in scopes[""].groups.values()}
    groups: dict[tuple[str, str], list[Members]] = {}
    for key, scope in scopes.items():
        for (kind, _), group in scope.groups.items():
            qualified = key and (several or group.name in top_names)
            name = f"{scope.name}.{group.name}" if qualified else group.name
            groups[kind, name] = [replace(m, owner=m.owner or key or top) for m in group.members]
    for (kind, name), members in groups.items():
        if kind == "elset":
            assembly.add_elements(name, members)
        elif kind == "surface":
            assembly.add_surface(name, members)
        else:
            assembly.add_nodes(name, members)
    return assembly.raw


class _Assembly:
    """The instances in their places. Each has its own labels for nodes and elements."""

    def __init__(self) -> None:
        self.raw = RawMesh(np.zeros((0, 3)), [])
        self.nodes: dict[str, tuple[Array, Array]] = {}
        """An instance's labels, and their rows among all points."""
        self.elements: dict[str, list[_Elements]] = {}

    def place(self, key: str, labels: Array, x: Array, elements: list[tuple[str, Array]]) -> None:
        self.nodes[key] = labels, self.raw.add_points(x)
        self.elements[key] = []
        for shape, table in elements:
            if shape == "point":
                continue
            nodes = self._rows(key, table[:, 1:])
            if shape == "interval" and nodes.shape[1] == 3:
                nodes = ends_first(nodes, self.raw.points)
            self.raw.blocks.append(basix_block(shape, nodes, "vtk"))
            self.elements[key].append(_Elements(table[:, 0], nodes, self.raw.blocks[-1]))

    def add_nodes(self, name: str, members: list[Members]) -> None:
        found = [np.zeros(0, dtype=np.int64), *(self._rows(m.owner, m.labels) for m in members)]
        rows = np.unique(np.concatenate(found))
        rows = rows[rows >= 0]  # a generated range may have gaps
        if name in self.raw.node_sets and not np.array_equal(rows, self.raw.node_sets[name]):
            warn(
                f"a node set and a different surface of nodes are both called '{name}'; "
                f"the second is listed as '{name}_nodes'"
            )
            name += "_nodes"
        self.raw.node_sets[name] = rows

    def add_elements(self, name: str, members: list[Members]) -> None:
        for elements, rows, _ in self._select(members):
            elements.block.add_group(name, rows)

    def add_surface(self, name: str, members: list[Members]) -> None:
        dim, selected = self.raw.dim, self._select(members)
        if not selected:
            self.raw.add_empty_group(name)
        for elements, rows, face in selected:
            if elements.block.dim < dim:  # a sheet or a line is its own face
                elements.block.add_group(name, rows)
            elif dim >= 2 and face not in ("SPOS", "SNEG"):  # a side of a plane mesh is a region
                corners = self._faces(name, elements.block.shape, elements.nodes[rows], face)
                self.raw.blocks.append(Block(FACET_SHAPES[dim], corners, {name: slice(None)}))

    def _rows(self, key: str, wanted: Array) -> Array:
        """The rows of an instance's nodes among all points; -1 for those that it lacks."""
        labels, rows = self.nodes[key]
        return np.append(rows, -1)[find_labels(labels, wanted)]

    def _select(self, members: list[Members]) -> list[tuple[_Elements, Array, str]]:
        """The blocks that hold members, each with the rows and the face."""
        labels: dict[tuple[str, str], list[Array]] = {}
        for item in members:
            labels.setdefault((item.owner, item.face), []).append(item.labels)
        selected = []
        for (owner, face), parts in labels.items():
            for elements in self.elements[owner]:
                rows = np.flatnonzero(np.isin(elements.labels, np.concatenate(parts)))
                if len(rows):
                    selected.append((elements, rows, face))
        return selected

    def _faces(self, name: str, shape: str, nodes: Array, face: str) -> Array:
        """The corners of one face of each element or, if none is named, of the free faces."""
        if face in ("", "EDGE"):
            dim = self.raw.dim
            cells = [e for part in self.elements.values() for e in part if e.block.dim == dim]
            every = np.vstack([e.nodes[:, FACES[e.block.shape]].reshape(-1, dim) for e in cells])
            ours = nodes[:, FACES[shape]].reshape(-1, dim)
            return ours[occurrences(ours, every) == 1]
        numbered = re.fullmatch(r"[SE]([1-4])", face)
        if numbered is None or int(numbered[1]) > len(FACES[shape]):
            raise InputError(
                f"the surface '{name}' names the face {face} of a {shape}; "
                f"use S1 to S{len(FACES[shape])}"
            )
        return nodes[:, FACES[shape][int(numbered[1]) - 1]]
