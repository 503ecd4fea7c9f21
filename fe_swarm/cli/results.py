"""The commands that read result folders."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fe_swarm as fs
from fe_swarm.cli import options, plotting, values
from fe_swarm.cli.options import AsJson, Averaged, Folder, Line, Population, Time
from fe_swarm.cli.stopping import first_rank_only
from fe_swarm.errors import InputError
from fe_swarm.front import inner


def _opened(folder: Path, population: str | None) -> "fs.Result":
    result = fs.Result(folder)
    return result if population is None else result.population(population)


def sample(
    folder: Folder,
    points: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Columns x, y and, in 3D, z.")
    ] = None,
    line: Line = None,
    count: Annotated[int, Option(min=2, max=10_000_000, help="Points on the line.")] = 201,
    time: Time = None,
    average: Averaged = False,
    everything: Annotated[
        bool, Option("--all", help="Add the flux, temperature and errors.")
    ] = False,
    population: Population = None,
) -> None:
    """Print density and direction at points, as CSV; nan outside the domain."""
    first_rank_only()
    import numpy as np

    from fe_swarm.case.points import read_points
    from fe_swarm.state.levels import level_of

    if (points is None) == (line is None):
        raise InputError("give either --points FILE.csv or --line X0,Y0:X1,Y1")
    result = _opened(folder, population)
    snapshot = result.average(time) if average else result.snapshot(time)
    dim = inner(snapshot).mesh.dim
    x = read_points(points, dim) if points else np.linspace(*values.line(line or "", dim), count)
    measured = [] if level_of(inner(snapshot).origin).has_density else ["velocity"]
    found, table = snapshot.sample(x, *measured), fs.Table(zip("xyz", x.T, strict=False))
    errors = ["rho_error", "omega_error"] if average else []
    for name in dict.fromkeys(["rho", "omega", *measured, *errors, *(found if everything else [])]):
        parts = {f"{name}_{axis}": v for axis, v in zip("xyz", found[name].T, strict=False)}
        table.update(parts if found[name].ndim == 2 else {name: found[name]})
    sys.stdout.write(table.csv())


def plot(
    folder: Folder,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: a file in DIR.")] = None,
    time: Time = None,
    average: Averaged = False,
    population: Population = None,
    field: options.Field = None,
    line: Line = None,
    animate: Annotated[
        bool, Option("--animate", help="All snapshots, as a GIF and, with ffmpeg, an MP4.")
    ] = False,
    particles: Annotated[bool, Option("--particles", help="Draw the saved agents.")] = False,
    paths: Annotated[
        float | None, Option(metavar="TIME", help="Draw their paths over this much time.")
    ] = None,
    defects: Annotated[bool, Option("--defects", help="Mark where the direction winds.")] = False,
    streamlines: options.Streamlines = False,
    view: options.View = None,
    vmin: options.Lowest = None,
    vmax: options.Highest = None,
    cmap: options.ColourMap = None,
    log: options.Log = False,
    units: options.UnitNames = None,
) -> None:
    """Draw a field and the direction, a profile along a line, or an animation."""
    first_rank_only()
    from fe_swarm.analysis.figures.movies import has_ffmpeg
    from fe_swarm.state.levels import level_of

    result = _opened(folder, population)
    if animate and (line or time is not None):
        raise InputError(
            "--animate shows the whole field at all times; leave out --line and --time"
        )
    if average and (animate or particles or paths is not None):
        raise InputError("an average has no --animate, no --particles and no --paths")
    if field is None and not level_of(inner(result.snapshot(time)).origin).has_density:
        field = "speed"
    name = "profile" if line else "density" if field in ("rho", None) else str(field)
    name = ("average-" if average else "") + (name if name.isidentifier() else "field")
    name += f"-{population.lower()}" if population else ""
    files = [out or folder / f"{name}.{'gif' if animate else 'png'}"]
    mean = result.average(time) if average else None
    state = partial(result.snapshot, time) if mean is None else lambda: mean
    style = plotting.style_of(state, field, units, vmin=vmin, vmax=vmax, cmap=cmap, log=log)
    style |= {"particles": particles, "streamlines": streamlines, "defects": defects}
    style |= {"view": values.view(view)}
    style |= {} if paths is None else {"paths": paths}
    if animate:
        files += [files[0].with_suffix(".mp4")] if out is None and has_ffmpeg() else []
        files[0] = fs.animate(result, files, **style)
    else:
        ends = values.line(line, result.domain.dim) if line else None
        fs.plot(mean or result, files[0], time=None if mean else time, line=ends, **style)
    print(files[0])
    for other in files[1:]:
        print(f"Wrote {other} too.", file=sys.stderr)


def compare(
    first: Annotated[Path, Argument(metavar="DIR_A")],
    second: Annotated[Path, Argument(metavar="DIR_B")],
    time: Annotated[float | None, Option(help="Default: the last time that both have.")] = None,
    average: Averaged = False,
    population: Population = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: DIR_B/compare.png.")] = None,
    field: options.Field = None,
    streamlines: options.Streamlines = False,
    view: options.View = None,
    vmin: options.Lowest = None,
    vmax: options.Highest = None,
    cmap: options.ColourMap = None,
    log: options.Log = False,
    units: options.UnitNames = None,
    as_json: AsJson = False,
) -> None:
    """Print the relative L1 distances between two results, and draw them side by side."""
    first_rank_only()
    results = [fs.Result(path) for path in (first, second)]
    if population is not None:  # one side may be a run of that population by itself
        takes = [bool(result.populations) for result in results]
        results = [
            result.population(population) if has or not any(takes) else result
            for result, has in zip(results, takes, strict=True)
        ]
    pair = [result.average(time) if average else result for result in results]
    found = fs.compare(pair[0], pair[1], None if average else time)
    out = out or second / f"compare{f'-{population.lower()}' if population else ''}.png"
    numbers = {n: v if v == v else None for n, v in vars(found).items() if not n.startswith("_")}
    print(
        json.dumps(numbers | {"figure": str(out)}, indent=2)
        if as_json
        else f"{found}\nfigure: {out}"
    )
    state = results[0].snapshot
    style = plotting.style_of(state, field, units, vmin=vmin, vmax=vmax, cmap=cmap, log=log)
    found.plot(out, streamlines=streamlines, view=values.view(view), **style)


def defects(
    folder: Folder,
    time: Time = None,
    average: Averaged = False,
    population: Population = None,
    as_json: AsJson = False,
) -> None:
    """Print the points round which the direction winds, and their windings, as CSV."""
    first_rank_only()
    result = _opened(folder, population)
    table = fs.defects(result.average(time) if average else result.snapshot(time))
    columns = {name: column.tolist() for name, column in table.items()}
    sys.stdout.write(json.dumps(columns, indent=2) + "\n" if as_json else table.csv())
