"""Fluxes, masses, defects and probes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_swarm.analysis.sources import Source, frame_of
from fe_swarm.analysis.tables import Table, table_of
from fe_swarm.arrays import Array
from fe_swarm.domain.fields import taken
from fe_swarm.domain.locate import locate
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.domain.partition import Partition
from fe_swarm.domain.surroundings import boundary_facets
from fe_swarm.errors import InputError, position, warn
from fe_swarm.host.parallel import together
from fe_swarm.models import fields
from fe_swarm.run import Observer
from fe_swarm.state import Snapshot
from fe_swarm.state.defects import defects_of
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import level_of


def mass_flux(source: Source, through: str | int | ArrayLike, time: float | None = None) -> float:
    """The mass that crosses in unit time: out through a named boundary, or across a line.

    Through a boundary it is what the level really passes there, with what repulsion pushes
    through. For the total so far, see a snapshot's `crossed`.

    Args:
        source: A level, a snapshot, a result or its path, or tracks on a domain.
        through: The name of a boundary or, in 2D, a line of two or more points. The flux counts
            from the line's left to its right.
        time: One that the source has; by default the last.
    """
    frame = frame_of(source, time)
    level_of(frame.origin).require_density("flux of mass")
    mesh = frame.mesh
    if isinstance(through, str | int):
        if level_of(frame.origin).is_measured:
            raise InputError(
                "tracks do not say where agents leave the arena; give a line inside it to count "
                "the flux across"
            )
        codes = frame.cells[:, None] * len(mesh.facet_vertices) + np.arange(
            len(mesh.facet_vertices)
        )
        mine = frame.outflow[np.isin(codes, Partition(mesh, frame.comm).facets(through))]
        return frame.comm.allreduce(float(mine.sum()))
    corners = np.asarray(through, dtype=float)
    if mesh.is_surface:
        raise InputError("on a surface, give the name of a boundary, or follow a region's mass_in")
    if mesh.dim != 2 or corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 2:
        raise InputError("give the name of a boundary or, in 2D, a line as [(x0, y0), (x1, y1)]")
    count = 4000
    spans = np.diff(corners, axis=0)
    points = corners[:-1, None] + ((np.arange(count) + 0.5) / count)[:, None] * spans[:, None]
    flux = frame.sample(points.reshape(-1, 2))["flux"].reshape(points.shape)
    if np.isnan(flux).all():
        raise InputError("the line lies outside the domain")
    normals = np.repeat(spans[:, ::-1] * [1, -1], count, axis=0)
    flux, facets = flux.reshape(-1, 2), boundary_facets(mesh, points.reshape(-1, 2))
    if level_of(frame.origin).is_measured:  # they know nothing of doors
        facets[~np.isin(facets, mesh.barriers)] = -1
    along = facets >= 0
    if level_of(frame.origin).has_agents and frame.comm.rank == 0 and not along.all():
        _warn_if_coarse(mesh, points.reshape(-1, 2))
    if along.any():
        flux[along] = _through_facets(frame, facets[along])
    return float(np.nansum(flux * normals) / count)


def _through_facets(frame: Frame, codes: Array) -> Array:
    """The normal flux that carries what really crosses each facet of the boundary."""
    mesh = frame.mesh
    outflow = np.zeros(mesh.neighbours.shape)
    outflow[frame.cells] = frame.outflow
    crossing = frame.comm.allreduce(outflow.ravel()[codes])
    normals = mesh.facet_quadrature(mesh.order, codes)[1].sum(axis=1)
    return normals * (crossing / np.sum(normals**2, axis=1))[:, None]


def _warn_if_coarse(mesh: MeshData, line: Array) -> None:
    """An agent's flux is spread over a cell, and in a door much of it then misses the opening."""
    cells = locate(mesh, line)[0]
    for part in np.split(np.arange(len(line)), np.flatnonzero(np.diff(cells < 0)) + 1):
        crossed = cells[part]
        length = np.linalg.norm(np.diff(line[part], axis=0), axis=1).sum()
        if crossed[0] >= 0 and length < 4 * np.sqrt(2 * mesh.measures[crossed].mean()):
            warn(
                f"the line is under four cells long near {position(line[part].mean(axis=0))}, so "
                "the flux of agents across it can be off by a tenth or more; refine the mesh"
            )
            return


def mass_in(source: Source, region: Callable[[Array], Any], time: float | None = None) -> float:
    """The mass in a region. It is exact if the region's edge follows the facets.

    Args:
        source: A level, a snapshot, a result or its path, or tracks on a domain.
        region: A function of the points `x`, of shape (dim, n), that is true inside it.
        time: One that the source has; by default the last.
    """
    frame, total = frame_of(source, time), 0.0
    level_of(frame.origin).require_density("mass")
    mesh, rho, region = frame.mesh, frame.fields["rho"], taken("the region", region)
    with together(frame.comm):
        for start in range(0, len(rho), 5000):
            cells = frame.cells[start : start + 5000]
            points, weights = mesh.quadrature(10 if mesh.cell_dim == 2 else 5, cells)
            inside = fields.scalar(
                "the region", region, mesh.map(points, cells).reshape(-1, mesh.dim).T
            )
            values = rho[start : start + 5000] @ basis(mesh.cell_type, frame.degree, points).T
            total += float(inside @ (weights * values).ravel())
    return frame.comm.allreduce(total)


def defects(source: Source, time: float | None = None) -> Table:
    """The points round which the direction winds, in the plane or on a surface.

    A vortex, a source and a sink have the winding 1, and a saddle −1. The axis of rods can have
    halves. On a closed surface they add up to its Euler number. See docs/surfaces.md#defects.

    Args:
        source: A level, a snapshot, a result or its path, or tracks on a domain.
        time: One that the source has; by default the last.

    Returns:
        A `Table` with the columns x, y, on a surface z, winding, and the density rho there.
    """
    places, windings, rho = defects_of(frame_of(source, time).gathered())
    return Table(zip("xyz", places.T, strict=False), winding=windings, rho=rho)


class Probes(Observer):
    """An observer that records a time series in its `table`.

    Args:
        every: The time between rows; by default there are only the first and the last.
        **probes: Each is a point, or a function of the snapshot that gives a number. A point named
            door gives the columns door_rho, door_omega_x and so on.
    """

    def __init__(
        self, every: float | None = None, **probes: ArrayLike | Callable[[Snapshot], float]
    ) -> None:
        self.every, self._probes = every, probes
        self._rows: dict[float, dict[str, float]] = {}

    def __repr__(self) -> str:
        names = ", ".join(["time", *self._probes])
        return f"<Probes of {names}, every={self.every}: {len(self._rows):,} rows>"

    def observe(self, snapshot: Snapshot) -> None:
        row = {"time": snapshot.time}
        for name, probe in self._probes.items():
            if callable(probe):
                row[name] = probe(snapshot)
                continue
            values = snapshot.sample(probe)
            if len(values["rho"]) != 1 or np.isnan(values["rho"][0]):
                raise InputError(f"the probe '{name}' must be one point inside the domain")
            row[f"{name}_rho"] = values["rho"][0]
            row |= {
                f"{name}_omega_{axis}": v
                for axis, v in zip("xyz", values["omega"][0], strict=False)
            }
        self._rows[snapshot.time] = row

    @property
    def table(self) -> Table:
        """What has been recorded so far, with the column time."""
        return table_of(self._rows.values())
