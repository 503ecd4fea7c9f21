"""Drawing an arena, against Netgen alone on the same shape."""

from netgen.geom2d import SplineGeometry
from timing import fastest, row

import fe_swarm as fs

H = 0.0144


def run(details):
    counts = {}

    def netgen():
        geometry = SplineGeometry()
        geometry.AddRectangle((0, 0), (5, 2))
        geometry.AddCircle((1, 1), 0.4, leftdomain=0, rightdomain=1)
        ends = [geometry.AppendPoint(2, y) for y in (0.5, 1.5)]
        geometry.Append(["line", *ends], leftdomain=1, rightdomain=1)
        counts["Netgen"] = len(geometry.GenerateMesh(maxh=H).Elements2D())

    def drawn(name, h):
        domain = fs.polygon(
            [(0, 0), (5, 0), (5, 2), (0, 2)],
            holes=[{"centre": (1, 1), "radius": 0.4}],
            barriers=[[(2, 0.5), (2, 1.5)]],
            h=h,
        )
        counts[name] = domain.mesh.topology.index_map(2).size_global

    times = fastest(
        netgen,
        lambda: drawn("h a number", H),
        lambda: drawn("h a formula", lambda x: H * (0.66 + 0.13 * x[0])),
        rounds=3,
    )
    for name, time in zip(list(counts)[1:], times[1:], strict=True):
        row(f"Drawing 10⁵ triangles, {name}", "Netgen alone, time", time / times[0], "≤ 2")
    details.append(f"Triangles: {counts}. Netgen alone takes {times[0]:.1f} s.")
