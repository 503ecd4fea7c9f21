"""Reads the surfaces of scanners and modelling programs, and mends what those leave in them."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.readers.files import read_content
from fe_swarm.domain.readers.raw import Block, RawMesh
from fe_swarm.errors import InputError

SUFFIXES = (".stl", ".obj", ".ply", ".off")
"""These formats repeat vertices, and have no way to name a slit."""
_SAME = 1e-6
"""Vertices are one within this share of the surface's size, which single precision resolves."""
_PASSES = 10
"""Removing a triangle without area may make another."""


def read(path: Path) -> RawMesh:
    """meshio fails on most such files that have textures, normals, colours or polygons."""
    import trimesh

    content, kind = read_content(path), path.suffix.lower()[1:]
    if _is_cut_short(content, kind):
        raise InputError("it ends before its last face, so it was cut short; copy it again")
    found = trimesh.load_mesh(io.BytesIO(content), kind, process=False, skip_materials=True)
    points, cells = np.array(found.vertices, dtype=float), np.array(found.faces, dtype=np.int64)
    if not cells.size:
        raise InputError("it has no faces: it is a cloud of points, or is cut short or damaged")
    if 0 <= cells.min() <= cells.max() < len(points) and np.isfinite(points).all():
        cells = _uncapped(points, _welded(points, cells))  # or else the fault is reported later
    return RawMesh(points, [Block("triangle", cells)])


def _is_cut_short(content: bytes, kind: str) -> bool:
    """trimesh takes the lines that there are, which would leave a hole."""
    if b"\0" in content or kind == "obj":
        return kind == "stl" and len(content) < 84 + 50 * int.from_bytes(content[80:84], "little")
    lines = re.findall(rb"^[ \t]*([^#\s].*)", content, re.M)
    if kind == "stl":
        return not (lines and lines[-1].lower().startswith(b"endsolid"))
    if kind == "off":
        counts = re.search(rb"OFF\s+(\d+)\s+(\d+)(.*)", b"\n".join(lines), re.S)
        return counts is not None and counts[3].count(b"\n") < int(counts[1]) + int(counts[2])
    header, _, body = b"\n".join(lines).partition(b"end_header")
    return body.count(b"\n") < sum(map(int, re.findall(rb"^element +\w+ +(\d+)", header, re.M)))


def _welded(points: Array, cells: Array) -> Array:
    """Join the vertices that coincide, and drop the triangles that have no area then."""
    from scipy.spatial import KDTree

    used = np.unique(cells)
    reach = _SAME * np.ptp(points[used], axis=0).max()
    pairs = used[KDTree(points[used]).query_pairs(reach, output_type="ndarray")]
    labels = components(len(points), *pairs.T)
    cells = np.unique(labels, return_index=True)[1][labels[cells]]
    return cells[np.diff(np.sort(cells)).all(axis=1)]


def _uncapped(points: Array, cells: Array) -> Array:
    """Remove the triangles whose corners lie in a line, as where they close a T-junction.

    The cell beyond the longest side of one is cut in two instead, at its middle corner.
    """
    for _ in range(_PASSES):
        sides = np.roll(points[cells], 1, axis=1) - np.roll(points[cells], 2, axis=1)
        lengths = np.linalg.norm(sides, axis=2)  # each is opposite its corner
        areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
        caps = np.flatnonzero(areas <= _SAME * lengths.max(axis=1) ** 2)
        if not len(caps):
            break
        kept, changed = np.full(len(cells), True), set[int]()
        for cap in caps[np.argsort(-lengths[caps].max(axis=1))]:
            middle, a, b = np.roll(cells[cap], -lengths[cap].argmax())
            pair = np.flatnonzero(kept & (cells == a).any(axis=1) & (cells == b).any(axis=1))
            if cap in changed or len(pair) > 2:
                continue
            kept[cap] = len(pair) == 2
            for other in pair[pair != cap]:
                whole = cells[other].copy()
                cells[[cap, other]] = [np.where(whole == end, middle, whole) for end in (a, b)]
                changed.add(other)
        cells = cells[kept]
    return cells


def with_rims(mesh: MeshData) -> MeshData:
    """Name the loops of a boundary that has no names: rim, or rim1, rim2 and so on, by length."""
    if mesh.boundaries or not len(codes := mesh.exterior):
        return mesh
    ends = mesh.corners(codes)
    loops = np.unique(components(len(mesh.points), *ends.T)[ends[:, 0]], return_inverse=True)[1]
    lengths = np.bincount(loops, mesh.facet_measures(codes))
    middles = [np.bincount(loops, axis) / np.bincount(loops) for axis in mesh.centres(codes).T]
    # Loops of one length go by their places.
    order = np.lexsort(np.round(np.array([*middles[::-1], -lengths]) / mesh.diameter, 4))
    names = ["rim"] if len(order) == 1 else [f"rim{i + 1}" for i in range(len(order))]
    groups = {name: codes[loops == loop] for name, loop in zip(names, order, strict=True)}
    return replace(mesh, boundaries=groups)
