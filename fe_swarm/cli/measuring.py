"""The command `fe-swarm measure`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fe_swarm as fs
from fe_swarm.cli.options import AsJson, Decimal, Part, Population
from fe_swarm.cli.stopping import first_rank_only
from fe_swarm.errors import InputError
from fe_swarm.front import inner


def measure(
    folder: Annotated[Path, Argument(metavar="DIR", help="A result folder, or a file of tracks.")],
    what: Annotated[
        str,
        Argument(
            metavar="WHAT", help="order, correlation, fluctuations, spectrum or displacement."
        ),
    ],
    start: Annotated[
        float | None, Option("--from", metavar="T", help="Leave out earlier times.")
    ] = None,
    figure: Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw it.")] = None,
    population: Population = None,
    fps: Annotated[float | None, Option(help="For tracks: the frame rate.")] = None,
    scale: Annotated[float | None, Option(help="For tracks: the length of their unit.")] = None,
    columns: Annotated[
        str | None, Option(metavar="NAMES", help="For tracks: as in frame,id,-,x,y.")
    ] = None,
    decimal: Decimal = None,
    part: Part = None,
    dim: Annotated[int | None, Option(help="For tracks: 2 leaves out a z, and 3 keeps it.")] = None,
    window: Annotated[
        int | None, Option(help="For tracks: frames on each side of the differences.")
    ] = None,
    mass: Annotated[float | None, Option(help="For tracks: of one agent. Default: 1.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure a swarm's order, correlation, fluctuations, spectrum or displacement, with errors."""
    first_rank_only()
    given = {"fps": fps, "scale": scale, "columns": columns, "dim": dim}
    given |= {"window": window, "mass": mass, "decimal": decimal, "part": part}
    source = _source(folder, given)
    if population is not None:
        source = (fs.Result(source) if isinstance(source, Path) else source).population(population)
    found = fs.measure(source, what.lower(), start=start)
    if figure:
        found.plot(figure)
    written = {"figure": str(figure)} if figure else {}
    if as_json:
        print(json.dumps(inner(found).as_json() | written, indent=2, allow_nan=False))
    else:
        print(f"{found}\nfigure: {figure}" if figure else found)


def _source(path: Path, given: dict[str, Any]) -> Any:
    from fe_swarm.output.folder import RUN

    options = {name: value for name, value in given.items() if value is not None}
    if (path / RUN).is_file():
        if options:
            raise InputError(f"--{next(iter(options))} is for a file of tracks, not for a result")
        return path
    is_trex = any(path.glob("*.npz")) or any(path.glob("*.csv"))
    return fs.read_tracks(path, **options) if path.is_file() or is_trex else path
