"""TrackMate's XML: its own file, in which edges link spots, and its short export of tracks."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.graph import components
from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.host.text import open_text
from fe_swarm.tabular import names_of
from fe_swarm.tracks.sightings import Choices, Sightings

_SPOT = ("POSITION_X", "POSITION_Y", "POSITION_Z", "FRAME", "POSITION_T")


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("", "a TrackMate file")
    try:
        with open_text(path) as file:
            root = ElementTree.fromstring(file.read().lstrip())
        model = root.find("Model")
        return _export(root) if model is None else _model(model)
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"it cannot be read as TrackMate's XML ({cause})") from None


def _export(root: ElementTree.Element) -> Sightings:
    """Its t counts frames."""
    rows = [
        [number, *(float(spot.attrib[key]) for key in "xyzt")]
        for number, particle in enumerate(root.iter("particle"))
        for spot in particle.iter("detection")
    ]
    table = np.reshape(rows, (-1, 5))
    times = table[:, 4] * float(root.get("frameInterval", "nan"))
    units = _units(root.get("spaceUnits"), root.get("timeUnits"))
    return Sightings(*names_of(table[:, 0]), table[:, 1:4], table[:, 4], times, units=units)


def _model(model: ElementTree.Element) -> Sightings:
    spots = list(model.iter("Spot"))
    place = {spot.attrib["ID"]: i for i, spot in enumerate(spots)}
    table = np.reshape([[float(spot.attrib[key]) for key in _SPOT] for spot in spots], (-1, 5))
    chosen = {track.attrib["TRACK_ID"] for track in model.iter("TrackID")}
    has_filter = model.find("FilteredTracks") is not None
    labels, edges = np.full(len(spots), "", dtype=object), []
    for track in model.iter("Track"):
        if (name := track.attrib["TRACK_ID"]) in chosen or not has_filter:
            for edge in track.iter("Edge"):
                ends = [place[edge.attrib[f"SPOT_{end}_ID"]] for end in ("SOURCE", "TARGET")]
                edges.append(sorted(ends, key=lambda i: table[i, 3]))
                labels[ends] = name
    if not edges:
        raise InputError("it holds no tracks; link the spots in TrackMate first")
    if lost := int(np.sum(labels == "")):
        warn_once(
            f"{lost:,} of the {len(spots):,} spots belong to no track, or to one that was "
            "filtered out, and are left out"
        )
    rows = np.flatnonzero(labels != "")
    names = names_of(_branches(labels, np.array(edges))[rows])
    units = _units(model.get("spatialunits"), model.get("timeunits"))
    return Sightings(*names, table[rows, :3], table[rows, 3], table[rows, 4], units=units)


def _branches(labels: Array, edges: Array) -> Array:
    """The labels, with a number of its own for each branch of a track that splits or merges."""
    is_plain = np.all([np.bincount(ends)[ends] == 1 for ends in edges.T], axis=0)
    if is_plain.all():
        return labels
    forked = set(labels[edges[~is_plain, 0]])
    warn_once(f"{len(forked):,} tracks split or merge, and each branch is read as an agent")
    pieces, counts, names = components(len(labels), *edges[is_plain].T), Counter[str](), {}
    for label, piece in zip(labels, pieces, strict=True):
        if piece not in names:
            counts[label] += 1
            names[piece] = f"{label}/{counts[label]}" if label in forked else label
    return np.array([names[piece] for piece in pieces], dtype=object)


def _units(length: str | None, time: str | None) -> dict[str, str]:
    return {kind: unit for kind, unit in (("length", length), ("time", time)) if unit}
