"""The titles that tell what a column of tracks holds, and the clock that its columns give."""

from collections.abc import Mapping

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Column
from fe_swarm.tabular.columns import unit_of

# The first that a table has counts: TrackMate's ID is that of a spot, and TRex's X the head's.
ROLES = {
    "id": "trackid track tracknumber trackno trackn trackletid tracklet particle particleid "
    "trajectory trajectoryid agent agentid individual identity animal animalid fish fishid person "
    "personid persid pedestrian pedestrianid pedid object objectid id tid",
    "frame": "frame fr frames framenumber frameno frameid frameindex frameidx slice slicen "
    "timeindex",
    "time": "positiont time t seconds times timestamp",
    "kind": "kind population species type",
} | {
    a: f"{a}wcentroid {a} position{a} pos{a} {a}pos {a}position centroid{a} {a}centroid"
    for a in "xyz"
}
HOW = "name them in order, as in --columns id,frame,x,y (columns= in Python and in a case)"


def clock_of(columns: Mapping[str, Column], rows: Array | slice = slice(None)) -> dict[str, Array]:
    """The `frames` and `times` of these rows, from the columns by their roles."""
    found: dict[str, Array] = {}
    for role in (role for role in ("frame", "time") if role in columns):
        try:
            values = columns[role].numbers()
            if not found and not np.isfinite(values[rows]).all():
                bad = np.arange(len(values))[rows][~np.isfinite(values[rows])]
                raise InputError(f"{columns[role].place(bad[0])} has no {role}")
        except InputError as error:
            if not found:
                raise
            warn_once(f"the times are left aside, and the frames count: {error}")
        else:
            found[f"{role}s"] = values[rows]
    return found


def units_of(columns: Mapping[str, Column], x: Column, y: Column) -> dict[str, str]:
    units = {
        "length": unit_of(x.title, y.title),
        "time": columns["time"].title.unit if "time" in columns else "",
    }
    return {kind: unit for kind, unit in units.items() if unit}
