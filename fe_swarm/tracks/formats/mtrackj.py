"""MTrackJ's table of points, and its own data file. Each cluster numbers its tracks anew."""

from pathlib import Path

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.host.text import open_text
from fe_swarm.tabular import TextTable, names_of
from fe_swarm.tracks.layouts import is_header, sightings_of
from fe_swarm.tracks.sightings import Choices, Sightings


def read_table(path: Path, choices: Choices) -> Sightings:
    table = TextTable(path, is_header, choices.decimal)
    if choices.columns is None:
        table.titles = [t.renamed("kind") if t.name == "cid" else t for t in table.titles]
    return sightings_of(table, choices)


def read_project(path: Path, choices: Choices) -> Sightings:
    """A line of a point has its number, then x, y and z in pixels, the frame and the channel."""
    choices.require_only("", "an MTrackJ file")
    within, names, points = {"Cluster": "1", "Track": "1"}, [], []
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            try:
                match line.split():
                    case [("Cluster" | "Track") as key, name, *_]:
                        within[key] = name
                    case ["Point", _, *values]:
                        x, y, z, frame = map(float, values[:4])
                        names.append((within["Cluster"], within["Track"]))
                        points.append((x, y, z, frame))
            except ValueError:
                raise InputError(f"line {number} is no point of MTrackJ's") from None
    several = len({cluster for cluster, _ in names}) > 1
    ids = names_of([f"cluster {cluster} {track}" if several else track for cluster, track in names])
    table = np.reshape(points, (-1, 4))
    return Sightings(*ids, table[:, :3], table[:, 3], units={"length": "px"})
