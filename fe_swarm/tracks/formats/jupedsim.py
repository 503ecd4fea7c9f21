"""JuPedSim's SQLite file, which also holds the frame rate, the headings and the arena."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from fe_swarm.errors import InputError
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import names_of
from fe_swarm.tracks.sightings import Choices, Sightings

_ROW = np.dtype([("frame", np.int64), ("id", np.int64), ("values", float, 4)])


def read(path: Path, choices: Choices) -> Sightings:
    choices.require_only("", "a JuPedSim file")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as base:
            about = dict(base.execute("SELECT key, value FROM metadata"))
            outlines = [wkt for (wkt,) in base.execute("SELECT wkt FROM geometry")]
            titles = [row[1] for row in base.execute("PRAGMA table_info(trajectory_data)")]
            facing = "ori_x, ori_y" if "ori_x" in titles else "0, 0"
            found = base.execute(f"SELECT frame, id, pos_x, pos_y, {facing} FROM trajectory_data")
            rows = np.fromiter(((*row[:2], row[2:]) for row in found), _ROW)
        fps = float(about["fps"]) if "fps" in about else None
    except (sqlite3.Error, TypeError, ValueError) as error:
        raise InputError(f"it is SQLite, but cannot be read as JuPedSim's ({error})") from None
    x, headings = rows["values"][:, :2], rows["values"][:, 2:]
    return Sightings(
        *names_of(rows["id"]),
        x,
        rows["frame"],
        fps=fps,
        units={"length": "m", "time": "s"},
        arena=_arena(outlines),
        headings=headings if headings.any() else None,
    )


def _arena(outlines: list[str]) -> str | None:
    import shapely

    if len(set(outlines)) < 2:
        return next(iter(outlines), None)
    warn_once(f"the arena changes in the run, and the union of its {len(outlines)} shapes is kept")
    return str(shapely.union_all(shapely.from_wkt(outlines, on_invalid="ignore")).wkt)
