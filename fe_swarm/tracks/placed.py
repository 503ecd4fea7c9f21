"""Tracks on a mesh: the fields of their frames, time averages, and result folders."""

from dataclasses import replace

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain import Domain
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import position
from fe_swarm.front import inner
from fe_swarm.host.parallel import warn_once
from fe_swarm.output.film import Film
from fe_swarm.state.crowd import frame_of, located
from fe_swarm.state.deposit import Vertices
from fe_swarm.state.frame import Frame
from fe_swarm.tracks.measures import at_once
from fe_swarm.tracks.paths import Paths


class Placed:
    def __init__(self, paths: Paths, domain: Domain) -> None:
        self.mesh = mesh = inner(domain).data
        self.domain, self.paths = domain, for_mesh(paths, mesh)
        self._cells, self._reference = located(mesh, self.paths.x, "tracked positions")
        self._vertices = Vertices(mesh, paths.mass_each)
        self._settings = {"interval": paths.clock.interval, "at_once": at_once(paths)}

    @property
    def inside(self) -> Array:
        return self._cells >= 0

    @property
    def outside(self) -> float:
        return float(np.mean(self._cells < 0))

    def frame(self, number: int) -> Frame:
        rows, time = self.paths.rows_in(number), self.paths.time_of(number)
        where = (self._cells[rows], self._reference[rows])
        frame = frame_of(self.paths.crowd(rows), self._vertices, *where, time, self._settings)
        return replace(frame, home=lambda: inner(self.domain))

    @property
    def film(self) -> Film:
        return Film(self.paths.times, self.frame)


def for_mesh(paths: Paths, mesh: MeshData) -> Paths:
    """Steps take the short way round periodic sides, and unwrapped positions are brought back."""
    if mesh.is_surface != paths.on_surface:
        paths = replace(paths, on_surface=mesh.is_surface)
    if not mesh.periods or paths.dim != mesh.dim:
        return paths
    x: Array = paths.x
    for period in np.array(mesh.periods):
        if np.count_nonzero(np.abs(period) > 1e-9 * mesh.diameter) == 1:
            along = period / (period @ period)
            x = x - np.floor(x @ along - (mesh.points @ along).min())[:, None] * period
    first = paths.rows_in(int(paths.frame.min()))
    if np.mean((x[first] != paths.x[first]).any(axis=1)) > 0.5:
        warn_once(
            f"most agents start outside the periodic arena, as at {position(paths.x[first[0]])}, "
            "and are moved into it by whole periods; check their scale and origin"
        )
    return replace(paths, x=x, periods=mesh.periods)
