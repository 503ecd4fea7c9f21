"""The commands and their options."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

import fe_swarm as fs
from fe_swarm.cli import measuring, options, results, stopping, values, velocities
from fe_swarm.cli.options import (
    AllowGeo,
    AsJson,
    Averaged,
    CaseFile,
    Changes,
    Overwrite,
    Population,
)
from fe_swarm.cli.stopping import first_rank_only
from fe_swarm.errors import InputError
from fe_swarm.front import inner

app = typer.Typer(
    help="Continuum models of swarms on any mesh, checked against the agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(fs.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _end(signal: int, message: str) -> NoReturn:
    stopping.ignore_further_signals()
    if stopping.world().rank == 0:
        print(message, file=sys.stderr, flush=True)
    stopping.world().Barrier()
    raise typer.Exit(128 + signal) from None


def _show(found: dict[str, Any], as_json: bool) -> None:
    print(json.dumps(found, indent=2) if as_json else values.describe(found))


@app.command()
def run(
    case: CaseFile,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The result folder. Default: results/CASE-LEVEL.")
    ] = None,
    level: Annotated[str, Option(help="macro, kinetic or particles.")] = "macro",
    changes: Changes = None,
    resume: Annotated[bool, Option("--resume", help="Continue or extend the run in DIR.")] = False,
    overwrite: Overwrite = False,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress bar.")] = False,
    allow_geo: AllowGeo = False,
) -> None:
    """Run a case, and print its summary. Works unchanged under mpiexec."""
    level = level.lower()
    out = out or Path("results") / f"{case.stem}-{level}"
    with stopping.stopping_at_once(f"anything saved in {out} is intact; continue with --resume"):
        from fe_swarm.case.case import Case
        from fe_swarm.run.signals import Interrupted

        try:
            Case(case, changes or [], allow_geo).run(
                level, out, resume=resume, overwrite=overwrite, progress=not quiet
            )
        except Interrupted as stop:
            _end(stop.number, f"{stop} and saved in {out}; continue with --resume")
    first_rank_only()
    skipped = ("format", "versions", "coefficients")
    _show(
        {"result": str(out)}
        | {k: v for k, v in fs.Result(out).summary.items() if k not in skipped},
        False,
    )


@app.command()
def check(
    case: CaseFile,
    level: Annotated[str, Option(help="macro or kinetic.")] = "macro",
    tolerance: Annotated[float, Option(help="The relative error that will do.")] = 0.02,
    flux: Annotated[
        list[str] | None,
        Option(metavar="BOUNDARY", help="Judge the flux through it too; may be repeated."),
    ] = None,
    mass: Annotated[
        list[str] | None,
        Option(metavar="REGION", help='Likewise the mass where this holds, as in "x < 2".'),
    ] = None,
    average: Averaged = False,
    changes: Changes = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no cost and no progress bar.")] = False,
    allow_geo: AllowGeo = False,
    as_json: AsJson = False,
) -> None:
    """Rerun a case on a finer mesh and from a nearby start, and say how far it can be trusted."""
    with stopping.stopping_at_once("the check is not complete"):
        from fe_swarm.case.case import Case
        from fe_swarm.run.signals import Interrupted

        try:
            found = Case(case, changes or [], allow_geo).check(
                level.lower(), tolerance, average, flux or [], mass or [], not quiet
            )
        except Interrupted as stop:
            _end(stop.number, f"{stop}; the check is not complete")
    first_rank_only()
    print(json.dumps(dataclasses.asdict(found), indent=2) if as_json else found)


@app.command()
def modes(
    case: CaseFile,
    near: Annotated[
        float | None, Option(metavar="FREQUENCY", help="Default: the least stable modes.")
    ] = None,
    count: Annotated[int, Option(help="How many; 0 gives the steady state alone.")] = 6,
    tolerance: Annotated[
        float, Option(help="Leave out modes with a greater relative error.")
    ] = 0.02,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save the state, the modes and their figures.")
    ] = None,
    overwrite: Overwrite = False,
    changes: Changes = None,
    allow_geo: AllowGeo = False,
    as_json: AsJson = False,
) -> None:
    """Find the steady state near a case's initial one, and print the rates of its modes."""
    with stopping.stopping_at_once("the modes are not complete"):
        from fe_swarm.cli.modes import find, report

        found = find(case, changes or [], allow_geo, near, count, tolerance, out, overwrite)
        text = report(found, out, as_json)
    first_rank_only()
    print(text)


