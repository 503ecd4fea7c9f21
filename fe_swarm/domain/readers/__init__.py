"""Mesh files, as the tools that people use write them."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fe_swarm.arrays import Array
from fe_swarm.domain import storage
from fe_swarm.domain.checks import check, check_manifold
from fe_swarm.domain.domain import Domain
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.orientation import oriented
from fe_swarm.domain.periodic import join, join_axes
from fe_swarm.domain.readers import formats, geo, scans
from fe_swarm.domain.readers.build import build, stated_periods
from fe_swarm.domain.remeshing import remesh
from fe_swarm.errors import InputError, require_choice, warn
from fe_swarm.host.parallel import on_root

_COMPANIONS = ("facets", "facet", "facet_region", "facet_tags", "boundaries", "mf", "mt")


def read_mesh(
    path: str | os.PathLike[str],
    *,
    facets: str | os.PathLike[str] | None = None,
    periodic: Sequence[str] | None = None,
    surface: bool = False,
    h: float | None = None,
    allow_geo: bool = False,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Read and check a mesh file, with its named or numbered boundaries.

    Args:
        path: The file. For the kinds that can be read, see docs/mesh-formats.md.
        facets: A second file that holds the boundary tags. NAME_facets.xdmf and the like are found
            without it.
        periodic: The axes along which opposite sides are joined, as in "xy". By default the file's
            own periodic pairs are joined, and `[]` ignores them.
        surface: Whether the swarm is to move on the file's triangles or quadrilaterals, wherever
            in space they lie. See docs/surfaces.md.
        h: Remesh the surface with triangles whose edges are about this long.
        allow_geo: Whether Gmsh may run a .geo script. Such a script can run any command on this
            machine, so allow only those that you trust.
        comm: The MPI communicator whose ranks share the mesh; by default all ranks.
    """
    require_choice("allow_geo", allow_geo, (True, False))
    require_choice("surface", surface, (True, False))
    comm = MPI.COMM_WORLD if comm is None else comm

    def load() -> MeshData:
        tags = None if facets is None else Path(facets)
        mesh, pairs = read_file(Path(path), tags, allow_geo, surface, h)
        try:
            if periodic is not None:
                return join_axes(mesh, periodic)
            return join(mesh, stated_periods(pairs, mesh)) if pairs else mesh
        except InputError as error:
            way_out = "; or set periodic = [] to ignore the file's pairs" * (periodic is None)
            raise InputError(f"{path}: {error}{way_out}") from None

    return Domain(on_root(comm, load), comm)


def read_file(
    path: Path,
    facets: Path | None = None,
    allow_geo: bool = False,
    surface: bool = False,
    h: float | None = None,
) -> tuple[MeshData, list[Array]]:
    """The checked mesh with no side joined, and the offsets between its stated periodic nodes."""
    if h is not None and not surface:
        raise InputError(f"{path}: h remeshes a surface, so it needs surface too")
    if path.suffix == ".npz":  # from a result folder: checked, and joined, when it was stored
        mesh = _parse(path, storage.read)
        if h is not None or (surface and not mesh.is_surface):
            raise InputError(f"{path}: a result's mesh is taken as it is; leave out surface and h")
        return mesh, []
    is_scan = path.suffix.lower() in scans.SUFFIXES
    if surface and is_scan and facets is not None:
        raise InputError(f"{path}: this format takes no facets; its rims are named for you")
    is_script = allow_geo and formats.is_script(path)
    try:
        raw = _parse(path, geo.read if is_script else partial(formats.read, surface=surface))
    except InputError as error:
        if is_scan and not surface and path.is_file():
            hint = "If the swarm is to move on it, give --surface (in a case, surface = true)"
            raise InputError(f"{error}. {hint}") from None
        raise
    if facets is None and path.suffix.lower() in (".xdmf", ".xmf", ".xml"):
        facets = _companion(path)
    if facets is not None:
        _parse(facets, lambda file: formats.add_tags(file, raw))
    try:
        mesh = _as_surface(build(raw, True), h) if surface else build(raw)
        check(mesh)
        mesh = scans.with_rims(mesh) if surface else mesh
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return mesh, [np.diff(raw.points[pairs], axis=1)[:, 0] for pairs in raw.periodic]


def _as_surface(mesh: MeshData, h: float | None) -> MeshData:
    check_manifold(mesh)
    return oriented(mesh) if h is None else oriented(remesh(oriented(mesh), h))


def _companion(path: Path) -> Path | None:
    """The file of facet tags that is named after a mesh file, in upper or lower case."""
    words = [spelling for word in _COMPANIONS for spelling in (word, word.upper())]
    beside = [path.with_stem(f"{path.stem}_{word}") for word in words]
    found = [file for file in beside if file.is_file()]
    if others := [file.name for file in found if not file.samefile(found[0])]:
        warn(
            f"the boundaries come from {found[0].name}, passing over {', '.join(others)}; "
            "to choose, name the file with `facets`"
        )
    return found[0] if found else None


def _parse[T](path: Path, reader: Callable[[Path], T]) -> T:
    if not path.is_file():
        raise InputError(f"{path}: there is no such mesh file")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: there is no permission to read it")
    try:
        return reader(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ImportError as error:
        raise InputError(
            f"{path}: reading it needs the package {error.name}, which cannot be imported "
            f"({error}); install it with `pip install {error.name}`"
        ) from None
    except Exception as error:  # parsers fail in many ways on a damaged file
        detail = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
        raise InputError(
            f"{path}: cannot be read as a {path.suffix} mesh; it may be cut short, "
            f"damaged or in another format ({detail})"
        ) from None
