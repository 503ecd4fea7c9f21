"""Measured velocities on a mesh."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fe_swarm.domain import Domain, tangents
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.shapes import grid
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.host.parallel import warn_once
from fe_swarm.output.film import Film
from fe_swarm.state.crowd import spans_of
from fe_swarm.state.element import nodes
from fe_swarm.state.frame import Frame, unit
from fe_swarm.state.levels import VELOCITIES
from fe_swarm.velocities.interpolation import Interpolant
from fe_swarm.velocities.vectors import Series

_MOST_BOXES = {2: 40_000, 3: 8000}
"""About as many as a figure shows."""


class Placed:
    """Its frames have a `rho` of 1 in the cells that were measured, and of 0 in the others."""

    def __init__(self, series: Series, domain: Domain) -> None:
        self.series, self.domain, self.mesh = series, domain, (mesh := inner(domain).data)
        fullest = int(np.argmax([np.isfinite(values).sum() for values in series.values]))
        self.outside = share_outside(series, fullest, mesh)
        corners = nodes(mesh.cell_type, 1)
        x = mesh.map(np.vstack([corners, corners.mean(axis=0)]))
        self._probes, places = np.unique(x.reshape(-1, mesh.dim), axis=0, return_inverse=True)
        self._places = places.reshape(x.shape[:2])
        """The probes at each cell's corners, and then at its middle."""
        self._normals = tangents.normals(mesh, corners) if mesh.is_surface else None
        self.film = Film(series.times, self.frame)
        if not self.frame(fullest).fields["rho"].any():
            raise InputError("no cell of the mesh is small enough to lie among the vectors")

    def frame(self, number: int) -> Frame:
        series, mesh = self.series, self.mesh
        field = Interpolant(series.points[number], series.values[number])
        is_near, is_free = (holds[self._places] for holds in field.coverage(self._probes))
        is_measured = is_near.all(axis=1) & is_free[:, -1]
        u = field(self._probes)[self._places[:, :-1]] * is_measured[:, None, None]
        if (normals := self._normals) is not None:
            u = u - normals * np.sum(u * normals, axis=2, keepdims=True)
        rho = np.broadcast_to(1.0 * is_measured[:, None], u.shape[:2]).copy()
        # A vector of no length has no heading, as an agent at rest has none.
        fields = {"rho": rho, "omega": unit(u), "flux": u, "temperature": rho * ~u.any(axis=2)}
        settings = {"interval": series.interval, "timeless": series.is_timeless}
        origin = {"level": VELOCITIES.name, "model": {}, "settings": settings, "degree": 1}
        cells, outflow = np.arange(len(mesh.cells)), np.zeros(mesh.neighbours.shape)
        time = float(series.times[number])
        frame = Frame(time, 1, mesh, MPI.COMM_SELF, cells, fields, outflow, origin)
        return replace(frame, home=lambda: inner(self.domain))


def share_outside(series: Series, number: int, mesh: MeshData) -> float:
    """That of one frame's valid vectors. If it is large, their scale or origin may be wrong."""
    if series.dim != mesh.dim:
        raise InputError(f"the velocities are {series.dim}D, and the mesh is {mesh.dim}D")
    x = series.points[number][np.isfinite(series.values[number][:, 0])]
    if not len(x):
        raise InputError("these frames hold no valid vector")
    share = float(np.mean(locate(mesh, x, tolerance=0.03)[0] < 0))
    if share == 1:
        raise InputError(f"all the vectors are outside the arena. {spans_of(x, mesh)}")
    if share > 0.05:
        warn_once(f"{share:.0%} of the vectors are outside the arena. {spans_of(x, mesh)}")
    return share


def box_around(series: Series) -> Domain:
    """A mesh of their bounding box. On an even grid, four cells surround each vector."""
    x = np.concatenate(list({id(points): points for points in series.points}.values()))
    if not np.ptp(x, axis=0).all():
        raise InputError("the vectors lie along a line, and fill no arena; put them on a domain")
    h = Interpolant(series.points[0], series.values[0]).spacing / 2
    low, sizes = x.min(axis=0) - h, np.ptp(x, axis=0) + 2 * h
    h = 1.0001 * max(h, (np.prod(sizes) / _MOST_BOXES[series.dim]) ** (1 / series.dim))
    mesh = grid(sizes.tolist(), float(h), "quadrilateral" if series.dim == 2 else "tetrahedron")
    return Domain(replace(mesh, points=mesh.points + low), MPI.COMM_SELF)
