"""Meshes, their named boundaries and their periodicity."""

from fe_swarm.host.runtime import load_dolfinx

load_dolfinx()

from fe_swarm.domain.adopt import from_dolfinx  # noqa: E402
from fe_swarm.domain.domain import Domain  # noqa: E402
from fe_swarm.domain.drawn import polygon  # noqa: E402
from fe_swarm.domain.fields import Gridded  # noqa: E402
from fe_swarm.domain.readers import read_mesh  # noqa: E402
from fe_swarm.domain.shapes import annulus, box, disk, rectangle  # noqa: E402
from fe_swarm.domain.surfaces import sphere, torus  # noqa: E402

__all__ = [
    "Domain",
    "Gridded",
    "annulus",
    "box",
    "disk",
    "from_dolfinx",
    "polygon",
    "read_mesh",
    "rectangle",
    "sphere",
    "torus",
]
