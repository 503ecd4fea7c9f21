"""Makes the arenas in this folder: `python meshes/make.py`, with `pip install gmsh`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh

type Naming = Callable[[float, float], str]


@contextmanager
def _arena(path: Path, h: float, order: int, name: Naming) -> Iterator[None]:
    """Mesh what the block builds. `name` names each boundary curve by its midpoint."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield
        gmsh.model.occ.synchronize()
        groups: dict[str, list[int]] = {}
        for _, curve in gmsh.model.getEntities(1):
            (start,), (end,) = gmsh.model.getParametrizationBounds(1, curve)
            x, y, _ = gmsh.model.getValue(1, curve, [(start + end) / 2])
            groups.setdefault(name(x, y), []).append(curve)
        for label, curves in groups.items():
            gmsh.model.addPhysicalGroup(1, curves, name=label)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="arena")
        for option in ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax"):
            gmsh.option.setNumber(option, h)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def annulus(path: Path, h: float = 0.15) -> None:
    """Radii 1 and 2, with boundaries inner and outer."""
    with _arena(path, h, 2, lambda x, y: "inner" if x * x + y * y < 2 else "outer"):
        outer, inner = (gmsh.model.occ.addDisk(0, 0, 0, r, r) for r in (2, 1))
        gmsh.model.occ.cut([(2, outer)], [(2, inner)])


def channel(
    path: Path,
    h: float = 0.1,
    obstacles: tuple[tuple[float, float, float], ...] = (
        (2.5, 2.2, 0.55),
        (5.2, 1.2, 0.45),
        (6.4, 2.9, 0.4),
    ),
) -> None:
    """10 by 4, less disks (x, y, radius), with boundaries inlet, outlet, walls and obstacles."""

    def name(x: float, y: float) -> str:
        if min(x, 10 - x) < 1e-6:
            return "inlet" if x < 5 else "outlet"
        return "walls" if min(y, 4 - y) < 1e-6 else "obstacles"

    with _arena(path, h, 1, name):
        disks = [(2, gmsh.model.occ.addDisk(x, y, 0, r, r)) for x, y, r in obstacles]
        gmsh.model.occ.cut([(2, gmsh.model.occ.addRectangle(0, 0, 0, 10, 4))], disks)


def two_rooms(path: Path, h: float = 0.12, door: float = 0.8) -> None:
    """Rooms of 4 by 4 on either side of a wall 0.2 thick, with boundaries walls and exit."""
    with _arena(path, h, 1, lambda x, _: "exit" if x > 8.19 else "walls"):
        boxes = ((0, 0, 4, 4), (4, 2 - door / 2, 0.2, door), (4.2, 0, 4, 4))
        parts = [(2, gmsh.model.occ.addRectangle(x, y, 0, w, d)) for x, y, w, d in boxes]
        gmsh.model.occ.fuse(parts[:1], parts[1:])


if __name__ == "__main__":
    for make in (annulus, channel, two_rooms):
        make(Path(__file__).with_name(f"{make.__name__}.msh"))
