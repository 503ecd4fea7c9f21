"""Any table of text, such as CSV, the tables of TrackMate, TRex and napari, and PeTrack's."""

import re
from dataclasses import replace
from pathlib import Path

from fe_swarm.tabular import TextTable
from fe_swarm.tracks.layouts import is_header, sightings_of
from fe_swarm.tracks.sightings import Choices, Sightings

_NUMBER = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_RATE = re.compile(
    rf"(?:frame[ _]?rate|frames[ _]per[ _]second|\bfps)\W*?(-?{_NUMBER})|({_NUMBER}) *fps", re.I
)
_UNIT = re.compile(r"coordinates.*\bin (m|cm|mm|metres?|meters?)\b", re.I)


def read(path: Path, choices: Choices) -> Sightings:
    table = TextTable(path, is_header, choices.decimal)
    found, notes = sightings_of(table, choices), table.head.notes
    rate, unit = _RATE.search(notes), _UNIT.search(notes)
    units = ({"length": unit[1]} if unit else {}) | found.units
    if not rate:
        return replace(found, units=units)
    units.pop("time", None)
    return replace(found, fps=float((rate[1] or rate[2]).replace(",", ".")), units=units)
