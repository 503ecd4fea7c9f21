"""Writes the test meshes in this folder with Gmsh, once for each way of saving them."""

import contextlib
from pathlib import Path

import gmsh

V2, BINARY, QUADS = {"MshFileVersion": 2.2}, {"Binary": 1}, {"RecombineAll": 1}
PLATES = {
    "v22": V2,
    "v22-binary": V2 | BINARY,
    "v22-periodic": V2,
    "v22-bare": V2,
    "v40-periodic": {"MshFileVersion": 4.0},
    "v41": {},
    "v41-binary": BINARY,
    "v41-periodic-binary": BINARY,
    "v41-bare": {},
    "v41-all-parametric": {"SaveAll": 1, "SaveParametric": 1, "FirstNodeTag": 500},
    "order2": {"ElementOrder": 2} | BINARY,
    "order3": {"ElementOrder": 3} | BINARY,
    "quad8": {"ElementOrder": 2, "SecondOrderIncomplete": 1} | QUADS | BINARY,
    "quad16": {"ElementOrder": 3} | QUADS | BINARY,
    "mixed-order2": {"ElementOrder": 2} | V2 | BINARY,
    "mixed-order3": {"ElementOrder": 3} | V2 | BINARY,
}
V4, PARAMETRIC, ORDER2 = {"MshFileVersion": 4.0}, {"SaveParametric": 1}, {"ElementOrder": 2}
PHYSICAL_TAGS = {"SaveElementTagType": 2}
ROOMS = {
    "v1.msh": {"MshFileVersion": 1} | PARAMETRIC,
    "v22-parametric.msh": V2 | PARAMETRIC,
    "v22-parametric-binary.msh": V2 | PARAMETRIC | BINARY | ORDER2,
    "v40-parametric.msh": V4 | PARAMETRIC,
    "v41.msh": {},
    "v41-quads.msh": QUADS,
    "text.vtk": {},
    "binary.vtk": BINARY | ORDER2 | QUADS,
    "quad9.med": ORDER2 | QUADS | {"SaveAll": 1},
    "order2.inp": ORDER2,
    "free.bdf": {"BdfFieldFormat": 0} | PHYSICAL_TAGS | ORDER2 | QUADS,
    "small.bdf": {"BdfFieldFormat": 1} | PHYSICAL_TAGS,
    "medit.mesh": PHYSICAL_TAGS,
    "markers.su2": {},
}
HALLS = {
    "v22-parametric-binary.msh": V2 | PARAMETRIC | BINARY,
    "v40.msh": V4,
    "v41.msh": {},
    "binary.vtk": BINARY | ORDER2,
    "order2.med": ORDER2,
    "order2.inp": ORDER2,
    "large.bdf": {"BdfFieldFormat": 2} | PHYSICAL_TAGS | ORDER2,
}


def plate(name):
    geo = gmsh.model.geo
    corners = [(0, 0), (1.5, 0), (2, 0), (2, 1), (1.5, 1), (0, 1)]
    for x, y in [*corners, (0.75, 0.5), (1, 0.5), (0.75, 0.75), (0.5, 0.5), (0.75, 0.25)]:
        geo.addPoint(x, y, 0, 0.4 if (x, y) in corners else 0.2)
    for a, b in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 6), (2, 5)]:
        geo.addLine(a, b)
    arcs = [geo.addCircleArc(8 + k, 7, 8 + (k + 1) % 4) for k in range(4)]
    geo.addPlaneSurface([geo.addCurveLoop([1, 7, 5, -6]), geo.addCurveLoop(arcs)])
    geo.addPlaneSurface([geo.addCurveLoop([7, -4, -3, -2])])  # clockwise
    geo.synchronize()
    if "bare" not in name:
        groups = {"way in": [6], "ends": [6, 3], "hole": arcs, "inside": [7]}
        for label, curves in groups.items():
            gmsh.model.addPhysicalGroup(1, curves, name=label)
        gmsh.model.addPhysicalGroup(1, [1, 2], 7)
        gmsh.model.addPhysicalGroup(2, [1, 2], name="all")
        gmsh.model.addPhysicalGroup(2, [2], name="end")
    if "mixed" in name:
        gmsh.model.mesh.setRecombine(2, 1)
    if "periodic" in name:
        gmsh.model.mesh.setPeriodic(1, [3], [6], [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])


def ball(_):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1])


def room(name):
    """2 by 1, with a fence of length 0.5 in the middle."""
    occ = gmsh.model.occ
    occ.addRectangle(0, 0, 0, 2, 1)
    fence = occ.addLine(occ.addPoint(1, 0.25, 0), occ.addPoint(1, 0.75, 0))
    occ.synchronize()
    if "loose" not in name:
        gmsh.model.mesh.embed(1, [fence], 2, 1)
    add_groups(2, right=2, left=4, floor=1, fence=fence)


def hall(_):
    """2 by 1 by 1, with a level sheet of area 0.5 in the middle."""
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    fence = gmsh.model.occ.addRectangle(0.5, 0.25, 0.5, 1, 0.5)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.embed(2, [fence], 3, 1)
    add_groups(3, right=2, left=1, floor=3, fence=fence)


def add_groups(dim, right, left, floor, fence):
    gmsh.model.addPhysicalGroup(dim - 1, [right], 11, "exit")
    gmsh.model.addPhysicalGroup(dim - 1, [left, right], 12, "ends")
    gmsh.model.addPhysicalGroup(dim - 1, [floor], 13, "floor")
    gmsh.model.addPhysicalGroup(dim - 1, [fence], 14, "fence")
    gmsh.model.addPhysicalGroup(dim, [1], 15, "arena")


def write(build, name, options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    build(name)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate()
    with contextlib.chdir(Path(__file__).parent):  # some formats store the path
        gmsh.write(name)
    gmsh.finalize()


def size(h):
    return {"MeshSizeMin": h, "MeshSizeMax": h}


if __name__ == "__main__":
    for name, options in PLATES.items():
        write(plate, f"plate-{name}.msh", options)
    for order in (2, 3):
        write(ball, f"ball-order{order}.msh", {"ElementOrder": order} | size(0.9) | V2 | BINARY)
    for name, options in ROOMS.items():
        write(room, f"room-{name}", size(0.7) | options)
    for name, options in HALLS.items():
        write(hall, f"hall-{name}", size(1.5) | options)
    write(room, "loose-fence.msh", size(0.7))
