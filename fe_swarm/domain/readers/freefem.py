"""FreeFem's .msh: three counts, then vertices, cells and boundary facets, each with a label."""

import numpy as np

from fe_swarm.domain.readers.raw import Block, RawMesh
from fe_swarm.errors import InputError

# coordinates, then the shape and the corners of cells and of facets
_LAYOUTS = (
    (2, "triangle", 3, "interval", 2),
    (3, "tetrahedron", 4, "triangle", 3),
    (3, "triangle", 3, "interval", 2),
)


def parse(content: bytes) -> RawMesh:
    numbers = np.array(content.split(), dtype=float)
    counts, body = numbers[:3].astype(int), numbers[3:]
    first_vertex = content.strip().splitlines()[1].split()
    for coordinates, cell, cell_corners, facet, facet_corners in _LAYOUTS:
        widths = np.array([coordinates, cell_corners, facet_corners]) + 1
        if len(first_vertex) != widths[0] or counts @ widths != len(body):
            continue
        parts = np.split(body, np.cumsum(counts * widths)[:2])
        points = parts[0].reshape(-1, widths[0])[:, :-1]
        cells = parts[1].reshape(-1, widths[1]).astype(np.int64)
        facets = parts[2].reshape(-1, widths[2]).astype(np.int64)
        boundary = Block(facet, facets[:, :-1] - 1)
        boundary.add_tags(facets[:, -1])
        return RawMesh(points, [Block(cell, cells[:, :-1] - 1), boundary])
    raise InputError(
        f"it begins as a FreeFem mesh with {counts[0]} vertices, {counts[1]} cells and "
        f"{counts[2]} facets, which is not what follows; it may be cut short"
    )
