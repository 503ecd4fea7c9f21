"""Makes the domain of a [mesh] table, or takes it from the result that has stored it."""

import copy
import hashlib
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_swarm import domain as domains
from fe_swarm.case.building import build_fields
from fe_swarm.case.expressions import Expression, field
from fe_swarm.case.grids import Grids
from fe_swarm.case.parameters import Parameters
from fe_swarm.domain.extrusion import layer_count
from fe_swarm.domain.readers.formats import is_drawing, is_script
from fe_swarm.errors import InputError, require_choice
from fe_swarm.front import inner
from fe_swarm.host.parallel import on_root
from fe_swarm.host.text import read_bytes
from fe_swarm.output import folder
from fe_swarm.tracks.reading import read
from fe_swarm.tracks.sightings import Choices

_OUTLINES = ("points", "wkt", "geojson", "file", "centre", "center", "radius")
_OF_TRACKS = (".h5", ".hdf5", ".sqlite", ".gsd", ".lammpstrj", ".dump", ".xyz", ".extxyz")


class MeshSource:
    def __init__(self, table: Mapping[str, Any], grids: Grids, parameters: Parameters) -> None:
        beside = grids.beside
        self._table, self._beside, self._parameters = table, beside, parameters
        self._file = beside(table["file"]) if "file" in table else None
        self._is_script = self._file is not None and is_script(self._file)
        self._is_costly = self._is_script or table.get("shape") == "polygon"
        self._is_costly |= self._file is not None and "h" in table
        self._height: Any = None
        if "height" in table:
            with parameters.in_formulas():
                fields = build_fields("mesh", {"height": table["height"]}, "xy", grids)
            self._height = fields["height"]
        self.fingerprint = on_root(MPI.COMM_WORLD, self._digests)
        """A result keeps this, to tell later whether the same mesh is asked for."""

    def stored_table(self) -> dict[str, Any]:
        """The table as it runs from inside the result folder."""
        return {"file": folder.MESH} if self._file else dict(self._table)

    def domain(self, home: Path, resuming: Path | None, allow_geo: bool) -> domains.Domain:
        """`home` is the case's folder. It has the mesh already if it is the case's own result."""
        make = partial(self._alone, home, resuming, allow_geo)
        with self._parameters.in_formulas():
            return domains.Domain(on_root(MPI.COMM_WORLD, lambda: inner(make()).data))

    def _alone(self, home: Path, resuming: Path | None, allow_geo: bool) -> domains.Domain:
        """Make the mesh on one rank, since that takes several times the memory of keeping it."""
        for result in filter(None, (resuming, None if self._file else home)):
            if self._is_stored_in(result):
                return domains.read_mesh(result / folder.MESH, comm=MPI.COMM_SELF)
        if resuming and (resuming / folder.MESH).exists() and self._is_script and not allow_geo:
            raise InputError(
                f"{self._file} or this table has changed since {resuming} was run; undo that or, "
                "if you trust the script, give --allow-geo to see whether the mesh is the same"
            )
        options = copy.deepcopy(dict(self._table))
        options["comm"] = MPI.COMM_SELF
        times, depth, layers = (options.pop(key, None) for key in ("refine", "depth", "layers"))
        if options.pop("height", None) is not None:
            if depth is not None or layers is not None:
                raise InputError("height makes a surface, and depth a volume; give one of them")
            order = options.get("order", 2)
            return self._make(options, allow_geo).refine(times or 0).lift(self._height, order=order)
        if depth is None:
            if layers is not None:
                raise InputError("layers needs a depth, to extrude the arena by")
            return self._make(options, allow_geo).refine(times or 0)
        axes = options.get("periodic", [])
        in_plane = [axis for axis in axes if axis not in ("z", "Z")]
        periodic = in_plane != axes
        if periodic:  # a file's own pairs still hold, unless other axes are named
            options["periodic"] = in_plane
            if not in_plane:
                del options["periodic"]
        plane = self._make(options, allow_geo)
        # Refining the plane first keeps its arcs on their circles.
        layers, finer = (
            layer_count(inner(plane).data, depth, layers, periodic),
            plane.refine(times or 0),
        )
        return finer.extrude(depth, layers=layers * 2 ** (times or 0), periodic=periodic)

    def _digests(self) -> dict[str, str]:
        keys = {key: value for key, value in self._table.items() if key not in ("file", "facets")}
        keys |= {f"parameters.{k}": v for k, v in self._parameters.used_in(keys).items()}
        keys |= {"height": repr(self._height)} if isinstance(self._height, domains.Gridded) else {}
        parts = {"keys": json.dumps(keys, sort_keys=True, default=str).encode()}
        if self._file and self._is_costly and self._file.is_file():
            parts["file"] = read_bytes(self._file)
        return {name: hashlib.sha256(part).hexdigest()[:16] for name, part in parts.items()}

    def _is_stored_in(self, result: Path) -> bool:
        if not ((result / folder.MESH).exists() and (result / folder.RUN).exists()):
            return False
        stored = folder.read_json(result / folder.RUN).get("mesh_source")
        if self._file and not self._file.exists():
            if stored is None:  # from before meshes could be refined or extruded
                return self._table.keys() <= {"file", "facets", "periodic"}
            return bool(stored["keys"] == self.fingerprint["keys"])
        return self._is_costly and stored == self.fingerprint

    def _make(self, options: dict[str, Any], allow_geo: bool) -> domains.Domain:
        shape = options.pop("shape", None)
        if shape == "polygon":
            return self._polygon(options)
        if self._file:
            del options["file"]
            facets = options.pop("facets", None)
            facets = facets and self._beside(facets)
            return domains.read_mesh(self._file, facets=facets, allow_geo=allow_geo, **options)
        if shape in ("disk", "annulus") and options.pop("periodic", None):
            raise InputError(f'the {shape} has no periodic sides, except in "z" if it has a depth')
        if shape in ("disk", "sphere"):
            return getattr(domains, shape)(**options)
        key = "size" if shape in ("rectangle", "box") else "radii"
        count = 3 if shape == "box" else 2
        if len(lengths := options.pop(key)) != count:
            raise InputError(f"{key} must hold {count} numbers for this shape, not {len(lengths)}")
        if key == "size":  # straight sides are the same at any order
            require_choice("order", options.pop("order", 1), (1, 2))
        if shape == "box":
            require_choice("cell", options.pop("cell", "tetrahedron"), ["tetrahedron"])
        return getattr(domains, shape)(*lengths, **options)

    def _polygon(self, options: dict[str, Any]) -> domains.Domain:
        outline: Any = {key: options.pop(key) for key in _OUTLINES if key in options}
        if file := self._file:
            if len(outline) > 1:
                raise InputError(f"give the outline in one way, not as {' and '.join(outline)}")
            outline = _outline_in(file)
        require_choice("cell", options.pop("cell", "triangle"), ["triangle"])
        h = options.pop("h")
        h = _formulas("h", h) if isinstance(h, dict) else _formulas("h", {"default": h})
        for table in (options, *_tables_in(options, "holes"), *_tables_in(options, "barriers")):
            if isinstance(table.get("sides"), dict):
                table["sides"] = _formulas("sides", table["sides"])
        return domains.polygon(outline, h=h, **options)


def _outline_in(file: Path) -> Any:
    from fe_swarm.domain.drawn.plans import is_plan

    if file.suffix.lower() in _OF_TRACKS:
        if not (arena := read(file, Choices()).arena):
            raise InputError(f"{file} holds tracks, but not their arena")
        return {"wkt": arena}
    if not is_drawing(file) and not is_plan(file) and file.suffix.lower() != ".txt":
        raise InputError(
            f"{file}: an outline's file ends in .wkt, .txt, .geojson, .json, .dxf, .svg or that of "
            f"an image, or holds tracks ({', '.join(_OF_TRACKS)}); for a mesh file, leave out "
            "shape and h"
        )
    return file


def _tables_in(options: dict[str, Any], key: str) -> list[dict[str, Any]]:
    given = options.get(key)
    return [
        item for item in (given if isinstance(given, list) else [given]) if isinstance(item, dict)
    ]


def _formulas(key: str, table: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return {name: _in_plane(value) for name, value in table.items()}
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _in_plane(value: Any) -> Any:
    """A function of x, or a number if the formula has no variable."""
    if isinstance(value, str) and not (formula := Expression(value, "xy")).variables:
        return float(formula())
    return field(value, "xy")
