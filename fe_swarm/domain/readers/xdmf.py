"""XDMF as DOLFIN, DOLFINx and meshio write it. meshio reads files with one grid only."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers import general
from fe_swarm.domain.readers.raw import Block, RawMesh, basix_block
from fe_swarm.errors import InputError
from fe_swarm.runtime import load_h5py

_SHAPES = {"polyv": "point", "poly": "interval", "edge": "interval", "tri": "triangle"}
_SHAPES |= {"quad": "quadrilateral", "tet": "tetrahedron"}


def read(path: Path) -> RawMesh:
    grids = _grids(path)
    if "mixed" in _kind(grids[0]):
        return general.read(path)
    blocks = [_block(grid, path) for grid in grids]
    main = max(range(len(grids)), key=lambda i: (blocks[i].dim, len(blocks[i].nodes)))
    points = _points(grids[main], path)
    if points is None:
        points = next(p for grid in grids if (p := _points(grid, path)) is not None)
    raw = RawMesh(points, [blocks[main]])
    _add_facets(grids, path, raw)
    return raw


def add_tags(path: Path, raw: RawMesh) -> None:
    """Take the tagged facets of a second file."""
    if not _add_facets(_grids(path), path, raw):
        raise InputError("it has no tagged facets")


def _add_facets(grids: list[ElementTree.Element], path: Path, raw: RawMesh) -> bool:
    shared = next((p for grid in grids if (p := _points(grid, path)) is not None), raw.points)
    count = len(raw.blocks)
    for grid in grids:
        block = _block(grid, path)
        if block.dim == raw.dim - 1 and block.groups:
            own = _points(grid, path)
            raw.adopt(RawMesh(shared if own is None else own, [block]))
    return len(raw.blocks) > count


def _grids(path: Path) -> list[ElementTree.Element]:
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError("it has no grid with a Topology")
    return grids


def _kind(grid: ElementTree.Element) -> str:
    topology = grid.findall("Topology")[0]
    return (topology.get("TopologyType") or topology.get("Type") or "").lower()


def _block(grid: ElementTree.Element, path: Path) -> Block:
    kind = _kind(grid)
    shape = next((shape for key, shape in _SHAPES.items() if kind.startswith(key)), kind)
    block = basix_block(shape, _data(grid.findall("Topology/DataItem")[0], path), "vtk")
    arrays = {
        item.get("Name", ""): _data(item.findall("DataItem")[0], path)
        for item in grid.findall("Attribute")
        if item.get("Center") == "Cell"
    }
    general.add_best_tags(block, arrays, {})
    return block


def _points(grid: ElementTree.Element, path: Path) -> Array | None:
    """None where the grid borrows them, as DOLFINx's tag grids do."""
    item = grid.find("Geometry/DataItem")
    return None if item is None or item.get("Reference") else _data(item, path).astype(float)


def _data(item: ElementTree.Element, path: Path) -> Array:
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    file, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    # Some writers store the path as it was on their machine.
    places = [path.parent / file, path.parent / re.split(r"[/\\]", file)[-1]]
    found = next((place for place in places if place.is_file()), None)
    if found is None:
        raise InputError(f"its data file '{file}' is missing; keep the two files together")
    if storage == "HDF":
        with load_h5py().File(found, "r") as store:
            return np.asarray(store[dataset]).reshape(shape)
    kind = (item.get("DataType") or item.get("NumberType") or "Float")[0].lower()
    return np.fromfile(found, kind + item.get("Precision", "4")).reshape(shape)
