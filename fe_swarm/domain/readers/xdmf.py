"""XDMF as DOLFIN, DOLFINx, meshio and others write it. meshio reads files with one grid only."""

import itertools
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.pieces import join_pieces
from fe_swarm.domain.readers.raw import Block, RawMesh, basix_block, occurrences, unsupported_cells
from fe_swarm.domain.readers.tags import choose_tags
from fe_swarm.domain.readers.xdmf_data import REMEDY, Document
from fe_swarm.errors import InputError, warn

# The start of a topology's name -> its shape, and its nodes unless the file gives their number
_KINDS = {
    "polyv": ("point", 1),
    "polyl": ("polyline", 2),
    "edge": ("interval", 2),
    "polygon": ("polygon", 0),
    "tri": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "tet": ("tetrahedron", 4),
}
# The same for the numbers in a mixed topology, where 0 means that the count comes next
_MIXED = {
    1: ("point", 0),
    2: ("polyline", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
}


def read(path: Path) -> RawMesh:
    document = Document(path)
    grids = _grids(document, None)
    main = max(grids, key=lambda grid: (grids[grid].dim, _cell_count(grids[grid])))
    dim = grids[main].dim
    others = [grid for grid, mesh in grids.items() if mesh.dim == dim and grid is not main]
    others = [grid for grid in others if not _repeats(grids[grid], grids[main])]
    chosen = [grid for grid in _siblings(document, main) if grid is main or grid in others]
    for grid in others:
        if not _collection(document, grid)[0]:  # the steps of a series are not other meshes
            warn(
                f"the file holds several meshes: '{main.get('Name')}' is read, having the most "
                f"cells, and '{grid.get('Name')}' is passed over"
            )
    for grid in chosen:
        _add_groups(document, grid, grids[grid], dim - 1)
    raw = grids[chosen[0]] if len(chosen) == 1 else join_pieces([grids[grid] for grid in chosen])
    _adopt(document, {grid: mesh for grid, mesh in grids.items() if grid not in chosen}, raw)
    return raw


def add_tags(path: Path, raw: RawMesh) -> None:
    """Take the tagged facets of a second file."""
    document = Document(path)
    if not _adopt(document, _grids(document, raw.points), raw):
        raise InputError("it has no tagged facets")


def _adopt(document: Document, grids: dict[Element, RawMesh], raw: RawMesh) -> bool:
    """Take the facet groups of the grids, and say whether there were any."""
    found = False
    sources: dict[str, str] = {}  # a group -> the grid that first had it
    for grid, mesh in grids.items():
        _add_groups(document, grid, mesh, raw.dim - 1)
        names = {name for block in mesh.blocks for name in block.groups}
        if names or mesh.node_sets:
            raw.adopt(mesh)
            found = True
        if not names or _collection(document, grid)[0]:  # pieces and steps do share tags
            continue
        for name in sorted(names):
            if sources.setdefault(name, grid.get("Name", "")) != grid.get("Name", ""):
                warn(
                    f"the grids '{sources[name]}' and '{grid.get('Name')}' both have the tag "
                    f"{name}, and make one boundary; to keep them apart, give them different tags"
                )
    return found


def _grids(document: Document, fallback: Array | None) -> dict[Element, RawMesh]:
    """Each grid's elements. One without points borrows them, as DOLFINx's tag grids do."""
    grids = [grid for grid in document.root.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError("it has no grid with a Topology")
    blocks = {grid: _blocks(document, grid) for grid in grids}
    points = {grid: _points(document, grid) for grid in grids}
    shared = next((own for own in points.values() if own is not None), fallback)
    if shared is None:
        raise InputError("it has no Geometry; if it holds only tags, give it as `facets`")
    return {
        grid: RawMesh(shared if own is None else own, blocks[grid]) for grid, own in points.items()
    }


def _cell_count(mesh: RawMesh) -> int:
    dim = mesh.dim
    return sum(len(block.nodes) for block in mesh.blocks if block.dim == dim)


def _repeats(mesh: RawMesh, main: RawMesh) -> bool:
    """Whether a grid lists only cells of the main one, as a grid of cell tags does."""
    if not np.array_equal(mesh.points, main.points):
        return False
    for block in mesh.blocks:
        width = block.nodes.shape[1]
        alike = [other.nodes for other in main.blocks if other.nodes.shape[1] == width]
        if any(np.array_equal(block.nodes, nodes) for nodes in alike) or block.dim < main.dim:
            continue
        if not alike or not occurrences(block.nodes, np.vstack(alike)).all():
            return False
    return True


def _collection(document: Document, grid: Element) -> tuple[str, list[Element]]:
    """The kind of collection that a grid is in, if any, and its members."""
    for parent in document.root.iter("Grid"):
        if grid in list(parent):
            return parent.get("CollectionType", "Spatial").lower(), parent.findall("Grid")
    return "", [grid]


def _siblings(document: Document, grid: Element) -> list[Element]:
    """The grids that make up one mesh with this one."""
    kind, members = _collection(document, grid)
    is_series = kind == "temporal" or len({_time(member) for member in members}) > 1
    return [grid] if is_series else members


def _time(grid: Element) -> str | None:
    time = grid.find("Time")
    return None if time is None else time.get("Value")


def _points(document: Document, grid: Element) -> Array | None:
    geometry = document.resolve(grid.find("Geometry"))
    items = [] if geometry is None else geometry.findall("DataItem")
    if geometry is None or not items or document.resolve(items[0]) is None:
        return None
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise InputError(f"the geometry type {kind} is not supported; {REMEDY}")
    arrays = [document.array(item).astype(float) for item in items]
    if "_" in kind:  # all x, then all y, in one array or in several
        values = np.concatenate([array.ravel() for array in arrays])
        return values.reshape(len(kind.split("_")), -1).T
    if arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3):
        return arrays[0]
    return arrays[0].reshape(-1, len(kind))


def _topology(document: Document, grid: Element) -> tuple[Element, str]:
    """The element and the name of its type."""
    topology = document.resolve(grid.find("Topology"))
    if topology is None:
        raise InputError(f"it refers to a Topology that it does not hold; {REMEDY}")
    return topology, (topology.get("TopologyType") or topology.get("Type") or "").lower()


def _blocks(document: Document, grid: Element) -> list[Block]:
    topology, kind = _topology(document, grid)
    if kind.endswith("mesh"):
        raise InputError(f"a structured grid ({kind}) is not supported; save it as unstructured")
    if topology.get("Order") or topology.find("DataItem") is None:
        raise InputError(f"a Topology with an Order, or with no nodes, is not supported; {REMEDY}")
    nodes = document.array(topology.findall("DataItem")[0]).astype(np.int64)
    base = int(topology.get("BaseOffset", "0"))
    if kind == "mixed":
        return [_block(shape, rows - base) for shape, rows in _mixed(nodes.ravel().tolist())]
    known = next((value for key, value in _KINDS.items() if kind.startswith(key)), None)
    if known is None:
        raise unsupported_cells(kind)
    shape, width = known
    if nodes.ndim != 2 or min(nodes.shape) == 1:
        count = topology.get("NumberOfElements") or topology.get("Dimensions", "").partition(" ")[0]
        if stated := topology.get("NodesPerElement") or kind.partition("_")[2]:
            width = int(stated)
        elif count and int(count):
            width = nodes.size // int(count)
        nodes = nodes.reshape(-1, width or nodes.shape[-1])
    return [_block(shape, nodes - base)]


def _block(shape: str, nodes: Array) -> Block:
    if shape == "polyline":
        if nodes.shape[1] != 2:
            raise InputError("polylines of several segments are not supported; list each segment")
        shape = "interval"
    elif shape == "polygon":
        if nodes.shape[1] not in (3, 4):
            raise unsupported_cells(shape)
        shape = "triangle" if nodes.shape[1] == 3 else "quadrilateral"
    return basix_block(shape, nodes, "vtk")


def _mixed(stream: list[int]) -> list[tuple[str, Array]]:
    """Runs of elements of one kind, from a stream of types each followed by its nodes."""
    for counts_points in (False, True):  # meshio gives a point no count, and XDMF gives it 1
        try:
            elements = _mixed_elements(stream, counts_points)
            break
        except (InputError, ValueError):
            if counts_points:
                raise
    runs = itertools.groupby(elements, key=lambda element: (element[0], len(element[1])))
    return [(shape, np.array([nodes for _, nodes in run])) for (shape, _), run in runs]


def _mixed_elements(stream: list[int], counts_points: bool) -> list[tuple[str, list[int]]]:
    elements, at = [], 0
    while at < len(stream):
        if stream[at] not in _MIXED:
            names = {7: "pyramid", 8: "prism", 9: "hexahedron"}
            raise unsupported_cells(names.get(stream[at], f"XDMF type {stream[at]}"))
        shape, width = _MIXED[stream[at]]
        at += 1
        if shape == "point" and not counts_points:
            width = 1
        elif width == 0:
            width = stream[at]
            at += 1
        if not 0 < width <= len(stream) - at:
            raise ValueError("the mixed topology ends within an element")
        elements.append((shape, stream[at : at + width]))
        at += width
    return elements


def _add_groups(document: Document, grid: Element, mesh: RawMesh, dim: int) -> None:
    """Group a grid's elements of dimension `dim` by its attributes and sets."""
    ends = np.cumsum([len(block.nodes) for block in mesh.blocks])
    spans = zip(mesh.blocks, [0, *ends], ends, strict=False)
    facets = [(block, start, end) for block, start, end in spans if block.dim == dim]
    for item in [*grid.findall("Attribute"), *grid.findall("Set")]:
        name = item.get("Name", "")
        place = (item.get("Center") or item.get("SetType") or item.get("Type") or "").lower()
        if place in ("face", "edge"):
            warn(
                f"'{name}' is given on each cell's {place}s, which is not read; write the tagged "
                "facets as a grid of their own"
            )
        elif place == "node" and item.tag == "Set":
            mesh.node_sets[name] = document.array(item.findall("DataItem")[0]).astype(int).ravel()
        elif place == "cell" and facets:
            values = document.array(item.findall("DataItem")[0]).ravel()
            for block, start, end in facets:
                if item.tag == "Set":
                    block.add_group(name, np.flatnonzero(np.isin(np.arange(start, end), values)))
                elif len(values) == ends[-1]:
                    block.arrays[name] = values[start:end]
    if _topology(document, grid)[1] == "mixed":
        mesh.tag_names = _physical_names(grid)
    choose_tags(mesh, dim)
    for block in mesh.blocks:
        block.arrays = {}  # so that the choice is made once


def _physical_names(grid: Element) -> dict[tuple[int, int], str]:
    """Gmsh's names, which older versions of meshio store as XML within the XML."""
    text = (grid.findtext("Information") or "").strip()
    if not text.startswith("<main"):
        return {}
    entries = ElementTree.fromstring(text)
    return {(int(item.attrib["dim"]), int(item.text or "")): item.attrib["key"] for item in entries}
