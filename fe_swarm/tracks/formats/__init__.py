"""The formats of tracks. A file's first bytes decide which it has, and not its name."""

from collections.abc import Callable
from pathlib import Path

from fe_swarm.host.text import naming, reader_of
from fe_swarm.tracks.formats import (
    arrays,
    deeplabcut,
    hoomd,
    imaris,
    jupedsim,
    lammps,
    mtrackj,
    text,
    trackmate,
    vadere,
    xyz,
)
from fe_swarm.tracks.sightings import Choices, Sightings

type Reader = Callable[[Path, Choices], Sightings]

_FORMATS: dict[bytes, Reader | str] = {
    rb"\A\x93NUMPY|\APK\x03\x04": arrays.from_numpy,
    rb"\A\x89HDF": arrays.from_hdf5,
    rb"\A\x80": arrays.PICKLED,
    rb"\A(\xdf\x65){4}": hoomd.read,
    rb"\ASQLite format 3": jupedsim.read,
    rb"\A\s*ITEM: ": lammps.read,
    rb"\A\s*\d+[ \t]*\n(.*(Properties|Lattice)=|.*\n *\w+([ \t]+[-+.\deE]+){3}\s)": xyz.read,
    rb"\A\s*<(?s:.*)\b(TrackMate|Tracks)\b": trackmate.read,
    rb"\AMTrackJ .* Data File": mtrackj.read_project,
    rb"\bTID\W+PID\b": mtrackj.read_table,
    rb"(?m)^\W*bodyparts\W": deeplabcut.read,
    rb"(?im)^(?=.*\bPosition X\b).*\bCategory\b": imaris.read,
    rb"pedestrianId\W+simTime\b.*startX": vadere.read,
    rb"\A\s*[<{]|\0\0\0\0": "its format is not known; export the tracks as CSV",
    rb"": text.read,
}
"""A pattern for the start of a file, and its reader or the reason why it has none."""


def read_file(path: Path, choices: Choices) -> Sightings:
    with naming(path):
        return reader_of(path, _FORMATS)(path, choices)