for command in (results.sample, results.plot, results.compare, results.defects, measuring.measure):
    app.command()(command)


@app.command()
def tracks(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE", help="Tracked agents; or files with one agent or frame each."),
    ],
    fps: Annotated[float | None, Option(help="The frame rate; overrides the file's.")] = None,
    scale: options.Scale = None,
    origin: options.Origin = None,
    flip_y: options.FlipY = False,
    columns: Annotated[
        str | None, Option(metavar="NAMES", help="As in frame,id,-,x,y or id=Bug,x=East.")
    ] = None,
    decimal: options.Decimal = None,
    part: options.Part = None,
    dim: Annotated[int | None, Option(help="2 leaves out a z, and 3 keeps it.")] = None,
    window: Annotated[
        int | None, Option(help="Frames on each side of the differences that give velocities.")
    ] = None,
    mass: Annotated[float | None, Option(help="Of one agent. Default: 1.")] = None,
    start: options.Start = None,
    end: options.End = None,
    population: Population = None,
    case: Annotated[
        Path | None, Option(metavar="CASE.toml", help="Put the tracks on its mesh.")
    ] = None,
    out: options.Out = None,
    figure: Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw the paths.")] = None,
    overwrite: Overwrite = False,
    changes: Changes = None,
    allow_geo: AllowGeo = False,
    as_json: AsJson = False,
) -> None:
    """Read tracked agents, and print their speed, their order and their Vicsek noise."""
    from fe_swarm.cli.tracks import measure, report

    given: dict[str, Any] = {
        "fps": fps,
        "scale": scale,
        "flip_y": flip_y or None,
        "columns": columns,
        "decimal": decimal,
        "part": part,
        "dim": dim,
    }
    given |= {"window": window, "mass": mass, "origin": origin and values.point("origin", origin)}
    given = {name: value for name, value in given.items() if value is not None}
    found = measure(
        files, given, population, start, end, case, changes or [], allow_geo, out, overwrite
    )
    first_rank_only()
    if figure:
        fs.plot(found, figure, particles=True, paths=True)
    written = {name: str(path) for name, path in (("result", out), ("figure", figure)) if path}
    print(report(found.summary | written, as_json))


app.command()(velocities.velocities)


