"""Arenas that are drawn as an outline with holes and barriers, and meshed here."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

from fe_swarm.arrays import Array, Field
from fe_swarm.domain.domain import Domain
from fe_swarm.domain.fields import taken
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import require_choice, require_number
from fe_swarm.system.parallel import on_root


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
) -> Domain:
    """The arena inside `outline`, without the `holes`, and with `barriers` as thin walls.

    The outline, each hole and each barrier is one of these:

    - a list of points, where `{"through": (x, y)}` between two of them makes that side an arc;
    - a circle, `{"centre": (x, y), "radius": r}`;
    - a Shapely geometry, WKT or GeoJSON; for the outline, also the path of such a file.

    To name a hole or a barrier, give it as `{"points": ..., "name": "pillar"}`. `sides` names the
    outline: a list, where side i runs from point i, or conditions by name, as in
    `{"inlet": lambda x: x[0] == 0}`. What has no name is in `outer`, `holes` or `barriers`.

    `h` is the length of the edges: a field, or a finer size along some
    boundaries, as in `{"default": 0.1, "pillar": 0.02}`. `periodic` lists axes, or pairs of names.
    `arcs` reads close, evenly spaced points on a circle as an arc, which is how Shapely draws one.
    Order 2 curves the cells along arcs. Points within `snap` of each other count as one.
    """
    require_choice("arcs", arcs, (True, False))
    require_number("snap", snap, at_least=0)
    require_choice("order", order, (1, 2))
    comm = MPI.COMM_WORLD if comm is None else comm
    h = {k: taken("h", v) for k, v in h.items()} if isinstance(h, Mapping) else taken("h", h)
    if isinstance(sides, Mapping):
        sides = {name: taken(f"the side '{name}'", test) for name, test in sides.items()}

    def draw() -> MeshData:
        # Shapely and Netgen are loaded only to make a mesh.
        from fe_swarm.domain.drawn.layout import lay_out
        from fe_swarm.domain.drawn.mesher import mesh_of
        from fe_swarm.domain.drawn.reading import read_paths
        from fe_swarm.domain.drawn.sizes import sizes_of

        layout = lay_out(read_paths(outline, sides, holes, barriers, arcs), periodic, snap)
        return mesh_of(layout, sizes_of(layout, h), order)

    return Domain(on_root(comm, draw), comm)
