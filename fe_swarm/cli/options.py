"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

CaseFile = Annotated[Path, Argument(metavar="CASE.toml")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the result in DIR.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Time = Annotated[float | None, Option(help="A saved time. Default: the last.")]
Population = Annotated[
    str | None, Option(metavar="NAME", help="Take this population alone, and not all agents.")
]
Line = Annotated[str | None, Option(metavar="X0,Y0:X1,Y1", help="The two ends of a line.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Averaged = Annotated[
    bool, Option("--average", help="Take the time average that output.average_from asks for.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="TABLE.KEY=VALUE", help="Change a key of the case; may be repeated."),
]
AllowGeo = Annotated[
    bool, Option("--allow-geo", help="Let Gmsh run a .geo file, which can run any command.")
]
_FIELDS = 'rho, angle, flux, speed, vorticity, another field, or as in "rho * omega_x".'
Field = Annotated[str | None, Option(help=f"{_FIELDS} Default: rho; for velocities, speed.")]
View = Annotated[
    str | None, Option(metavar="ELEVATION,AZIMUTH", help="See a surface from there, in degrees.")
]
Streamlines = Annotated[bool, Option("--streamlines", help="Draw those of the mass flux.")]
Lowest = Annotated[float | None, Option(help="The lower limit of the colours.")]
Highest = Annotated[float | None, Option(help="The upper limit of the colours.")]
ColourMap = Annotated[str | None, Option(metavar="NAME", help="A Matplotlib colour map.")]
Log = Annotated[bool, Option("--log", help="Use a log scale.")]
UnitNames = Annotated[
    str | None, Option(metavar="TEXT", help="For the labels: m, or length=m,time=s,rho=1/m².")
]
Scale = Annotated[float | None, Option(help="The length of the file's unit.")]
Origin = Annotated[
    str | None, Option(metavar="X,Y", help="The file's point that is the arena's origin.")
]
FlipY = Annotated[bool, Option("--flip-y", help="Turn y round, as for an image.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="A table's decimal mark: . or ,")]
Part = Annotated[str | None, Option(metavar="NAME", help="The body part that tracks follow.")]
Start = Annotated[float | None, Option(help="Leave out earlier times; the clock starts here.")]
End = Annotated[float | None, Option(help="Leave out later times.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write a result folder.")]