@app.command()
def coefficients(
    kind: Annotated[
        str, Argument(help="vicsek, repulsion, dlmp, ptwa, jump, rule, or a case file (.toml).")
    ],
    noise: Annotated[
        str | None, Option(metavar="D", help="A value, or LOW:HIGH:COUNT for a table.")
    ] = None,
    rho: Annotated[
        str | None, Option(metavar="R", help="A rule's density; may be a range. Default: 1.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="X,Y", help="A rule's place. Default: the origin.")
    ] = None,
    time: Annotated[float | None, Option(help="A rule's time. Default: 0.")] = None,
    dim: Annotated[int | None, Option(help="2 or 3. Default: that of the case, or 2.")] = None,
    law: Annotated[str | None, Option(help="For jump: von_mises or uniform.")] = None,
    lambda_: Annotated[float | None, Option("--lambda", help="For ptwa.")] = None,
    alpha: Annotated[
        str | None, Option(metavar="Y", help="For ptwa and repulsion; may be a range.")
    ] = None,
    mobility: Annotated[float | None, Option(help="For repulsion. Default: 0.")] = None,
    phi0: Annotated[float | None, Option(help="For repulsion.")] = None,
    k0: Annotated[float | None, Option(help="Gives the viscosity.")] = None,
    f0: Annotated[float | None, Option(help="For dlmp.")] = None,
    population: Annotated[str | None, Option(metavar="NAME", help="Of a case.")] = None,
    changes: Changes = None,
    figure: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw the GCI, or the table.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print a model's c1, c2 and pressure, and the density from which it is ordered."""
    from fe_swarm.cli.coefficients import from_case, from_kind, report

    given = {"law": law, "lambda": lambda_, "mobility": mobility, "phi0": phi0, "k0": k0, "f0": f0}
    given = {key: value for key, value in given.items() if value is not None}
    ranges = {"noise": noise, "alpha": alpha, "rho": rho}
    spans = {name: values.span(name, text) for name, text in ranges.items() if text}
    if kind.lower().endswith(".toml") or ("." in kind and Path(kind).is_file()):
        asked = from_case(Path(kind), changes or [], dim, population)
    elif population is not None:
        raise InputError("--population is for a case file, whose name ends in .toml")
    else:
        asked = from_kind(kind, changes or [], [*given, *spans], dim)
    first_rank_only()
    where = {"x": None if at is None else values.point("at", at), "t": time}
    found = report(asked._replace(table=asked.table | given), spans, where, figure)
    if not isinstance(found, fs.Table):
        _show(found, as_json)
    elif as_json:
        columns = {name: column.tolist() for name, column in found.items()}
        _show(
            {name: [v if v == v else None for v in column] for name, column in columns.items()},
            True,
        )
    else:
        sys.stdout.write(found.csv())


@app.command()
def mesh(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A mesh file, a floor plan, or a case (.toml).")
    ],
    facets: Annotated[
        Path | None, Option(metavar="FILE", help="A second file with boundary tags.")
    ] = None,
    surface: Annotated[
        bool, Option("--surface", help="Take it as a surface for the swarm to move on.")
    ] = False,
    h: Annotated[
        float | None,
        Option("--h", help="The cells' size, for a floor plan or to remesh a surface."),
    ] = None,
    changes: Changes = None,
    figure: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw it with its boundaries.")
    ] = None,
    allow_geo: AllowGeo = False,
    as_json: AsJson = False,
) -> None:
    """Check a mesh file or a case's mesh, and print its size, boundaries and quality."""
    from fe_swarm.domain.readers import read_file
    from fe_swarm.domain.readers.formats import is_drawing
    from fe_swarm.domain.report import report

    if file.suffix.lower() == ".toml":
        from fe_swarm.case.case import read_domain

        for key, given in (("facets", facets), ("surface", surface), ("h", h is not None)):
            if given:
                raise InputError(f"--{key} is for a mesh file; a case has the key mesh.{key}")
        data = inner(read_domain(file, changes or [], allow_geo)).data
        first_rank_only()
        periodic = bool(data.periods)
    elif changes:
        raise InputError("--set is for a case file, whose name ends in .toml")
    elif h is not None and is_drawing(file) and not (facets or surface):
        data, periodic = inner(fs.polygon(file, h=h)).data, False
        first_rank_only()
    else:
        first_rank_only()
        data, pairs = read_file(file, facets, allow_geo, surface, h)
        periodic = bool(pairs or data.periods)
    if figure:
        fs.plot(fs.Domain(data), figure)
    _show(
        report(data) | {"periodic": periodic} | ({"figure": str(figure)} if figure else {}), as_json
    )


@app.command()
def example(
    name: Annotated[str | None, Argument(help="Leave it out to list the examples.")] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write it.")] = Path(),
) -> None:
    """List the packaged cases, or write one out with its mesh and print it."""
    from fe_swarm.case import examples

    if name is None:
        _show(examples.listing(), False)
        return
    case = examples.write(name.removesuffix(".toml"), out)
    print(case.read_text(encoding="utf-8"), end="")
    print(f"\nWrote {case}. Run it with: fe-swarm run {case}", file=sys.stderr)
