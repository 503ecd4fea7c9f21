"""VTK files that ParaView opens directly, at the solution's full degree."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import dolfinx
import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import tangents
from fe_swarm.host.files import sync_file
from fe_swarm.output.folder import extend, write_text
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame, interpolate

_LINEAR = {"triangle": "triangle", "quadrilateral": "quad", "tetrahedron": "tetra"}


def write_piece(path: Path, frame: Frame) -> None:
    """This rank's cells, each with its own points because the fields are discontinuous."""
    mesh = frame.mesh
    degree = max(frame.degree, mesh.order)
    points = replace(mesh, order=degree).element.points
    order = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(mesh.cell_type), len(points))
    points = points[np.argsort(order)]
    kind = _LINEAR[mesh.cell_type] if degree == 1 else f"VTK_LAGRANGE_{mesh.cell_type.upper()}"
    shapes = basis(mesh.cell_type, frame.degree, points)
    normals = tangents.normals(mesh, points, frame.cells) if mesh.is_surface else None
    fields = _of_each(frame, lambda fields: interpolate(fields, shapes, normals))
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in fields.items()}
    _write(path, mesh.map(points, frame.cells).reshape(-1, mesh.dim), kind, len(points), flat)


def _of_each(
    frame: Frame, take: Callable[[Mapping[str, Array]], dict[str, Array]]
) -> dict[str, Array]:
    """The fields of all agents, and then those of each population, with its name at the end."""
    found = take(frame.fields)
    for population, own in frame.populations.items():
        found |= {f"{name}_{population}": values for name, values in take(own.fields).items()}
    return found


def write_particles(path: Path, agents: Mapping[str, Array]) -> None:
    fields = {name: values for name, values in agents.items() if name != "positions"}
    _write(path, agents["positions"], "vertex", 1, fields)


def _write(path: Path, x: Array, kind: str, per_cell: int, fields: Mapping[str, Array]) -> None:
    import meshio

    def spatial(values: Array) -> Array:
        return np.pad(values, [(0, 0), (0, 3 - values.shape[1])]) if values.ndim == 2 else values

    cells = [(kind, np.arange(len(x)).reshape(-1, per_cell))]
    data = {name: spatial(values) for name, values in fields.items()}
    meshio.vtu.write(
        path, meshio.Mesh(spatial(x), cells, data), compression=None, header_type="UInt64"
    )
    sync_file(path)


def write_whole(path: Path, frame: Frame, pieces: Iterable[str]) -> None:
    arrays = "".join(
        f'<PDataArray type="Float64" Name="{name}" '
        f'NumberOfComponents="{3 if v.ndim == 3 else 1}"/>\n'
        for name, v in _of_each(frame, dict).items()
    )
    body = (
        f'<PPointData Scalars="rho" Vectors="omega">\n{arrays}</PPointData>\n'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>\n'
        + "".join(f'<Piece Source="{piece}"/>\n' for piece in pieces)
    )
    _write_xml(path, "PUnstructuredGrid", body)


def write_series(path: Path, files: Iterable[tuple[float, str]]) -> None:
    _write_xml(path, "Collection", "".join(_listed(*item) for item in files))


def extend_series(path: Path, time: float, file: str) -> None:
    extend(path, _listed(time, file), _ending("Collection"))


def _listed(time: float, file: str) -> str:
    return f'<DataSet timestep="{time!r}" file="{file}"/>\n'


def _write_xml(path: Path, kind: str, body: str) -> None:
    head = f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="0.1">'
    write_text(path, f"{head}\n<{kind}>\n{body}{_ending(kind)}")


def _ending(kind: str) -> str:
    return f"</{kind}>\n</VTKFile>\n"
