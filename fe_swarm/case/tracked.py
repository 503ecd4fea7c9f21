"""The tracks or the velocities that a case starts from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_swarm.arrays import Array
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.state.crowd import start_of
from fe_swarm.state.frame import Frame
from fe_swarm.tracks import read_tracks
from fe_swarm.tracks.paths import Paths
from fe_swarm.tracks.placed import for_mesh
from fe_swarm.tracks.tracks import crowd_in
from fe_swarm.velocities import read_velocities


def reading_options(table: Mapping[str, Any]) -> dict[str, Any]:
    """Those keys of [initial] that are arguments of `read_tracks` or `read_velocities`."""
    others = ("tracks", "velocities", "time", "frame", "population", "rho", "order")
    return {key: value for key, value in table.items() if key not in others}


def starting_frame(paths: Paths, table: Mapping[str, Any]) -> int:
    if "time" in table and "frame" in table:
        raise InputError("give initial.time or initial.frame, not both")
    if "frame" in table:
        return paths.frame_numbered(table["frame"])
    return paths.frame_at(table.get("time", 0.0))


def tracked_start(path: Path, table: Mapping[str, Any], mesh: MeshData) -> Frame:
    paths = for_mesh(inner(read_tracks(path, **reading_options(table))), mesh)
    return start_of(crowd_in(paths, starting_frame(paths, table)), mesh)


def measured_frame(path: Path, table: Mapping[str, Any]) -> dict[str, Array]:
    """The columns of the frame of velocities that a run starts from, in the arena's units."""
    series = inner(read_velocities(path, **reading_options(table)))
    number = series.span(table.get("time"), None)[0]
    x, u = series.points[number].T, series.values[number].T
    return dict(zip("xyz", x, strict=False)) | dict(zip("uvw", u, strict=False))
