"""Imaris's table of positions. Its ID numbers detections, and its Time counts frames."""

from dataclasses import replace
from pathlib import Path

from fe_swarm.tabular import TextTable
from fe_swarm.tracks.layouts import is_header, sightings_of
from fe_swarm.tracks.sightings import Choices, Sightings


def read(path: Path, choices: Choices) -> Sightings:
    table = TextTable(path, is_header, choices.decimal)
    names = [title.name for title in table.titles]
    seen_as = {"parent": "TrackID"} if "trackid" not in names else {}
    if choices.columns is None:
        table.titles = [
            title.renamed(seen_as.get(title.name, title.text)) for title in table.titles
        ]
    seen = sightings_of(table, choices)
    units = {"time": "frame"} | seen.units
    if "unit" in names:
        units["length"] = table.head.body[0][1][names.index("unit")]
    return replace(seen, units=units)
