"""The formats of velocity fields. A file's first bytes decide which it has, and not its name."""

from collections.abc import Callable
from pathlib import Path

from fe_swarm.host.text import naming, reader_of
from fe_swarm.tabular import TextTable
from fe_swarm.tracks.sightings import Choices
from fe_swarm.velocities.formats import arrays, davis, tecplot
from fe_swarm.velocities.layout import is_header, rows_of
from fe_swarm.velocities.vectors import Rows


def _from_table(path: Path, choices: Choices) -> Rows:
    """Any table, such as OpenPIV's and PIVlab's."""
    return rows_of(TextTable(path, is_header, choices.decimal), choices.columns)


_FORMATS: dict[bytes, Callable[[Path, Choices], Rows] | str] = {
    rb"\APK\x03\x04|\A\x93NUMPY": arrays.from_numpy,
    rb"\ACDF[\x01\x02\x05]|\A\x89HDF": arrays.from_netcdf,
    rb"\AMATLAB": "it is a MATLAB file; in PIVlab, export the vectors as a text file",
    rb"\A\s*[<{]|\A\x80|\0\0\0\0": "its format is not known; export the vectors as text",
    rb"(?m)^\W*#DaVis": davis.read,
    rb"(?i)\bVARIABLES *=": tecplot.read,
    rb"": _from_table,
}
"""A pattern for the start of a file, and its reader or the reason why it has none."""


def read_file(path: Path, choices: Choices) -> Rows:
    with naming(path):
        return reader_of(path, _FORMATS)(path, choices)
