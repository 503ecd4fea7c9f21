"""Mends what scanners and modelling programs leave in the file of a surface."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.readers.raw import Block, RawMesh

SUFFIXES = (".stl", ".obj", ".ply", ".off")
"""These formats repeat vertices, and have no way to name a slit."""
_SAME = 1e-6
"""Vertices are one within this share of the surface's size, which single precision resolves."""


def welded(raw: RawMesh) -> RawMesh:
    """Join the vertices that coincide, and drop the triangles that have no area then."""
    from scipy.spatial import KDTree

    points = np.asarray(raw.points[:, :3], dtype=float)  # an OBJ may have colours after these
    faces = [block for block in raw.blocks if block.dim == 2 and block.nodes.size]
    are_sound = all(0 <= b.nodes.min() <= b.nodes.max() < len(points) for b in faces)
    if not (faces and are_sound and np.isfinite(points).all()):  # which is reported later
        return raw
    used = np.unique(np.concatenate([block.nodes.ravel() for block in faces]))
    reach = _SAME * np.ptp(points[used], axis=0).max()
    pairs = used[KDTree(points[used]).query_pairs(reach, output_type="ndarray")]
    labels = components(len(points), *pairs.T)
    same = np.unique(labels, return_index=True)[1][labels]
    blocks = []
    for block in faces:
        nodes = same[block.nodes]
        if block.shape == "quadrilateral":  # those of a scan need not be flat, nor have four sides
            nodes = _halves(points, nodes)
        blocks.append(Block("triangle", nodes[np.diff(np.sort(nodes)).all(axis=1)]))
    return RawMesh(points, blocks)


def _halves(points: Array, corners: Array) -> Array:
    """Two triangles for each quadrilateral, on its shorter diagonal."""
    rising, falling = (
        np.linalg.norm(np.diff(points[corners[:, ends]], axis=1), axis=2)
        for ends in ([0, 3], [1, 2])
    )
    cuts = np.where(
        rising <= falling, corners[:, [0, 1, 3, 0, 3, 2]], corners[:, [0, 1, 2, 1, 3, 2]]
    )
    return cuts.reshape(-1, 3)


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
