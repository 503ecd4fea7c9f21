"""Writes the room and the hall of make.py in the formats that Gmsh does not export."""

import contextlib
import itertools
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import triangle

NAMES = {11: "exit", 12: "entry", 13: "floor", 14: "fence"}
EXODUS_SIDES = {
    "TRI3": [(0, 1), (1, 2), (2, 0)],
    "QUAD4": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "TETRA4": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
}


class Mesh:
    def __init__(self, name):
        mesh = meshio.read(name, "gmsh")
        self.cells = mesh.cells[-1].data
        self.dim = mesh.cells[-1].dim
        self.points = mesh.points[:, : self.dim]
        self.kind = {"triangle": "TRI3", "quad": "QUAD4", "tetra": "TETRA4"}[mesh.cells[-1].type]
        self.tags = {}  # a facet's sorted nodes -> its first physical tag
        for block, tags in zip(mesh.cells[:-1], mesh.cell_data["gmsh:physical"], strict=False):
            self.tags |= {tuple(sorted(nodes)): int(tags[0]) for nodes in block.data.tolist()}
        self.sides = {}  # a facet's sorted nodes -> its (cell, side), counted from 1
        for number, cell in enumerate(self.cells, 1):
            for side, local in enumerate(EXODUS_SIDES[self.kind], 1):
                key = tuple(sorted(cell[list(local)].tolist()))
                self.sides.setdefault(key, []).append((number, side))

    def tagged(self):
        """Rows of a facet's nodes, counted from 1, and its tag."""
        return [[*(node + 1 for node in nodes), tag] for nodes, tag in self.tags.items()]


def lines(rows, form="{}"):
    return "".join(" ".join(map(form.format, row)) + "\n" for row in rows)


def numbered(rows):
    return lines([number, *row] for number, row in enumerate(rows, 1))


def freefem(name, mesh):
    counts = [len(mesh.points), len(mesh.cells), len(mesh.tags)]
    labelled = [[*row, 0] for row in mesh.points.tolist() + (mesh.cells + 1).tolist()]
    Path(name).write_text(lines([counts, *labelled, *mesh.tagged()]))


def nodes_and_elements(stem, points, cells):
    Path(f"{stem}.node").write_text(f"{len(points)} {points.shape[1]} 0 0\n{numbered(points)}")
    Path(f"{stem}.ele").write_text(f"{len(cells)} {cells.shape[1]} 0\n{numbered(cells + 1)}")


def tetgen(stem, mesh):
    nodes_and_elements(stem, mesh.points, mesh.cells)
    Path(f"{stem}.face").write_text(f"{len(mesh.tags)} 1\n{numbered(mesh.tagged())}")


def shewchuk(stem, switches, suffix):
    outline = {
        "vertices": [[0, 0], [2, 0], [2, 1], [0, 1], [1, 0.25], [1, 0.75]],
        "segments": [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5]],
        "segment_markers": [13, 11, 0, 12, 14],
    }
    mesh = triangle.triangulate(outline, switches)
    nodes_and_elements(stem, mesh["vertices"], mesh["triangles"])
    kind, start = ("edge", "") if suffix == "edge" else ("segment", "0 2 0 1\n")
    rows = np.hstack([mesh[f"{kind}s"] + 1, mesh[f"{kind}_markers"]])
    holes = "0\n" if suffix == "poly" else ""
    Path(f"{stem}.{suffix}").write_text(f"{start}{len(rows)} 1\n{numbered(rows)}{holes}")


def fluent(name, mesh, binary):
    def section(index, header, rows, kind, form):
        head = " ".join(f"{number:x}" for number in header)
        if not binary:
            return f"({index} ({head})(\n{lines(rows, form)}))\n".encode()
        index += 3000 if kind == "<f8" else 2000
        end = f")\nEnd of Binary Section   {index})\n".encode()
        return f"({index} ({head})\n(".encode() + np.array(rows, kind).tobytes() + end

    zones = {}
    for nodes, sides in mesh.sides.items():
        cells = [cell for cell, _ in sides] + [0]
        zone = mesh.tags.get(nodes, 20 if len(sides) == 2 else 21)
        zones.setdefault(zone, []).append([mesh.dim] * (not binary) + [n + 1 for n in nodes])
        zones[zone][-1] += cells[:2]
    points, cells = len(mesh.points), len(mesh.cells)
    content = f'(0 "A test (of brackets")\n(2 {mesh.dim})\n(10 (0 1 {points:x} 0 {mesh.dim}))\n'
    content += f"(12 (0 1 {cells:x} 0))\n(13 (0 1 {len(mesh.sides):x} 0))\n"
    parts = [content.encode(), section(10, [1, 1, points, 1, mesh.dim], mesh.points, "<f8", "{}")]
    element = {"TRI3": 1, "TETRA4": 2, "QUAD4": 3}[mesh.kind]
    parts.append(f"(12 (2 1 {cells:x} 1 {element}))\n(45 (2 fluid arena)())\n".encode())
    last = 0
    for zone, rows in zones.items():
        header = [zone, last + 1, last + len(rows), 2 if zone == 20 else 3, mesh.dim * binary]
        label = (NAMES | {20: "default-interior", 21: "rest"})[zone]
        parts.append(section(13, header, rows, "<i4", "{:x}"))
        parts.append(f"(45 ({zone} {'interior' if zone == 20 else 'wall'} {label})())\n".encode())
        last += len(rows)
    Path(name).write_bytes(b"".join(parts))


