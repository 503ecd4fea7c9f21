"""The command `fe-swarm velocities`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fe_swarm as fs
from fe_swarm.cli import options, values
from fe_swarm.cli.stopping import first_rank_only
from fe_swarm.errors import InputError
from fe_swarm.front import inner


def velocities(
    files: Annotated[
        list[Path], Argument(metavar="FILE", help="Velocity fields, or a folder of them.")
    ],
    fps: Annotated[float | None, Option(help="The frame rate, if the files have no times.")] = None,
    scale: options.Scale = None,
    origin: options.Origin = None,
    flip_y: options.FlipY = False,
    per_frame: Annotated[
        bool, Option("--per-frame", help="The vectors are moves from one frame to the next.")
    ] = False,
    mask_zeros: Annotated[
        bool | None, Option("--mask-zeros/--keep-zeros", help="Default: mask only DaVis's.")
    ] = None,
    columns: Annotated[
        str | None, Option(metavar="NAMES", help="As in x,y,u,v,-,flags or u=East,v=North.")
    ] = None,
    decimal: options.Decimal = None,
    start: options.Start = None,
    end: options.End = None,
    case: Annotated[
        Path | None, Option(metavar="CASE.toml", help="Put the velocities on its mesh.")
    ] = None,
    out: options.Out = None,
    figure: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw the last frame.")
    ] = None,
    overwrite: options.Overwrite = False,
    changes: options.Changes = None,
    allow_geo: options.AllowGeo = False,
    as_json: options.AsJson = False,
) -> None:
    """Read measured velocity fields, and print their frames, their valid vectors and their mean."""
    from fe_swarm.case.case import read_domain, read_for_data
    from fe_swarm.case.tracked import reading_options

    if case is None and (changes or allow_geo):
        raise InputError("--set and --allow-geo need a --case, whose mesh takes the fields")
    if overwrite and out is None:
        raise InputError("--overwrite needs --out")
    given: dict[str, Any] = {"fps": fps, "scale": scale, "columns": columns, "decimal": decimal}
    given |= {"flip_y": flip_y or None, "per_frame": per_frame or None, "mask_zeros": mask_zeros}
    given |= {"origin": origin and values.point("origin", origin)}
    given = {name: value for name, value in given.items() if value is not None}
    initial, output = read_for_data(case, changes or [], "velocities", files) if case else ({}, {})
    found = fs.read_velocities(files, **reading_options(initial) | given)
    if start is None and initial and len(found.times) > 1:  # the clock of the case's runs
        start = initial.get("time", found.times[0])
    found = found.between(start, end)
    if case is not None:
        found = found.on(read_domain(case, changes or [], allow_geo))
    if out is not None:
        every, average_from = output.get("every"), output.get("average_from")
        found.save(out, every, average_from=average_from, overwrite=overwrite)
    first_rank_only()
    if figure:
        fs.plot(found, figure)
    summary = found.summary | {n: str(p) for n, p in (("result", out), ("figure", figure)) if p}
    shown = {
        name: value
        for name, value in summary.items()
        if name != "notes" and value not in (None, {})
    }
    notes = [f"note: {note}" for note in inner(found).notes]
    print(json.dumps(summary, indent=2) if as_json else "\n".join([values.describe(shown), *notes]))
