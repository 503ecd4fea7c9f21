"""Arenas that are drawn as an outline with holes and barriers, and meshed here."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

from mpi4py import MPI

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.domain import Domain
from fe_swarm.domain.fields import taken
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import require_choice, require_number
from fe_swarm.host.parallel import on_root


def polygon(
    outline: Any,
    *,
    h: Field | Mapping[str, Field],
    sides: str | Sequence[str] | Mapping[str, Callable[[Array], Array]] | None = None,
    holes: Any = (),
    barriers: Any = (),
    periodic: Sequence[str | Sequence[str]] = (),
    arcs: bool = False,
    snap: float = 0.0,
    order: int = 2,
    comm: MPI.Comm | None = None,
    scale: float | None = None,
    plan_layers: str | Sequence[str] | None = None,
) -> Domain:
    """Mesh the arena inside an outline, with holes for obstacles and barriers for thin walls.

    The outline, each hole and each barrier is a shape, which is one of these:

    - a list of points, where `{"through": (x, y)}` between two of them makes that side an arc;
    - a circle, `{"centre": (x, y), "radius": r}`;
    - a Shapely geometry, WKT or GeoJSON; for the outline, also the path of such a file, or of a
      floor plan as DXF, SVG or an image (docs/plans.md).

    A boundary that is given no name is part of `outer`, `holes` or `barriers`. For examples, see
    docs/arenas.md.

    Args:
        outline: The shape that bounds the arena.
        h: The length of the cells' edges. It is a field, or a dictionary with finer sizes along
            named boundaries, as in `{"default": 0.1, "pillar": 0.02}`.
        sides: Names for the outline. Give one name for all of it; or a list, where side i runs from
            point i; or conditions by name, as in `{"inlet": lambda x: x[0] == 0}`.
        holes: The shapes to cut out. To name one, give it as `{"points": shape, "name": "pillar"}`.
        barriers: The shapes of walls without thickness, which are named as holes are.
        periodic: The sides to join: axes, as in `["x"]`, or pairs of names, as in `[("left",
            "right")]`.
        arcs: Whether to read close, evenly spaced points on a circle as an arc. Shapely draws
            circles that way.
        snap: Points within this distance count as one. Those within 1e-5 of the arena's diagonal
            always do.
        order: 2 curves the cells along arcs, and 1 leaves them straight.
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
        scale: The length of the outline's unit, such as a pixel, in that of `h` and all else.
        plan_layers: The layers of a floor plan that are walls; by default all but remarks.
    """
    require_choice("arcs", arcs, (True, False))
    require_number("snap", snap, at_least=0)
    require_number("scale", 1 if scale is None else scale, above=0)
    require_choice("order", order, (1, 2))
    comm = MPI.COMM_WORLD if comm is None else comm
    h = {k: taken("h", v) for k, v in h.items()} if isinstance(h, Mapping) else taken("h", h)
    if isinstance(sides, Mapping):
        sides = {name: taken(f"the side '{name}'", test) for name, test in sides.items()}

    def draw() -> MeshData:
        # Shapely and Netgen are loaded only to make a mesh.
        from fe_swarm.domain.drawn.layout import lay_out
        from fe_swarm.domain.drawn.mesher import mesh_of
        from fe_swarm.domain.drawn.reading import Settings, read_paths
        from fe_swarm.domain.drawn.sizes import sizes_of

        usual = h.get("default") if isinstance(h, Mapping) else h
        layers = [plan_layers] if isinstance(plan_layers, str) else plan_layers
        settings = Settings(scale, layers, snap, float(usual) if isinstance(usual, Real) else None)
        layout = lay_out(
            read_paths(outline, sides, holes, barriers, arcs, settings), periodic, snap
        )
        return mesh_of(layout, sizes_of(layout, h), order)

    return Domain(on_root(comm, draw), comm)