def exodus(name, mesh, flavour, shell=False):
    """Two blocks of cells; the entry is a node set, and the other groups are side sets."""
    points = np.pad(mesh.points, [(0, 0), (0, int(shell))])
    blocks = np.array_split(mesh.cells + 1, 2)
    with netCDF4.Dataset(name, "w", format=flavour) as file:

        def put(variable, values, kind, **dimensions):
            for dimension, size in dimensions.items():
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(variable, kind, tuple(dimensions))[:] = values
            return file[variable]

        def put_names(variable, names, **dimension):
            letters = np.array(names, "S33").view("S1").reshape(-1, 33)
            put(variable, letters, "S1", **dimension, len_name=33)

        file.api_version = file.version = np.float32(7.22)
        file.floating_point_word_size = np.int32(8)
        file.title, file.file_size = "test", np.int32(1)
        sizes = {"num_dim": points.shape[1], "num_elem": len(mesh.cells), "time_step": None}
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)
        for axis, column in zip("xyz", points.T, strict=False):
            put(f"coord{axis}", column, "f8", num_nodes=len(points))
        put_names("coor_names", list("xyz")[: points.shape[1]], num_dim=points.shape[1])
        for prefix, ids, count in [
            ("eb", [1, 2], "num_el_blk"),
            ("ss", [11, 13, 14], "num_side_sets"),
            ("ns", [12], "num_node_sets"),
        ]:
            put(f"{prefix}_prop1", ids, "i4", **{count: len(ids)}).setncattr("name", "ID")
            put(f"{prefix}_status", 1, "i4", **{count: len(ids)})
            names = ["" if number == 13 else NAMES.get(number, "") for number in ids]
            put_names(f"{prefix}_names", names, **{count: len(ids)})
        for n, cells in enumerate(blocks, 1):
            shape = {f"num_el_in_blk{n}": len(cells), f"num_nod_per_el{n}": cells.shape[1]}
            put(f"connect{n}", cells, "i4", **shape).elem_type = mesh.kind
        for n, tag in enumerate([11, 13, 14], 1):
            pairs = np.array([mesh.sides[key][0] for key, t in mesh.tags.items() if t == tag])
            put(f"elem_ss{n}", pairs[:, 0], "i4", **{f"num_side_ss{n}": len(pairs)})
            put(f"side_ss{n}", pairs[:, 1] + 2 * shell, "i4", **{f"num_side_ss{n}": len(pairs)})
        entry = set(itertools.chain(*(key for key, tag in mesh.tags.items() if tag == 12)))
        put("node_ns1", np.array(sorted(entry)) + 1, "i4", num_nod_ns1=len(entry))


def with_meshio(mesh):
    cells, facets = [("triangle", mesh.cells)], [("line", np.array(list(mesh.tags)))]
    tags = [np.array(list(mesh.tags.values())), np.zeros(len(mesh.cells), dtype=int)]
    whole = meshio.Mesh(mesh.points, facets + cells, cell_data={"tags": tags})
    whole.write("room-mixed.xdmf", data_format="XML")
    whole.write("room-meshio.vtu")
    bare = meshio.Mesh(mesh.points, cells)
    bare.write("bare-dolfin.xml")
    bare.write("bare-ansys.msh", "ansys")
    meshio.Mesh(np.pad(mesh.points, [(0, 0), (0, 1)]), cells).write("bare-meshio.e")


if __name__ == "__main__":
    with contextlib.chdir(Path(__file__).parent):
        room, quads, hall = map(Mesh, ["room-v41.msh", "room-v41-quads.msh", "hall-v41.msh"])
        freefem("room-freefem.msh", room)
        freefem("hall-freefem.msh", hall)
        shewchuk("room-edges", "pqea0.2", "edge")
        shewchuk("room-segments", "pqo2a0.2", "poly")
        tetgen("hall-tetgen", hall)
        fluent("room-fluent.msh", room, binary=False)
        fluent("room-fluent-quads.msh", quads, binary=True)
        fluent("hall-fluent.msh", hall, binary=True)
        exodus("room-quads.e", quads, "NETCDF3_CLASSIC")
        exodus("room-shells.e", room, "NETCDF3_64BIT_OFFSET", shell=True)
        exodus("hall-netcdf4.e", hall, "NETCDF4")
        with_meshio(room)
