"""The work of `fe-swarm tracks`."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.case.case import read_domain, read_for_data
from fe_swarm.case.tracked import reading_options, starting_frame
from fe_swarm.cli import values
from fe_swarm.errors import InputError
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root
from fe_swarm.output.writer import require_free


def measure(
    files: list[Path],
    options: dict[str, Any],
    population: str | None,
    start: float | None,
    end: float | None,
    case: Path | None,
    changes: list[str],
    allow_geo: bool,
    out: Path | None,
    overwrite: bool,
) -> fs.Tracks:
    """`options` are those of `read_tracks` that were given."""
    if case is None and (out or changes or allow_geo):
        raise InputError("--out, --set and --allow-geo need a --case, whose mesh takes the fields")
    if overwrite and out is None:
        raise InputError("--overwrite needs --out")
    if out is not None:
        on_root(MPI.COMM_WORLD, lambda: require_free(out, overwrite, resumable=False))
    initial, output = read_for_data(case, changes, "tracks", files) if case else ({}, {})
    source = files if len(files) > 1 else files[0]
    tracks = fs.read_tracks(source, **reading_options(initial) | options)
    if start is None:  # so that the clock is that of the case's runs
        start = inner(tracks).time_of(starting_frame(inner(tracks), initial))
    if start or end is not None:
        tracks = tracks.between(start, end)
    if population is not None:
        tracks = tracks.population(population)
    if case is not None:
        tracks = tracks.on(read_domain(case, changes, allow_geo))
    if out is not None:
        every, average_from = output.get("every"), output.get("average_from", 0.0)
        tracks.save(out, every, average_from=average_from, overwrite=overwrite)
    return tracks


def report(found: dict[str, Any], as_json: bool) -> str:
    if as_json:
        return json.dumps(found, indent=2)
    shown = {}
    for name, value in found.items():
        if name.endswith("_error") or name == "notes" or value in (None, {}):
            continue
        error = found.get(f"{name}_error")
        text = f"{value:.5g}" if isinstance(value, float) else value
        shown[name] = text if error is None else f"{text} ± {error:.2g}"
    shown |= {name: [float(f"{x:.5g}") for x in found[name]] for name in ("low", "high")}
    return "\n".join([values.describe(shown), *(f"note: {note}" for note in found["notes"])])
