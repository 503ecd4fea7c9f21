"""Legacy DOLFIN XML, with facet markers in the file or beside it, which meshio does not read."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.raw import Block, RawMesh
from fe_swarm.errors import InputError


def read(path: Path) -> RawMesh:
    root = ElementTree.parse(path).getroot()
    mesh = root.find("mesh")
    if mesh is None:
        raise InputError("it has no <mesh> element, so it is not a DOLFIN XML mesh")
    shape = mesh.attrib["celltype"]
    if shape not in ("triangle", "tetrahedron"):
        raise InputError(f"DOLFIN XML with {shape} cells is not supported; write the mesh as XDMF")
    corners = [f"v{i}" for i in range(3 if shape == "triangle" else 4)]
    points = _table(mesh.findall("vertices/vertex"), list("xyz"[: int(mesh.attrib["dim"])]))
    cells = _table(mesh.findall(f"cells/{shape}"), corners).astype(np.int64)
    raw = RawMesh(points, [Block(shape, cells)])
    _add_markers(root, raw)
    return raw


def add_tags(path: Path, raw: RawMesh) -> None:
    """Take the facet markers of a second file."""
    if not _add_markers(ElementTree.parse(path).getroot(), raw):
        raise InputError("it has no facet markers")


def _table(items: list[ElementTree.Element], keys: list[str]) -> Array:
    """Rows in the order of their index."""
    rows = np.array([[item.attrib[key] for key in ("index", *keys)] for item in items], dtype=float)
    table = np.full((int(rows[:, 0].max()) + 1, len(keys)), np.nan)
    table[rows[:, 0].astype(int)] = rows[:, 1:]
    return table


def _add_markers(root: ElementTree.Element, raw: RawMesh) -> bool:
    dim, count = raw.dim, len(raw.blocks)
    # DOLFIN sorts each cell's vertices, and facet i is the one opposite vertex i.
    others = [[j for j in range(dim + 1) if j != i] for i in range(dim + 1)]
    facets = np.sort(raw.blocks[0].nodes, axis=1)[:, others]
    for markers in root.iter():
        if markers.get("dim") != str(dim - 1):
            continue
        if values := markers.findall("value"):
            keys = ("cell_index", "local_entity", "value")
            rows = np.array([[item.attrib[key] for key in keys] for item in values], dtype=float)
            nodes, tags = facets[rows[:, 0].astype(int), rows[:, 1].astype(int)], rows[:, 2]
        elif entities := markers.findall("entity"):
            tags = _table(entities, ["value"])[:, 0]
            nodes = _numbered(facets.reshape(-1, dim), tags)
        else:
            continue
        raw.blocks.append(Block("interval" if dim == 2 else "triangle", nodes))
        raw.blocks[-1].add_tags(tags)
    return len(raw.blocks) > count


def _numbered(facets: Array, tags: Array) -> Array:
    """The facets in DOLFIN's numbering, which the file omits and which changed between versions.

    It is either sorted or in order of appearance; the right one puts the markers on the boundary.
    """
    unique, first, uses = np.unique(facets, axis=0, return_index=True, return_counts=True)
    if len(unique) != len(tags):
        raise InputError(f"it marks {len(tags)} facets, and the mesh has {len(unique)}")
    values, counts = np.unique(tags, return_counts=True)
    orders = [np.arange(len(unique)), np.argsort(first)]
    commonest = values[counts.argmax()]
    for filler in (0, commonest) if 0 in values else (commonest,):  # 0 may be a true tag
        marked = tags != filler
        if not marked.any():
            return unique
        shares = [np.mean(uses[order][marked] == 1) for order in orders]
        if max(shares) >= 0.5 and shares[0] != shares[1]:
            return unique[orders[int(np.argmax(shares))]]
    raise InputError(
        "its markers depend on DOLFIN's facet numbering, which cannot be recovered here; "
        "write the mesh and markers as XDMF"
    )
