"""Abaqus's types of element, and the faces that surfaces name."""

import re

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.abaqus_deck import Keyword
from fe_swarm.domain.readers.raw import unsupported_cells
from fe_swarm.errors import InputError

FACES = {
    "triangle": np.array([[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": np.array([[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": np.array([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
}
"""The corners of S1, S2 and so on."""

_PLANE = re.compile(r"(?:CPS|CPEG?|[AD]?CAX|CGAX|[AD]C2D|COH2D|(?:SF)?M3D|R3D|STRI|D?S)([34689])")
_SOLID = re.compile(r"[AD]?C3D(\d+)")
_TWO_NODES = re.compile(r"T[23]D2|(?:B|PIPE)[23][13]|RB?[23]D2|DC1D2|[SM]AX1|RAX2")
_THREE_NODES = re.compile(r"T[23]D3|(?:B|PIPE)[23]2|DC1D3|[SM]AX2")
_NO_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT")
_SOLIDS = {5: "pyramid", 6: "prism", 15: "prism"}


def read_elements(keyword: Keyword) -> tuple[str, Array]:
    """The shape, and rows of an element's label and the labels of its nodes."""
    kind, rows = keyword.options.get("type", "").upper(), keyword.rows
    shape, width = _layout(kind)
    if shape == "point":  # kept for their labels, which sets may hold
        return shape, np.array([[int(row[0]), 0] for row in rows], dtype=np.int64).reshape(-1, 2)
    if shape == "interval":  # a beam may have one more node, for its orientation
        table = np.array([row[: width + 1] for row in rows], dtype=np.int64)
        return shape, table.reshape(-1, width + 1)
    if any(len(row) > width + 1 for row in rows):
        raise InputError(
            f"its {kind} elements have more than {width} nodes; Abaqus has no cells of order 3 "
            "or more, so save such a mesh as .msh"
        )
    numbers = np.array([word for row in rows for word in row if word], dtype=np.int64)
    return shape, numbers.reshape(-1, width + 1)


def ends_first(nodes: Array, points: Array) -> Array:
    """Abaqus lists the middle node of an edge second, and meshio third. The ends are farthest."""
    orders = np.array([[0, 2, 1], [0, 1, 2]])
    spans = np.linalg.norm(points[nodes[:, orders[:, 1]]] - points[nodes[:, :1]], axis=2)
    return np.take_along_axis(nodes, orders[spans.argmax(axis=1)], axis=1)


def _layout(kind: str) -> tuple[str, int]:
    if plane := _PLANE.match(kind):
        width = int(plane[1])
        return "triangle" if width in (3, 6) else "quadrilateral", width
    if solid := _SOLID.match(kind):
        width = int(solid[1])
        if width not in (4, 10):
            raise unsupported_cells(f"{_SOLIDS.get(width, 'hexahedron')} ({kind})")
        return "tetrahedron", width
    if _TWO_NODES.match(kind):
        return "interval", 2
    if _THREE_NODES.match(kind):
        return "interval", 3
    if _NO_EXTENT.match(kind):
        return "point", 1
    raise InputError(
        f"the element type '{kind}' is not supported; use plane, shell or tetrahedral elements "
        "such as CPS3, CPS4, S3 or C3D4"
    )
