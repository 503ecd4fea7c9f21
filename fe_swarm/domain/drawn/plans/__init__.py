"""Floor plans, as drawing programs save them."""

import pathlib
from collections.abc import Sequence

from fe_swarm.domain.drawn.curves import Path
from fe_swarm.domain.drawn.plans import dxf, image, svg
from fe_swarm.domain.drawn.plans.enclosure import arena_of
from fe_swarm.domain.drawn.plans.strokes import on_layers
from fe_swarm.errors import InputError, warn
from fe_swarm.host.text import read_bytes

_READERS = {
    ".dxf": dxf.read,
    ".svg": svg.read,
    ".png .tif .tiff .bmp .gif .jpg .jpeg .pbm .pgm": image.read,
}
_NOT_READ = {
    ".dwg": "save it as DXF",
    ".pdf": "save it as SVG or DXF",
    ".shp": "save it as GeoJSON",
}


def is_plan(file: pathlib.Path) -> bool:
    return file.suffix.lower() in " ".join([*_READERS, *_NOT_READ]).split()


def read_plan(
    file: pathlib.Path, layers: Sequence[str] | None, scale: float | None, snap: float
) -> list[Path]:
    suffix = file.suffix.lower()
    if suffix in _NOT_READ:
        raise InputError(f"{file} is in a format that is not read; {_NOT_READ[suffix]}")
    reader = next(reader for suffixes, reader in _READERS.items() if suffix in suffixes.split())
    plan = reader(read_bytes(file))
    if scale is None and plan.metres not in (None, 1):
        warn(
            f"{file} is drawn in {plan.unit}, and so h and the arena are too; "
            f"scale = {plan.metres:.6g} gives metres"
        )
    paths = [path.scaled(scale or 1) for path in on_layers(plan.strokes, layers)]
    return arena_of(paths, snap, are_chosen=layers is not None)
