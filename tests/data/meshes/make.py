"""Writes the test meshes in this folder with Gmsh, once for each way of saving them."""

from pathlib import Path

import gmsh

V2, BINARY, QUADS = {"MshFileVersion": 2.2}, {"Binary": 1}, {"RecombineAll": 1}
PLATES = {
    "v22": V2,
    "v22-binary": V2 | BINARY,
    "v22-periodic": V2,
    "v22-bare": V2,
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


if __name__ == "__main__":
    coarse = {"MeshSizeMin": 0.9, "MeshSizeMax": 0.9} | V2 | BINARY
    balls = {f"order{order}": {"ElementOrder": order} | coarse for order in (2, 3)}
    for build, flavours in ((plate, PLATES), (ball, balls)):
        for name, options in flavours.items():
            gmsh.initialize()
            gmsh.option.setNumber("General.Terminal", 0)
            build(name)
            for option, value in options.items():
                gmsh.option.setNumber(f"Mesh.{option}", value)
            gmsh.model.mesh.generate()
            gmsh.write(str(Path(__file__).with_name(f"{build.__name__}-{name}.msh")))
            gmsh.finalize()
